"""CSV, TSV and their kin. Clean blocks go through compiled parsers, and the rest cell by cell."""

import re
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.formats.grid import SUMMARY, GridParser
from daq_service.files.formats.groups import by_clock
from daq_service.files.formats.header import Header, find_header, head_of
from daq_service.files.formats.points import layout_of, open_points
from daq_service.files.formats.terminal import has_prefixes, prefix_as_cell, without_prefix
from daq_service.files.time.clock import Clock
from daq_service.sheets.cells import cell_at, is_number, is_value
from daq_service.sheets.marks import Marks, halved_at
from daq_service.sheets.rows import Row, sniff_separator, split_rows
from daq_service.sheets.sheet import Column, Place, Rows, Sheet, quoted, warn
from daq_service.sheets.text import Lines, read_lines, without_junk

MAX_TOP_LINES = 10_000
TOP_CHARACTERS = 200_000
MAX_LINES_IN_A_CELL = 100
_AFTER_SIGN = re.compile(r"(?<=[-+]) +(?=\d)")


def open_delimited(path: Path, config: Config) -> list[Sheet]:
    place = Place(path)
    top = without_junk(place, _top(path, config.files))
    prefixed = has_prefixes(top.texts)
    separator = sniff_separator(list(map(without_prefix, top.texts)) if prefixed else top.texts)
    top = prefix_as_cell(top, separator) if prefixed else top
    header = find_header(place, head_of(split_rows(place, top, separator)), config)
    if header is None:
        raise InputError(f"{path}: found no rows of numbers; a run is a table with a row for each sample")
    body = partial(_body, place, header.first_row, separator, prefixed, config.files)
    marks = _marks(place, body(), separator, config.files)
    header = replace(header, head=marks.plain_head(header.head))
    if separator == "," and header.columns[-1].is_nameless:
        _refuse_halved(place, header)

    def rows_with(texts: Sequence[str]) -> Iterator[Row]:
        sought = max((text for text in texts if '"' not in text), key=len, default="")
        for lines in body():
            if not any(text.count('"') % 2 for text in lines.texts):
                lines = replace(lines, texts=[text if sought in text else "" for text in lines.texts])
            yield from _regular_rows(place, without_junk(place, lines), separator, header, warn_once)

    def warn_once(kind: str, message: str) -> None:
        warn(said.setdefault(kind, message))

    said: dict[str, str] = {}
    if layout := layout_of(place, header, config):
        return [open_points(place, header, layout, rows_with, marks, config.files)]
    return [
        Sheet(
            place,
            columns,
            partial(_read, place, header, columns, separator, body, marks, config.files),
            header.peek,
        )
        for columns in by_clock(place, header)
    ]


def _marks(place: Place, blocks: Iterable[Lines], separator: str, settings: Files) -> Marks:
    """Between semicolons, a point is not the usual mark."""
    marked = re.compile('[."]' if separator == "," else "[.,]").search
    telling = (
        replace(lines, texts=[text if marked(text) else "" for text in lines.texts]) for lines in blocks
    )
    rows = (row for lines in telling for row in split_rows(place, without_junk(place, lines), separator))
    return Marks(place, rows, settings.decimal_mark, point_is_usual=separator != ";")


def _refuse_halved(place: Place, header: Header) -> None:
    """With no names to count, 1,800 between commas shows in rows of two lengths, or in a half like 050."""
    widest = max(map(len, header.head))
    full = [cells for cells in header.head if len(cells) == widest]
    for k in set.intersection(*map(halved_at, full)):
        if len(full) < len(header.head) - 1 or any(cells[k + 1][0] == "0" for cells in full):
            raise _halved_error(str(place), full[0], k)


def _halved_error(where: str, cells: Sequence[str], at: int) -> InputError:
    return InputError(
        f"{where}: {quoted(','.join(cells[at : at + 2]))} seems to be one number, cut in two at its comma: "
        "save the file with no thousands separator or, if that is its decimal mark, with semicolons or tabs"
    )


def _top(path: Path, settings: Files) -> Lines:
    """The lines in which to look for the header."""
    texts: list[str] = []
    for lines in _whole_rows(read_lines(path, settings.encoding)):
        texts += lines.texts
        if len(texts) > MAX_TOP_LINES or (len(texts) > 8 and sum(map(len, texts)) > TOP_CHARACTERS):
            break
    return Lines(1, texts[:MAX_TOP_LINES])


def _whole_rows(blocks: Iterable[Lines]) -> Iterator[Lines]:
    """Move each block's end out of any quoted cell that spans lines."""
    held: list[str] = []
    after = 1
    for lines in blocks:
        texts, first = held + lines.texts, lines.first - len(held)
        after = first + len(texts)
        cut = len(texts)
        if lines.ended and sum(text.count('"') for text in texts if '"' in text) % 2:
            opened = max(k for k, text in enumerate(texts) if text.count('"') % 2)
            cut = opened if cut - opened < MAX_LINES_IN_A_CELL else cut
        held = texts[cut:]
        yield replace(lines, first=first, texts=texts[:cut])
    if held:
        yield Lines(after - len(held), held)


def _body(place: Place, first_row: int, separator: str, prefixed: bool, settings: Files) -> Iterator[Lines]:
    for lines in _whole_rows(read_lines(place.path, settings.encoding)):
        skip = max(0, first_row - lines.first)
        lines = replace(lines, first=lines.first + skip, texts=lines.texts[skip:])
        if any(lines.texts):
            yield prefix_as_cell(lines, separator) if prefixed else lines


def _read(
    place: Place,
    header: Header,
    columns: Sequence[Column],
    separator: str,
    body: Callable[[], Iterable[Lines]],
    marks: Marks,
    settings: Files,
    wanted: Sequence[Column],
) -> Iterator[Rows]:
    parser = GridParser(place, Clock(place, columns, header.head, settings), wanted, marks)
    for lines in body():
        rows = _parse_clean(parser, lines, separator, len(header.columns), marks) or parser.parse(
            list(_regular_rows(place, without_junk(place, lines), separator, header, parser.warn_once))
        )
        yield replace(rows, progress=lines.progress)


def _parse_clean(parser: GridParser, lines: Lines, separator: str, width: int, marks: Marks) -> Rows | None:
    """None unless every line is a full row, and every cell that is wanted is a number or empty."""
    texts = lines.texts
    if texts[0].count(separator) == width:
        texts = [text.removesuffix(separator) for text in texts]
    if separator == " " or {text.count(separator) for text in texts} != {width - 1}:
        return None
    time = [column.index for column in parser.clock.columns]
    numeric = [column.index for column in parser.wanted] + ([] if parser.clock.stamped else time)
    if SUMMARY.match(texts[-1]):
        return None
    try:
        table = _numbers(_with_points(texts, separator, set(map(marks.of, numeric))), separator, numeric)
        flags = [_load(texts, separator, [flag.index], object)[:, 0].tolist() for flag in parser.flags]
        stamps = _load(texts, separator, time, object).tolist() if parser.clock.stamped else None
    except ValueError:
        return None
    if len(table) != len(texts) or np.isnan(table).all(axis=1).any():
        return None
    if stamps:
        time_s = parser.clock.from_cells([" ".join(cells) for cells in stamps])
    else:
        time_s = parser.clock.from_numbers(table[:, -1])
    for k in (0, len(texts) - 1):
        cells = texts[k].split(separator)
        parser.cross_check(lines.first + k, [cell.strip(' "') for cell in cells], time_s[k])
    parser.heed(lines.first + np.arange(len(texts)), table, flags)
    return parser.accept(lines.first, time_s, table[:, : len(parser.wanted)])


def _with_points(texts: list[str], separator: str, marks: set[str | None]) -> list[str]:
    """Decimal marks become points. Any other point or comma spoils its number, for a closer look."""
    if "." not in marks or len(marks) > 1:
        texts = [text.replace(".", "?") for text in texts]
    if separator != ",":
        texts = [text.replace(",", "." if marks == {","} else "?") for text in texts]
    return texts


def _numbers(texts: list[str], separator: str, indexes: list[int]) -> NDArray[np.float64]:
    """Raises `ValueError` if one of these columns holds text."""
    # Rows of bare numbers are a JSON array, which orjson reads three times as fast as NumPy reads a table.
    flat = ",".join(texts).replace(separator, ",").encode()
    if not flat.translate(None, b"0123456789.,-+eE "):
        with suppress(orjson.JSONDecodeError):
            numbers = orjson.loads(b"[" + flat + b"]")
            return np.fromiter(numbers, np.float64, len(numbers)).reshape(len(texts), -1)[:, indexes]
    try:
        return _load(texts, separator, indexes, np.float64)
    except ValueError:
        texts = [_AFTER_SIGN.sub("", text) if "+ " in text or "- " in text else text for text in texts]
        return _load(_without_empty_cells(texts, separator), separator, indexes, np.float64)


def _load(texts: list[str], separator: str, indexes: list[int], dtype: type) -> NDArray[Any]:
    return np.loadtxt(texts, dtype, None, separator, usecols=indexes, ndmin=2, quotechar='"')


def _without_empty_cells(texts: Sequence[str], separator: str) -> list[str]:
    empty, filled = separator * 2, f"{separator}nan{separator}"
    return [
        f"{separator}{text}{separator}".replace(empty, filled).replace(empty, filled)[1:-1] for text in texts
    ]


def _regular_rows(
    place: Place, lines: Lines, separator: str, header: Header, warn_once: Callable[[str, str], None]
) -> Iterator[Row]:
    width = len(header.columns)
    # Some loggers end the header with a separator, or name a comment column that they seldom fill.
    usual = min(width, statistics.median_high(map(len, header.head)))
    too_long = 0
    for number, cells in split_rows(place, lines, separator):
        if any(map(is_value, cells[width:])) and any(map(is_value, cells[:width])):
            cause = f"{place.at(number)}: {len(cells)} cells under {width} names"
            # A lone such row may as well be two that ran together.
            if too_long and separator == "," and len(halves := halved_at(cells)) >= len(cells) - width:
                raise _halved_error(cause, cells, min(halves))
            too_long += 1
            # With decimal commas between commas, most rows are too long.
            if too_long > 1 + len(lines.texts) / 10 or len(header.head) < 3:
                raise InputError(
                    f"{cause}, as in other rows; give every column a name. If the decimal mark is a comma, "
                    "save the file with semicolons or tabs between its cells instead"
                )
            warn_once("long", f"{cause}, as when a row is cut short; it and any like it were left out")
            continue
        if len(cells) < usual and sum(map(is_value, cells)):
            cause = f"{place.at(number)}: only {len(cells)} of {usual} cells"
            if not lines.ended:
                warn(f"{cause}; the file was cut short or is still being written, so this row was left out")
                return
            warn_once("short", f"{cause}; in such rows the last readings count as missing")
            if _lacks_digits(cells, header):
                cells = cells[:-1]
        elif not lines.ended and _lacks_digits(cells, header):
            warn(f"{place.at(number)}: its last number was cut short, so this row was left out")
            return
        yield number, cells


def _lacks_digits(cells: Sequence[str], header: Header) -> bool:
    """Whether a row's last number has fewer decimals than its column, where that always has the same."""

    def decimals(row: Sequence[str]) -> int:
        return len(cell_at(row, len(cells) - 1).replace(",", ".").partition(".")[2])

    others = [row for row in header.head if row != cells and is_number(cell_at(row, len(cells) - 1))]
    fixed = set(map(decimals, others))
    return len(others) > 4 and len(fixed) == 1 and is_number(cells[-1]) and decimals(cells) < min(fixed)
