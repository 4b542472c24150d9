"""The promises of docs/promises.md that need the whole service, each against real processes."""

import json
import os
import re
import resource
import signal
import time
from itertools import groupby

import numpy as np
import pytest

from daq_service.config.rig import reference_modules
from daq_service.files.writing.tables import write_samples
from daq_service.processes.recorder.loop import SLOW_SYNC_S
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.wire.sockets import instance_name
from tests.processes.bench import ROOT, is_consecutive, own_estimates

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


def start_on_hardware(bench, roles=("publisher", "recorder", "estimator")):
    daq = bench.running["daq"] = bench.launch("-m", "tests.processes.scripted_daq", bench.config_path)
    bench.start_all(roles=roles)
    return daq.ready()


def checkpoint_of(bench, heard):
    path = bench.folder / "state" / f"estimator-{instance_name(bench.address)}.checkpoint"
    heard.next(lambda _: path.exists())
    return path


def only_gap(bench):
    """Every other tick of the run must have been recorded once, with its estimate."""
    (gap,), samples = bench.recorded("gap"), bench.recorded("sample")
    ticks = [*range(gap["after_tick"] + 1), *range(gap["tick"], samples[-1]["tick"] + 1)]
    assert [s["tick"] for s in samples] == [e["tick"] for e in bench.recorded("estimate")] == ticks
    assert is_consecutive(samples, "index")
    return gap


def statuses(messages):
    return [status for status, _ in groupby(message["status"] for message in messages)]


def is_ok(message):
    return message["status"] == Status.OK


def is_complaint(notice):
    return notice.startswith("STATUS=cannot record")


def kill_and_stop_all_but_the_daq(bench, heard):
    bench.running["estimator"].kill()
    stale = heard.status(Status.STALE)
    assert statuses(heard.items[: heard.items.index(stale) + 1])[-2:] == [Status.COASTING, Status.STALE]
    bench.running["recorder"].kill()
    bench.start_all(roles=["recorder", "estimator"])
    heard.status(Status.OK)
    bench.running["estimator"].says("resuming from the checkpoint")
    bench.running["publisher"].kill()
    bench.start("publisher")
    heard.status(Status.OK)

    for role in ("recorder", "estimator"):
        bench.running[role].signal(signal.SIGSTOP)
        heard.after(0.6)
        bench.running[role].signal(signal.SIGCONT)
        heard.status(Status.OK)
    publisher = bench.running["publisher"]
    publisher.signal(signal.SIGSTOP)
    os.waitid(os.P_PID, publisher.pid, os.WSTOPPED)
    stopped_s = time.monotonic()
    bench.running["daq"].notices.next(lambda _: time.monotonic() > stopped_s + 1.2)
    resumed_s = time.monotonic()
    publisher.signal(signal.SIGCONT)
    heard.status(Status.OK)
    assert [m["tick"] for m in heard.items[:] if stopped_s + 0.05 < m["monotonic_s"] < resumed_s - 0.4] == []


def kill_the_daq(bench, heard):
    """Returns an estimate from while it was dead, and how many samples it had read."""
    first = heard.status(Status.OK)
    # What only the estimator has seen must still reach the recording.
    bench.running["recorder"].signal(signal.SIGSTOP)
    heard.after(0.25)
    bench.running["daq"].kill()
    bench.running["recorder"].signal(signal.SIGCONT)
    stale = heard.status(Status.STALE)
    read = int(np.fromfile(next(bench.folder.glob("state/*.ring")), np.int64, 1)[0])
    bench.start("daq")
    back = heard.status(Status.OK)
    messages = heard.items[heard.items.index(first) : heard.items.index(back) + 1]
    assert is_consecutive(messages)
    assert {message["run"] for message in messages} == {first["run"]}
    assert statuses(messages[: messages.index(stale) + 1])[-2:] == [Status.COASTING, Status.STALE]
    return stale, read


def test_kills_and_stops_lose_no_sample_and_a_killed_daq_leaves_a_gap_that_the_filters_cross(bench):
    """Promises: no lost sample, recorded gaps, every tick, never late, no backlog."""
    # After a gap in mid-melt the status can stay starting until the melt ends, so these melt within seconds.
    quick = [
        m.model_dump(mode="json", exclude_defaults=True) | {"latent_heat_J_kg": 2e4}
        for m in reference_modules(2)
    ]
    bench.configure(modules=quick, recorder={"rotate_s": 5}, service={"stale_after_s": 0.3})
    heard = bench.subscribe()
    bench.start_all()
    heard.status(Status.OK)
    checkpoint_of(bench, heard)
    kill_and_stop_all_but_the_daq(bench, heard)
    stale, read = kill_the_daq(bench, heard)
    bench.stop_all()

    gap = only_gap(bench)
    assert (gap["cause"], gap["after_tick"]) == ("daq restart", read - 1)
    # The daq may have died with a sample that nobody had fetched yet.
    assert stale["sample_tick"] <= gap["after_tick"]
    uninterrupted = bench.replayed()
    assert own_estimates(bench.recorded("estimate")) == uninterrupted
    assert own_estimates(heard.items).items() <= uninterrupted.items()
    assert all(m["tick"] == m["sample_tick"] for m in heard.items if m["status"] == Status.OK)


def test_a_slow_or_full_disk_costs_no_sample(bench):
    """Promises: bad disk, unfit files."""
    (bench.folder / "a file").touch()
    bench.configure(service={"state_folder": "a file/state"})
    heard = bench.subscribe()
    # With -B, or the limit on its files could cut short a module's bytecode, which others then load.
    command = ("-B", "-c", ON_A_SLOW_DISK, "recorder", "--config", bench.config_path)
    recorder = bench.running["recorder"] = bench.launch(*command)
    start_on_hardware(bench, roles=("publisher", "estimator"))
    estimator = bench.running["estimator"]

    recorder.says("syncing")
    heard.after(1.1 * SLOW_SYNC_S, is_ok)
    recorder.signal(signal.SIGUSR1)
    assert "error" in recorder.says("the disk is slow")

    limits = resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (100, limits[1]))
    assert "error" in recorder.says("CANNOT RECORD")
    recorder.notices.find(is_complaint)
    # It tries again, and fails again.
    recorder.notices.next(is_complaint)
    last = heard.status(Status.OK)
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, limits)
    recorder.says("recording again")
    estimator.says("cannot write the checkpoint")
    bench.stop_all()

    ticks = [sample["tick"] for sample in bench.recorded("sample")]
    assert ticks == [estimate["tick"] for estimate in bench.recorded("estimate")] == list(range(len(ticks)))
    assert ticks[-1] >= last["tick"]
    assert own_estimates(bench.recorded("estimate")) == bench.replayed()
    assert recorder.log.count("CANNOT RECORD") == 1
    assert re.findall(r"cannot write (.*?);", estimator.log) == [
        "the checkpoint",
        "the SOC",
        "what has been learnt",
    ]


def test_a_clock_step_costs_nothing_and_an_overrun_is_a_gap(bench):
    """Promises: recorded gaps, clock steps."""
    heard = bench.subscribe()
    daq = start_on_hardware(bench)
    first = heard.status(Status.OK)
    daq.signal(signal.SIGUSR2)
    stepped = heard.next(lambda message: message["timestamp"] < first["timestamp"] - 3000 and is_ok(message))
    passed_s = (stepped["tick"] - first["tick"]) / 80
    assert stepped["monotonic_s"] - first["monotonic_s"] == pytest.approx(passed_s, abs=1)
    assert stepped["timestamp"] - first["timestamp"] == pytest.approx(passed_s - 3600, abs=1)

    daq.signal(signal.SIGUSR1)
    daq.says("the source works again")
    last = heard.status(Status.OK)
    bench.stop_all()

    assert is_consecutive(heard.items[heard.items.index(first) : heard.items.index(last) + 1])
    gap = only_gap(bench)
    assert (gap["cause"], daq.log.count("the source failed")) == ("source fault", 1)
    assert stepped["tick"] <= gap["after_tick"] < last["tick"]
    assert own_estimates(bench.recorded("estimate")) == bench.replayed()


def test_a_hang_starves_the_watchdog(bench):
    """Promises: watchdog."""
    heard = bench.subscribe()
    daq = start_on_hardware(bench)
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
    assert is_consecutive(heard.items[heard.items.index(first) : heard.items.index(last) + 1])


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


def test_sensor_faults_show_are_logged_once_and_clear_while_files_rotate(bench):
    """Promises: rotation, visible faults."""
    bench.configure(
        simulated={"rig": "ideal"}, filter={"preset": "paper"}, recorder={"rotate_s": 20, "keep_days": 1}
    )
    bench.recordings.mkdir()
    expired, foreign = bench.recordings / "20200101T000000Z-abcdef_0001.mcap", bench.recordings / "notes.txt"
    for path in (expired, foreign):
        path.touch()
        os.utime(path, (0, 0))
    rig = SimulatedRig(bench.config)
    minute = rig.run(80 * 60).samples
    # Then a rising inlet, which the plates follow only because the water flows.
    warming = rig.drive(np.linspace(minute.values[-1, 1], 305, 80 * 8), np.full(80 * 8, 0.1)).samples
    samples = Samples.join([minute, warming])[::2]
    column = {name: samples.values[:, k] for k, name in enumerate(bench.config.channels)}
    spell = (samples.time_s > 5) & (samples.time_s < 40)
    column["m1_tc3"][spell] = OPEN_CIRCUIT_K
    column["m2_tc3"][spell] = column["m2_tc3"][spell][0]
    column["m3_tc3"][spell & (samples.tick % 20 == 0)] += 30
    column["m4_tc3"][spell] = 450.0
    column["f0"][spell] = np.nan
    column["flow"][(samples.time_s > 45) & (samples.time_s < 48)] = np.nan
    column["flow"][(samples.time_s > 60) & (samples.time_s < 66)] = 0.0
    write_samples(bench.folder / "faults.csv", bench.config.quantities, [samples])
    heard, health = bench.subscribe(), bench.subscribe("health")
    run = bench.start("run", "--replay", "faults.csv", "--speed", 100)
    assert run.wait() == 0, run.log
    heard.find(lambda message: message["tick"] >= samples.tick[-1])
    health.find(lambda message: message["tick"] >= 66 * 80)

    expected = {"m1_tc3": "open", "m2_tc3": "stuck", "m3_tc3": "spiking", "m4_tc3": "out_of_range"}
    expected = {*expected.items(), ("f0", "missing"), ("flow", "missing"), ("flow", "dead")}
    shown = {
        (s["name"], s["health_text"]) for message in health.stop() for s in message["sensors"] if s["health"]
    }
    assert shown == expected
    assert sorted(re.findall(r"sensor fault .*sensor=(\w+) health=(\w+)", run.log)) == sorted(expected)
    assert run.log.count("sensor recovered") == len(expected)
    by_tick = {message["tick"]: message for message in heard.stop()}
    assert [module["status"] for module in by_tick[39 * 80]["modules"]] == [Status.DEGRADED] * 4
    assert (by_tick[47 * 80]["status"], by_tick[59 * 80]["status"]) == (Status.DEGRADED, Status.OK)
    assert by_tick[66 * 80]["status"] == Status.DEGRADED

    assert (expired.exists(), foreign.exists()) == (False, True)
    files = sorted(bench.recordings.glob("*.mcap"))
    live = own_estimates(bench.recorded("estimate"))
    assert len(files) == 4
    assert bench.replayed() == live
    assert bench.replayed(files[1:], exactly=True).items() <= live.items()
    assert not bench.replayed(files[1:]).items() <= live.items()


def test_no_source_file_uses_pickle():
    """Promises: no pickle."""
    pickling = re.compile(r"import pickle|from pickle|_pyobj|allow_pickle=True|import (shelve|marshal)")
    sources = [
        path for package in ("daq_service", "estimator_core") for path in (ROOT / package).rglob("*.py")
    ]
    # That one file checks numba's own cache of compiled code.
    assert [path.name for path in sources if pickling.search(path.read_text())] == ["caching.py"]
