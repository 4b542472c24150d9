"""A sender's loop against the real service: `python -m tests.benchmarks.pushed [TABLE.csv]`.

It sends each line of a 10 S/s sample table when it is due, and reads back 18 temperatures a module. Without a
table it takes a minute of the simulated rig. Between rows, the same bytes go to a bare echo server and back.
"""

import multiprocessing
import signal
import socket
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np

from daq_service.bridge.frame import frame_format
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.files.recording import read_samples
from daq_service.samples import Samples
from estimator_core.parameters import Grid
from estimator_core.shapes.rows import regridding
from tests.bridge.store import free_port
from tests.processes.bench import ROOT, Bench

PERIOD_S = 0.1


def connect(port):
    link = socket.create_connection(("127.0.0.1", port), 5)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return link, link.makefile("rb")


def exchange(link, answers, line, size):
    began_s = time.monotonic()
    link.sendall(line)
    frame = np.frombuffer(answers.read(size), ">f8")
    return frame, time.monotonic() - began_s


def echo(server, size):
    with server.accept()[0] as link:
        for _ in link.makefile("rb"):
            link.sendall(bytes(size))


def push(bench, table):
    """Each row's frame, how long that took, and how long the echo took."""
    header, *lines = table.read_bytes().splitlines(keepends=True)
    size = frame_format(bench.config).size_bytes
    with socket.create_server(("127.0.0.1", 0)) as server:
        multiprocessing.Process(target=echo, args=(server, size), daemon=True).start()
        bare = connect(server.getsockname()[1])
    service = connect(bench.config.pushed.port)
    service[0].sendall(header)
    began_s, results = time.monotonic(), []
    for k, line in enumerate(lines):
        time.sleep(max(0.0, began_s + k * PERIOD_S - time.monotonic()))
        frame, took_s = exchange(*service, line, size)
        time.sleep(max(0.0, began_s + (k + 0.5) * PERIOD_S - time.monotonic()))
        results.append((frame, took_s, exchange(*bare, line, size)[1]))
    return map(np.array, zip(*results, strict=True))


def main(table=None):
    tables = tomllib.loads((ROOT / "configs" / "pushed.toml").read_text())
    tables["pushed"]["port"] = free_port()
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), **tables) as bench:
        if table is None:
            table = Path(folder, "run.csv")
            assert bench.start("simulate", "--duration", 60, "--rate", 10, "--out", table).wait() == 0
        run = bench.start("run").ready()
        frames, took_s, bare_s = push(bench, Path(table))
        run.signal(signal.SIGINT)
        assert run.wait() == 0, run.log
        recorded = Samples.join(list(read_samples([bench.recordings])[1]))
        samples = Samples.join(list(read_run([Path(table)], bench.config)))
    offline = Tracker(bench.config).step(samples, states=True)
    offline_C = offline.temperatures_K @ regridding(bench.config.grid, Grid(nx=3, ny=6)).T - 273.15
    usable = frames[:, 1] < 4
    for name, times_s in (("answer", took_s), ("bare echo", bare_s)):
        median, high, worst = 1000 * np.percentile(times_s, [50, 99, 100])
        print(f"{name}: median {median:.2f} ms, 99th percentile {high:.2f} ms, worst {worst:.1f} ms")
    counts = np.bincount(frames[:, 1].astype(int), minlength=5)
    print(f"{len(frames)} rows; answers by status, from ok to stale: {counts}")
    same = np.array_equal(recorded.tick, samples.tick) and np.array_equal(recorded.values, samples.values)
    print(f"recorded {len(recorded)} samples, {'the same as' if same else 'NOT those of'} the table")
    apart_K = abs(frames[:, 8:] - offline_C.reshape(len(frames), -1))[usable].max()
    apart = abs(frames[:, 6] - offline.soc)[usable].max()
    print(f"largest difference from a replay of the table: SOC {apart:.2g}, {apart_K:.2g} K")


if __name__ == "__main__":
    main(*sys.argv[1:])
