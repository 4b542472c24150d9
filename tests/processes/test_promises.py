"""What is promised when a disk, a clock, the hardware or a sensor goes wrong, against real processes."""

import json
import os
import re
import resource
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from daq_service.files.writing.tables import write_samples
from daq_service.processes.recorder.loop import SLOW_SYNC_S
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from tests.processes.bench import ROOT, WarmBench, is_consecutive, own_estimates, plates

ON_A_SLOW_DISK = """
import os, signal
from daq_service.commands.main import main

def first_sync(descriptor, sync=os.fsync):
    os.fsync = sync
    print("syncing", flush=True)
    signal.sigwait({signal.SIGUSR1})

signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGUSR1})
os.fsync = first_sync
main()
"""


def is_ok(message):
    return message["status"] == Status.OK


def is_complaint(notice):
    return notice.startswith("STATUS=cannot record")


@pytest.fixture(scope="module")
def bad_disk(tmp_path_factory):
    """The recorder's disk is slow and then full, and the estimator's folder cannot be made."""
    with WarmBench(tmp_path_factory.mktemp("disk"), service={"state_folder": "a file/state"}) as bench:
        (bench.folder / "a file").touch()
        heard = bench.subscribe()
        # With -B, or the limit on its files could cut short a module's bytecode, which others then load.
        command = ("-B", "-c", ON_A_SLOW_DISK, "recorder", "--config", bench.config_path)
        recorder = bench.running["recorder"] = bench.launch(*command)
        bench.start_on_hardware(roles=("publisher", "estimator"))
        estimator = bench.running["estimator"]

        recorder.says("syncing")
        heard.after(1.1 * SLOW_SYNC_S, is_ok)
        recorder.signal(signal.SIGUSR1)
        recorder.says("the disk is slow")

        limits = resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (100, limits[1]))
        recorder.notices.find(is_complaint)
        # It tries again, and fails again.
        recorder.notices.next(is_complaint)
        last = heard.status(Status.OK)
        resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, limits)
        recorder.says("recording again")
        estimator.says("cannot write the checkpoint")
        bench.stop_all()
    return SimpleNamespace(bench=bench, recorder=recorder, estimator=estimator, last=last)


@pytest.mark.slow
def test_a_slow_or_full_disk_costs_no_sample(bad_disk):
    """Promises: bad disk."""
    bench = bad_disk.bench
    ticks = [sample["tick"] for sample in bench.recorded("sample")]
    assert ticks == [estimate["tick"] for estimate in bench.recorded("estimate")] == list(range(len(ticks)))
    assert ticks[-1] >= bad_disk.last["tick"]
    assert own_estimates(bench.recorded("estimate")) == bench.replayed()


@pytest.mark.slow
def test_what_cannot_be_written_is_logged_once(bad_disk):
    assert "error" in bad_disk.recorder.says("the disk is slow")
    assert "error" in bad_disk.recorder.says("CANNOT RECORD")
    assert bad_disk.recorder.log.count("CANNOT RECORD") == 1
    unwritten = re.findall(r"cannot write (.*?);", bad_disk.estimator.log)
    assert unwritten == ["the checkpoint", "the SOC", "what has been learnt"]


@pytest.fixture(scope="module")
def upset(tmp_path_factory):
    """The wall clock steps back an hour, and then the hardware overruns."""
    with WarmBench(tmp_path_factory.mktemp("upset")) as bench:
        heard, daq = bench.subscribe(), bench.start_on_hardware()
        first = heard.status(Status.OK)
        daq.signal(signal.SIGUSR2)
        stepped = heard.next(
            lambda message: message["timestamp"] < first["timestamp"] - 3000 and is_ok(message)
        )
        daq.signal(signal.SIGUSR1)
        daq.says("the source works again")
        last = heard.status(Status.OK)
        bench.stop_all()
    return SimpleNamespace(bench=bench, daq=daq, heard=heard, first=first, stepped=stepped, last=last)


@pytest.mark.slow
def test_a_clock_step_moves_only_the_timestamp(upset):
    """Promises: clock steps."""
    first, stepped = upset.first, upset.stepped
    passed_s = (stepped["tick"] - first["tick"]) / 80
    assert stepped["monotonic_s"] - first["monotonic_s"] == pytest.approx(passed_s, abs=1)
    assert stepped["timestamp"] - first["timestamp"] == pytest.approx(passed_s - 3600, abs=1)
    assert is_consecutive(upset.heard.between(first, stepped))


@pytest.mark.slow
def test_an_overrun_is_a_gap(upset):
    """Promises: recorded gaps."""
    assert is_consecutive(upset.heard.between(upset.stepped, upset.last))
    gap = upset.bench.only_gap()
    assert (gap["cause"], upset.daq.log.count("the source failed")) == ("source fault", 1)
    assert upset.stepped["tick"] <= gap["after_tick"] < upset.last["tick"]


@pytest.mark.slow
def test_a_clock_step_and_an_overrun_replay_exactly(upset):
    """Promises: exact replay."""
    assert own_estimates(upset.bench.recorded("estimate")) == upset.bench.replayed()


@pytest.mark.slow
def test_a_hang_starves_the_watchdog(bench):
    """Promises: watchdog."""
    heard = bench.subscribe()
    daq = bench.start_on_hardware()
    for process in bench.running.values():
        process.notices.find(lambda notice: notice == "WATCHDOG=1")
        assert process.notices.items.index("READY=1") < process.notices.items.index("WATCHDOG=1")
    first = heard.status(Status.OK)
    daq.signal(signal.SIGHUP)
    daq.notices.find(lambda notice: notice == "STATUS=hanging")
    # Five feeds would be due by then.
    last = heard.after(0.5)
    daq.kill()
    daq.notices.wait_for_end()
    assert daq.notices.items[-1] == "STATUS=hanging"
    assert last["status"] >= Status.COASTING
    assert is_consecutive(heard.between(first, last))


@pytest.mark.slow
def test_the_daq_keeps_its_last_ten_minutes(bench):
    """Promises: no lost sample."""
    bench.configure(modules=[{"name": "m1", "inlet": "f0", "outlet": "f1"}])
    ticks = np.arange(10 * 60 * 80 + 5)
    samples = Samples.at_ticks(ticks, np.tile([0.0, 295.0, np.nan], (len(ticks), 1)))
    samples.values[0, 2] = 295.0
    write_samples(bench.folder / "long.csv", bench.config.quantities, [samples])
    daq = bench.start("daq", "--replay", "long.csv", "--speed", 10_000)
    daq.says("the source has ended")
    answer, ((_, oldest), *_) = bench.fetch("samples", daq.fact(" ready ", "run"), 0)
    assert (answer.first, answer.head) == (5, len(ticks))
    assert (json.loads(oldest)["tick"], json.loads(oldest)["readings"]) == (5, {"flow_kg_s": 0, "f0_K": 295})


@pytest.mark.long
def test_the_real_run_raises_no_sensor_alarm(bench, real_run):
    """Promises: visible faults."""
    rig = (ROOT / "configs" / "rig-2024.toml").read_text()
    bench.config_path.write_text(f'{rig}\n[service]\naddress = "{bench.address}"\n')
    daq = bench.start("daq", "--replay", *real_run.glob("*.tdms"), "--speed", 10_000)
    count = int(daq.fact("the source has ended", "samples"))
    estimator = bench.start("estimator")
    _, (*_, (_, last)) = bench.fetch("estimates", daq.fact(" ready ", "run"), count - 1)
    estimator.popen.terminate()
    assert estimator.wait() == 0
    assert json.loads(last)["tick"] > 500 * 80
    assert estimator.fact("following the daq", "from_sample") == "0"
    assert not re.search("sensor (fault|recovered)", estimator.log)


FAULTS = {
    ("m1_tc3", "open"),
    ("m2_tc3", "stuck"),
    ("m1_tc2a", "spiking"),
    ("m2_tc4b", "out_of_range"),
    ("f0", "missing"),
    ("flow", "missing"),
    ("flow", "dead"),
}


def with_faults(config):
    rig = SimulatedRig(config)
    melting = rig.run(80 * 32).samples
    # Then a rising inlet, which the plates follow only because the water flows.
    warming = rig.drive(np.linspace(melting.values[-1, 1], 315, 80 * 8), np.full(80 * 8, 0.1)).samples
    samples = Samples.join([melting, warming])[::2]
    column = {name: samples.values[:, k] for k, name in enumerate(config.channels)}
    spell = (samples.time_s > 5) & (samples.time_s < 15)
    column["m1_tc3"][spell] = OPEN_CIRCUIT_K
    column["m2_tc3"][spell] = column["m2_tc3"][spell][0]
    column["m1_tc2a"][spell & (samples.tick % 20 == 0)] += 30
    column["m2_tc4b"][spell] = 450.0
    column["f0"][spell] = np.nan
    column["flow"][(samples.time_s > 20) & (samples.time_s < 23)] = np.nan
    column["flow"][(samples.time_s > 32) & (samples.time_s < 38)] = 0.0
    return samples


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """A run with every kind of sensor fault, recorded in files of 11 s beside two old files."""
    tables = {"simulated": {"rig": "ideal"}, "filter": {"preset": "paper"}, "modules": plates(2)}
    with WarmBench(
        tmp_path_factory.mktemp("faulty"), recorder={"rotate_s": 11, "keep_days": 1}, **tables
    ) as bench:
        bench.recordings.mkdir()
        for name in ("20200101T000000Z-abcdef_0001.mcap", "notes.txt"):
            (bench.recordings / name).touch()
            os.utime(bench.recordings / name, (0, 0))
        samples = with_faults(bench.config)
        write_samples(bench.folder / "faults.csv", bench.config.quantities, [samples])
        heard, health = bench.subscribe(), bench.subscribe("health")
        run = bench.start("run", "--replay", "faults.csv", "--speed", 100)
        assert run.wait() == 0, run.log
        heard.find(lambda message: message["tick"] >= samples.tick[-1])
        health.find(lambda message: message["tick"] >= 38 * 80)
    return SimpleNamespace(bench=bench, log=run.log, heard=heard.items, health=health.items)


@pytest.mark.slow
def test_sensor_faults_show_are_logged_once_and_clear(faulty):
    """Promises: visible faults."""
    assert {
        (s["name"], s["health_text"]) for m in faulty.health for s in m["sensors"] if s["health"]
    } == FAULTS
    assert sorted(re.findall(r"sensor fault .*sensor=(\w+) health=(\w+)", faulty.log)) == sorted(FAULTS)
    assert faulty.log.count("sensor recovered") == len(FAULTS)
    by_tick = {message["tick"]: message for message in faulty.heard}
    assert [module["status"] for module in by_tick[14 * 80]["modules"]] == [Status.DEGRADED] * 2
    assert (by_tick[22 * 80]["status"], by_tick[31 * 80]["status"]) == (Status.DEGRADED, Status.OK)
    assert by_tick[38 * 80]["status"] == Status.DEGRADED


@pytest.mark.slow
def test_files_rotate_and_only_an_expired_recording_is_deleted(faulty):
    """Promises: rotation."""
    *recordings, foreign = sorted(path.name for path in faulty.bench.recordings.iterdir())
    assert (len(recordings), foreign) == (4, "notes.txt")
    assert not recordings[0].startswith("2020")


@pytest.mark.slow
def test_later_files_replay_exactly_without_the_first(faulty):
    """Promises: exact replay."""
    bench = faulty.bench
    later, live = sorted(bench.recordings.glob("*.mcap"))[1:], own_estimates(bench.recorded("estimate"))
    assert bench.replayed() == live
    assert bench.replayed(later, exactly=True).items() <= live.items()
    assert not bench.replayed(later[:1]).items() <= live.items()


def test_no_source_file_uses_pickle():
    """Promises: no pickle."""
    pickling = re.compile(r"import pickle|from pickle|_pyobj|allow_pickle=True|import (shelve|marshal)")
    sources = [
        path for package in ("daq_service", "estimator_core") for path in (ROOT / package).rglob("*.py")
    ]
    # That one file checks numba's own cache of compiled code.
    assert [path.name for path in sources if pickling.search(path.read_text())] == ["caching.py"]
