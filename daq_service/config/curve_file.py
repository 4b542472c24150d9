"""A material's table of liquid fraction against temperature, as saved from a data sheet."""

import re
from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from daq_service.errors import InputError
from daq_service.sheets.cells import cell_at, is_number, parse_number
from daq_service.sheets.rows import Row, name_columns, sniff_separator, split_rows
from daq_service.sheets.sheet import Column, Place, columns_found, quoted
from daq_service.sheets.text import Lines, is_text, read_lines
from daq_service.units import Unit, parse_unit
from estimator_core.parameters import END_SLACK, Curve, CurveError

MAX_BYTES = 2**20
# The words by which a column is known, in its name.
WORDS = {"melting": "melt|heating|warming", "freezing": "freez|cooling|solidif|crystalli"}
PERCENT = re.compile(r"%|percent|pct", re.IGNORECASE)
EXAMPLE = "temperature_C, melting, freezing"


def read_curve(path: Path) -> Curve:
    """The rows may run from cold to hot or from hot to cold. Raises `InputError`."""
    place = Place(path)
    columns, rows = _header_and_body(place, _rows(place))
    temperature, unit = _temperature_column(place, columns)
    table = {
        "temperature_K": [
            round(_number(place, row, temperature) * unit.scale + unit.offset, 6) for row in rows
        ]
    }
    for way, words in WORDS.items():
        named = [c for c in columns if c != temperature and re.search(words, c.key)]
        if len(named) > 1 or (way == "melting" and not named):
            raise InputError(
                f"{path}: one column must be named {way}, not {len(named)}{columns_found(place, columns)}"
            )
        if named and (way == "melting" or any(cell_at(cells, named[0].index) for _, cells in rows)):
            table[way] = _fractions(place, rows, named[0])
    known = [c for c in columns if c == temperature or re.search("|".join(WORDS.values()), c.key)]
    if "freezing" not in table:
        _refuse_a_misspelt_column(place, [c for c in columns if c not in known], rows)
    if table["temperature_K"][0] > table["temperature_K"][-1]:
        rows, table = rows[::-1], {name: column[::-1] for name, column in table.items()}
    try:
        return Curve.model_validate(table)
    except ValidationError as error:
        detail = error.errors()[0]
        if isinstance(fault := detail.get("ctx", {}).get("error"), CurveError):
            raise InputError(f"{place.at(rows[fault.row][0])}: {fault}") from None
        raise InputError(f"{path}: {len(rows)} rows, but a curve has from 2 to 5000") from None


def _rows(place: Place) -> list[Row]:
    try:
        with place.path.open("rb") as file:
            start = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"{place}: {error.strerror}; a relative path starts from the configuration's folder"
        ) from None
    except ValueError:
        raise InputError(f"{quoted(str(place))} cannot be a file's name") from None
    if len(start) > MAX_BYTES or not is_text(start[:4096]):
        raise InputError(f"{place}: not text of up to {MAX_BYTES // 2**20} MB; save the table as CSV")
    texts = [text for lines in read_lines(place.path, None) for text in lines.texts]
    # A comment among the numbers is no row. One above them may be the header, as NumPy writes it.
    first = next((k for k, text in enumerate(texts) if re.match(r"[\s\"+-]*\d", text)), len(texts))
    texts[first:] = ["" if text.startswith("#") else text for text in texts[first:]]
    separator = sniff_separator([text.replace("%", "") for text in texts])
    return list(split_rows(place, Lines(1, texts), separator))


def _header_and_body(place: Place, rows: Sequence[Row]) -> tuple[tuple[Column, ...], list[Row]]:
    """Titles may come before the header, a row of units after it, and notes after the numbers."""
    numeric = [k for k, (_, cells) in enumerate(rows) if sum(is_number(c.rstrip("% ")) for c in cells) >= 2]
    if not numeric:
        raise InputError(f"{place}: found no rows of numbers under a header such as: {EXAMPLE}")
    names = [k for k in range(numeric[0]) if sum(bool(cell.strip()) for cell in rows[k][1]) >= 2]
    named = [k for k in names if re.search(WORDS["melting"], "".join(rows[k][1]), re.IGNORECASE)] or names
    if not named:
        raise InputError(f"{place.at(rows[numeric[0]][0])}: no header above these numbers; add: {EXAMPLE}")
    header, body = rows[named[-1]][1], list(rows[named[-1] + 1 :])
    units = [] if any(map(is_number, body[0][1])) else body.pop(0)[1]
    while not any(map(is_number, body[-1][1])):
        body.pop()
    for number, cells in body:
        if any(map(is_number, cells[len(header) :])):
            raise InputError(
                f"{place.at(number)}: {len(cells)} cells under {len(header)} names; mend the line. If the "
                "decimal mark is a comma, the separator must be a semicolon or a tab"
            )
    return name_columns(header, units), body


def _temperature_column(place: Place, columns: Sequence[Column]) -> tuple[Column, Unit]:
    found = []
    for column in columns:
        unit = parse_unit(column.stated_unit) or parse_unit(column.suffix) or parse_unit(column.name)
        if unit and unit.quantity == "temperature" and not re.search("|".join(WORDS.values()), column.key):
            found.append((column, unit))
    if len(found) != 1:
        raise InputError(
            f"{place}: one column must be the temperature and say its unit, as temperature_C or T (K) does, "
            f"not {len(found)}{columns_found(place, columns)}"
        )
    return found[0]


def _number(place: Place, row: Row, column: Column, sign: str = "") -> float:
    cell = cell_at(row[1], column.index)
    number = parse_number(cell.removesuffix(sign))
    if number is None or not is_number(cell.removesuffix(sign)):
        hint = "put the % in the column's name" if cell.endswith("%") else "every row needs a number there"
        raise InputError(f"{place.at(row[0])}: {quoted(cell)} under {quoted(column.name)}; {hint}")
    return number


def _fractions(place: Place, rows: Sequence[Row], column: Column) -> list[float]:
    if PERCENT.search(column.name + column.stated_unit):
        return [round(_number(place, row, column, "%") / 100, 9) for row in rows]
    fractions = [_number(place, row, column) for row in rows]
    for (number, _), fraction in zip(rows, fractions, strict=True):
        if fraction > 1 + END_SLACK:
            raise InputError(
                f"{place.at(number)}: {fraction:g} under {quoted(column.name)}, but a liquid fraction runs "
                "from 0 to 1; if these are percent, put % in the column's name"
            )
    return fractions


def _refuse_a_misspelt_column(place: Place, others: Sequence[Column], rows: Sequence[Row]) -> None:
    """Without this, the wax would silently freeze as it melts."""
    for column in others:
        ends = sorted(parse_number(cell_at(rows[k][1], column.index)) or 0.0 for k in (0, -1))
        if ends[0] == 0 and ends[1] in (1, 100):
            raise InputError(
                f"{place}: {quoted(column.name)} looks like a liquid fraction; name it freezing, or remove it"
            )
