"""A block of results, one row per sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Estimates:
    """What the filters made of some samples.

    `modules` is a (rows, modules) record array. Its float fields are soc, soc_std, outlet_K, tc2_K, tc3_K,
    tc4_K, heat_W, stored_J, remaining_J, melt_fraction, time_to_empty_s and time_to_full_s; only the two
    times can be NaN, which means never. Its integer fields are status (a `Status`), misfit (1 while the
    model does not fit the module), resets (how often the filter has had to start again), reasons (the bits
    of `Reason`) and confirmed (1 once a whole melt has borne out the capacity).

    `overall` has a record for each row: soc_std, time_to_empty_s and time_to_full_s of the whole store.

    `health` is (rows, channels) of `Health`. `temperatures_K`, when asked for, is (rows, modules, nx × ny):
    the water row from inlet to outlet, then the plate row, then the wax rows upward.
    """

    tick: NDArray[np.int64]
    time_s: NDArray[np.float64]
    soc: NDArray[np.float64]
    status: NDArray[np.int64]
    modules: NDArray[np.void]
    health: NDArray[np.int8]
    temperatures_K: NDArray[np.float64] | None
    overall: NDArray[np.void]

    def __len__(self) -> int:
        return len(self.tick)
