"""A block of readings, as every source, file and filter sees it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimator_core.parameters import TICK_RATE_HZ

# The first flow meter, unless its module names it.
FLOW = "flow"
# A fall to exactly zero is a dropout if it is more than one step of a logger that shows whole degrees.
DROPOUT_JUMP_K = 1.2
# What an open thermocouple reads on the rig. A source that is told of one by its driver reports this too.
OPEN_CIRCUIT_K = -67_000.0


@dataclass(frozen=True)
class Samples:
    """Rows of raw readings: in SI units, NaN where there is none, and nothing screened or corrected yet.

    The filters go by `tick` alone. It never decreases; it repeats in files faster than 80 S/s,
    and where channels that share a time have a row each.
    `time_s` labels the rows in tables. The columns of `values` are `Config.channels`.
    """

    tick: NDArray[np.int64]
    time_s: NDArray[np.float64]
    values: NDArray[np.float64]

    @classmethod
    def at_ticks(cls, tick: NDArray[np.int64], values: NDArray[np.float64]) -> Self:
        return cls(tick, tick / TICK_RATE_HZ, values)

    @classmethod
    def at_times(cls, time_s: NDArray[np.float64], values: NDArray[np.float64], origin_s: float) -> Self:
        """Put each row on its nearest tick; `origin_s` is the time of tick 0."""
        return cls(np.rint((time_s - origin_s) * TICK_RATE_HZ).astype(np.int64), time_s, values)

    @classmethod
    def join(cls, blocks: Sequence["Samples"]) -> Self:
        return cls(
            np.concatenate([block.tick for block in blocks]),
            np.concatenate([block.time_s for block in blocks]),
            np.concatenate([block.values for block in blocks]),
        )

    def __len__(self) -> int:
        return len(self.tick)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Samples":
        return Samples(self.tick[rows], self.time_s[rows], self.values[rows])
