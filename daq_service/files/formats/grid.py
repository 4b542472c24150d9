"""Turning rows of cells into numbers, for every format that is a table of text."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.files.channels.column_units import refuse_changed_unit
from daq_service.files.formats.flags import is_sound
from daq_service.files.time.clock import Clock
from daq_service.sheets.cells import LOST, cell_at, is_number, parse_number, split_reading, switch_state
from daq_service.sheets.marks import Marks
from daq_service.sheets.rows import Row
from daq_service.sheets.sheet import Column, Place, Rows, block_rows, quoted, warn
from daq_service.units import name_key, parse_total, parse_unit

# Room for a footer and for notes between the rows.
MAX_UNTIMED_ROWS = 100
# A reading with something after it that is not its unit. A logger's word for a fault starts otherwise.
_SPOILT_NUMBER = re.compile(r"\s*[-+−]?\s*[.,]?\d")
# A simulator or a report ends with rows like these, under the same columns.
SUMMARY = re.compile(
    r'[\s"]*(time of )?(max(imum)?|min(imum)?|sum|total|average|avg|mean|count|std)\b', re.IGNORECASE
)
# Of the cells with no reading, those that do not say that the sensor failed.
_NOT_DUE = re.compile(r"\s*([-–—.]*|#?n/?a|nan|null|none)\s*", re.IGNORECASE)


class GridParser:
    """One pass through a table. A bad cell is a missing reading; a column of spoilt numbers is an error."""

    def __init__(
        self, place: Place, clock: Clock, wanted: Sequence[Column], marks: Marks | None = None
    ) -> None:
        self.place = place
        self.clock = clock
        self.wanted = wanted
        self.marks = marks
        self.flags = list(dict.fromkeys(flag for column in wanted for flag in column.flags))
        self._width = 1 + max(column.index for column in (*clock.columns, *wanted, *self.flags))
        self._first_flags: dict[int, str] = {}
        self._opc: set[int] = set()
        self._counted: bool | None = None
        self._rows = self._untimed = 0
        self._unreadable: Counter[int] = Counter()
        self._warned: set[str] = set()
        self._pending: list[str] = []

    def blocks(self, rows: Iterable[Row]) -> Iterator[Rows]:
        rows = iter(rows)
        while block := list(islice(rows, block_rows(self._width))):
            yield self.parse(block)

    def parse(self, rows: Sequence[Row]) -> Rows:
        """Short rows end in empty cells."""
        used = [column.index for column in (*self.wanted, *self.clock.columns)]
        rows = [(number, cells + [""] * (self._width - len(cells))) for number, cells in rows]
        if self.clock.columns:
            # Beside the columns of a point with more rows, these have ended.
            rows = [
                row for row in rows if any(row[1][k].strip() for k in used) and not self._is_summary(*row)
            ]
        if self.marks:
            rows = list(self.marks.plain(rows, used[: len(self.wanted)] if self.clock.stamped else used))
        times = [" ".join(cells[column.index] for column in self.clock.columns) for _, cells in rows]
        time_s = self.clock.from_cells(times)
        timed = np.isfinite(time_s)
        self._rows += len(rows)
        for k in np.flatnonzero(~timed):
            self._leave_out(rows[k], times[k])
        kept = [row for row, keep in zip(rows, timed, strict=True) if keep]
        values = np.array([self._readings(*row) for row in kept], np.float64).reshape(-1, len(self.wanted))
        numbers = np.array([number for number, _ in kept], np.int64)
        self.heed(numbers, values, [[cells[flag.index] for _, cells in kept] for flag in self.flags])
        for end in (0, -1) if kept else ():
            self.cross_check(*kept[end], time_s[timed][end])
        return self._done(numbers, time_s[timed], values)

    def accept(self, first: int, time_s: NDArray[np.float64], values: NDArray[np.float64]) -> Rows:
        """Count consecutive rows that a faster parser has read."""
        self._rows += len(values)
        self._counted = True
        numbers = first + np.arange(len(values))
        timed = np.isfinite(time_s)
        if not timed.all():
            self._warn_untimed(numbers[~timed][0], "", int((~timed).sum()))
            numbers, time_s, values = numbers[timed], time_s[timed], values[timed]
        return self._done(numbers, time_s, values)

    def heed(
        self, numbers: NDArray[np.int64], values: NDArray[np.float64], flags: Iterable[list[str]]
    ) -> None:
        """Take out of `values` what the cells of each of `self.flags` call unsound."""
        for flag, cells in zip(self.flags, flags, strict=True):
            own = [k for k, column in enumerate(self.wanted) if flag in column.flags]
            if "192" in cells:
                self._opc.add(flag.index)
            for cell in dict.fromkeys(cells):
                sound = is_sound(cell, flag.index in self._opc)
                if sound or (sound is None and self._first_flags.setdefault(flag.index, cells[0]) == cell):
                    continue
                rows = np.flatnonzero(np.array(cells, object) == cell)
                cause = (
                    f"{self.place.at(numbers[rows[0]])}: the status in {quoted(flag.name)} is {quoted(cell)}"
                )
                if sound is False:
                    values[rows[:, None], own] = LOST
                    self.warn_once(f"flag {flag.index}", f"{cause}; readings so marked count as missing")
                elif len(own) == 1:
                    self.warn_once(
                        f"code {flag.index}",
                        f"{cause}, which is not understood; the readings so marked were believed",
                    )

    def cross_check(self, number: int, cells: Sequence[str], time_s: float) -> None:
        """Hear what a row's other cells say of its time and its units."""
        self.clock.cross_check(number, cells, time_s)
        for column in self.wanted:
            if column.noted_units and parse_unit(beside := cell_at(cells, column.index + 1)):
                refuse_changed_unit(self.place.at(number), column, beside)

    def warn_once(self, kind: str, message: str) -> None:
        """The warning waits for the end of the block, in case there turns out to be an error instead."""
        if kind not in self._warned:
            self._warned.add(kind)
            self._pending.append(message)

    def _done(
        self, numbers: NDArray[np.int64], time_s: NDArray[np.float64], values: NDArray[np.float64]
    ) -> Rows:
        while self._pending:
            warn(self._pending.pop(0))
        return Rows(numbers, time_s, values, self.clock.origin)

    def _is_summary(self, number: int, cells: Sequence[str]) -> bool:
        """Its first cell is a word, where the rows before it have a number."""
        if self._counted is None:
            self._counted = is_number(cells[0])
        if found := self._counted and bool(SUMMARY.match(cells[0])):
            cause = f"{self.place.at(number)}: {quoted(cells[0])} is a summary"
            self.warn_once("time", f"{cause}; this row and any like it were left out")
        return found

    def _readings(self, number: int, cells: list[str]) -> list[float]:
        readings = []
        for column in self.wanted:
            reading = parse_number(cell := cells[column.index])
            if reading is None:
                reading = self._worded(number, column, cell)
            elif math.isnan(reading) and not _NOT_DUE.fullmatch(cell):
                reading = LOST
            readings.append(reading)
        return readings

    def _worded(self, number: int, column: Column, cell: str) -> float:
        """A cell that is more than a number, in its column's unit."""
        text, unit, flag = split_reading(cell)
        reading = parse_number(text)
        if reading is None and column.switched:
            reading = switch_state(text)
        if is_sound(flag) is False:
            cause = f"{self.place.at(number)}: the status in {quoted(column.name)} is {quoted(flag)}"
            self.warn_once(f"flag {column.index}", f"{cause}; readings so marked count as missing")
            return LOST
        if reading is not None and unit and unit != column.stated_unit:
            reading = _converted(reading, unit, column)
        if reading is None:
            self._blame(number, column, cell)
        return LOST if reading is None else reading

    def _blame(self, number: int, column: Column, cell: str) -> None:
        spoilt = bool(_SPOILT_NUMBER.match(cell))
        if not spoilt and f"cell {column.index}" in self._warned:
            return
        cause = f"{self.place.at(number)}: {quoted(cell)} in column {quoted(column.name)} is not a number"
        self._unreadable[column.index] += spoilt
        if self._unreadable[column.index] > self._rows / 2:
            raise InputError(
                f"{cause}, nor is most of that column; a cell holds a number, and at most its unit"
            )
        self.warn_once(
            f"cell {column.index}", f"{cause}; it and any others like it count as missing readings"
        )

    def _leave_out(self, row: Row, time: str) -> None:
        number, cells = row
        keys = [name_key(cell) for cell in cells]
        if all(keys[column.index] == column.key for column in self.wanted):
            return  # A logger that appends to its file writes the header again.
        for column in self.wanted:
            refuse_changed_unit(self.place.at(number), column, cells[column.index])
        names = sum(column.key in keys for column in self.wanted)
        if names > len(self.wanted) / 2 and not all(is_number(cells[c.index]) for c in self.wanted):
            raise InputError(
                f"{self.place.at(number)}: a second header, with other columns; split the file there"
            )
        self._warn_untimed(number, time)

    def _warn_untimed(self, number: int, time: str, rows: int = 1) -> None:
        cause = f"{quoted(time)} is not a time" if time.strip() else "no time can be read"
        self._untimed += rows
        if self._untimed > MAX_UNTIMED_ROWS + self._rows / 10:
            raise InputError(
                f"{self.place.at(number)}: {cause}, as in many other rows: mend them, or check "
                "files.time_column and files.date_order"
            )
        self.warn_once("time", f"{self.place.at(number)}: {cause}; this row and any like it were left out")


def _converted(reading: float, text: str, column: Column) -> float | None:
    """Grafana writes 950 W, and then 1.2 kW. None unless the cell's unit and the column's are of a kind."""
    stated = (column.stated_unit, column.suffix, *column.inner_units)
    own, *others = (parse_unit(unit) or parse_total(unit) for unit in (text, *stated))
    usual = next(filter(None, others), None)
    if not (own and usual) or len({(unit.quantity, unit.by_volume, unit.total) for unit in (own, usual)}) > 1:
        return None
    return reading if own == usual else (reading * own.scale + own.offset - usual.offset) / usual.scale
