"""Whole runs in memory, screened as the live service would screen them."""

import math
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.config.points import usual_max_age_s
from daq_service.config.source import SourceChoice
from daq_service.estimation.scales import scales_of
from daq_service.estimation.screening import Screen
from daq_service.files.reader import read_whole
from daq_service.samples import Samples
from daq_service.studies.grouping import grouped
from estimator_core.parameters import TICK_RATE_HZ

# A break lasts longer than both of these, and than the store's response time.
BREAK_S, BREAK_PERIODS = 5.0, 4


def files_by_run(paths: Sequence[Path], config: Config, withhold: Collection[str] = ()) -> list[list[Path]]:
    """The files of each run: in order of time if all are dated, else as given. A break ends a run.

    A file that spans several runs of the others is in each.
    """
    return grouped(paths, config, withhold, lambda period_s: _longest_pause_s(config, period_s))


def load_runs(paths: Sequence[Path], config: Config, withhold: Collection[str] = ()) -> list[Samples]:
    return [read_whole(files, config, withhold) for files in files_by_run(paths, config, withhold)]


def without_bus(config: Config) -> Config:
    """For a study that changes the channels, each of which a bus would want a point for."""
    if not config.bus:
        return config
    # An age that only follows from the live period says nothing of a log.
    assumed_s, own = usual_max_age_s(config.bus.period_s), {}
    for name in config.channels:
        one = config.instrument(name)
        own[name] = one.model_copy(update={"max_age_s": None}) if one.max_age_s == assumed_s else one
    return config.model_copy(update={"source": SourceChoice(), "instruments": own})


def screened(run: Samples, config: Config, withhold: Collection[str] = ()) -> Samples:
    """Bad and withheld readings become NaN. The others stay raw: no offset is taken off."""
    good = np.isfinite(Screen(config, withhold)(run).readings)
    return Samples(run.tick, run.time_s, np.where(good, run.values, np.nan))


def unbroken(run: Samples, config: Config) -> Iterator[Samples]:
    """The stretches between a run's gaps, as they are for this store."""
    spacing_s = np.diff(run.tick) / TICK_RATE_HZ
    longest_s = _longest_pause_s(config, float(np.median(spacing_s))) if len(spacing_s) else 0
    edges = [0, *(np.flatnonzero(spacing_s > longest_s) + 1), len(run)]
    for start, stop in pairwise(edges):
        yield run[start:stop]


def _longest_pause_s(config: Config, period_s: float) -> float:
    first = config.instrument(config.channels[0])
    silence_s = first.max_age_s or (math.inf if first.on_change else 0.0)
    return max(BREAK_S, BREAK_PERIODS * period_s, silence_s, min(s.response_s for s in scales_of(config)))


def bin_means(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The mean of each column from each start to the next, over what is not NaN."""
    seen = np.isfinite(values)
    counts = np.add.reduceat(seen, starts, dtype=np.float64)
    means: np.ndarray = np.add.reduceat(np.where(seen, values, 0.0), starts) / np.where(
        counts, counts, np.nan
    )
    return means


def bin_starts(ticks: np.ndarray, width_ticks: int) -> np.ndarray:
    return np.flatnonzero(np.diff((ticks - ticks[0]) // width_ticks, prepend=-1))
