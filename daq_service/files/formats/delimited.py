"""CSV, TSV and their kin. Clean blocks go through compiled parsers, and the rest cell by cell."""

import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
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
from daq_service.files.formats.grid import GridParser
from daq_service.files.formats.header import Header, find_header, head_of
from daq_service.files.formats.terminal import has_prefixes, prefix_as_cell, without_prefix
from daq_service.files.time.clock import Clock
from daq_service.sheets.cells import cell_at, is_number, is_value
from daq_service.sheets.rows import Row, sniff_separator, split_rows
from daq_service.sheets.sheet import Column, Place, Rows, Sheet, warn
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
    return [
        Sheet(
            place,
            columns,
            partial(_read, place, header, columns, separator, prefixed, config.files),
            header.peek,
        )
        for columns in header.by_clock()
    ]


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


def _read(
    place: Place,
    header: Header,
    columns: Sequence[Column],
    separator: str,
    prefixed: bool,
    settings: Files,
    wanted: Sequence[Column],
) -> Iterator[Rows]:
    parser = GridParser(place, Clock(place, columns, header.head, settings), wanted)
    for lines in _whole_rows(read_lines(place.path, settings.encoding)):
        skip = max(0, header.first_row - lines.first)
        lines = replace(lines, first=lines.first + skip, texts=lines.texts[skip:])
        if any(lines.texts):
            lines = prefix_as_cell(lines, separator) if prefixed else lines
            clean = _parse_clean(parser, lines, separator, len(header.columns))
            rows = clean or parser.parse(
                list(_regular_rows(parser, without_junk(place, lines), separator, header))
            )
            yield replace(rows, progress=lines.progress)


def _parse_clean(parser: GridParser, lines: Lines, separator: str, width: int) -> Rows | None:
    """None unless every line is a full row, and every cell that is wanted is a number or empty."""
    texts = lines.texts
    if texts[0].count(separator) == width:
        texts = [text.removesuffix(separator) for text in texts]
    if separator == " " or {text.count(separator) for text in texts} != {width - 1}:
        return None
    time = [column.index for column in parser.clock.columns]
    numeric = [column.index for column in parser.wanted] + ([] if parser.clock.stamped else time)
    try:
        table = _numbers(texts, separator, numeric)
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
    return parser.accept(lines.first, time_s, table[:, : len(parser.wanted)])


def _numbers(texts: list[str], separator: str, indexes: list[int]) -> NDArray[np.float64]:
    """Raises `ValueError` if one of these columns holds text."""
    if separator != ",":
        texts = [text.replace(",", ".") for text in texts]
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


def _regular_rows(parser: GridParser, lines: Lines, separator: str, header: Header) -> Iterator[Row]:
    width = len(header.columns)
    # Some loggers end the header with a separator, or name a comment column that they seldom fill.
    usual = min(width, statistics.median_high(map(len, header.head)))
    too_long = 0
    for number, cells in split_rows(parser.place, lines, separator):
        if any(map(is_value, cells[width:])) and any(map(is_value, cells[:width])):
            cause = f"{parser.place.at(number)}: {len(cells)} cells under {width} names"
            too_long += 1
            # With decimal commas between commas, most rows are too long.
            if too_long > 1 + len(lines.texts) / 10 or len(header.head) < 3:
                raise InputError(
                    f"{cause}, as in other rows; give every column a name. If the decimal mark is a comma, "
                    "save the file with semicolons or tabs between its cells instead"
                )
            parser.warn_once("long", f"{cause}, as when a row is cut short; it and any like it were left out")
            continue
        if len(cells) < usual and sum(map(is_value, cells)):
            cause = f"{parser.place.at(number)}: only {len(cells)} of {usual} cells"
            if not lines.ended:
                warn(f"{cause}; the file was cut short or is still being written, so this row was left out")
                return
            parser.warn_once("short", f"{cause}; in such rows the last readings count as missing")
            if _lacks_digits(cells, header):
                cells = cells[:-1]
        elif not lines.ended and _lacks_digits(cells, header):
            warn(f"{parser.place.at(number)}: its last number was cut short, so this row was left out")
            return
        yield number, cells


def _lacks_digits(cells: Sequence[str], header: Header) -> bool:
    """Whether a row's last number has fewer decimals than its column, where that always has the same."""

    def decimals(row: Sequence[str]) -> int:
        return len(cell_at(row, len(cells) - 1).replace(",", ".").partition(".")[2])

    others = [row for row in header.head if row != cells and is_number(cell_at(row, len(cells) - 1))]
    fixed = set(map(decimals, others))
    return len(others) > 4 and len(fixed) == 1 and is_number(cells[-1]) and decimals(cells) < min(fixed)
