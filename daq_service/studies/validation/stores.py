"""Seeded rigs of a store that the paper's filter cannot serve, in the store's own time."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED, Imperfections
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.sources.simulated.sampling import usual_period_ticks
from daq_service.status import Status
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import Claim, Study
from daq_service.studies.validation.rigs import ANY_FLAWS, FIT_RUN_S, LEARNT, RIGS_PER_FIT
from daq_service.studies.validation.scoring import Scorer, after_two_melts, since
from daq_service.studies.validation.trials import BLOCK_TICKS, LEARNT_S, SCHEDULES, MeltCounter, Trial
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant.scale import rig_scale

# The targets for the largest SOC error after two melts.
INSIDE_ERROR, OUTLET_ERROR = 0.02, 0.04


def store_studies(config: Config, count: int, fit: bool, longest_s: float) -> Iterator[Study]:
    """`longest_s` is in the reference module's time. Rig k has the configuration's seed plus k."""
    seeds = range(config.simulated.seed, config.simulated.seed + count)
    if seeds:
        yield from _studies("Flawed rigs, no fit", config, seeds, longest_s, 0)
    if seeds and fit:
        fitted = seeds[: -(-count // RIGS_PER_FIT)]
        yield from _studies("Flawed rigs, fitted", config, fitted, longest_s, min(longest_s, FIT_RUN_S))


def sensor_ways(config: Config) -> dict[str, tuple[str, ...]]:
    """The ways in which the store can be estimated, each with the channels that it goes without."""
    inside = (*(name for module in config.modules for name in module.plate), *config.channels_of("share"))
    ways: dict[str, tuple[str, ...]] = {"with the sensors inside": ()} if inside else {}
    return ways | ({"inlet and outlet alone": inside} if all(m.outlet for m in config.modules) else {})


def _studies(title: str, config: Config, seeds: range, longest_s: float, fit_s: float) -> Iterator[Study]:
    ways, time_scale = sensor_ways(config), rig_scale(config.modules).time
    withheld = [*ways.values()]
    with ThreadPoolExecutor(2) as pool:
        rigs = list(pool.map(lambda s: store_trials(config, FLAWED, s, withheld, longest_s, fit_s), seeds))
    method = (
        f"{ANY_FLAWS} A built-in material keeps its curve. Seeds {seeds[0]} to {seeds[-1]}, with a sample "
        f"every {usual_period_ticks(config) / TICK_RATE_HZ:g} s. Each runs until "
        f"{_hours(LEARNT_S * time_scale)} after every module's second melt, or for "
        f"{_hours(longest_s * time_scale)}."
    )
    if fit_s:
        method += f" It is first fitted to another run, a gentle one of {_hours(fit_s * time_scale)}."
    for (way, without), trials in zip(ways.items(), zip(*rigs, strict=True), strict=True):
        limit = INSIDE_ERROR if all(m.plate for m in config.modules) and not without else OUTLET_ERROR
        reached = sum(bool(trial.after_two_melts.any()) for trial in trials)
        score = Scorer(Study(f"{title}, {way}", method), trials)
        score.study.claims.append(
            Claim("rigs that went through two melts", "", f"{reached} of {len(trials)}")
        )
        score.largest_error("from the start, starting frozen", since(0, frozen_start=True))
        score.largest_error("from the start, starting in mid-melt", since(0, frozen_start=False))
        score.largest_error(LEARNT, after_two_melts, limit)
        score.rms_error(LEARNT, after_two_melts)
        score.trust(LEARNT, after_two_melts)
        yield score.study


def store_trials(
    config: Config,
    flaws: Imperfections,
    seed: int,
    withheld: Sequence[Sequence[str]],
    longest_s: float,
    fit_s: float = 0,
) -> list[Trial]:
    """One run, filtered without each list of channels in turn. Times are in the reference module's."""
    # A start that the configuration tells of is not the simulated rig's.
    config = revised(config, "validate", simulated={"seed": seed}, filter={"start_soc": None})
    schedule, every = SCHEDULES[seed % len(SCHEDULES)], usual_period_ticks(config)
    rig = SimulatedRig(config, flaws, schedule=schedule)
    block_ticks, block_s = round(BLOCK_TICKS * rig.scale.time), BLOCK_TICKS / TICK_RATE_HZ
    configs = [config] * len(withheld)
    if fit_s:
        other = SimulatedRig(config, flaws, run_seed=1)
        run = Samples.join([other.run(block_ticks, every).samples for _ in range(round(fit_s / block_s))])
        configs = [fit_runs([run], config, names).config for names in withheld]
    trackers, counter = list(map(Tracker, configs, withheld)), MeltCounter(len(config.modules))
    truths, found, learnt_s = [], [], 0.0
    meter = None
    for _ in range(round(longest_s / block_s)):
        samples, truth, _ = rig.run(block_ticks, every)
        learnt = counter.fewest(truth.melt_fraction) >= 2
        if len(samples):
            meter = meter or HeatMeter(config, truth.soc[0])
            truths.append(
                (samples.time_s, samples.values[:, 0], learnt, truth.soc, meter.step(samples).modules)
            )
        found.append([tracker.step(samples).modules for tracker in trackers])
        learnt_s += block_s * learnt.all()
        if learnt_s >= LEARNT_S:
            break
    time_s, flow_kg_s, learnt, soc, metered = map(np.concatenate, zip(*truths, strict=True))
    rows = f"seed {seed}, {schedule}", str(rig.drawn), rig.schedule.initial_melt is None, time_s, flow_kg_s
    return [
        Trial(
            *rows,
            learnt,
            None,
            ours["soc"] - soc,
            ours["soc_std"],
            ours["status"] == Status.OK,
            metered - soc,
        )
        for ours in map(np.concatenate, zip(*found, strict=True))
    ]


def _hours(seconds: float) -> str:
    return f"{seconds / 3600:.3g} h" if seconds < 1000 * 3600 else f"{seconds / 3600:,.0f} h"
