"""What the real processes cost a computer: `python -m tests.benchmarks.footprint WHAT [SECONDS]`.

WHAT is `tank`, an ice tank's readings every 10 s through Mosquitto, or `plate`, the simulated rig's
checkpoints and recovery from them. The four processes have a folder in memory, as under systemd. With
`tank-disk` and `plate-disk` they have none, and `tank-run` is under `tes-daq run`.
Bytes are those that Linux counts as sent to the disk, in whole pages, so TMPDIR must be on one.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.wire.messages import STATUS_TEXT
from tests.bridge.store import free_port
from tests.processes.bench import ROLES, ROOT, Bench

PERIOD_S, DAY_S = 10, 86_400
UNITS = {"flow": "kg/s", "inlet": "K", "outlet": "K"}


def used(pid):
    """Seconds of CPU, and bytes written, by a process and its children."""
    threads = list(Path(f"/proc/{pid}/task").iterdir())
    cpu_s = sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
    written = int(Path(f"/proc/{pid}/io").read_text().split("write_bytes: ")[1].split()[0])
    children = [used(child) for thread in threads for child in (thread / "children").read_text().split()]
    return np.sum([(cpu_s / os.sysconf("SC_CLK_TCK"), written), *children], axis=0)


def start(bench, roles, memory):
    """With the watchdog of the strictest unit."""
    variables = {"RUNTIME_DIRECTORY": memory, "WATCHDOG_USEC": "5000000"}
    for process in [bench.start(role, variables=variables) for role in roles]:
        process.ready()


def send(rows, count, port):
    for _ in range(count):
        due_s = time.monotonic() + PERIOD_S
        for name, value in zip(UNITS, next(rows), strict=True):
            subprocess.run(["mosquitto_pub", "-p", str(port), "-t", name, "-m", f"{value:.3f}"], check=True)
        time.sleep(max(0.0, due_s - time.monotonic()))


def tank(folder, memory, seconds, roles):
    tables, port = tomllib.loads((ROOT / "configs" / "ice-tank.toml").read_text()), free_port()
    rows = iter(SimulatedRig(Config(**tables)).run(80 * (seconds + 100)).samples.values[:: 80 * PERIOD_S])
    channels = {name: {"topic": name, "unit": unit} for name, unit in UNITS.items()}
    tables |= {"source": {"kind": "mqtt"}, "mqtt": {"port": port, "period_s": PERIOD_S, "channels": channels}}
    with subprocess.Popen(["mosquitto", "-p", str(port)], stderr=subprocess.DEVNULL) as broker:
        try:
            with Bench(folder, **tables) as bench:
                measure(bench, roles, memory, lambda count: send(rows, count, port), seconds)
        finally:
            broker.terminate()


def measure(bench, roles, memory, feed, seconds):
    start(bench, roles, memory)
    feed(3)
    heard, began_s = bench.subscribe(), time.monotonic()
    before = {role: used(bench.running[role].pid) for role in roles}
    feed(seconds // PERIOD_S)
    took_s = time.monotonic() - began_s
    rates = {role: (used(bench.running[role].pid) - before[role]) / took_s for role in roles}
    for role, (cpu, written) in (rates | {"all": sum(rates.values())}).items():
        print(f"{role:10} {cpu:6.2%} of a core, {written * DAY_S / 1e6:5.1f} MB a day")
    statuses = Counter(STATUS_TEXT[message["status"]] for message in heard.items)
    print(f"{len(heard.items) / took_s:.2f} estimates a second: {dict(statuses)}")

    # What is written hourly is also written in a short second life: a new file, the checkpoint, the learning.
    for _ in range(2):
        for process in map(bench.running.get, reversed(roles)):
            process.popen.terminate()
            assert process.wait() == 0, process.log
        if len(list(bench.recordings.iterdir())) == 1:
            start(bench, roles, memory)
            feed(2)
    hourly = [max(bench.recordings.iterdir()), *bench.folder.glob("state/*")]
    hourly = [path for path in hourly if path.suffix != ".ring"]
    daily = 24 * sum(path.stat().st_size for path in hourly)
    print(f"hourly: {', '.join(f'{path.suffix} {path.stat().st_size // 1000} kB' for path in hourly)}")
    print(f"with those: {(daily + sum(rates.values())[1] * DAY_S) / 1e6:.1f} MB a day")


def plate(folder, memory, seconds, kills=6):
    with Bench(folder) as bench:
        start(bench, ROLES, memory)
        heard = bench.subscribe(keep=lambda message: message | {"modules": None})
        heard.after(60)
        path, versions, began_s = (
            next(Path(memory or folder / "state").glob("*.checkpoint")),
            {},
            time.monotonic(),
        )
        while time.monotonic() < began_s + seconds:
            found = path.stat()
            versions[found.st_mtime] = found.st_size
            time.sleep(0.5)
        every_s, size = statistics.mean(np.diff(list(versions))), statistics.mean(versions.values())
        cost = "in memory" if memory else f"{size / every_s * DAY_S / 1e9:.2f} GB a day"
        print(f"{size / 1e6:.2f} MB every {every_s:.1f} s: {cost}")
        times_s = []
        for k in range(kills):
            # At even shares of the way from one checkpoint to the next.
            stamp = path.stat().st_mtime
            heard.next(lambda _, stamp=stamp: path.stat().st_mtime != stamp)
            time.sleep(every_s * (k + 0.5) / kills)
            bench.running["estimator"].kill()
            start(bench, ["estimator"], memory)
            estimator = bench.running["estimator"]
            estimator.says("resuming from the checkpoint")
            resumed_s = time.monotonic()
            back_s = heard.after(0, lambda message: message["status"] < Status.COASTING)["heard_s"]
            times_s.append((back_s - estimator.started_s, back_s - resumed_s, used(estimator.pid)[0]))
        print(
            "mean recovery {:.2f} s, of which {:.2f} s catching up; {:.2f} s of CPU".format(
                *np.mean(times_s, axis=0)
            )
        )


def main(what, seconds="300"):
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory(dir="/dev/shm") as memory:
        rig, _, way = what.partition("-")
        place = Path(folder), {"": memory, "disk": "", "run": ""}[way], int(seconds)
        plate(*place) if rig == "plate" else tank(*place, ("run",) if way == "run" else ROLES)


if __name__ == "__main__":
    main(*sys.argv[1:])
