"""What one cell of a table holds."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from daq_service.sheets.stamps import is_stamp
from daq_service.units import parse_total, parse_unit

# Among a file's readings, one that is said to have failed. NaN may only mean that none was due.
LOST = math.inf

# How spreadsheets and loggers say that there is no reading. Spreadsheet errors start with "#".
_NO_READING = re.compile(
    r"|[-–—?*.]+|#.*|n/?a|n\.a\.|null|none|missing|open|err(or)?|over(load|range)?|-?1\.#\w+|-?nan\(ind\)",
    re.IGNORECASE,
)
_SPACED_SIGN = re.compile(r"([-+])\s+([.,]?\d.*)")
_GROUPED = re.compile(r"[-+]?\d{1,3}(?P<group>[,.'’ ])(\d\d,)*\d{3}((?P=group)\d{3})*([.,]\d+)?")
_DRESSED = re.compile(
    r"(?P<number>[-+−]? ?[.,]?\d(?:[\d.,'’]|\s(?=\d))*+(?:[eE][-+]?\d+)?)\s*+"
    r"(?P<unit>[^-+:/\d{][^{:;,]{0,24}?)?\s*(?:\{(?P<flag>[^{}]*)\}(?: @ \w+)?)?"
)
_STATES = dict.fromkeys(("on", "true", "active", "running", "run", "yes", "ein", "an"), 1.0)
_STATES |= dict.fromkeys(("off", "false", "inactive", "stopped", "stop", "no", "aus"), 0.0)


class Reading(NamedTuple):
    """The parts of a cell such as "7.9 gpm {ok}"."""

    number: str
    unit: str = ""
    flag: str = ""


def parse_number(cell: str) -> float | None:
    """NaN for a cell that says it has no reading, None for other text.

    A lone comma is a decimal mark, even before three digits: `Marks` takes out those that are not.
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


def split_reading(cell: str) -> Reading:
    """What does not start as a number comes back whole, but for its flag."""
    if match := _DRESSED.fullmatch(cell.strip()):
        return Reading(match["number"], match["unit"] or "", match["flag"] or "")
    word, _, flag = cell.partition("{")
    return Reading(word.strip(), "", flag.partition("}")[0])


def switch_state(cell: str) -> float | None:
    """1 for a word such as "On", and 0 for "Off"."""
    return _STATES.get(cell.partition("{")[0].strip().casefold())


def cell_at(cells: Sequence[str], index: int) -> str:
    """Empty past the end of a short row."""
    return cells[index].strip() if index < len(cells) else ""


def is_number(cell: str) -> bool:
    number = parse_number(cell)
    return number is not None and math.isfinite(number)


def is_reading(cell: str) -> bool:
    """A number, bare or with a known unit or a flag. "1C" is rather a thermocouple's name."""
    if is_number(cell):
        return True
    number, text, flag = split_reading(cell)
    unit = (parse_unit(text) or parse_total(text)) if text and text[0] not in "([" else None
    known = unit is not None and unit.quantity != "time" and not cell.strip()[:-1].isdigit()
    return bool(known or flag) and is_number(number)


def is_value(cell: str) -> bool:
    """True of what fills a row of data, and not a row of names."""
    return is_reading(cell) or is_stamp(cell)
