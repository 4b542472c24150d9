"""Splitting lines of text into rows of cells, and naming their columns."""

import csv
import re
from collections.abc import Iterator, Sequence

from daq_service.errors import InputError
from daq_service.sheets.cells import is_value, split_reading
from daq_service.sheets.sheet import Column, Place
from daq_service.sheets.text import Lines

# A row's number in the file, and its cells.
Row = tuple[int, list[str]]

SEPARATORS = ("\t", ";", "|", ",", " ")
HEAD_ROWS = 1000
SNIFFED_CHARACTERS = 2000


def sniff_separator(top: Sequence[str]) -> str:
    """The separator that leaves the most values. The comma comes late, as it may be a decimal mark."""
    # Lines with a digit, comments aside.
    texts = [text[:SNIFFED_CHARACTERS] for text in top if re.match(r"(?![#%])\D*\d", text)][:HEAD_ROWS]
    texts = texts[:: len(texts) // 20 + 1]

    def values(separator: str) -> int:
        rows = (next(csv.reader([text], delimiter=separator, skipinitialspace=True)) for text in texts)
        filled = (cell for cells in rows if len(cells) > 1 for cell in cells)
        # Such tabs are empty cells, and no padding: "0,5" and then two of them is one value.
        return sum(is_whole(cell) and "\t\t" not in cell + "\t" for cell in filled)

    def is_whole(cell: str) -> bool:
        return is_value(cell) or bool(re.fullmatch(r"[^\s|]+", split_reading(cell).unit) and " " in cell)

    if any(all(separator in text for text in texts[len(texts) // 2 :]) for separator in SEPARATORS[:3]):
        return max(SEPARATORS[:4], key=values)
    return max(SEPARATORS, key=values)


def split_rows(place: Place, lines: Lines, separator: str) -> Iterator[Row]:
    """The rows that are not blank."""
    texts = (text.strip() if separator == " " else text for text in lines.texts)
    reader = csv.reader((text + "\n" for text in texts), delimiter=separator, skipinitialspace=True)
    number = lines.first
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if any(sum(map(is_value, cell.split(separator))) > 2 for cell in cells if "\n" in cell):
                raise csv.Error("a quote is not closed")
            if "".join(cells).strip():
                yield number, cells
            number = lines.first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{place.at(number)}: {error}; mend or remove that line") from None


def name_columns(names: Sequence[str], units: Sequence[str]) -> tuple[Column, ...]:
    units = [unit.strip(" \t()[]-") for unit in units] + [""] * len(names)
    names = [" ".join(name.split()) for name in names]
    # MATLAB and NumPy write the header as a comment.
    names[0] = names[0].lstrip("#% ")
    return tuple(Column(k, name or f"column {k + 1}", units[k]) for k, name in enumerate(names))
