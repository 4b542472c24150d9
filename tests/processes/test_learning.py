"""What is learnt outlives the processes, keeps to its rig, and goes when it is told to."""

import signal
import subprocess
import sys

import pytest

from daq_service.config.rig import reference_modules
from daq_service.config.service import INSTALLED_CONFIG, Service
from daq_service.estimation import tracker as tracking
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import write_samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.wire.learning import pack_learning, unpack_learning
from tests.processes.bench import PATIENCE_S, ROOT, own_estimates
from tests.processes.test_promises import checkpoint_of, start_on_hardware

ONE_MODULE = [reference_modules(1)[0].model_dump(mode="json", exclude_defaults=True)]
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


def forget(bench):
    command = [sys.executable, "-m", "daq_service", "forget", "--config", bench.config_path]
    result = subprocess.run(command, cwd=bench.folder, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_learning_outlives_an_upgrade_and_a_new_run_until_it_is_forgotten(bench, monkeypatch):
    """Promises: kept learning, exact replay."""
    bench.configure(modules=ONE_MODULE)
    path, heard, curves = teach(bench), bench.subscribe(), bench.subscribe("learnt")
    start_on_hardware(bench)
    assert is_taught(curves.next())
    checkpoint = checkpoint_of(bench, heard)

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
    assert is_taught(curves.next())

    bench.running["daq"].kill()
    next(path.parent.glob("*.ring")).unlink()
    start_on_hardware(bench, roles=())
    assert is_taught(curves.next(lambda message: message["run"] != first["run"]))
    heard.status(Status.OK)

    assert "The running filters start afresh" in forget(bench)
    assert not path.exists()
    curves.next(lambda message: not is_taught(message))
    heard.status(Status.OK)
    bench.stop_all()
    assert unpack_learning(path.read_bytes())[0].learnt.mean[0] < Tracker(bench.config).learnt[0].mean[0] + 1

    run = heard.items[-1]["run"]
    starts = [start for start in bench.recorded("filter") if start["run"] == run]
    assert starts[0]["parts"] > 1
    last = [start for start in starts if start["part"] == 0][-1]
    assert (last["afresh"], last["learnt"], len(last["left"])) == (True, None, 1)
    live = own_estimates(estimate for estimate in bench.recorded("estimate") if estimate["run"] == run)
    files = sorted(bench.recordings.glob(f"{run}*"))
    assert bench.replayed(files, exactly=True) == live
    monkeypatch.setattr(tracking, "source_digest", lambda folder: "of a later release")
    assert bench.replayed(files, exactly=True) == live != bench.replayed(files)


def test_what_is_forgotten_while_the_estimator_is_down_does_not_return_from_its_checkpoint(bench):
    """Promises: kept learning."""
    bench.configure(modules=ONE_MODULE)
    path, heard, curves = teach(bench), bench.subscribe(), bench.subscribe("learnt")
    start_on_hardware(bench)
    checkpoint_of(bench, heard)
    bench.running["estimator"].kill()
    assert "Forgot" in forget(bench)
    assert not path.exists()
    bench.start("estimator").says("tes-daq forget")
    assert not is_taught(curves.next())
    heard.status(Status.OK)
    bench.stop_all()
    assert not list(path.parent.glob("*.forget"))
    assert any(start["afresh"] and not start["learnt"] for start in bench.recorded("filter")[1:])
    assert own_estimates(bench.recorded("estimate")).items() <= bench.replayed(exactly=True).items()


def test_run_keeps_each_rigs_learning_apart_and_a_replayed_run_has_none(bench):
    """Promises: kept learning."""
    bench.configure(modules=ONE_MODULE)
    path, curves = teach(bench), bench.subscribe("learnt")
    taught = path.read_bytes()
    write_samples(
        bench.folder / "run.csv", bench.config.quantities, [SimulatedRig(bench.config).run(9).samples]
    )
    assert bench.start("run", "--replay", "run.csv").wait() == 0
    assert list(path.parent.iterdir()) == [path]

    bench.configure(modules=ONE_MODULE, simulated={"seed": 1})
    run = bench.start("run").ready()
    run.says("following the daq")
    curves.next()
    run.signal(signal.SIGTERM)
    assert run.wait() == 0, run.log
    assert not any(map(is_taught, curves.items))
    assert path.read_bytes() == taught
    assert path.with_name("learnt-simulated-realistic-1.npz").exists()


def test_forget_says_when_it_has_found_nothing(bench, tes_daq):
    assert "Nothing to forget" in forget(bench)
    result = tes_daq("forget", "--state-folder", "mistyped")
    assert (result.returncode, "there is no folder" in result.stderr) == (2, True)
    assert [path.name for path in bench.folder.iterdir()] == ["config.toml"]


@pytest.mark.parametrize(("given", "found"), [(None, ""), ("kept", "/kept")])
def test_forget_finds_the_installed_services_folder(given, found):
    assert f"--config {INSTALLED_CONFIG}\n" in (ROOT / "deploy/tes-daq-estimator.service").read_text()
    shared = (ROOT / "deploy/tes-daq-.service.d/10-service.conf").read_text().splitlines()
    assert {"StateDirectory=tes-daq", "WorkingDirectory=/var/lib/tes-daq"} <= set(shared)
    assert str(Service(state_folder=given).state_path_for(INSTALLED_CONFIG)) == f"/var/lib/tes-daq{found}"
