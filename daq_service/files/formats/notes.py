"""What a table says of its columns outside their names: in a list of channels, a title or a cell beside."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from daq_service.files.formats.flags import with_flags
from daq_service.sheets.cells import cell_at, is_number, is_value, split_reading, switch_state
from daq_service.sheets.sheet import Column
from daq_service.units import is_unit_key, name_key, parse_unit, split_unit, units_mentioned

_LABEL_KEY = re.compile(
    "(signal|channel|ch|sensor|tag|user)?(name|tag|label|description|comment|alias|title)"
    "|signal|bezeichnung|nom|nombre"
)
_CHANNEL_FIRST = re.compile(r"[#% ]*(ch(?:annel)? ?\d+)\s*[:=,]\s*([^,]+)(.*)", re.IGNORECASE)
VALUE_NAME = re.compile(
    "(present|float|double|numeric|num|raw|var|point|sample|trend)?val(ue)?|state|reading|(mess)?wert|valeur|valore?"
)
_NOTE = re.compile(r"([^:=,;\t]{1,40})[:=,;\t]+([^:=,;\t]{1,30})")


def annotated(
    columns: Sequence[Column], top: Sequence[Sequence[str]], head: Sequence[Sequence[str]]
) -> tuple[Column, ...]:
    """The columns with labels and noted units. `top` is the remarks above the data, `head` its first rows."""
    listed, general = _channel_list(top), _general_units(top)
    mentioned = units_mentioned(cell for cells in top for cell in cells[:50])
    # A key above the table: a column's name, and then its point's.
    keyed = {name_key(cells[0]): cells[1] for cells in top if len(cells) > 1 and cells[0].endswith(":")}
    noted = []
    for column in columns:
        label, unit = listed.get(_channel_key(column.name.split(" ")[0]), ("", ""))
        label, unit = listed.get(_channel_key(column.name), (label, unit))
        label = label or ("" if is_value(key := keyed.get(column.key, "")) else key.strip())
        beside = {cell_at(row, column.index + 1) for row in head[:5]}
        own = [text for text in (unit, *(beside if len(beside) == 1 else ())) if text and parse_unit(text)]
        column = replace(column, label=label, noted_units=tuple(own or general), mentioned_units=mentioned)
        noted.append(as_in_cells(column, head))
    return with_flags(noted, head)


def as_in_cells(column: Column, head: Sequence[Sequence[str]]) -> Column:
    """With the unit that most of its first cells carry, and whether they say on and off."""
    cells = [cell for row in head if (cell := cell_at(row, column.index))]
    readings = [split_reading(cell) for cell in cells if not is_number(cell)]
    units = Counter(unit for number, unit, _ in readings if unit and is_number(number))
    numbers = len(cells) - len(readings) + units.total()
    unit = next((text for text, count in units.most_common(1) if units.total() > numbers / 2), "")
    switched = sum(switch_state(cell) is not None for cell in cells) > numbers
    return replace(column, stated_unit=column.stated_unit or unit, switched=switched)


def _channel_key(name: str) -> str:
    """The same for "CH01", "Channel 1" and "1"."""
    return re.sub(r"^(channel|ch)?0*(?=\d)", "", name_key(name))


def _channel_list(top: Sequence[Sequence[str]]) -> dict[str, tuple[str, str]]:
    """Each channel's label and unit, from a table with a row for each, or lines like "CH1: inlet (°C)"."""
    listed: dict[str, tuple[str, str]] = {}
    label_at = unit_at = 0
    for cells in top:
        label = next((k for k, cell in enumerate(cells) if k and _LABEL_KEY.fullmatch(name_key(cell))), 0)
        unit = next((k for k, cell in enumerate(cells) if k and is_unit_key(cell)), 0)
        if label or unit:
            label_at, unit_at = label, unit
        elif (label_at or unit_at) and re.search(r"\d", cells[0]):
            entry = (cell_at(cells, label_at) if label_at else "", cell_at(cells, unit_at) if unit_at else "")
            listed.setdefault(_channel_key(cells[0]), entry)
        elif line := _CHANNEL_FIRST.fullmatch(",".join(cells[:8])):
            name, own = split_unit(line[2].strip())
            others = (text for text in units_mentioned(line[3].split(",")))
            listed.setdefault(_channel_key(line[1]), (name, own if parse_unit(own) else next(others, "")))
    return listed


def _general_units(top: Sequence[Sequence[str]]) -> list[str]:
    """From lines such as "Temperature unit: °F"."""
    notes = (note for cells in top for note in _NOTE.findall(",".join(cells[:4])[:200]))
    return [text.strip() for key, text in notes if is_unit_key(key) and parse_unit(text)]
