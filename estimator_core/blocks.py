"""The arrays of one step of the filters, and the grid on which they report temperatures."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator_core.compiling import Floats, Ints, Records, kernel, record_type
from estimator_core.filters.interface import Outputs, Rows, Store, estimate_type
from estimator_core.parameters import Grid
from estimator_core.stores import reporting

# Any other layout of an array, even a read-only one, would have the kernel compiled again.
_PLAIN: Final = ("C", "A", "W")
OVERALL = record_type("soc_std time_to_empty_s time_to_full_s")


class _PerModule(NamedTuple):
    modules: Records
    aside: NDArray[np.bool_]
    temperatures_K: Floats | None


class Result(_PerModule):
    """`modules` is (rows, modules) of records; `aside` marks the readings whose sensor is set aside.

    `overall` has a record for each row, of the whole store. It is not one of the tuple's three.
    """

    overall: Records


class Block(NamedTuple):
    """Every array of one step: the `ticks` and `rows` that go in, and the `result`, a view of `out`."""

    ticks: Ints
    rows: Rows
    out: Outputs
    result: Result


class Blocks:
    """`volumes` is how many temperatures each module reports. NaN makes up those of a smaller one."""

    def __init__(self, stores: Sequence[Store], grid: Grid, columns: int) -> None:
        self.volumes, self._regridding = reporting(stores, grid)
        self._columns = columns
        self._nodes, probes = max(store.network.nodes for store in stores), stores[0].network.probes
        self._filled_type, self._named_type = estimate_type(len(probes)), estimate_type(probes)

    def new(
        self, ticks: Ints, readings: Floats, doubted: Floats, updates: NDArray[np.bool_], states: bool
    ) -> Block:
        """The arguments are those of `SeriesFilter.step`, unchecked, and may be filled in until it is run."""
        count, modules = len(ticks), len(self.volumes)
        out = Outputs(
            np.zeros((count, modules), self._filled_type),
            np.zeros(readings.shape, np.bool_),
            np.zeros((count * states, modules, self._nodes)),
            np.zeros(count),
        )
        field_K = out.temperatures_K if states else None
        if states and self._regridding is not None:
            field_K = np.empty((count, modules, self._regridding.shape[2]))
        result = Result(out.estimates.view(self._named_type), out.aside, field_K)
        result.overall = np.empty(count, OVERALL)
        noted = np.empty((count, 4)), np.empty(readings.shape), np.empty(readings.shape)
        return Block(ticks, Rows(*noted, readings, doubted, updates), out, result)

    def checked(
        self,
        ticks: ArrayLike,
        readings: ArrayLike,
        doubted: Floats | None,
        updates: NDArray[np.bool_] | None,
        states: bool,
    ) -> Block:
        """As `new`, from whatever a program gives. Raises ValueError."""
        ticks, readings = np.require(ticks, np.int64, _PLAIN), np.require(readings, np.float64, _PLAIN)
        rows = len(ticks)
        doubted = (
            np.full(readings.shape, np.nan) if doubted is None else np.require(doubted, np.float64, _PLAIN)
        )
        updates = np.ones(rows, np.bool_) if updates is None else np.require(updates, np.bool_, _PLAIN)
        if readings.ndim != 2 or len(readings) != rows or readings.shape[1] < self._columns:
            raise ValueError(
                f"readings must have {rows} rows and {self._columns} columns, not {readings.shape}"
            )
        if doubted.shape != readings.shape or len(updates) != rows:
            raise ValueError("doubted and updates must match the readings")
        return self.new(ticks, readings, doubted, updates, states)

    def finish(self, block: Block, soc_stds: Floats) -> None:
        """Fill what of its `result` is no view. `soc_stds` gets the last row's: each module's, then all's."""
        _, _, out, result = block
        _note_stds(out.estimates, out.soc_std, result.overall, soc_stds)
        if (field_K := result.temperatures_K) is not None and self._regridding is not None:
            # Not by BLAS, whose rounding depends on how many rows there are.
            np.einsum("rmi,mij->rmj", out.temperatures_K, self._regridding, out=field_K)
            for k, count in enumerate(self.volumes):
                if count < field_K.shape[2]:
                    field_K[:, k, count:] = np.nan

    def regridded(self, covariances: Floats) -> Floats:
        if self._regridding is None:
            return covariances
        covariances = self._regridding.swapaxes(1, 2) @ covariances @ self._regridding
        return (covariances + covariances.swapaxes(1, 2)) / 2


@kernel
def _note_stds(estimates: Records, whole: Floats, overall: Records, last: Floats) -> None:
    for row in range(len(whole)):
        overall[row].soc_std = last[-1] = whole[row]
        for k in range(estimates.shape[1]):
            last[k] = estimates[row, k].soc_std
