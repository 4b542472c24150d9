"""Our speed beside a peer's, in one run, on one thread: python -m tests.benchmarks.speed [--no-live]

Each figure is the best of several tries, taken in turn with its peer's, so both meet the same machine.
The rig's processor lacks AVX. To time without it, set NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES=
OPENBLAS_CORETYPE=Nehalem.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import contextlib
import io
import multiprocessing
import platform
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numba
import numpy as np

from daq_service.commands.offline import replay
from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core import TICK_S, ModuleParameters, SeriesFilter, StoreModel, in_series
from estimator_core.compiling import kernel
from estimator_core.numerics.strips import add_scaled, load, padded, store
from tests.benchmarks import live
from tests.estimator_core.reference import PaperModel, Peer
from tests.files.recording.made import record

STEP_FLOPS = 90_000


def best_s(tries, *jobs):
    """Each job makes, untimed, the function to time."""
    times_s = np.full(len(jobs), np.inf)
    for _ in range(tries):
        for k, job in enumerate(jobs):
            timed, start_s = job(), time.perf_counter()
            timed()
            times_s[k] = min(times_s[k], time.perf_counter() - start_s)
    return times_s


def rig(modules, preset="paper"):
    return Config(modules=reference_modules(modules), filter={"preset": preset})


def melting(ticks):
    return SimulatedRig(rig(1)).run(800 + ticks).samples.values[800:].clip(0)


@kernel
def multiply_add(numbers, rounds):
    a, b, c, x = load(numbers, 0, 0), load(numbers, 1, 0), load(numbers, 2, 0), load(numbers, 3, 0)
    for _ in range(rounds):
        a, b, c = add_scaled(x, 0.5, a), add_scaled(x, 0.5, b), add_scaled(x, 0.5, c)
    store(numbers, 0, 0, add_scaled(add_scaled(a, 1.0, b), 1.0, c))


def one_step():
    readings, p, ends = melting(400), ModuleParameters(), {}
    ticks = np.arange(len(readings))

    def peer():
        theirs = Peer(PaperModel(p), readings[0, 2:])
        theirs.update(readings[0, 2:])
        for before, row in pairwise(readings):
            theirs.predict(before[1], before[0])
            theirs.update(row[2:])
        ends["peer"] = theirs.kalman.x

    def ours(preset):
        series = SeriesFilter(in_series([p]), preset)
        return lambda: ends.update({preset: series.step(ticks, readings, states=True).temperatures_K[-1, 0]})

    numbers, rounds = padded(4, 24), 1_000_000
    jobs = (
        lambda: peer,
        lambda: ours("paper"),
        lambda: ours("refined"),
        lambda: lambda: multiply_add(numbers, rounds),
    )
    *steps_s, limit_s = best_s(15, *jobs)
    peer_us, paper_us, refined_us = 1e6 * np.array(steps_s) / len(ticks)
    ours_flops, limit_flops = STEP_FLOPS / paper_us * 1e6, 2 * 3 * 24 * rounds / limit_s
    print(f"one step: peer {peer_us:.1f} µs, paper {paper_us:.2f} µs, {peer_us / paper_us:.1f} times")
    print(f"  apart by {np.abs(ends['peer'] - ends['paper']).max():.1e} K after {len(ticks)} steps")
    print(f"  {ours_flops / 1e9:.1f} GFLOP/s, {ours_flops / limit_flops:.0%} of {limit_flops / 1e9:.1f}")
    print(f"  refined {refined_us:.1f} µs, {peer_us / refined_us:.1f} times")


def forecasts():
    """Each is 25 steps of 1 s for four modules in mid-melt. A jump of the inlet makes a step into two."""
    config = rig(4, "refined")
    tracker, plant = Tracker(config), SimulatedRig(config)
    tracker.step(plant.drive(np.full(1600, 300.0), np.full(1600, 0.05), 8).samples)
    store, pulse_K = tracker.description, np.repeat([300.0, 282.0], [12, 13])
    model, jumpy_K = StoreModel(store), np.random.default_rng(0).uniform(280, 305, 25)
    jobs = {
        "making the model": lambda: StoreModel(store),
        "forecast of a pulse": lambda: model.forecast(pulse_K, 0.08),
        "with a jump at every step": lambda: model.forecast(jumpy_K, 0.08),
        "linear models along the pulse": lambda: model.linearise(pulse_K, 0.08),
    }
    times_s = best_s(15, *(lambda job=job: job for job in jobs.values()))
    print("; ".join(f"{name} {1e3 * time_s:.1f} ms" for name, time_s in zip(jobs, times_s, strict=True)))


def peer_replay(source, out):
    table, model = np.loadtxt(source, delimiter=",", skiprows=1), PaperModel(ModuleParameters())
    columns = [[3 + k, *range(7 + 5 * k, 12 + 5 * k)] for k in range(4)]
    peers, rows = [Peer(model, table[0, sensors]) for sensors in columns], []
    for i, row in enumerate(table):
        rows.append([row[0]])
        for k, (peer, sensors) in enumerate(zip(peers, columns, strict=True)):
            for _ in range(8 if i else 0):
                peer.predict(table[i - 1, 2 + k], max(table[i - 1, 1], 0))
            peer.update(row[sensors])
            rows[-1] += [model.soc(peer.kalman.x), *(model.C @ peer.kalman.x)]
    np.savetxt(out, rows, delimiter=",")


def quietly(command, *arguments, **options):
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        command(*arguments, **options)


def csv_replay(folder):
    """The peer gets a shorter file, as its time per row is the same and its whole run would take minutes."""
    short, long, out = folder / "short.csv", folder / "long.csv", folder / "out.csv"
    for path, seconds in ((short, "10"), (long, "300")):
        command = [sys.executable, "-m", "daq_service", "simulate", "--out", path, "--duration", seconds]
        subprocess.run(command, check=True, capture_output=True)
    peer_s, ours_s = best_s(
        7,
        lambda: lambda: peer_replay(short, out),
        lambda: lambda: quietly(replay, [long], out, preset="paper"),
    ) / [100, 3000]
    print(
        f"replay, a row: peer {1e6 * peer_s:.0f} µs, paper {1e6 * ours_s:.0f} µs, {peer_s / ours_s:.1f} times"
    )


def many_modules():
    """A call per tick, with every temperature, as the live estimator makes it."""
    # Whole frames of the refined filter, and enough of them to outweigh its start.
    one = melting(160)
    for preset in ("paper", "refined"):
        costs_s = {}
        for count in (4, 40, 400):
            values = np.column_stack([one[:, :2], np.tile(one[:, 2:3], count), np.tile(one[:, 3:], count)])
            samples = Samples.at_ticks(np.arange(len(one)), values)

            def job(count=count, samples=samples, preset=preset):
                tracker, rows = Tracker(rig(count, preset)), [samples[k : k + 1] for k in range(len(samples))]
                return lambda: [tracker.step(row, states=True) for row in rows]

            costs_s[count] = best_s(5, job)[0] / len(one)
        each = ", ".join(f"{count}: {1e6 * cost_s / count:.1f} µs" for count, cost_s in costs_s.items())
        print(f"a module's share of a tick, {preset}: {each}; {TICK_S * 400 / costs_s[400]:.0f} hold 80 Hz")


def timed_replay(warm_up, path, out):
    quietly(replay, [warm_up], out)
    seconds = best_s(1, lambda: lambda: quietly(replay, [path], out))[0]
    # Not getrusage, whose peak is inherited from the parent.
    return seconds, int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def longer_recording(folder):
    config = Config(filter={"preset": "paper"})
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with fresh:
        for seconds in (1, 200, 2000):
            fresh.submit(make_recording, folder / str(seconds), config, seconds).result()
        for seconds in (200, 2000):
            took_s, peak_MB = fresh.submit(
                timed_replay, folder / "1", folder / str(seconds), folder / "o.csv"
            ).result()
            print(f"replay of a {seconds} s recording: {took_s:.2f} s, {peak_MB:.0f} MB at most")


def make_recording(path, config, seconds):
    plant = SimulatedRig(config)
    record(path, Samples.join([plant.run(80).samples for _ in range(seconds)]), config)


def main():
    print(f"Python {platform.python_version()}, numba for {numba.config.CPU_NAME or 'this CPU'}")
    one_step()
    forecasts()
    with tempfile.TemporaryDirectory() as folder:
        csv_replay(Path(folder))
        many_modules()
        longer_recording(Path(folder))
    if "--no-live" not in sys.argv:
        live.report(live.measure())


if __name__ == "__main__":
    main()
