"""What is learnt outlives the processes, keeps to its rig, and goes when it is told to."""

import signal
from types import SimpleNamespace

import pytest

from daq_service.config.service import INSTALLED_CONFIG, Service
from daq_service.estimation import tracker as tracking
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import write_samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.wire.learning import pack_learning, unpack_learning
from tests.processes import warm
from tests.processes.bench import ROOT, WarmBench, own_estimates

# Far enough from the configured curve that a few seconds of samples cannot hide it, or mimic it.
SHIFT_K = 3.0
# One module's state then takes several messages, as a large rig's does.
IN_SMALL_PARTS = """
from daq_service.commands.main import main
from daq_service.files.recording import starts

starts.PART_BYTES = 30_000
main()
"""


def teach(bench):
    """Leave the file of a filter that has found its wax to melt higher."""
    (learnt,) = Tracker(bench.config).learnt
    shift_K = [SHIFT_K * (" melting at " in name or " freezing at " in name) for name in learnt.names]
    path = bench.folder / "state" / "learnt-simulated-realistic-0.npz"
    path.parent.mkdir(exist_ok=True)
    sure = learnt._replace(mean=learnt.mean + shift_K, covariance=learnt.covariance / 100)
    path.write_bytes(pack_learning(bench.config, [sure]))
    return path


def is_taught(message):
    (wax,) = message["waxes"]
    learnt, given = wax["melting_K"], wax["configured"]["melting_K"]
    return learnt[len(learnt) // 2] - given[len(given) // 2] > SHIFT_K / 2


@pytest.fixture(scope="module")
def life(tmp_path_factory):
    """A taught rig through an upgrade, a new run and `forget`, with the curves that it showed on the way."""
    with WarmBench(tmp_path_factory.mktemp("life")) as bench:
        path, heard, curves = teach(bench), bench.subscribe(), bench.subscribe("learnt")
        bench.start_on_hardware()
        life = SimpleNamespace(bench=bench, path=path, at_first=curves.next())
        checkpoint = bench.checkpoint(heard)

        # As at an upgrade: a clean stop writes the file, and the checkpoint is of no use.
        path.unlink()
        bench.running["estimator"].signal(signal.SIGTERM)
        assert bench.running["estimator"].wait() == 0
        checkpoint.write_bytes(b"of another release")
        bench.running["estimator"] = bench.launch(
            "-c", IN_SMALL_PARTS, "estimator", "--config", bench.config_path
        )
        bench.running["estimator"].says("starting from what was learnt")
        first = heard.status(Status.OK)
        life.upgraded = curves.next()

        bench.running["daq"].kill()
        next(path.parent.glob("*.ring")).unlink()
        bench.start_on_hardware(roles=())
        life.in_a_new_run = curves.next(lambda message: message["run"] != first["run"])
        heard.status(Status.OK)

        life.said, life.file_stayed = bench.command("forget"), path.exists()
        curves.next(lambda message: not is_taught(message))
        life.run = heard.status(Status.OK)["run"]
        bench.stop_all()
    life.starts = [start for start in bench.recorded("filter") if start["run"] == life.run]
    return life


@pytest.mark.slow
def test_learning_outlives_an_upgrade_and_a_new_run(life):
    """Promises: kept learning."""
    assert [is_taught(curves) for curves in (life.at_first, life.upgraded, life.in_a_new_run)] == [True] * 3


@pytest.mark.slow
def test_what_a_running_estimator_forgets_does_not_return(life):
    """Promises: kept learning."""
    assert "The running filters start afresh" in life.said and not life.file_stayed
    (kept,), (prior,) = unpack_learning(life.path.read_bytes()), Tracker(life.bench.config).learnt
    assert kept.learnt.mean[0] < prior.mean[0] + 1
    last = [start for start in life.starts if start["part"] == 0][-1]
    assert (last["afresh"], last["learnt"], len(last["left"])) == (True, None, 1)


@pytest.mark.slow
def test_a_run_that_began_taught_and_then_forgot_replays_exactly_in_a_later_release(life, monkeypatch):
    """Promises: exact replay."""
    bench = life.bench
    assert life.starts[0]["parts"] > 1
    live = own_estimates(estimate for estimate in bench.recorded("estimate") if estimate["run"] == life.run)
    files = sorted(bench.recordings.glob(f"{life.run}*"))
    assert bench.replayed(files, exactly=True) == live
    monkeypatch.setattr(tracking, "source_digest", lambda folder: "of a later release")
    assert bench.replayed(files, exactly=True) == live != bench.replayed(files)


@pytest.mark.slow
def test_what_is_forgotten_while_the_estimator_is_down_does_not_return_from_its_checkpoint(bench):
    """Promises: kept learning."""
    path, heard, curves = teach(bench), bench.subscribe(), bench.subscribe("learnt")
    bench.start_on_hardware()
    bench.checkpoint(heard)
    bench.running["estimator"].kill()
    assert "Forgot" in bench.command("forget")
    assert not path.exists()
    bench.start("estimator").says("tes-daq forget")
    assert not is_taught(curves.next())
    heard.status(Status.OK)
    bench.stop_all()
    assert not list(path.parent.glob("*.forget"))
    assert any(start["afresh"] and not start["learnt"] for start in bench.recorded("filter")[1:])
    assert own_estimates(bench.recorded("estimate")).items() <= bench.replayed(exactly=True).items()


@pytest.mark.slow
def test_run_keeps_each_rigs_learning_apart_and_a_replayed_run_has_none(bench):
    """Promises: kept learning."""
    path, curves = teach(bench), bench.subscribe("learnt")
    taught = path.read_bytes()
    write_samples(
        bench.folder / "run.csv", bench.config.quantities, [SimulatedRig(bench.config).run(9).samples]
    )
    assert bench.start("run", "--replay", "run.csv").wait() == 0
    assert list(path.parent.iterdir()) == [path]

    bench.configure(simulated={"seed": 1})
    run = bench.start("run").ready()
    run.says("following the daq")
    curves.next()
    run.signal(signal.SIGTERM)
    assert run.wait() == 0, run.log
    assert not any(map(is_taught, curves.items))
    assert path.read_bytes() == taught
    assert path.with_name("learnt-simulated-realistic-1.npz").exists()


@pytest.mark.slow
def test_forget_says_when_it_has_found_nothing(bench):
    assert "Nothing to forget" in bench.command("forget")
    result = warm.tes_daq(bench.folder, "forget", "--state-folder", "mistyped")
    assert (result.returncode, "there is no folder" in result.stderr) == (2, True)
    assert [path.name for path in bench.folder.iterdir()] == ["config.toml"]


@pytest.mark.parametrize(("given", "found"), [(None, ""), ("kept", "/kept")])
def test_forget_finds_the_installed_services_folder(given, found):
    assert f"--config {INSTALLED_CONFIG}\n" in (ROOT / "deploy/tes-daq-estimator.service").read_text()
    shared = (ROOT / "deploy/tes-daq-.service.d/10-service.conf").read_text().splitlines()
    assert {"StateDirectory=tes-daq", "WorkingDirectory=/var/lib/tes-daq"} <= set(shared)
    assert str(Service(state_folder=given).state_path_for(INSTALLED_CONFIG)) == f"/var/lib/tes-daq{found}"
