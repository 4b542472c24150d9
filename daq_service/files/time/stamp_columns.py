"""Which columns make up a date stamp."""

import re
from collections.abc import Callable, Collection, Sequence

from daq_service.sheets.cells import is_number, parse_number
from daq_service.sheets.sheet import Column
from daq_service.sheets.stamps import parse_stamp

# A column's first cells that are not empty.
Cells = Callable[[Column], list[str]]

# Each field's names, and the number that it stays under.
_FIELDS = {
    "year": ("year|yr|yyyy", 2200),
    "month": ("month|mon|mo", 13),
    "day": ("day|dd", 32),
    "hour": ("hours?|hr|hh|h", 10_000),
    "minute": ("minutes?|min|mm|m", 100_000),
    "second": ("seconds?|secs?|ss|s", 60),
}


def stamp_columns(columns: Sequence[Column], chosen: Sequence[Column], cells_of: Cells) -> tuple[Column, ...]:
    """One column of whole stamps or, failing that, a time of day after its date, if there is one."""
    kinds: dict[tuple[bool, bool], Column] = {}
    # A database repeats the bounds of its query in every row.
    moving = sorted(columns, key=lambda column: len(set(cells_of(column))) < 2 and column.key != "time")
    for column in (*chosen, *moving):
        cells = cells_of(column)[:5]
        stamps = [stamp for stamp in map(parse_stamp, cells) if stamp]
        # Seconds that run on as minutes and seconds are a count, not stamps.
        if stamps and len(stamps) >= len(cells) / 2 and (stamps[0].date or not is_number(cells[0])):
            kinds.setdefault((bool(stamps[-1].date), any(stamp.turn_s for stamp in stamps)), column)

    def after(column: Column) -> list[Column]:
        return [other for other in columns if other.index == column.index + 1 and cells_of(other)]

    whole, day, time = kinds.get((True, True)), kinds.get((True, False)), kinds.get((False, True))
    if day and not (time or whole):
        time = next((c for c in after(day) if parse_stamp(f"{cells_of(day)[0]} {cells_of(c)[0]}")), None)
    found = [whole] if whole and time not in chosen else list(filter(None, (day, time))) if time else []
    halves = [c for last in found[-1:] for c in after(last) if cells_of(c)[0].lower() in ("am", "pm")]
    return (*found, *halves)


def split_stamp(columns: Sequence[Column], cells_of: Cells) -> dict[str, Column]:
    """The column of each field, where a logger writes hours, minutes and seconds apart. Else empty."""
    fields: dict[str, Column] = {}
    for field, (names, limit) in _FIELDS.items():
        for column in (column for column in columns if re.fullmatch(names, column.key)):
            numbers = [parse_number(cell) for cell in cells_of(column) if is_number(cell)]
            if numbers and all(
                n is not None and 0 <= n < limit and (field == "second" or not n % 1) for n in numbers
            ):
                fields.setdefault(field, column)
    if not {"year", "month", "day"} <= fields.keys():
        fields = {field: column for field, column in fields.items() if field in ("hour", "minute", "second")}
    indexes = [column.index for column in fields.values()]
    together = indexes and max(indexes) - min(indexes) <= len(indexes)
    return fields if together and "minute" in fields and {"hour", "second"} & fields.keys() else {}


def joined_stamp(fields: Collection[str], cells: str) -> str:
    """The fields' cells, which have spaces between them, as one stamp. Empty if they make none."""
    try:
        part = dict(zip(fields, (float(cell.replace(",", ".")) for cell in cells.split()), strict=True))
        hours, minutes = divmod(int(part.get("hour", 0) * 60 + part["minute"]), 60)
    except (ValueError, OverflowError):
        return ""
    day = f"{part['year'] % 2000 + 2000:.0f}-{part['month']:.0f}-{part['day']:.0f} " if "year" in part else ""
    return f"{day}{hours}:{minutes:02}:{part.get('second', 0):09.6f}"
