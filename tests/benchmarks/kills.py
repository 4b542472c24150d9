"""SIGKILL at random moments, in real time: python -m tests.benchmarks.endurance kills=1000

Each round kills one to four of the processes, some of them again while they start, and waits for an
up-to-date estimate. The rig goes on meanwhile, so its true SOC is known at every tick.
"""

import random
import re
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.units import si_names
from estimator_core.parameters import TICK_RATE_HZ
from tests.benchmarks import running_rig
from tests.processes.bench import ROLES, Bench, own_estimates

VICTIMS = (1, 1, 2, 3, 4)
AGAIN_SHARE, APART_S, MEAN_CALM_S = 1 / 3, 0.3, 0.4
SIMULATED_AHEAD_S = 60
# A gap leaves the filters unsure for a while. With one in every other round, few estimates would be ok.
DAQ_AT_RISK_SHARE = 0.4
# After a gap they say starting for half a second at least. If for this long, the round ends without an ok.
SETTLING_TICKS = TICK_RATE_HZ
# An estimate is honest within three deviations and this.
SOC_MARGIN = 0.002


def kills(count):
    with tempfile.TemporaryDirectory() as folder, Bench(Path(folder)) as bench:
        rig, heard = _Rig(bench), bench.subscribe(keep=_brief)
        killer = _Killer(bench, heard)
        killer.begin()
        began_s = time.monotonic()
        while killer.hits.total() < count:
            rig.keep_ahead()
            killer.round(most=count - killer.hits.total())
        took_s = time.monotonic() - began_s
        # For the recorder to catch up, if it was the last to start.
        heard.ticks(2 * TICK_RATE_HZ)
        bench.stop_all()
        print(f"{count} kills in {took_s:.0f} s:")
        killer.report()
        row_of_tick = _report_samples(bench, rig)
        _report_estimates(bench, heard.stop(), rig, row_of_tick)


def _brief(message):
    kept = ("run", "tick", "sample_tick", "status", "soc", "soc_std", "heard_s", "monotonic_s")
    modules = [{key: module[key] for key in ("soc", "soc_std")} for module in message["modules"]]
    return {key: message[key] for key in kept} | {"modules": modules}


class _Rig:
    """Simulates ahead of the clock, for the daq's hardware to read."""

    def __init__(self, bench):
        self._rig, self._path = SimulatedRig(bench.config), bench.folder / running_rig.ROWS
        self._origin, self.stretches = bench.folder / running_rig.ORIGIN, []
        self.keep_ahead()

    def keep_ahead(self):
        age_s = time.monotonic() - float(self._origin.read_text()) if self._origin.exists() else 0.0
        while len(self.stretches) < age_s + SIMULATED_AHEAD_S:
            samples, _, soc = self._rig.run(TICK_RATE_HZ)
            self.stretches.append((samples, soc))
            with self._path.open("ab") as file:
                file.write(samples.values.tobytes())

    @property
    def samples(self):
        return Samples.join([samples for samples, _ in self.stretches])

    @property
    def soc(self):
        return np.concatenate([soc for _, soc in self.stretches])


class _Killer:
    def __init__(self, bench, heard):
        self._bench, self._heard, self._chance = bench, heard, random.Random(0)
        self.hits, self._back_s = Counter(), defaultdict(list)
        self._lives = []

    def begin(self):
        for role in ROLES:
            self._start(role).ready()
        self._heard.status(Status.OK)

    def round(self, most):
        chance = self._chance
        time.sleep(chance.expovariate(1 / MEAN_CALM_S))
        at_risk = [role for role in ROLES if role != "daq" or chance.random() < DAQ_AT_RISK_SHARE]
        victims = chance.sample(at_risk, len(at_risk))[: chance.choice(VICTIMS)]
        victims = (victims + [role for role in victims if chance.random() < AGAIN_SHARE])[:most]
        for k, role in enumerate(victims):
            time.sleep(chance.uniform(0, APART_S) if k else 0)
            process = self._bench.running[role]
            assert process.popen.poll() is None, f"the {role} ended by itself:\n{process.log}"
            self.hits[role, "READY=1" in process.notices.items] += 1
            process.kill()
            first, last = len(self._heard.items), self._start(role)
        if set(victims) == {"recorder"}:
            last.says("recording [")
            self._back_s["recorder alone, to its writing"].append(time.monotonic() - last.started_s)
        else:
            self._await_estimates(victims, first, last.started_s)
        for process in self._bench.running.values():
            process.ready()

    def report(self):
        for role in ROLES:
            print(f"  {role}: {self.hits[role, True]} at work, {self.hits[role, False]} while starting")
        print("from the last restart of a round:")
        for what, times_s in sorted(self._back_s.items()):
            median_s, most_s = np.median(times_s), max(times_s)
            print(f"  {what}: {len(times_s)} times, median {median_s:.2f} s, most {most_s:.2f} s")
        complaint = re.compile(r"\[(?:warning|error) *\] ([^\[\n]*?) *\[|(Traceback)")
        said = Counter("".join(found) for life in self._lives for found in complaint.findall(life.log))
        print(f"warnings and errors: {dict(said)}")

    def _start(self, role):
        bench = self._bench
        if role == "daq":
            bench.running[role] = bench.launch("-m", running_rig.__name__, bench.config_path)
        else:
            bench.start(role)
        self._lives.append(bench.running[role])
        return bench.running[role]

    def _await_estimates(self, victims, first, started_s):
        """Only those of a sample that was taken after the restart count."""
        worst = next(role for role in ("daq", "estimator", "publisher") if role in victims)
        what = f"{worst} {'alone' if set(victims) == {worst} else 'with others'}"
        back = self._heard.find(
            lambda m: m["tick"] == m["sample_tick"] and m["monotonic_s"] > started_s, first
        )
        self._back_s[f"{what}, to an up-to-date estimate"].append(back["heard_s"] - started_s)
        if worst == "daq":
            since, until = back["tick"], back["tick"] + SETTLING_TICKS
            back = self._heard.find(
                lambda m: m["run"] and m["tick"] >= (since if m["status"] == Status.OK else until), first
            )
        if back["status"] == Status.OK:
            self._back_s[f"{what}, to an ok one"].append(back["heard_s"] - started_s)


def _report_samples(bench, rig):
    """Returns the rig's row for each recorded tick. A sample is known by its readings."""
    row_of = {values.tobytes(): row for row, values in enumerate(rig.samples.values)}
    samples, keys = bench.recorded("sample"), si_names(bench.config.quantities)
    rows = [row_of[np.array([s["readings"].get(key, np.nan) for key in keys]).tobytes()] for s in samples]
    reads = np.fromfile(bench.folder / running_rig.READS, np.int64)
    came_back = np.append(reads[1:], 0) == running_rig.CAME_BACK
    read, taken = set(reads[reads >= 0].tolist()), set(reads[came_back].tolist())
    slips = [row - sample["tick"] for row, sample in zip(rows, samples, strict=True)]
    print(f"{len(read)} samples read, in {len({sample['run'] for sample in samples})} run:")
    print(f"  lost {len(taken - set(rows))}, doubled {len(rows) - len(set(rows))}")
    print(f"  lost as the last read of a killed daq {len(read - taken - set(rows))}")
    marked = {gap["tick"] for gap in bench.recorded("gap")}
    holes = [samples[k + 1]["tick"] for k in np.flatnonzero(np.diff(rows) != 1)]
    print(f"  holes {len(holes)}, of which not recorded as a gap {len(set(holes) - marked)}")
    print(f"  the run's ticks strayed from the rig's by {np.ptp(slips)} at most")
    return {sample["tick"]: row for sample, row in zip(samples, rows, strict=True)}


def _report_estimates(bench, heard, rig, row_of_tick):
    replayed, recorded = bench.replayed(), own_estimates(bench.recorded("estimate"))
    unlike = sum(replayed.get(tick) != numbers for tick, numbers in recorded.items())
    print(f"{len(recorded)} estimates recorded:")
    print(f"  missing {len(replayed.keys() - recorded.keys())}, unlike an uninterrupted replay's {unlike}")

    ok = [message for message in heard if message["status"] == Status.OK]
    own = own_estimates(ok)
    unlike = sum(replayed.get(tick) != numbers for tick, numbers in own.items())
    print(f"{len(ok)} of {len(heard)} published estimates were ok:")
    print(f"  unlike that replay's {unlike}, without a sample of their own tick {len(ok) - len(own)}")
    print(f"  oldest on arrival {max(m['heard_s'] - m['monotonic_s'] for m in ok):.2f} s")
    ok = [message for message in ok if message["sample_tick"] in row_of_tick]
    rows = np.array([row_of_tick[message["sample_tick"]] for message in ok])
    soc, std = np.array([(message["soc"], message["soc_std"]) for message in ok]).T
    print(f"  against the true SOC: {_honesty(soc - rig.soc[rows], std)}")
    unbroken = Tracker(bench.config).step(rig.samples[min(row_of_tick.values()) : rows.max() + 1])
    at = rows - unbroken.tick[0]
    errors = _honesty(unbroken.soc[at] - rig.soc[rows], unbroken.overall["soc_std"][at])
    print(f"  the same ticks had the daq never died: {errors}")


def _honesty(error, std):
    wrong = np.count_nonzero(np.abs(error) > 3 * std + SOC_MARGIN)
    return f"{wrong} off by over 3 soc_std + {SOC_MARGIN}; error {np.abs(error).max():.4f} at most"
