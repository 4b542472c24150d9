"""Finding the names and units among the rows above a table."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.files.formats.notes import annotated
from daq_service.files.time.clock import is_time_name
from daq_service.sheets.cells import cell_at, is_value, parse_number, split_reading, switch_state
from daq_service.sheets.rows import HEAD_ROWS, Row, name_columns
from daq_service.sheets.sheet import Column, Place, refuse_too_wide
from daq_service.units import is_unit_key, name_key, parse_unit

HEAD_CELLS = 8000
DATA_ROWS = 50


@dataclass(frozen=True)
class Header:
    """The data start at row number `first_row`, and `head` holds the first few rows of them.

    `remarks` are the rows above them, but for the names and units.
    """

    columns: tuple[Column, ...]
    first_row: int
    head: list[list[str]]
    remarks: list[list[str]] = field(default_factory=list)

    def peek(self, column: Column) -> NDArray[np.float64]:
        cells = (cell_at(row, column.index) for row in self.head)
        read = switch_state if column.switched else lambda cell: parse_number(split_reading(cell).number)
        return np.array(list(map(read, cells)), np.float64)


def head_of(rows: Iterable[Row]) -> list[Row]:
    """Enough of a table's first rows to hold its titles, its header and some data."""
    head, cells = [], 0
    for row in islice(rows, HEAD_ROWS):
        head.append(row)
        cells += len(row[1])
        if cells > HEAD_CELLS and len(head) > 8:
            break
    return head


def find_header(place: Place, rows: Sequence[Row], config: Config) -> Header | None:
    """Look through a table's first rows, none of them blank. None if they hold no data."""
    for _, cells in rows:
        refuse_too_wide(place, len(cells))
    # Between spaces, the comment sign before NumPy's or MATLAB's header would pass for the first name.
    widest = max((len(cells) for _, cells in rows if any(map(is_value, cells[:1]))), default=0)
    rows = [
        (n, cells[1:] if cells[0] in ("#", "%") and len(cells) > widest > 1 else cells) for n, cells in rows
    ]
    values = [sum(map(is_value, cells)) for _, cells in rows]
    if not any(values):
        return None
    usual = statistics.median_high(count for count in values if count)
    full = [count >= max(usual, max(values) / 2) for count in values]
    body = next((k for k in range(len(rows)) if all(full[k : k + 3])), len(rows))
    expected = set(map(name_key, (*config.channels, *config.files.channels.values())))

    def merit(k: int) -> tuple[int, bool, int]:
        names = {cell.strip() for cell in rows[k][1] if parse_number(cell) is None and not is_value(cell)}
        columns = [Column(0, name) for name in names]
        # In a list of channels, a T further along the row is a type of thermocouple.
        timed = any(is_time_name(c) and (c.name != "T" or rows[k][1][0] == "T") for c in columns)
        hits = timed + sum(c.key in expected or c.stem_key in expected for c in columns)
        plain = sum(parse_unit(name) is None for name in names)
        if (hits < 2 and (plain < usual / 2 or k > body)) or not any(values[k + 1 :]):
            return (-1, False, 0)
        return (hits, k < body, plain)

    at = max((k for k in range(len(rows)) if not values[k] or not full[k]), key=merit, default=None)
    if at is None or merit(at)[0] < 0:
        start = next(k for k, count in enumerate(values) if count >= min(2, usual))
        names, beside = [""] * max(len(cells) for _, cells in rows[start:]), rows[:start]
    else:
        start = next(k for k in range(at + 1, len(rows)) if values[k])
        above = [row for row in rows[max(0, at - 1) : at] if _count_units(row[1]) > usual / 2]
        names, beside = rows[at][1], [*rows[at + 1 : start], *above]
    top, head = [cells for _, cells in rows[:start]], [cells for _, cells in rows[start : start + DATA_ROWS]]
    keyed = [cells for cells in top if is_unit_key(cells[0]) and len(cells) >= len(names) > 2]
    units = max((*(cells for _, cells in beside), *keyed), key=_count_units, default=[])
    # A row of tags may stop early, where another row names every column. One that lacks its first cell
    # instead would put each name over its neighbour.
    width = statistics.median_high(map(len, head))
    full_rows = [cells for cells in top if len(cells) == width > len(names) and cells[-1].strip()]
    if full_rows and not {(first := Column(0, names[0])).key, first.stem_key} & expected:
        names = names + full_rows[0][len(names) :]
    columns = name_columns(names, units if _count_units(units) else [])
    remarks = [cells for cells in top if cells is not names and not (cells is units and _count_units(units))]
    return Header(annotated(columns, remarks, head), rows[start][0], head, remarks)


def _count_units(cells: Sequence[str]) -> int:
    """A percent sign that starts a row is MATLAB's comment sign."""
    return sum(parse_unit(cell) is not None and (k, cell) != (0, "%") for k, cell in enumerate(cells))
