"""A fortnight of ordinary service, on seeded rigs of a store that is slow enough to be cycled by the day."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import INSTALLED
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import Study
from daq_service.studies.validation.scoring import Scorer
from daq_service.studies.validation.stores import sensor_ways
from daq_service.studies.validation.trials import Flags, MeltCounter, Trial
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant.scale import rig_scale
from estimator_core.plant.schedule import Kind
from estimator_core.plant.service import DAY_S, HOUR_S

DAYS = 14
# Over the reference module's time. A charge then takes hours.
SLOW_TIME = 180
# A household's draws are short, so it is logged more often.
PERIODS_S: dict[Kind, int] = {"fortnight": 60, "household": 15}
SERVICES = {
    "fortnight": "nightly charges, partial discharges and weekends at rest",
    "household": "a household's nightly charges, taps and showers",
}
SETTLED = "after the first day"


def service_studies(config: Config, count: int, days: int = DAYS) -> Iterator[Study]:
    """None for a quick store. Rig k has the configuration's seed plus k."""
    if not count or rig_scale(config.modules).time < SLOW_TIME:
        return
    first, ways = config.modules[0], sensor_ways(config)
    schedule: Kind = "household" if first.is_hot and (first.circuits or first.heater) else "fortnight"
    seeds = range(config.simulated.seed, config.simulated.seed + count)
    with ThreadPoolExecutor(2) as pool:
        rigs = list(pool.map(lambda seed: _trials(config, seed, schedule, [*ways.values()], days), seeds))
    method = (
        f"{days} days of {SERVICES[schedule]}, from empty. Besides its other flaws, each rig has an "
        "exchanger that is not as drawn, and loses heat to a room that swings. "
        f"Seeds {seeds[0]} to {seeds[-1]}, with a sample every {PERIODS_S[schedule]} s."
    )
    for way, trials in zip(ways, zip(*rigs, strict=True), strict=True):
        score = Scorer(Study(f"Installed rigs in service, no fit, {way}", method), trials)
        score.rms_error(SETTLED, _settled)
        score.against_the_meter(SETTLED, _settled)
        score.largest_error(SETTLED, _settled)
        score.trust(SETTLED, _settled)
        yield score.study


def _settled(trial: Trial) -> Flags:
    return trial.time_s >= DAY_S


def _trials(
    config: Config, seed: int, schedule: Kind, withheld: Sequence[Sequence[str]], days: int
) -> list[Trial]:
    """One run, filtered without each list of channels in turn."""
    config = revised(config, "validate", simulated={"seed": seed}, filter={"start_soc": None})
    rig, counter = SimulatedRig(config, INSTALLED, schedule=schedule), MeltCounter(len(config.modules))
    blocks, truths = [], []
    for _ in range(days * DAY_S // HOUR_S):
        samples, truth, _ = rig.run(HOUR_S * TICK_RATE_HZ, PERIODS_S[schedule] * TICK_RATE_HZ)
        blocks.append(samples)
        truths.append((counter.fewest(truth.melt_fraction) >= 2, truth.soc))
    run, (learnt, soc) = Samples.join(blocks), map(np.concatenate, zip(*truths, strict=True))
    meter = HeatMeter(config, soc[0]).step(run).modules - soc
    rows = f"seed {seed}", str(rig.drawn), config.modules[0].is_hot, run.time_s, run.values[:, 0], learnt
    return [
        Trial(*rows, None, ours["soc"] - soc, ours["soc_std"], ours["status"] == Status.OK, meter)
        for ours in (Tracker(config, names).step(run).modules for names in withheld)
    ]
