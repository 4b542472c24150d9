"""Finding a sheet's time among its columns, and turning it into seconds."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.channels.column_units import overriding_unit
from daq_service.files.channels.matching import named
from daq_service.files.time.scale import (
    EPOCH_UNITS,
    LIKELY_DATE_S,
    are_packed,
    epoch_origin,
    epoch_unit,
    seconds_per_unit,
)
from daq_service.files.time.stamp_columns import joined_stamp, split_stamp, stamp_columns
from daq_service.files.time.witness import Witness
from daq_service.sheets.cells import cell_at, is_number, parse_number
from daq_service.sheets.sheet import Column, Origin, Place, columns_found, listed, quoted, warn
from daq_service.sheets.stamps import StampReader, parse_duration, parse_stamp
from daq_service.units import SECOND, Unit, parse_unit

TIME_NAME = re.compile(
    "(elapsed|rel|relative|run|date|epoch|unix)?time(stamp|elapsed|epoch|unix|utc)?"
    "|t|tstamp|elapsed|epoch|unix|xvalue|zeit|zeitstempel|temps|tempo|tiempo|last(changed|updated)(ts)?"
)
_FRACTION_NAME = re.compile("ms|msecs?|milli(s|tm|sec|seconds?)?|(?P<us>[uμ]s(ecs?)?|micro(s|seconds?))")
_WITH_FRACTION = re.compile(r"(.*\S)\s+(\d{1,6}(?:\.\d*)?)\s*")
# A name such as "Time (mm:ss)" gives the unit of the last field.
_FIELDS = re.compile(
    r"(?<![a-z:])(?:(?P<s>(?:mm?|min):(?:ss?|sec))|(?:hh?|hr):(?:mm?|min))(?![a-z:])", re.IGNORECASE
)
# How far files.rate_Hz may be from the rate that a file's own times show.
RATE_TOLERANCE = 0.2


def is_time_name(column: Column) -> bool:
    """True of "t", "Elapsed (ms)" and "seconds", but not of "T (°C)" or "Heater time (s)"."""
    unit = parse_unit(column.stated_unit or column.suffix)
    if unit and unit.quantity != "time":
        return False
    return bool(TIME_NAME.fullmatch(column.stem_key)) or (
        len(column.name) > 2 and parse_unit(column.name) == SECOND
    )


def declared_times(columns: Sequence[Column], settings: Files) -> list[Column]:
    """Columns that outrank a format's own timing, for which LabVIEW makes up a step if it has none."""
    return named(columns, settings.time_column or "")[:1] or list(filter(is_time_name, columns))


def _number(cell: str, in_fields: bool) -> float | None:
    return parse_duration(cell) if in_fields and ":" in cell else parse_number(cell)


def _fraction_s(column: Column) -> float:
    name = _FRACTION_NAME.fullmatch(column.key)
    return 1e-6 if name and name["us"] else 1e-3


class Clock:
    """The time axis of one pass through a sheet. `head` is its first rows, as cells.

    Times come from `columns`: one of numbers, or none, or (if `stamped`) those that make up a date stamp:
    a date, a time of day or each of its fields, milliseconds.
    """

    def __init__(
        self, place: Place, columns: Sequence[Column], head: Sequence[Sequence[str]], settings: Files
    ) -> None:
        self._place = place
        self._settings = settings
        self._found = columns_found(place, columns)
        self._head = head
        self._stamps = StampReader(place, settings.date_order)
        self._scale, self._zero = 1.0, 0.0
        self._origin: Origin | None = None
        self._rows = 0
        self._coarse_step_s: float | None = None
        self._start_s = 0.0
        self._lag_s: list[float] = []
        self._fraction_s = 0.0
        self._fields: dict[str, Column] = {}
        self._witness: Witness | None = None
        self.columns, self.stamped = self._choose(columns)
        names = [column.name for column in self.columns]
        if settings.time_column and not named(self.columns, settings.time_column) and names != ["time_s"]:
            used = listed(names) or "files.rate_Hz"
            warn(f"{place}: no times in files.time_column, {quoted(settings.time_column)}; went by {used}")

    @property
    def origin(self) -> Origin | None:
        return self._origin or self._stamps.origin()

    def from_cells(self, cells: Sequence[str]) -> NDArray[np.float64]:
        """Seconds for each row's time cells, joined by a space. NaN where they are not a time."""
        if self.stamped:
            seconds = self._with_fraction if self._fraction_s else self._seconds
            return self._refined(np.round([seconds(cell) for cell in cells], 6))
        in_fields = bool(self.columns) and self._may_have_fields(self.columns[0])
        return self.from_numbers(np.array([_number(cell, in_fields) for cell in cells], np.float64))

    def _seconds(self, cell: str) -> float:
        return self._stamps.seconds(joined_stamp(self._fields, cell) if self._fields else cell)

    def _with_fraction(self, cell: str) -> float:
        """Seconds since the first row, whose own fraction moves the origin."""
        match = _WITH_FRACTION.fullmatch(cell)
        time_s = self._seconds(match[1]) + float(match[2]) * self._fraction_s if match else math.nan
        if self._origin is None and math.isfinite(time_s) and (whole := self._stamps.origin()):
            self._zero, self._origin = time_s, replace(whole, clock_s=whole.clock_s + time_s)
        return time_s - self._zero

    def from_numbers(self, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
        """With no time column, only the count of `numbers` matters."""
        if not self.columns:
            return self._counted(len(numbers))
        with np.errstate(all="ignore"):
            if are_packed(numbers):
                warn(
                    f"{self._place}: {quoted(self.columns[0].name)} was read as a count, but steps like "
                    "times of day with no colons; if so, every minute is too long: save them like 13:02:03"
                )
            if self._scale != 1 or self._zero:
                # Rounding takes off what a large offset or a unit's factor leaves in the last digits.
                numbers = np.round((numbers - self._zero) * self._scale, 4 if self._scale > 3600 else 6)
            return self._refined(numbers)

    def cross_check(self, number: int, cells: Sequence[str], time_s: float) -> None:
        """Warn if another column of this row tells another time."""
        if self._witness:
            self._witness.hear(number, cells, float(time_s))

    def _choose(self, columns: Sequence[Column]) -> tuple[tuple[Column, ...], bool]:
        chosen = named(columns, self._settings.time_column or "")[:1]
        stamps = stamp_columns(columns, chosen, self._cells)
        if not stamps and not chosen:
            self._fields = split_stamp(columns, self._cells)
        whole = stamps or tuple(self._fields.values())
        fraction = self._fraction_column(columns, whole)
        declared = declared_times(columns, self._settings)
        numeric = [
            column for column in declared if column not in (*fraction, *whole) and self._is_numeric(column)
        ]
        numeric.sort(key=lambda column: (self._unit(column) is None, column.stem_key != "time"))
        if whole and not (numeric and (chosen or self._unit(numeric[0]))):
            self._fraction_s = _fraction_s(fraction[0]) if fraction else 0.0
            return (*whole, *fraction), True
        if not numeric and not self._settings.rate_Hz:
            numeric = list(filter(self._looks_like_time, columns))
        if numeric:
            self._calibrate(numeric[0], stamps)
            if stamps and not chosen:
                self._witness = Witness(self._place, stamps[-1], None, quoted(numeric[0].name))
            elif len(numeric) > 1 and (scale := self._likely_scale(numeric[1])):
                self._witness = Witness(self._place, numeric[1], scale, quoted(numeric[0].name))
            return (numeric[0],), False
        self._go_by_rate(columns, declared)
        return (), False

    def _go_by_rate(self, columns: Sequence[Column], declared: Sequence[Column]) -> None:
        """Raises `InputError` if there is no rate to go by."""
        unread = [(column, cell) for column in declared for cell in self._cells(column)[:1]]
        for column, cell in unread[-1:]:
            cause = (
                f"{self._place}: {quoted(cell)} in {quoted(column.name)} is not a bare number or a date stamp"
            )
            if self._settings.rate_Hz:
                warn(f"{cause}; went by files.rate_Hz, which cannot show a pause in the log")
            elif parse_duration(cell) is not None:
                raise InputError(
                    f'{cause}: for minutes and seconds set files.time_unit = "s"; for hours and minutes '
                    f'put "(hh:mm)" after the column\'s name{self._found}'
                )
            else:
                raise InputError(
                    f"{cause}: save the times like 2024-05-20 13:02:03.28, name another column in "
                    f"files.time_column or, if the log never paused, set files.rate_Hz{self._found}"
                )
        if not self._settings.rate_Hz:
            raise InputError(
                f"{self._place}: found no column that holds times: name the time's column in "
                f"files.time_column or, if there is none, set files.rate_Hz{self._found}"
            )
        for column in filter(self._looks_like_time, columns):
            if unit := self._unit(column):
                self._witness = Witness(self._place, column, unit.scale, "files.rate_Hz")

    def _cells(self, column: Column) -> list[str]:
        return [cell for row in self._head if (cell := cell_at(row, column.index))]

    def _numbers(self, column: Column) -> NDArray[np.float64]:
        in_fields = self._may_have_fields(column)
        numbers = np.array([_number(cell, in_fields) for cell in self._cells(column)], np.float64)
        return numbers[np.isfinite(numbers)]

    def _may_have_fields(self, column: Column) -> bool:
        """Whether "1:30" can be told there. Under "(min)" it could be 90 minutes, or one and a half."""
        if _FIELDS.search(f"{column.name} {column.stated_unit}"):
            return (
                not any(cell.count(":") > 1 for cell in self._cells(column)) or self._unit(column) == SECOND
            )
        unit = self._unit(column) or parse_unit(self._settings.time_unit or "")
        return unit == SECOND or (unit is None and any(map(is_number, self._cells(column)[:1])))

    def _is_numeric(self, column: Column) -> bool:
        return len(self._numbers(column)) >= max(1, len(self._cells(column)) / 2)

    def _looks_like_time(self, column: Column) -> bool:
        """A rising column such as "Test time (s)" or "millis", an epoch, or a nameless first one."""
        dated = column.key in ("ts", "clock", "date") or column.name == "column 1"
        if dated and len(numbers := self._numbers(column)) and numbers.min() > LIKELY_DATE_S[0]:
            return True
        named_as_unit = len(column.name) > 1 and column.key != "min" and parse_unit(column.name)
        spoken_of = ("time" in column.key or named_as_unit) and self._unit(column)
        if not (spoken_of or column.name == "column 1"):
            return False
        numbers = self._numbers(column)
        if len(numbers) < 2 or not (numbers[1:] > numbers[:-1]).all():
            return False
        return bool(spoken_of) or not (numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())

    def _fraction_column(self, columns: Sequence[Column], stamps: Sequence[Column]) -> tuple[Column, ...]:
        """The milliseconds or microseconds of stamps in whole seconds."""
        if not stamps or any(s.time_s % 1 for s in map(parse_stamp, self._cells(stamps[-1])) if s):
            return ()
        for column in columns:
            beside, so_named = column.index == stamps[-1].index + 1, _FRACTION_NAME.fullmatch(column.key)
            in_ms = is_time_name(column) and self._unit(column) == parse_unit("ms")
            if (so_named or (beside and in_ms)) and len(numbers := self._numbers(column)):
                wraps = (np.diff(numbers) < 0).any()
                if (
                    (wraps or (beside and so_named))
                    and numbers.min() >= 0
                    and numbers.max() * _fraction_s(column) < 1
                ):
                    return (column,)
        return ()

    def _likely_scale(self, column: Column) -> float | None:
        if unit := self._unit(column):
            return unit.scale
        numbers = self._numbers(column)
        return EPOCH_UNITS.get(epoch_unit(numbers[0], np.ptp(numbers) / len(numbers)) or "")

    def _unit(self, column: Column) -> Unit | None:
        stated = [overriding_unit(column, self._settings), column.stated_unit, column.suffix, column.name]
        if fields := _FIELDS.search(f"{column.name} {column.stated_unit}"):
            stated.insert(1, "s" if fields["s"] else "min")
        for unit in map(parse_unit, filter(None, (*stated, *column.inner_units))):
            if unit and unit.quantity == "time":
                return unit
        return SECOND if column.key == "xvalue" else None

    def _calibrate(self, column: Column, stamps: Sequence[Column]) -> None:
        numbers = self._numbers(column)
        first = float(numbers[0])
        self._scale = seconds_per_unit(
            self._place, column, numbers, self._unit(column), self._settings, self._found
        )
        if origin := epoch_origin(first, self._scale):
            self._zero, self._origin = first, origin
        elif stamps:
            self._stamps.seconds(" ".join(self._cells(stamp)[0] for stamp in stamps))
            if origin := self._stamps.origin():
                self._origin = replace(origin, clock_s=origin.clock_s - first * self._scale)

    def _compare_rate(self, step_s: float) -> None:
        if (rate_Hz := self._settings.rate_Hz) and step_s > 0 and abs(step_s * rate_Hz - 1) > RATE_TOLERANCE:
            warn(
                f"{self._place}: the times in {quoted(self.columns[0].name)} step by {step_s:g} s, but "
                f"files.rate_Hz is {rate_Hz:g}; went by the times"
            )

    def _counted(self, rows: int) -> NDArray[np.float64]:
        assert self._settings.rate_Hz
        self._rows += rows
        return np.arange(self._rows - rows, self._rows) / self._settings.rate_Hz

    def _take_turns(self) -> bool:
        """Whether rows share a time only because each holds other channels."""
        times = [column.index for column in self.columns]
        rows = [
            (
                [cell_at(row, k) for k in times],
                {k for k, cell in enumerate(row) if is_number(cell)} - {*times},
            )
            for row in self._head
        ]
        pairs = [
            (one, other) for (at, one), (again, other) in pairwise(rows) if at == again and one and other
        ]
        return bool(pairs) and not self._settings.rate_Hz and not any(one & other for one, other in pairs)

    def _refined(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Spread out rows that share their times, such as ten a second stamped in whole seconds."""
        known = np.isfinite(time_s)
        if self._coarse_step_s is None and known.any():
            steps = np.diff(time_s[known])
            coarse = np.count_nonzero(steps == 0) > max(2, len(steps) / 3) and not self._take_turns()
            self._coarse_step_s = float(steps[steps > 0].min(initial=60.0)) if coarse else 0.0
            self._start_s = time_s[known][0]
            if not coarse and len(steps):
                self._compare_rate(float(np.median(steps)))
        if not self._coarse_step_s:
            return time_s
        cause = f"{self._place}: the times in {quoted(self.columns[-1 - bool(self._fraction_s)].name)}"
        if not self._settings.rate_Hz:
            raise InputError(
                f"{cause} are too coarse, for many rows share one: save them with more digits, or set "
                f"files.rate_Hz{self._found}"
            )
        counted_s = self._counted(int(known.sum()))
        lag_s = time_s[known] - self._start_s - counted_s
        if (abs(lag_s) > 2 * self._coarse_step_s + counted_s / 1000).any():
            raise InputError(
                f"{cause} do not keep to files.rate_Hz: mend it, or split the file at its pauses"
            )
        if len(lag_s):
            # The allowance for drift grows with the log, and must not hide a pause late in it.
            slip_s = np.ptp([*self._lag_s, lag_s.min(), lag_s.max()]) - self._coarse_step_s
            self._lag_s = [lag_s[-1]]
            if slip_s > self._coarse_step_s / 2 + np.ptp(counted_s) / 1000:
                warn(f"{cause} show a pause or a slip that files.rate_Hz does not; went by files.rate_Hz")
        time_s = time_s.copy()
        time_s[known] = self._start_s + counted_s
        return time_s
