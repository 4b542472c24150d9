"""One seeded rig, run through both presets beside its true SOC."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import Imperfections
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.forecasts import Errors, Truths
from estimator_core.compiling import Floats
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant.schedule import Kind

Flags = NDArray[np.bool_]

# The seed picks one of each. Their counts share no factor, so ten seeds in a row give every pair.
SCHEDULES: tuple[Kind, ...] = ("gentle", "hard", "mid-melt-flow", "slow-melt", "mid-melt-rest")
RATES_HZ = (10, 80)
# Rows are scored at one rate, so that every rig's second weighs the same.
SCORED_HZ = 10
# A melt takes a module's true liquid fraction from below the first to above the second.
FROZEN, MOLTEN = 0.2, 0.8
# A run goes on this long after its second melt: two or three more cycles.
LEARNT_S = 400
# The truth holds every volume's temperature, so it is taken a little at a time.
BLOCK_TICKS = 10 * TICK_RATE_HZ
FORECAST_EVERY_BLOCKS = 3


class Trial(NamedTuple):
    """`paper`, `refined` and `meter` are SOC errors. They, `std` and `ok` have a column for each module.

    `paper` is None for a store that the paper's filter cannot serve. The heat meter is told the true start.
    """

    name: str
    drawn: str
    starts_frozen: bool
    time_s: Floats
    flow_kg_s: Floats
    after_two_melts: Flags
    paper: Floats | None
    refined: Floats
    std: Floats
    ok: Flags
    meter: Floats
    forecasts: Errors | None = None


class MeltCounter:
    """How often each module has been through most of its melt."""

    def __init__(self, modules: int) -> None:
        self._melts, self._was_frozen = np.zeros(modules, int), np.zeros(modules, bool)

    def fewest(self, melt_fraction: Floats) -> NDArray[np.int64]:
        """The least count among the modules, after each of these rows."""
        counts = np.empty(len(melt_fraction), np.int64)
        for row, liquid in enumerate(melt_fraction):
            melted = self._was_frozen & (liquid > MOLTEN)
            self._melts += melted
            self._was_frozen = (self._was_frozen & ~melted) | (liquid < FROZEN)
            counts[row] = self._melts.min()
        return counts


def run_trial(config: Config, flaws: Imperfections, seed: int, longest_s: float, fit_s: float = 0) -> Trial:
    """With `fit_s`, the refined filter is first fitted to another run of that length, a gentle one."""
    schedule, rate_hz = SCHEDULES[seed % len(SCHEDULES)], RATES_HZ[seed % len(RATES_HZ)]
    every, scored = TICK_RATE_HZ // rate_hz, slice(None, None, rate_hz // SCORED_HZ)
    paper, refined = (
        revised(
            config, "validate", simulated={"seed": seed}, filter={"preset": preset, "nx": None, "ny": None}
        )
        for preset in ("paper", "refined")
    )
    rig = SimulatedRig(refined, flaws, schedule=schedule)
    if fit_s:
        other = SimulatedRig(refined, flaws, run_seed=1)
        blocks = [other.run(BLOCK_TICKS, every).samples for _ in range(_blocks(fit_s))]
        refined = fit_runs([Samples.join(blocks)], refined).config
    trackers, counter = (Tracker(paper), Tracker(refined)), MeltCounter(len(config.modules))
    parts, learnt_blocks, truths = [], 0, Truths()
    meter = None
    for _ in range(_blocks(longest_s)):
        inlet_K, flow_kg_s = rig.schedule.take(BLOCK_TICKS)
        samples, truth, _ = rig.drive(inlet_K, flow_kg_s, every)
        truths.add(
            np.column_stack([inlet_K, rig.drawn.flow_gain * flow_kg_s]),
            rig.instruments.junction_K(samples.tick[::rate_hz]),
            truth.soc[::rate_hz],
            truth.temperatures_K[::rate_hz, :, 0, -1].copy(),
        )
        theirs, ours = (tracker.step(samples).modules[scored] for tracker in trackers)
        learnt, soc, rows = (
            counter.fewest(truth.melt_fraction[scored]) >= 2,
            truth.soc[scored],
            samples[scored],
        )
        errors = theirs["soc"] - soc, ours["soc"] - soc
        stated = ours["soc_std"].copy(), ours["status"] == Status.OK
        meter = meter or HeatMeter(refined, soc[0])
        metered = meter.step(samples).modules[scored] - soc
        parts.append((rows.time_s, rows.values[:, 0].copy(), learnt, *errors, *stated, metered))
        learnt_blocks += bool(learnt.all())
        if learnt_blocks % FORECAST_EVERY_BLOCKS == 1:
            truths.start(trackers[1].description)
        if learnt_blocks >= _blocks(LEARNT_S):
            break
    name, frozen = f"seed {seed}, {schedule}, {rate_hz} S/s", rig.schedule.initial_melt is None
    columns = map(np.concatenate, zip(*parts, strict=True))
    return Trial._make([name, str(rig.drawn), frozen, *columns, truths.errors()])


def _blocks(seconds: float) -> int:
    return round(seconds * TICK_RATE_HZ / BLOCK_TICKS)
