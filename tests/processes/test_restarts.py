"""What a restarted estimator makes of the files that it finds."""

import numpy as np
import pytest

from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import write_samples
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.checkpoint import Checkpoint, CheckpointFile
from daq_service.samples import Samples
from daq_service.status import Status
from daq_service.wire.feed import MAX_BATCH
from daq_service.wire.learning import pack_learning
from tests.processes.bench import WarmBench, plates
from tests.processes.test_learnt_file import FORMAT_1, from_another_release, rewritten

pytestmark = pytest.mark.slow

FIVE = plates(5)


def test_the_first_checkpoint_is_from_after_the_backlog(bench):
    """Or else each of a row of short lives would leave the next further behind."""
    bench.configure(modules=[{"name": "m1", "inlet": "f0", "outlet": "f1"}])
    ticks = np.arange(3 * MAX_BATCH)
    samples = Samples.at_ticks(ticks, np.tile([0.0, 295.0, 295.0], (len(ticks), 1)))
    write_samples(bench.folder / "run.csv", bench.config.quantities, [samples])
    heard = bench.subscribe()
    bench.start("daq", "--replay", "run.csv", "--speed", 10_000).says("the source has ended")
    bench.start_all(roles=("publisher", "estimator"))
    assert CheckpointFile(bench.checkpoint(heard), Background()).load().next_index == len(ticks)


class Restarts:
    """A daq and a publisher that stay, and the files of a first estimator for later ones to find."""

    def __init__(self, bench):
        self.bench, self.heard = bench, bench.subscribe()
        self.learnt = bench.folder / "state" / "learnt-ni.npz"
        # The daq reads five modules throughout, whichever of them the estimator is told of.
        self.configure(FIVE)
        self.learnt_of_five = pack_learning(bench.config, Tracker(bench.config).learnt)
        bench.start_on_hardware(roles=("publisher",))
        self.configure(FIVE[:1])
        self.learnt.write_bytes(rewritten(from_another_release))
        self.first = bench.start("estimator")
        self.checkpoint = bench.checkpoint(self.heard)
        self.first.kill()
        self.good = CheckpointFile(self.checkpoint, Background()).load()

    def configure(self, modules):
        self.bench.configure(modules=modules, source={"kind": "ni"})

    def save(self, **changes):
        CheckpointFile(self.checkpoint, disk := Background()).save(Checkpoint(**vars(self.good) | changes))
        disk.wait(60)

    def restart(self, *words):
        """Gives an ok estimate of a new estimator that has said all these."""
        estimator = self.bench.start("estimator")
        for text in (*words, "following the daq"):
            estimator.says(text)
        estimate = self.heard.status(Status.OK)
        estimator.kill()
        return estimate


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with WarmBench(tmp_path_factory.mktemp("restarts")) as bench:
        yield Restarts(bench)


@pytest.fixture
def rig(shared):
    """With a good checkpoint of one module, and nothing else kept."""
    for path in shared.learnt.parent.iterdir():
        if path.suffix != ".ring":
            path.unlink()
    shared.configure(FIVE[:1])
    shared.save()
    return shared


def test_what_another_release_learnt_is_used(shared):
    """Promises: kept learning."""
    shared.first.says("starting from what was learnt")
    # The offset that the file holds.
    assert 0.25 in shared.good.state["known"]


def test_damaged_old_and_newer_files_are_set_aside_and_none_takes_anothers_place(rig):
    """Promises: unfit files."""
    unusable = [FORMAT_1.read_bytes()[:-300], rewritten(lambda header, _: header.update(format_version=3))]
    rig.checkpoint.write_bytes(rig.checkpoint.read_bytes()[:-2000] + bytes(2000))
    rig.learnt.write_bytes(unusable[0])
    rig.restart(
        "set aside; the filters start afresh [estimator] reason='it cannot be read", "learnt is set aside"
    )
    assert rig.checkpoint.with_suffix(".rejected").exists()
    rig.save(run="20200101T000000Z-000000")
    rig.learnt.write_bytes(unusable[1])
    rig.restart("it is old", "it has format 3")
    assert [kept.read_bytes() for kept in sorted(rig.learnt.parent.glob("learnt-*.rejected"))] == unusable


def test_a_non_finite_filter_resets_itself(rig):
    """Promises: self reset."""
    rig.save(state=rig.good.state | {"x": np.full_like(rig.good.state["x"], 1.7e308)})
    assert rig.restart("has reset itself")["modules"][0]["resets"] == 1


def test_an_edit_to_one_module_drops_only_its_learning(rig):
    """Promises: narrow edits."""
    rig.learnt.write_bytes(rig.learnt_of_five)
    rig.configure([*FIVE[:4], FIVE[4] | {"length_m": 0.2}])
    rig.restart(
        "another configuration",
        "starting from what was learnt [estimator] modules=m1,m2,m3,m4 ",
        "reason='modules.m5.length_m changed'",
    )
