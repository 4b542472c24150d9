"""From a sender's cells to a time and readings in SI, by the rules that files are read with."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.dropouts import TINY
from daq_service.files.channels.matching import bind, in_si
from daq_service.files.time.clock import Clock, declared_times
from daq_service.sheets.cells import parse_number
from daq_service.sheets.marks import Marks, shown_mark
from daq_service.sheets.sheet import Column, FileWarning, Place, Sheet, quoted
from daq_service.sheets.stamps import is_stamp

PLACE = Place(Path("the sender"))


class BadRow(Exception):
    """Rows of one `kind` need only one explanation."""

    def __init__(self, kind: str, explanation: str) -> None:
        super().__init__(explanation)
        self.kind = kind


class Table:
    """Raises `BadRow` if the columns do not hold every channel, each with its unit."""

    def __init__(self, columns: tuple[Column, ...], first: Sequence[str], config: Config) -> None:
        self.columns = columns
        self._config = config
        sheet = Sheet(PLACE, columns, lambda _: iter(()), lambda _: np.zeros(0))
        try:
            self.bindings = bind([sheet], config, ())[sheet]
        except InputError as error:
            raise BadRow(str(error), str(error)) from None
        for binding in self.bindings:
            if binding.unit.total:
                cause = f"{quoted(binding.column.name)} is a running total: send its rate instead"
                raise BadRow(cause, cause)
        self._thermal = np.array([binding.unit.quantity == "temperature" for binding in self.bindings])
        self._is_timed = bool(declared_times(columns, config.files)) or any(map(is_stamp, first))
        self.clock: Clock | None = None
        self._marks: Marks | None = None
        self._head: list[Sequence[str]] = []

    def read(self, cells: Sequence[str]) -> tuple[float, NDArray[np.float64]]:
        """The time is NaN if the table has none. Raises `BadRow`."""
        width = len(self.columns)
        # Some programs end each line with a separator.
        if len(cells) < width or any(cell.strip() for cell in cells[width:]):
            raise BadRow("width", f"it has {len(cells)} cells under {width} names")
        if any("," in cell for cell in cells) or self._marks or self._config.files.decimal_mark:
            cells = self._plain(cells)
        readings = []
        for column in (binding.column for binding in self.bindings):
            if (reading := parse_number(cells[column.index])) is None:
                raise BadRow(
                    f"cell {column.index}",
                    f"{quoted(cells[column.index])} in column {quoted(column.name)} is not a number; "
                    "for no reading, send NaN or nothing",
                )
            readings.append(reading)
        own = np.array(readings)
        tiny = (own != 0) & (abs(own) < TINY)
        if self._config.pushed.format == "doubles" and (tiny | (abs(own) > 1 / TINY)).mean() > 0.5:
            raise BadRow(
                "bytes", "most of its numbers are absurd: check pushed.byte_order and pushed.columns"
            )
        own[tiny & self._thermal] = math.nan
        if no_reading := self._config.files.no_reading:
            own[np.isin(own, no_reading)] = math.nan
        return self._time_s(cells), in_si(own, self.bindings)

    def _plain(self, cells: Sequence[str]) -> Sequence[str]:
        """Without thousands separators. The first row that shows the decimal mark settles it."""
        if self._config.pushed.format == "doubles":
            return cells
        marks = self._marks or Marks(PLACE, [(1, list(cells))], self._config.files.decimal_mark, True)
        self._marks = marks if marks.proved else None
        plain = marks.plain_head([cells])[0]
        for index in (binding.column.index for binding in self.bindings):
            if marks.of(index) is None and shown_mark(cells[index]).startswith("?"):
                raise BadRow(
                    "mark",
                    f'{quoted(cells[index])} may be in thousands: set files.decimal_mark to "." or ","',
                )
        return plain

    def _time_s(self, cells: Sequence[str]) -> float:
        if not self._is_timed:
            return math.nan
        try:
            clock = (
                self.clock if self.clock and len(self._head) > 1 else self._clock_from([*self._head, cells])
            )
            text = " ".join(cells[column.index] for column in clock.columns)
            time_s = float(clock.from_cells([text])[0])
        except InputError as error:
            raise BadRow("time", str(error)) from None
        # Beyond this, a tick would overflow.
        if not abs(time_s) < 1e12:
            raise BadRow("time", f"{quoted(text)} is not a time")
        self.clock, self._head = clock, [*self._head, cells][:2]
        return time_s

    def _clock_from(self, head: list[Sequence[str]]) -> Clock:
        """Only the second row shows the step, by which a unit is checked. The first stays time zero."""
        with warnings.catch_warnings():
            if len(head) == 1:
                warnings.simplefilter("ignore", FileWarning)
            clock = Clock(PLACE, self.columns, head, self._config.files.model_copy(update={"rate_Hz": None}))
        clock.from_cells([" ".join(head[0][column.index] for column in clock.columns)])
        return clock
