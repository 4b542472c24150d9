"""What the numbers in a time column count, checked against their size and their step."""

import re

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.channels.column_units import overriding_unit
from daq_service.sheets.sheet import Column, Origin, Place, quoted, warn
from daq_service.sheets.stamps import DAY_S, LABVIEW_EPOCH_S
from daq_service.units import Unit, parse_unit

# Seconds since 1970 from 1973 on. LabVIEW counts from 1904, which puts its stamps in the upper part.
EPOCH_S = (1e8, 5e9)
LABVIEW_EPOCH_FROM_S = 3e9
# The years 2000 to 2049. A count since a logger was switched on seldom lands in them.
LIKELY_DATE_S = (9.46e8, 2.52e9)
_EPOCH_NAME = re.compile("epoch|unix|posix|utc")
EPOCH_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
# Day numbers as Excel and MATLAB count them, with the number of 1 January 1970 in each.
DAY_NUMBERS = ((30_000, 80_000, 25_569), (720_000, 780_000, 719_529))
USUAL_STEP_S = (0.005, 5.5)
# No thermal log is faster than this, and the slow ones keep to these intervals.
SHORTEST_STEP_S = 6e-4
SLOW_STEPS_S = (60, 120, 180, 300, 600, 900, 1200, 1800, 3600)


def seconds_per_unit(
    place: Place, column: Column, numbers: NDArray[np.float64], unit: Unit | None, settings: Files, found: str
) -> float:
    """`numbers` are the column's first. `unit` is what it states, and `found` ends an error's message."""
    first = float(numbers[0])
    with np.errstate(all="ignore"):
        steps = np.diff(numbers)
        step = abs(float(np.median(steps[steps != 0]))) if steps.any() else None
    cause = f"{place}: the time column {quoted(column.name)}"
    stated = unit is not None
    if unit := unit or parse_unit(settings.time_unit or ""):
        if not step or overriding_unit(column, settings):
            return unit.scale
        if unit.scale <= 1 and _are_days(first, step):
            raise InputError(
                f"{cause} should be in {unit.symbol}, but {first:.5f} looks like a spreadsheet's day number, "
                f"with rows {step * DAY_S:.3g} s apart: if so, set "
                f'files.units = {{ {quoted(column.name)} = "d" }}'
                f"; if the rows are really {step:.3g} {unit.symbol} apart, give that unit there{found}"
            )
        # LabVIEW writes its X_Value itself.
        if column.key != "xvalue" and (doubt := _doubt(first, step, unit, stated)):
            warn(
                f"{cause} was read in {unit.symbol}, with rows {step * unit.scale:.3g} s apart, but {doubt}. "
                f"Its unit under [files.units], as {quoted(column.name)} = ..., settles this"
            )
        return unit.scale
    cause += " states no unit"
    for symbol, scale in EPOCH_UNITS.items():
        if origin := epoch_origin(first, scale):
            step_s = (step or 0) * scale
            likely = LIKELY_DATE_S[0] < origin.clock_s < LIKELY_DATE_S[1]
            # Milliseconds since a logger was switched on can be as large, but step by more.
            if likely and step_s <= (SLOW_STEPS_S[0] if _EPOCH_NAME.search(column.key) else USUAL_STEP_S[1]):
                return scale
            if step_s > (SLOW_STEPS_S[-1] if likely else USUAL_STEP_S[1]):
                break
            warn(
                f"{cause}; it was read as a date in {symbol}, with rows {step_s:g} s apart. "
                "files.time_unit settles this"
            )
            return scale
    step = step or float(len(numbers) == 1)
    if _day_zero(first) and (USUAL_STEP_S[0] <= step * DAY_S <= USUAL_STEP_S[1]):
        warn(f"{cause}; it was read as a spreadsheet's day numbers. files.time_unit settles this")
        return DAY_S
    if _are_days(first, step) or not USUAL_STEP_S[0] <= step <= USUAL_STEP_S[1]:
        raise InputError(
            f'{cause}, and steps by {step:g}: set files.time_unit to "s", "ms", "us", "ns", "min", "h" or "d"'
            + found
        )
    warn(f"{cause}; it steps by {step:g}, and was read as seconds. files.time_unit settles this")
    return 1.0


def _doubt(first: float, step: float, unit: Unit, stated: bool) -> str:
    """What speaks against a unit, if anything. One that is not `stated` is from files.time_unit."""
    if unit.scale < DAY_S and _are_days(first, step):
        return "its numbers look like a spreadsheet's days"
    symbol = epoch_unit(first, step)
    if symbol and symbol != unit.symbol and (stated or step * EPOCH_UNITS[symbol] <= USUAL_STEP_S[1]):
        return f"its numbers look like dates in {symbol}"
    return "thermal logs are seldom so fast" if 0 < step * unit.scale < SHORTEST_STEP_S else ""


def epoch_unit(first: float, step: float) -> str | None:
    """The unit in which these numbers are likely dates, at a usual rate."""
    for symbol, scale in EPOCH_UNITS.items():
        if LIKELY_DATE_S[0] < first * scale < LIKELY_DATE_S[1] and 0 < step * scale <= SLOW_STEPS_S[0]:
            return symbol
    return None


def are_packed(numbers: NDArray[np.float64]) -> bool:
    """True of 91559, 91600: times of day with no colons, which step evenly only once they are unpacked."""
    if len(numbers) < 4 or not (1e4 <= numbers[0] < 24e4 or 1e11 < numbers[0] < 1e14):
        return False
    hours, minutes, seconds = numbers // 1e4 % 100, numbers // 100 % 100, numbers % 100
    steps = np.diff(hours * 3600 + minutes * 60 + seconds) % DAY_S
    even = np.ptp(steps) <= 1 + np.median(steps) / 2
    return bool(even and max(minutes.max(), seconds.max()) < 60 and np.ptp(np.diff(numbers)) > 39)


def epoch_origin(first: float, scale: float) -> Origin | None:
    """The date that a column's first number stands for, if it is large enough to be one."""
    if scale == DAY_S and (day_zero := _day_zero(first)):
        return Origin((first - day_zero) * DAY_S, "local time")
    if EPOCH_S[0] < (first_s := first * scale) < EPOCH_S[1]:
        return Origin(first_s + (LABVIEW_EPOCH_S if first_s > LABVIEW_EPOCH_FROM_S else 0), "UTC")
    return None


def _day_zero(number: float) -> int | None:
    return next((zero for low, high, zero in DAY_NUMBERS if low < number < high), None)


def _are_days(first: float, step: float) -> bool:
    """Seconds since midnight are as large as day numbers, so the step must speak for days too."""
    slow = any(abs(step * DAY_S / usual_s - 1) < 0.01 for usual_s in SLOW_STEPS_S)
    return bool(_day_zero(first)) and (0 < step < SHORTEST_STEP_S or slow)
