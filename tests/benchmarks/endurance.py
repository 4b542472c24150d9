"""The figures of docs/performance.md: python -m tests.benchmarks.endurance"""

import argparse
import contextlib
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import zmq
from structlog.testing import capture_logs

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Sample
from estimator_core import Grid
from estimator_core.materials import composite
from tests.benchmarks.kills import kills
from tests.processes.bench import ROLES, Bench, is_consecutive

SETTINGS = {"filter": {"preset": "refined"}, "simulated": {"rig": "realistic"}}
DAY_EVERY_TICKS = 8
# A coarser plant than usual, which is five times as fast.
WEEK_GRID = Grid(nx=12, ny=10)


@contextlib.contextmanager
def running():
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), **SETTINGS) as bench:
        bench.start_all()
        yield bench


def brief(message):
    return {key: message[key] for key in ("tick", "sample_tick", "status", "heard_s", "monotonic_s")}


def day(hours):
    """The daq's ring, the wire's encoding and the estimator's filters and history, in one process."""
    config = Config(modules=reference_modules(1), **SETTINGS)
    pace, decoder = Pace(tick_s=1 / 80, grace_s=0.1), Decoder()
    rig, ring = SimulatedRig(config), SampleHistory(config.quantities, pace)
    live = LiveFilter(config, Tracker(config), ring.run, 0, pace, set(), decoder)
    resident_MB, eigenvalues, asymmetry = [], [], 0.0
    with capture_logs() as logs:
        for _ in range(round(60 * hours)):
            samples, first = rig.run(60 * 80, DAY_EVERY_TICKS).samples, ring.head
            for tick, values in zip(samples.tick.tolist(), samples.values, strict=True):
                ring.append(tick, tick + DAY_EVERY_TICKS, tick / 80, tick / 80, values)
            arrived = decoder.decode_all(Sample, ring.messages(first, ring.head))
            list(live.take(arrived, now_s=arrived[-1].monotonic_s))
            covariances = live.tracker.snapshot()["P"][None]
            asymmetry = max(asymmetry, np.abs(covariances - covariances.swapaxes(1, 2)).max())
            # Scaled to correlations, for the states' units differ. Fixed states have no variance.
            for covariance in covariances:
                free = np.diag(covariance) > 0
                scale = np.sqrt(np.diag(covariance)[free])
                eigenvalues.append(np.linalg.eigvalsh(covariance[free][:, free] / np.outer(scale, scale))[0])
            resident_MB.append(psutil.Process().memory_info().rss / 1e6)
    full = min(len(resident_MB), 120) - 1
    print(f"{hours:g} h at {80 // DAY_EVERY_TICKS} S/s, one module:")
    print(
        f"  resident {resident_MB[full]:.0f} MB once the rings are full, {resident_MB[-1]:.0f} MB at the end"
    )
    print(
        f"  covariance: asymmetry {asymmetry:.1e}, least eigenvalue as correlations {np.min(eigenvalues):.1e}"
    )
    print(f"  alarms: {dict(Counter(entry['event'] for entry in logs)) or 'none'}")


def week(days):
    """One flawed module at 1 S/s, with hours at rest and shallow cycles, against the plant's own values."""
    config = Config(modules=reference_modules(1), simulated={"rig": "flawed", "seed": 1000})
    rig, tracker, at_K = (
        SimulatedRig(config, schedule="week", grid=WEEK_GRID),
        Tracker(config),
        np.linspace(275, 305, 600),
    )
    true = rig.modules[0]
    print(rig.drawn)
    for number in range(1, round(days) + 1):
        rows = []
        for _ in range(24 * 12):
            samples, _, soc = rig.run(300 * 80, 80)
            ours = tracker.step(samples)
            rows.append(
                [ours.soc - soc, ours.modules["soc_std"][:, 0], ours.status == 0, ours.health.any(axis=1)]
            )
        error, std, ok, blamed = np.hstack(rows)
        found, wax = tracker.findings, tracker.findings.waxes[0]
        apart = np.interp(at_K, wax.melting_K, wax.liquid_fraction) - composite(true).liquid_fraction(at_K)
        latent = found.modules[0]["latent_heat_J_kg"].value * config.modules[0].pcm_density_kg_m3
        offsets_K = [found.sensors[column]["offset_K"].value for column in sorted(found.sensors)]
        print(
            f"day {number}: SOC error {np.abs(error).max():.3f} at most, "
            f"RMS {np.sqrt(np.mean(error**2)):.4f}; "
            f"honest {np.mean(np.abs(error) <= 3 * std + 0.002):.1%}, "
            f"ok {ok.mean():.1%}, blamed {blamed.mean():.2%}; "
            f"off: curve {np.trapezoid(np.abs(apart), at_K):.2f} K, "
            f"latent heat {latent / true.latent_heat_J_kg / true.pcm_density_kg_m3 - 1:+.1%}, "
            f"flow gain {found.flow_gain.value * rig.drawn.flow_gain - 1:+.1%}, "
            f"convection {found.modules[0]['convection_W_m2K'].value / true.convection_W_m2K - 1:+.1%}, "
            f"offsets {np.std(offsets_K - rig.drawn.offsets_K):.3f} K; "
            f"resident {psutil.Process().memory_info().rss / 1e6:.0f} MB",
            flush=True,
        )


def crowd(seconds, count=50, stalled=10):
    """One subscriber's view, alone and then among others. The stalled ones have tiny buffers, soon full."""
    with running() as bench, zmq.Context() as context:
        heard, publisher = bench.subscribe(keep=brief), psutil.Process(bench.running["publisher"].pid)
        heard.status(0)
        for others in (0, count - 1):
            sockets = [context.socket(zmq.SUB) for _ in range(others)]
            for k, socket in enumerate(sockets):
                if k < stalled:
                    socket.rcvhwm, socket.rcvbuf = 1, 1024
                socket.subscribe(b"estimate")
                socket.connect(bench.address)
            first, end_s = len(heard.items), time.monotonic() + (seconds if others else seconds / 4)
            ticks = [[] for _ in sockets[stalled:]]
            while time.monotonic() < end_s:
                # Half a tick after the witness, which shares this interpreter.
                heard.next()
                time.sleep(0.004)
                for socket, seen in zip(sockets[stalled:], ticks, strict=True):
                    while socket.poll(0):
                        seen.append(int(socket.recv_multipart()[1].split(b'"tick":', 1)[1].split(b",", 1)[0]))
            messages = heard.items[first:]
            not_ok = sum(message["status"] > 0 for message in messages)
            whole = is_consecutive(messages) + sum(
                seen == list(range(seen[0], seen[-1] + 1)) for seen in ticks
            )
            median_ms, p99_ms = np.percentile(
                [1e3 * (m["heard_s"] - m["monotonic_s"]) for m in messages], [50, 99]
            )
            print(f"{others + 1} subscribers, {min(others, stalled)} stalled, {len(messages)} ticks:")
            print(f"  {whole} of {len(ticks) + 1} readers missed none; {not_ok} ticks not ok")
            print(f"  age on arrival: median {median_ms:.1f} ms, p99 {p99_ms:.1f} ms")
            print(f"  publisher resident {publisher.memory_info().rss / 1e6:.0f} MB")
            for socket in sockets:
                socket.close(0)


def memory(hours):
    """The four real processes under `run`, as fast as they go."""
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder), **SETTINGS) as bench:
        heard = bench.subscribe("health", keep=lambda message: message["tick"])
        run = bench.start("run", "--speed", 1000).ready()
        children = psutil.Process(run.pid).children()
        print("real processes at 80 S/s, resident MB:")
        for minutes in (15, round(60 * hours)):
            while heard.next() < minutes * 60 * 80:
                pass
            sizes = {
                role: c.memory_info().rss / 1e6 for c in children for role in ROLES if role in c.cmdline()
            }
            print(f"  after {minutes} min:", ", ".join(f"{role} {size:.0f}" for role, size in sizes.items()))
        recorded_MB = sum(path.stat().st_size for path in bench.recordings.iterdir()) / 1e6
        print(f"  recorded {recorded_MB / hours:.0f} MB an hour")


if __name__ == "__main__":
    parts = {
        "kills": (kills, 1000),
        "day": (day, 24.0),
        "week": (week, 7.0),
        "memory": (memory, 0.5),
        "crowd": (crowd, 60.0),
    }
    parser = argparse.ArgumentParser(
        description="Kills, a day's and a week's running, and a crowd of subscribers."
    )
    parser.add_argument("parts", nargs="*", metavar="PART[=SIZE]", help=f"{', '.join(parts)}; default all")
    for choice in parser.parse_args().parts or parts:
        name, _, size = choice.partition("=")
        part, usual = parts[name]
        part(type(usual)(size or usual))
