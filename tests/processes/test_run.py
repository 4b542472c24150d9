"""`tes-daq run` and `watch`, as a user meets them."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from mcap.reader import make_reader

from tests.processes import warm
from tests.processes.bench import PATIENCE_S, ROOT, WarmBench, is_consecutive, own_estimates, plates

pytestmark = pytest.mark.slow

WITH_AN_ESTIMATOR_THAT_IS_NEVER_READY = """
import threading
from daq_service.commands.main import main
from daq_service.processes.estimator import loop

loop.serve = lambda *_, **__: threading.Event().wait()
main()
"""


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def children_of(run):
    children = psutil.Process(run.pid).children(recursive=True)
    assert len(children) == 4
    return children


def all_are_gone(processes):
    for process in processes:
        # A zombie can be reaped at any moment.
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.status() != psutil.STATUS_ZOMBIE:
                return False
    return True


@pytest.fixture(scope="module")
def short(tmp_path_factory):
    """Two seconds of the whole simulated rig."""
    with WarmBench(tmp_path_factory.mktemp("short"), modules=plates(4)) as bench:
        heard, run = bench.subscribe(), bench.start("run", "--duration", 2).ready()
        children = children_of(run)
        assert run.wait() == 0, run.log
        left_none = all_are_gone(children)
    return SimpleNamespace(bench=bench, log=run.log, heard=heard.items, left_none=left_none)


def test_a_run_that_ends_leaves_no_process(short):
    """Promises: no orphans."""
    assert short.left_none


def test_its_log_is_plain_text_and_points_to_the_dashboard(short):
    assert f"tes-daq dashboard --config {short.bench.config_path}" in short.log
    assert "\x1b" not in short.log


def test_a_plain_subscriber_gets_every_tick(short):
    messages, grid = short.heard, short.bench.config.grid
    assert is_consecutive(messages)
    assert np.diff([message["timestamp"] for message in messages]) == pytest.approx(1 / 80, abs=1e-6)
    assert {tuple(module["name"] for module in m["modules"]) for m in messages} == {("m1", "m2", "m3", "m4")}
    assert len(messages[-1]["modules"][0]["temperatures_K"]) == grid.nx * grid.ny


def test_the_recording_replays_exactly(short, tes_daq, tmp_path):
    """Promises: exact replay."""
    (path,) = short.bench.recordings.iterdir()
    with path.open("rb") as file:
        assert make_reader(file).get_summary().statistics.message_count > 0
    samples, estimates = short.bench.recorded("sample"), short.bench.recorded("estimate")
    assert [s["tick"] for s in samples] == [e["tick"] for e in estimates] == list(range(len(samples)))
    assert own_estimates(short.heard).items() <= own_estimates(estimates).items()
    result = tes_daq("replay", short.bench.recordings, "--out", "again.csv")
    assert (result.returncode, result.stderr) == (0, "")
    assert table(tmp_path / "again.csv")["soc"].tolist() == [e["soc"] for e in estimates]


def test_a_recording_that_a_power_cut_ended_replays_its_whole_chunks(short, bench, tes_daq):
    """Promises: cut files."""
    (original,) = short.bench.recordings.iterdir()
    with original.open("rb") as file:
        last = make_reader(file).get_summary().chunk_indexes[-1]
    whole, path = original.read_bytes(), bench.recordings / original.name
    bench.recordings.mkdir()
    path.write_bytes(whole[: last.chunk_start_offset])
    kept = short.bench.recorded("estimate")[: len(bench.recorded("sample"))]
    # The last chunk is half there, and zeros follow.
    path.write_bytes(whole[: last.chunk_start_offset + last.chunk_length // 2] + bytes(4096))
    result = tes_daq("replay", bench.recordings, "--out", "cut.csv")
    assert (result.returncode, "unfinished" in result.stderr) == (0, True)
    assert np.atleast_1d(table(bench.folder / "cut.csv")["soc"]).tolist() == [e["soc"] for e in kept]


def test_a_simulated_run_gives_exactly_the_offline_estimates_and_follows_the_plant(bench, tes_daq):
    """Promises: exact replay."""
    bench.configure(modules=plates(2), filter={"preset": "paper"}, simulated={"rig": "ideal"})
    tes_daq("simulate", "--out", "run.csv", "--duration", 30, "--rate", 10, "--config", bench.config_path)
    tes_daq("replay", "run.csv", "--out", "offline.csv", "--config", bench.config_path)
    heard = bench.subscribe()
    # Five new interpreters, as a user gets them.
    run = bench.start("run", "--replay", "run.csv", "--speed", 100, popen=subprocess.Popen)
    assert run.wait() == 0, run.log

    offline, truth = table(bench.folder / "offline.csv"), table(bench.folder / "run.csv")
    # The last ones may still be on their way.
    heard.find(lambda message: message["tick"] >= round(80 * offline["time_s"][-1]))
    messages = heard.stop()
    live = [message for message in messages if message["tick"] == message["sample_tick"]]
    assert is_consecutive(messages)
    assert max(message["status"] for message in messages) <= 1
    assert [message["soc"] for message in live] == offline["soc"].tolist()
    assert np.ptp(truth["true_soc"]) > 0.3
    for k, name in enumerate(("m1", "m2")):
        for key in ("soc", "soc_std", "status", "outlet_K", "tc3_K", "heat_W", "stored_J"):
            assert [message["modules"][k][key] for message in live] == offline[f"{name}_{key}"].tolist()
        assert np.abs(offline[f"{name}_soc"] - truth[f"{name}_true_soc"])[10:].max() < 0.02


@pytest.mark.long
def test_the_real_run_streams_from_its_two_files_and_ctrl_c_ends_it(bench, real_run):
    rig = (ROOT / "configs" / "rig-2024.toml").read_text()
    bench.config_path.write_text(f'{rig}\n[service]\naddress = "{bench.address}"\n')
    heard = bench.subscribe()
    run = bench.start("run", "--replay", *real_run.glob("*.tdms"), "--speed", 10, process_group=0).ready()
    children = children_of(run)
    heard.find(lambda message: message["tick"] > 400 and message["status"] == 0)
    os.killpg(run.pid, signal.SIGINT)
    assert run.wait() == 0, run.log
    assert all_are_gone(children)
    assert "Traceback" not in run.log
    assert [sample["tick"] for sample in bench.recorded("sample")[:3]] == [0, 8, 16]


def test_a_second_run_is_refused_and_the_first_goes_on(bench):
    """Promises: one instance."""
    heard = bench.subscribe()
    bench.start("run").ready()
    second = bench.start("run")
    assert second.wait() == 1
    assert second.log.startswith("tes-daq: another run is already running")
    heard.status(0)


def test_sigkill_of_run_leaves_no_orphan(bench):
    """Promises: no orphans."""
    heard, run = bench.subscribe(), bench.start("run").ready()
    children = children_of(run)
    heard.find(lambda message: message["run"])
    run.kill()
    # A process closes its output a moment before it ends.
    deadline_s = time.monotonic() + PATIENCE_S
    while not all_are_gone(children):
        assert time.monotonic() < deadline_s
        psutil.wait_procs(children, timeout=0.05)
    assert len(bench.recorded("sample")) == len(bench.recorded("estimate")) > 0


def test_no_recording_is_deleted_by_default(bench):
    """Promises: rotation."""
    ancient = bench.recordings / "20200101T000000Z-abcdef_0001.mcap"
    bench.recordings.mkdir()
    ancient.touch()
    os.utime(ancient, (0, 0))
    assert bench.start("run", "--duration", 0.2).wait() == 0
    assert ancient.exists() and len(list(bench.recordings.iterdir())) == 2


@pytest.mark.parametrize(
    ("role", "number", "words"),
    [("publisher", signal.SIGKILL, "died of signal 9"), ("daq", signal.SIGTERM, "was told to stop")],
)
def test_the_death_of_a_child_ends_the_run_and_is_named(bench, role, number, words):
    """Promises: no orphans."""
    run = bench.start("run").ready()
    children = children_of(run)
    next(child for child in children if child.name() == role).send_signal(number)
    assert run.wait() == 1
    assert run.lines.items[-1].startswith(f"tes-daq: the {role} {words}")
    assert all_are_gone(children)


def test_sigterm_while_starting_leaves_nothing(bench):
    run = bench.launch("-c", WITH_AN_ESTIMATOR_THAT_IS_NEVER_READY, "run", "--config", bench.config_path)
    run.says("[recorder]")
    children = children_of(run)
    run.signal(signal.SIGTERM)
    assert run.wait() == 0, run.log
    assert all_are_gone(children)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--replay", "absent.csv"], "absent.csv"),
        (["--speed", "0"], "--speed 0"),
        (["--duration", "nan"], "--duration nan"),
        (["run.csv"], "put --replay before"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(bench, arguments, complaint):
    run = bench.start("run", *arguments)
    assert run.wait() == 2
    assert run.log.count("tes-daq: ") == 1
    assert complaint in run.lines.items[-1]
    assert not bench.recordings.exists()


def test_watch_on_a_terminal_says_when_there_is_no_service(bench):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "daq_service", "watch", "--address", bench.address, "--duration", "0"]
    warm.run(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}).check_returncode()
    assert "DO NOT USE: nothing heard from" in os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
