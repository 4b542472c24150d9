"""Tables in which each point, or each group of points, has a time column of its own."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise

from daq_service.files.formats.flags import is_flag_column
from daq_service.files.formats.header import Header
from daq_service.files.formats.notes import VALUE_NAME
from daq_service.files.time.clock import is_time_name
from daq_service.sheets.cells import cell_at, is_reading
from daq_service.sheets.sheet import Column, Place
from daq_service.sheets.stamps import parse_stamp

_POINT_KEY = re.compile(
    r"(?:history|(?:point|tag|trend|object|sensor)[ _]?(?:name|log)?|name)\s*[:=,]+\s*([^,]+).*",
    re.IGNORECASE,
)


def by_clock(place: Place, header: Header) -> list[tuple[Column, ...]]:
    """The columns in groups that share a time."""
    clocks, width = _clocks(header), len(header.columns)
    if len(clocks) < 2:
        return [_with_file_names(place, header)]
    if clocks[0][0] and clocks[-1][-1] == width - 1:
        edges = [0, *(clock[-1] + 1 for clock in clocks)]
    else:
        edges = [0, *(clock[0] for clock in clocks[1:]), width]
    groups: dict[object, list[Column]] = {}
    for clock, (start, stop) in zip(clocks, pairwise(edges), strict=True):
        times = tuple(cell_at(row, k) for row in header.head for k in clock)
        # Trends that begin alike may still part further down.
        stamps = [s.time_s for s in map(parse_stamp, times[: 2 * len(clock)]) if s and s.turn_s]
        key = start if stamps and abs(stamps[-1] - stamps[0]) > 1 else times
        columns = _with_heading(header, header.columns[start:stop], clock)
        groups.setdefault(key, [c for c in columns if c.index in clock]).extend(
            c for c in columns if c.index not in clock
        )
    return [tuple(group) for group in groups.values()]


def _clocks(header: Header) -> list[list[int]]:
    """Each run of columns that tells a time in the same way as the first such run does."""

    def kind(column: Column) -> object:
        cells = [cell for row in header.head if (cell := cell_at(row, column.index))]
        if cells and (stamp := parse_stamp(cells[0])):
            fixed = stamp.turn_s and len(cells) > 2 and len(set(cells)) == 1
            return None if fixed else (bool(stamp.date), bool(stamp.turn_s), stamp.zoned)
        numbered = re.sub(r"\d", "", column.key)
        return numbered if "time" in numbered or (is_time_name(column) and column.key == numbered) else None

    kinds = list(map(kind, header.columns))
    runs = [list(run) for timed, run in groupby(range(len(kinds)), lambda k: bool(kinds[k])) if timed]
    return [run for run in runs if [kinds[k] for k in run] == [kinds[k] for k in runs[0]]]


def _lone_value(header: Header, columns: Sequence[Column]) -> Column | None:
    values = [
        column
        for column in columns
        if (column.switched or any(is_reading(cell_at(row, column.index)) for row in header.head))
        and not (is_time_name(column) or "time" in column.key or column.name == "column 1")
        and not is_flag_column(column, header.head)
    ]
    return values[0] if len(values) == 1 else None


def _called(column: Column, names: Sequence[str]) -> Column:
    """The first of them replaces a name that says nothing, such as "Value"."""
    if not (VALUE_NAME.fullmatch(column.stem_key) or column.is_nameless):
        return replace(column, aliases=tuple(names))
    unit = column.stated_unit or column.suffix
    return replace(column, name=names[0], stated_unit=unit, aliases=(*names, column.name))


def _with_heading(header: Header, columns: Sequence[Column], clock: Sequence[int]) -> list[Column]:
    """A point's name may stand over its time, or in a row above both."""
    lone, time = _lone_value(header, columns), header.columns[clock[0]]
    if lone and lone.is_nameless and not (time.is_nameless or is_time_name(time)):
        renamed = {time: Column(time.index, "time"), lone: _called(lone, [time.name])}
        return [renamed.get(column, column) for column in columns]
    above = ([cell for c in columns if (cell := cell_at(row, c.index))] for row in header.remarks[::-1])
    heading = next((cells for cells in above if len(cells) == 1), None)
    return [_called(c, heading) if c is lone and heading else c for c in columns]


def _with_file_names(place: Place, header: Header) -> tuple[Column, ...]:
    """In a file of one point, a line above the table or the file's own name says which point that is."""
    if not (lone := _lone_value(header, header.columns)):
        return header.columns
    lines = [",".join(cells).strip(" ,") for cells in header.remarks]
    keyed = [match[1].strip() for match in map(_POINT_KEY.fullmatch, lines) if match][:1]
    point = _called(lone, [*keyed, *(key.rpartition("/")[2] for key in keyed), place.part or place.path.stem])
    point = replace(point, label=point.label or (lines[0] if len(lines) == 1 else ""))
    return tuple(point if column is lone else column for column in header.columns)
