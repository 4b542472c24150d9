"""Points that were logged at their own times, brought onto the rows of one run."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from daq_service.amounts import duration
from daq_service.files.time.timeline import Part, overlap_error
from daq_service.sheets.sheet import MAX_BLOCK_ROWS, Block, listed, warn

# A point that is polled is missing once it has been silent for so many periods, as in the live service.
AGE_PERIODS = 4
# The filters take an input in a straight line from row to row. Over longer than this, a step is kept one.
LONGEST_RAMP_S, STEP_S = 900.0, 1.0


class Held:
    """A chain whose rows each hold until its next. Its `timed` channels are left for the filters to hold.

    The run begins with the first chain that `leads`, and ends with the last that is as wide as those.
    """

    def __init__(self, blocks: Iterator[Block], part: Part, timed: Sequence[bool], leads: bool) -> None:
        self.part, self.leads = part, leads
        self._blocks = map(_whole_rows, blocks)
        self._timed = np.array(timed)
        self._inputs = np.array([b.unit.quantity in ("flow", "power") for b in part.bindings]) & ~self._timed
        self.time_s, self._values = next(self._blocks)
        self.ended = False
        self._last_s = -math.inf
        self._heard = self._lapsed = 0
        self._longest_s = 0.0

    def read_past(self, time_s: float) -> None:
        """Forget the rows before the one that holds at this time, and have a later one if there is any."""
        while True:
            keep = max(0, int(np.searchsorted(self.time_s, time_s, "right")) - 1)
            self.time_s, self._values = self.time_s[keep:], self._values[keep:]
            if self.ended or self.time_s[-1] > time_s:
                return
            if block := next(self._blocks, None):
                self.time_s = np.concatenate([self.time_s, block[0]])
                self._values = np.concatenate([self._values, block[1]])
            self.ended = block is None

    def steps_s(self) -> NDArray[np.float64]:
        """When a flow or a power changes."""
        changed = (abs(np.diff(self._values[:, self._inputs], axis=0)) > 0).any(axis=1)
        return np.asarray(self.time_s[1:][changed])

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """`time_s` goes on from the last call's."""
        row = np.searchsorted(self.time_s, time_s, "right") - 1
        values, age_s = self._values[row], time_s - self.time_s[row]
        values[row < 0] = np.nan
        fresh = self.time_s[row] > np.append(self._last_s, time_s[:-1])
        values[np.ix_(~fresh, self._timed)] = np.nan
        lapsed = np.zeros(len(row), np.bool_)
        if self.part.period_s and not self._timed.all():
            lapsed = age_s > AGE_PERIODS * self.part.period_s
            if not self.part.repeats and self._inputs.all():
                # Logged on change, a noisy meter looks polled until it stops.
                lapsed &= (values != 0).any(axis=1)
            values[lapsed] = np.nan
        self._last_s = time_s[-1]
        self._heard += int(((row >= 0) & ~lapsed).sum())
        self._lapsed += int((lapsed | (row < 0)).sum()) * bool(self.part.period_s)
        self._longest_s = max(self._longest_s, age_s.max())
        return values

    def finish(self) -> None:
        place, names = self.part.sheet.place, listed(self.part.channels)
        if not self._heard:
            raise overlap_error(place, self.part.channels)
        if self._timed.all():
            return
        if self._lapsed > AGE_PERIODS:
            warn(
                f"{place}: no recent reading of {names} in {self._lapsed} of the run's rows; they count as "
                "missing. If it is logged only when it changes, set limits.on_change"
            )
        elif not self.part.period_s and self._longest_s:
            warn(
                f"{place}: each reading of {names} was held until its next, for up to "
                f"{duration(self._longest_s)}. If it is logged only when it changes, set limits.on_change; "
                "to doubt a long silence, set limits.max_age_s"
            )


def _whole_rows(block: Block) -> Block:
    """Where channels that share a time have a row each, the last of those rows gets them all."""
    time_s, values = block
    for row in np.flatnonzero(np.diff(time_s) == 0):
        np.copyto(values[row + 1], values[row], where=np.isnan(values[row + 1]))
    return block


def shared_times(chains: Sequence[Held]) -> Iterator[NDArray[np.float64]]:
    """The times of all their rows. Ask each chain for a block's readings before taking the next block."""
    leads = [chain for chain in chains if chain.leads]
    last_s = float(np.nextafter(min(chain.time_s[0] for chain in leads), -math.inf))
    wide = [chain for chain in chains if len(chain.part.channels) >= len(leads[0].part.channels)]
    lasting = [*leads, *wide]
    polled = any(chain.part.period_s for chain in chains)
    while True:
        for chain in chains:
            chain.read_past(last_s)
        known_s = [chain.time_s[-1] for chain in chains if not chain.ended]
        until_s = min([*known_s, max(chain.time_s[-1] for chain in lasting)])
        if until_s <= last_s:
            return
        time_s = np.unique(np.concatenate([chain.time_s[: MAX_BLOCK_ROWS + 1] for chain in chains]))
        time_s = time_s[(time_s > last_s) & (time_s <= until_s)][:MAX_BLOCK_ROWS]
        if not polled:
            steps = np.isin(time_s, np.concatenate([chain.steps_s() for chain in chains]))
            ramps = steps & (np.diff(time_s, prepend=last_s) > LONGEST_RAMP_S)
            time_s = np.union1d(time_s, time_s[ramps] - STEP_S)
        last_s = time_s[-1]
        yield time_s
