"""What a restarted estimator makes of the files that it finds."""

import numpy as np

from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import write_samples
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.checkpoint import Checkpoint, CheckpointFile
from daq_service.samples import Samples
from daq_service.status import Status
from daq_service.wire.feed import MAX_BATCH
from daq_service.wire.learning import pack_learning
from tests.processes.test_learnt_file import FORMAT_1, from_another_release, rewritten
from tests.processes.test_promises import checkpoint_of, start_on_hardware

FIVE = [module.model_dump(mode="json", exclude_defaults=True) for module in reference_modules(5)]


def test_files_that_do_not_fit_are_set_aside_the_rest_is_used_and_a_non_finite_filter_resets(bench):
    """Promises: unfit files, kept learning, narrow edits, self reset."""
    heard, learnt, disk = bench.subscribe(), bench.folder / "state" / "learnt-ni.npz", Background()

    def configure(modules):
        bench.configure(modules=modules, source={"kind": "ni"}, recorder={"rotate_s": 5})

    def restart(*words):
        estimator = bench.start("estimator")
        for text in (*words, "following the daq"):
            estimator.says(text)
        heard.status(Status.OK)
        estimator.kill()

    def save(**changes):
        CheckpointFile(path, disk).save(Checkpoint(**vars(good) | changes))
        disk.wait(60)

    # The daq reads five modules throughout, whichever of them the estimator is told of.
    configure(FIVE)
    of_five = pack_learning(bench.config, Tracker(bench.config).learnt)
    start_on_hardware(bench, roles=("publisher",))
    configure(FIVE[:1])
    learnt.write_bytes(rewritten(from_another_release))
    bench.start("estimator").says("starting from what was learnt")
    path = checkpoint_of(bench, heard)
    bench.running["estimator"].kill()
    whole, good = path.read_bytes(), CheckpointFile(path, disk).load()
    # The offset that the file holds.
    assert 0.25 in good.state["known"]

    unusable = [FORMAT_1.read_bytes()[:-300], rewritten(lambda header, _: header.update(format_version=3))]
    path.write_bytes(whole[:-2000] + bytes(2000))
    learnt.write_bytes(unusable[0])
    restart(
        "set aside; the filters start afresh [estimator] reason='it cannot be read", "learnt is set aside"
    )
    assert path.with_suffix(".rejected").exists()
    save(run="20200101T000000Z-000000")
    learnt.write_bytes(unusable[1])
    restart("it is old", "it has format 3")
    assert [kept.read_bytes() for kept in sorted(learnt.parent.glob("learnt-*.rejected"))] == unusable

    save(state=good.state | {"x": np.full_like(good.state["x"], 1.7e308)})
    restart("has reset itself")
    assert heard.items[-1]["modules"][0]["resets"] == 1

    save()
    learnt.write_bytes(of_five)
    configure([*FIVE[:4], FIVE[4] | {"length_m": 0.2}])
    restart(
        "another configuration",
        "starting from what was learnt [estimator] modules=m1,m2,m3,m4 ",
        "reason='modules.m5.length_m changed'",
    )


def test_the_first_checkpoint_is_from_after_the_backlog(bench):
    """Or else each of a row of short lives would leave the next further behind."""
    bench.configure(modules=[{"name": "m1", "inlet": "f0", "outlet": "f1"}])
    ticks = np.arange(3 * MAX_BATCH)
    samples = Samples.at_ticks(ticks, np.tile([0.0, 295.0, 295.0], (len(ticks), 1)))
    write_samples(bench.folder / "run.csv", bench.config.quantities, [samples])
    heard = bench.subscribe()
    bench.start("daq", "--replay", "run.csv", "--speed", 10_000).says("the source has ended")
    bench.start_all(roles=("publisher", "estimator"))
    assert CheckpointFile(checkpoint_of(bench, heard), Background()).load().next_index == len(ticks)
