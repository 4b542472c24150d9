"""Checking a sheet's time against a second column that also tells it."""

import math
from collections.abc import Sequence

from daq_service.sheets.cells import cell_at, parse_number
from daq_service.sheets.sheet import Column, Place, quoted, warn
from daq_service.sheets.stamps import parse_stamp

# Two sound clocks differ by a stamp's last digit and a program's delay, and drift apart a little.
SLACK_S, DRIFT = 2.0, 1e-3


class Witness:
    """A column of stamps or, if `scale` is given, of numbers that it turns into seconds.

    A pause or a wrong unit shows in every later row, so hearing a block's first and last is enough.
    """

    def __init__(self, place: Place, column: Column, scale: float | None, believed: str) -> None:
        self._place = place
        self._column = column
        self._scale = scale
        self._believed = believed
        self._last: tuple[float, float] | None = None
        self._warned = False

    def hear(self, number: int, cells: Sequence[str], time_s: float) -> None:
        own_s, turn_s = self._seconds(cell_at(cells, self._column.index))
        if self._warned or not math.isfinite(own_s + time_s):
            return
        (own_before_s, before_s), self._last = self._last or (own_s, time_s), (own_s, time_s)
        apart_s = (own_s - own_before_s) - (time_s - before_s)
        if turn_s:
            apart_s = (apart_s + turn_s / 2) % turn_s - turn_s / 2
        whole_minutes = turn_s and own_s % 60 == own_before_s % 60 == 0
        if abs(apart_s) > SLACK_S + (60 if whole_minutes else 0) + DRIFT * abs(time_s - before_s):
            self._warned = True
            warn(
                f"{self._place.at(number)}: by this row {quoted(self._column.name)} and {self._believed} "
                f"disagree by {abs(apart_s):g} s; went by {self._believed}. If the other is right, name it "
                "in files.time_column"
            )

    def _seconds(self, cell: str) -> tuple[float, int]:
        """The time, and the span after which it starts again from zero, if it does."""
        if self._scale:
            number = parse_number(cell)
            return math.nan if number is None else number * self._scale, 0
        stamp = parse_stamp(cell)
        return (stamp.time_s, stamp.turn_s) if stamp else (math.nan, 0)
