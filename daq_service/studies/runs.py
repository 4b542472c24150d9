"""Whole runs in memory, screened as the live service would screen them."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.estimation.scales import scales_of
from daq_service.estimation.screening import Screen
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from estimator_core.parameters import TICK_RATE_HZ

BREAK_TICKS = 5 * TICK_RATE_HZ
BREAK_PERIODS = 4
# A slow store has hardly changed in this many steps of its filter.
BREAK_STEPS = 80


def load_runs(paths: Sequence[Path], config: Config, withhold: Collection[str] = ()) -> list[Samples]:
    """A file that has every channel is a run by itself. The others are joined, as `replay` joins them."""
    runs, parts = [], []
    for path in dict.fromkeys(paths):
        try:
            blocks = read_run([path], config, withhold)
        except InputError:
            parts.append(path)
        else:
            runs.append(Samples.join(list(blocks)))
    if parts:
        runs.append(Samples.join(list(read_run(parts, config, withhold))))
    return runs


def screened(run: Samples, config: Config, withhold: Collection[str] = ()) -> Samples:
    """Bad and withheld readings become NaN. The others stay raw: no offset is taken off."""
    good = np.isfinite(Screen(config, withhold)(run).readings)
    return Samples(run.tick, run.time_s, np.where(good, run.values, np.nan))


def unbroken(run: Samples, config: Config) -> Iterator[Samples]:
    """The stretches between a run's gaps, as they are for this store."""
    spacing, slowness = np.diff(run.tick), min(s.response_s for s in scales_of(config))
    least = max(BREAK_TICKS, BREAK_STEPS * slowness)
    longest = max(least, BREAK_PERIODS * np.median(spacing)) if len(spacing) else 0
    edges = [0, *(np.flatnonzero(spacing > longest) + 1), len(run)]
    for start, stop in pairwise(edges):
        yield run[start:stop]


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
