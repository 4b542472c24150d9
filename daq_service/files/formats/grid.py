"""Turning rows of cells into numbers, for every format that is a table of text."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.files.channels.column_units import refuse_changed_unit
from daq_service.files.time.clock import Clock
from daq_service.sheets.cells import cell_at, parse_number
from daq_service.sheets.rows import Row
from daq_service.sheets.sheet import Column, Place, Rows, block_rows, quoted, warn
from daq_service.units import name_key, parse_unit

# Room for a footer and for notes between the rows.
MAX_UNTIMED_ROWS = 100
# A reading with something after it, such as "21.5 °C". A logger's word for a fault starts otherwise.
_SPOILT_NUMBER = re.compile(r"\s*[-+−]?\s*[.,]?\d")


class GridParser:
    """One pass through a table. A bad cell is a missing reading; a column of spoilt numbers is an error."""

    def __init__(self, place: Place, clock: Clock, wanted: Sequence[Column]) -> None:
        self.place = place
        self.clock = clock
        self.wanted = wanted
        self._width = 1 + max(column.index for column in (*clock.columns, *wanted))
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
        rows = [(number, cells + [""] * (self._width - len(cells))) for number, cells in rows]
        times = [" ".join(cells[column.index] for column in self.clock.columns) for _, cells in rows]
        time_s = self.clock.from_cells(times)
        timed = np.isfinite(time_s)
        self._rows += len(rows)
        for k in np.flatnonzero(~timed):
            self._leave_out(rows[k], times[k])
        kept = [row for row, keep in zip(rows, timed, strict=True) if keep]
        values = np.array([self._readings(*row) for row in kept], np.float64).reshape(-1, len(self.wanted))
        numbers = np.array([number for number, _ in kept], np.int64)
        for end in (0, -1) if kept else ():
            self.cross_check(*kept[end], time_s[timed][end])
        return self._done(numbers, time_s[timed], values)

    def accept(self, first: int, time_s: NDArray[np.float64], values: NDArray[np.float64]) -> Rows:
        """Count consecutive rows that a faster parser has read."""
        self._rows += len(values)
        numbers = first + np.arange(len(values))
        timed = np.isfinite(time_s)
        if not timed.all():
            self._warn_untimed(numbers[~timed][0], "", int((~timed).sum()))
            numbers, time_s, values = numbers[timed], time_s[timed], values[timed]
        return self._done(numbers, time_s, values)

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

    def _readings(self, number: int, cells: list[str]) -> list[float | None]:
        readings = [parse_number(cells[column.index]) for column in self.wanted]
        if None in readings:
            for column, reading in zip(self.wanted, readings, strict=True):
                if reading is None:
                    self._blame(number, column, cells[column.index])
        return readings

    def _blame(self, number: int, column: Column, cell: str) -> None:
        spoilt = bool(_SPOILT_NUMBER.match(cell))
        if not spoilt and f"cell {column.index}" in self._warned:
            return
        cause = f"{self.place.at(number)}: {quoted(cell)} in column {quoted(column.name)} is not a number"
        self._unreadable[column.index] += spoilt
        if self._unreadable[column.index] > self._rows / 2:
            raise InputError(
                f"{cause}, nor is most of that column; a cell holds a number alone, with no unit"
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
        if sum(column.key in keys for column in self.wanted) > len(self.wanted) / 2:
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
