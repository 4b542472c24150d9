"""Flows and powers that a log gives otherwise: as a meter's running total, or as on and off."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding
from daq_service.sheets.sheet import Block, Place, quoted, warn

# A counter that is reset now and then still rises far more often than it falls.
RISES_PER_RESET = 10
# With fewer counts between two rows, the rate jumps about by a good part of itself.
LEAST_COUNTS = 4


def as_rates(
    place: Place, bindings: Sequence[Binding], blocks: Sequence[Block], on_change: Iterable[bool]
) -> Iterator[Block]:
    """A whole log's blocks again, with each total as its rise a second until its next reading.

    After its last, a total that is logged `on_change` rises no more.
    """
    time_s, values = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    for k, (binding, ends) in enumerate(zip(bindings, on_change, strict=True)):
        if binding.unit.total:
            cause = f"{place}: {quoted(binding.column.name)}, a running total in {binding.unit.symbol},"
            values[:, k] = _rates(cause, time_s, values[:, k], ends)
    stops = np.cumsum([len(block[0]) for block in blocks])[:-1]
    return zip(np.split(time_s, stops), np.split(values, stops), strict=True)


def _rates(
    cause: str, time_s: NDArray[np.float64], totals: NDArray[np.float64], ends: bool
) -> NDArray[np.float64]:
    known = np.isfinite(totals)
    known_s, first = np.unique(time_s[known], return_index=True)
    rises = np.diff(totals[known][first])
    if not len(rises):
        raise InputError(f"{cause} needs two readings to give a rate")
    falls, counts = rises < 0, rises[rises > 0]
    if falls.sum() * RISES_PER_RESET > len(counts):
        raise InputError(
            f"{cause} falls at {known_s[1:][falls][0]:.10g} s, and rises too seldom for a counter. If each "
            "row has the amount of its own interval, or the flow runs both ways, export the rate instead"
        )
    if falls.any():
        warn(f"{cause} falls at {known_s[1:][falls][0]:.10g} s, as at a reset; its rate is missing there")
    # A meter that misses a beat and reads 0 must not seem to pass its whole total again.
    rises[falls | np.append(False, falls[:-1])] = np.inf
    if not len(counts):
        warn(f"{cause} never rises, so its rate is 0; if it is no total, give its unit under [files.units]")
    elif _counts_coarsely(rises[np.isfinite(rises)], float(counts.min())):
        warn(f"{cause} counts in steps of {counts.min():.3g}, so its rate is rough: export fewer rows")
    rates = rises / np.diff(known_s)
    interval = np.searchsorted(known_s, time_s, "right") - 1
    rates = np.append(rates, 0.0 if ends else rates[-1])
    return np.where((time_s >= known_s[0]) & (time_s <= known_s[-1]), rates[interval], np.nan)


def _counts_coarsely(rises: NDArray[np.float64], step: float) -> bool:
    counts = np.rint(rises / step)
    return bool(counts.max() < LEAST_COUNTS and np.count_nonzero(np.diff(counts)) > counts.sum() / 10 + 2)


def refuse_other_states(place: Place, bindings: Sequence[Binding], own: NDArray[np.float64]) -> None:
    for binding, column in zip(bindings, own.T, strict=True):
        if binding.column.switched and len(
            odd := column[np.isfinite(column) & (column != 0) & (column != 1)]
        ):
            raise InputError(
                f"{place}: {quoted(binding.column.name)} reads {odd[0]:g}, but files.when_on."
                f"{binding.channel} is for a column of on and off, or 1 and 0"
            )
