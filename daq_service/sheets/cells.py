"""What one cell of a table holds."""

import math
import re
import unicodedata
from collections.abc import Sequence

from daq_service.sheets.stamps import is_stamp

# How spreadsheets and loggers say that there is no reading. Spreadsheet errors start with "#".
_NO_READING = re.compile(
    r"|[-–—?*.]+|#.*|n/?a|n\.a\.|null|none|missing|open|err(or)?|over(load|range)?|-?1\.#\w+|-?nan\(ind\)",
    re.IGNORECASE,
)
_SPACED_SIGN = re.compile(r"([-+])\s+([.,]?\d.*)")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<group>[,.'’ ])\d{3}((?P=group)\d{3})*([.,]\d+)?")


def parse_number(cell: str) -> float | None:
    """NaN for a cell that says it has no reading, None for other text.

    A lone comma is a decimal mark, even before three digits.
    """
    if "_" in cell:
        return None
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    text = text.strip().strip("'")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        pass
    if _NO_READING.fullmatch(text):
        return math.nan
    if signed := _SPACED_SIGN.fullmatch(text):
        return parse_number(signed[1] + signed[2])
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped["group"], "").replace(",", "."))
    return None


def cell_at(cells: Sequence[str], index: int) -> str:
    """Empty past the end of a short row."""
    return cells[index].strip() if index < len(cells) else ""


def is_number(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and math.isfinite(number)


def is_value(cell: str) -> bool:
    """True of what fills a row of data, and not a row of names."""
    return is_number(cell) or is_stamp(cell)
