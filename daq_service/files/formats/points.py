"""Long tables: each row has a time, the name of a point and its value. Every point becomes a column."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.channels.matching import named
from daq_service.files.formats.flags import is_flag_column
from daq_service.files.formats.grid import GridParser
from daq_service.files.formats.header import DATA_ROWS, Header
from daq_service.files.formats.notes import VALUE_NAME, as_in_cells
from daq_service.files.time.clock import Clock, is_time_name
from daq_service.sheets.cells import LOST, cell_at, is_number, is_reading, is_value, switch_state
from daq_service.sheets.marks import Marks
from daq_service.sheets.rows import Row
from daq_service.sheets.sheet import Column, Place, Rows, Sheet, columns_found, quoted, refuse_too_wide
from daq_service.sheets.stamps import is_stamp
from daq_service.units import is_unit_key, name_key, parse_total, parse_unit

MAX_LONG_COLUMNS = 100
_POINT_NAME = re.compile(
    "(entity|(data)?point|tag|sensor|object|item|series|metric|var(iable)?|signal|channel|device|meter|trend"
    "|feed|statistic|parameter|datenpunkt)(id|name|path|key|ref|reference)?"
    "|name|id|key|topic|path|field|measurement"
)

# The rows of data. It may leave out those that lack any of these texts.
Source = Callable[[Sequence[str]], Iterable[Row]]
# A point's cells in the columns that name it.
Point = tuple[str, ...]


@dataclass(frozen=True)
class Layout:
    """The columns that name a point, those with its values, and the one with its unit."""

    names: list[Column]
    values: list[Column]
    unit: Column | None

    def point(self, cells: Sequence[str]) -> Point:
        return tuple(cell_at(cells, column.index) for column in self.names)

    def with_unit(self, cells: list[str]) -> list[str]:
        """The unit is put into the value's cell, so that each row's own is heeded."""
        if self.unit and is_number(value := cell_at(cells, self.values[0].index)):
            cells[self.values[0].index] = f"{value} {cell_at(cells, self.unit.index)}".strip()
        return cells


def layout_of(place: Place, header: Header, config: Config) -> Layout | None:
    """None for a table with a column for each channel."""
    settings, head = config.files, [row for row in header.head if any(map(is_value, row))]
    if len(header.columns) > MAX_LONG_COLUMNS:
        return None
    cells = {column: [cell_at(row, column.index) for row in head] for column in header.columns}
    columns = [
        column
        for column, own in cells.items()
        if not (is_time_name(column) or is_stamp(own[0]) or is_flag_column(column, head))
    ]
    units = [c for c in columns if is_unit_key(c.name) or (c.is_nameless and _are_units(cells[c]))]
    columns = [column for column in columns if column not in units]
    read = dict.fromkeys(
        c for c in columns if any(is_reading(x) or switch_state(x) is not None for x in cells[c])
    )
    names = named(header.columns, settings.point_column or "")
    values = named(header.columns, settings.value_column or "")
    values = values or [c for c in columns if VALUE_NAME.fullmatch(c.stem_key) and c not in names]
    if all(column.is_nameless for column in header.columns) and not values:
        # With no stamps, the first number is the time.
        values = list(read)[not any(map(is_stamp, head[0])) :]
        values = values if len(values) == 1 else []
    if not names:
        filled = [column for column in columns if column not in values and all(cells[column])]
        texts = [column for column in filled if column not in read]
        numbered = [c for c in filled if values and all(map(str.isdecimal, cells[c])) and c.key != "id"]
        names = [c for c in texts if _POINT_NAME.fullmatch(c.key)]
        names = names or [c for c in numbered if _POINT_NAME.fullmatch(c.key)] or (texts if values else [])
        # In an ordinary log such a column is a remark, which seldom changes and does not keep coming back.
        keys = list(zip(*(cells[column] for column in names), strict=True))
        turns = sum(a != b for a, b in pairwise(keys)) > len(keys) / 2 >= len(set(keys))
        expected = set(map(name_key, (*config.channels, *settings.channels.values())))
        wide = any(
            {c.key, c.stem_key, *c.other_keys} & expected or (c not in values and _has_decimals(cells[c]))
            for c in read
        )
        if not (names and (turns or (values and not wide))):
            return None
    if not (values := values or [column for column in read if column not in names]):
        raise InputError(
            f"{place}: found no values beside the points in {quoted(names[0].name)}: set files.value_column"
            + columns_found(place, header.columns)
        )
    return Layout(names, values, units[0] if units and len(values) == 1 else None)


def _has_decimals(cells: Sequence[str]) -> bool:
    """As readings have, unlike counts and times."""
    return any(re.fullmatch(r"-?\d{1,6}[.,]\d+", cell) for cell in cells)


def _are_units(cells: Sequence[str]) -> bool:
    return any(parse_unit(cell) or parse_total(cell) for cell in cells) and max(map(len, cells)) < 12


def open_points(
    place: Place, header: Header, layout: Layout, source: Source, marks: Marks, settings: Files
) -> Sheet:
    """The file is gone through once for its points, and once more for each that is read."""
    heads: dict[Point, list[list[str]]] = {}
    for _, cells in source(()):
        head = heads.get(point := layout.point(cells))
        if (head is None or len(head) < DATA_ROWS) and any(point) and any(map(is_value, cells)):
            heads.setdefault(point, []).append(layout.with_unit(marks.plain_head([cells])[0]))
            refuse_too_wide(place, len(heads))
    origins: dict[Column, tuple[Point, Column]] = {}
    for point, name in _names(list(heads)).items():
        for value in layout.values:
            alone = len(layout.values) == 1
            own = as_in_cells(replace(value, stated_unit=""), heads[point])
            if not (own.stated_unit or as_in_cells(replace(value, stated_unit=""), header.head).stated_unit):
                own = replace(own, stated_unit=value.stated_unit or value.suffix * alone)
            own = replace(own, name=name if alone else f"{name}/{value.name}", noted_units=())
            aliases = (*point, value.name) if alone else (value.name, *(f"{p}/{value.name}" for p in point))
            origins[replace(own, index=len(origins), aliases=aliases)] = point, own
    by_index = list(origins.values())

    @cache
    def whole(column: Column) -> list[Rows]:
        point, value = by_index[column.index]
        clock = Clock(place, [c for c in header.columns if c not in layout.names], heads[point], settings)
        parser = GridParser(place, clock, [replace(value, switched=column.switched)], marks)
        rows = ((n, layout.with_unit(cells)) for n, cells in source(point) if layout.point(cells) == point)
        blocks = list(parser.blocks(rows))
        return [_in_order(Rows.join(blocks), len(layout.values) == 1)] if blocks else []

    def read(wanted: Sequence[Column]) -> Iterator[Rows]:
        (column,) = wanted
        return iter(whole(column))

    def peek(column: Column) -> NDArray[np.float64]:
        point, value = by_index[column.index]
        return Header((), 0, heads[point]).peek(value)

    return Sheet(place, tuple(origins), read, peek, own_times=True)


def _names(points: Sequence[Point]) -> dict[Point, str]:
    """By one column if that tells them all apart, and else by those that differ."""
    counts = [len(set(cells)) for cells in zip(*points, strict=True)]
    telling = [counts.index(len(points))] if len(points) in counts else np.flatnonzero(np.array(counts) > 1)
    return {point: "/".join(point[k] for k in telling) for point in points}


def _in_order(rows: Rows, alone: bool) -> Rows:
    """A database gives its rows in any order. Local time is not sorted, since it may repeat an hour."""
    if alone:
        # Here a row with no value says that there is none.
        rows.values[np.isnan(rows.values)] = LOST
    if rows.origin and rows.origin.kind != "UTC":
        return rows
    return rows.reordered(np.argsort(rows.time_s, kind="stable"))
