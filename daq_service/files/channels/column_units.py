"""A column's unit, from all that the file and the settings say of it."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.sheets.sheet import Column, Sheet, columns_found, quoted, warn
from daq_service.units import (
    FRACTION,
    USUAL_SYMBOLS,
    Quantity,
    Unit,
    name_key,
    parse_total,
    parse_unit,
    unit_like_parts,
)

# In brackets after a name these are units, though not ours, where "(inlet)" is only a remark.
_FOREIGN_UNIT = re.compile(
    r"[muμ]?V|volts?|mA|k?Hz|ohms?|Ω|[kM]?Wh|[kM]J|Btu|%|°.*|deg ?R|rankine|\w+/(s|min|h|hr|d|day)",
    re.IGNORECASE,
)
# Of the three letters only this one matters: kelvin and Celsius, mistaken, are far out of range.
_LONE_F = re.compile(r"(?<![A-Z])F(?![A-Za-z0-9])|(?i:temp(erature)?[ _]?f(?![a-z0-9]))")
TOTAL_NAME = re.compile("total|cumul|counter|volume(?!.*(flow|strom|rate))|energ|zähler|zaehler")
_PURE_NUMBER = ("1", "-", "0-1", "0..1")


def overriding_unit(column: Column, settings: Files) -> str | None:
    if column.name in settings.units:
        return settings.units[column.name]
    keys = (column.key, column.stem_key, *column.other_keys)
    return next((unit for name, unit in settings.units.items() if name_key(name) in keys), None)


def total_unit(column: Column, quantity: Quantity | None, settings: Files) -> Unit | None:
    """If the column is a meter's running total: in "total_volume_m3" or "Heater (kWh)", not "Flow L"."""
    stated = overriding_unit(column, settings) or column.stated_unit
    if not stated and (column.inner_units or (len(column.suffix) > 1 and parse_unit(column.suffix))):
        return None
    last = re.split(r"[\s_.]", column.name)[-1]
    in_name = [
        *unit_like_parts(column.name),
        *[last] * (len(last) > 1 or bool(TOTAL_NAME.search(column.key))),
    ]
    units = filter(None, map(parse_total, [stated] if stated else in_name))
    return next((unit for unit in units if quantity in (None, unit.quantity)), None)


def unit_of(
    sheet: Sheet, column: Column, channel: str, quantity: Quantity, settings: Files
) -> tuple[Unit, bool]:
    """The unit, and whether it is only the default.

    Raises `InputError` unless all that is said of the column agrees on one unit of the channel's quantity.
    """
    if total := total_unit(column, quantity, settings):
        return total, False
    default, stated = settings.default_unit(quantity), column.stated_unit
    firm, doubtful = _in_name(column, channel, quantity)
    if quantity == "share":
        stated = FRACTION.symbol if stated in _PURE_NUMBER else stated
        firm += ["%"] * ("%" in column.name)
    assumed = False
    if override := overriding_unit(column, settings):
        claims = [override]
    elif stated or firm:
        claims = [stated, *firm]
    elif hints := doubtful or _of_quantity(column.noted_units, quantity):
        claims = [*hints, default or ""]
    elif quantity == "share":
        claims = [FRACTION.symbol]
    else:
        claims, assumed = [default or column.suffix], bool(default)
    if quantity in ("flow", "power") and (assumed or not any(claims)):
        _refuse_other_than_rate(sheet, column, channel)
    units = {parse_unit(claim): claim for claim in claims if claim}
    unit, texts = next(iter(units), None), list(units.values())
    if len(units) == 1 and unit and unit.quantity == quantity:
        if assumed:
            _doubt_default(sheet, column, unit)
        return unit, assumed
    mend = f"give its unit under [files.units], as {quoted(column.name)} = ..."
    if not units:
        *others, last = map(quoted, USUAL_SYMBOLS[quantity])
        cause, mend = "states no unit", f"set files.{quantity}_unit to {', '.join(others)} or {last}"
    elif len(units) > 1:
        cause = f"could be in {quoted(texts[0])} or in {quoted(texts[1])}"
    else:
        cause = f"is in {quoted(texts[0])}, which is no known unit of {quantity}"
        mend = f"check files.channels.{channel} or, if its numbers do give the {quantity}, {mend}"
    raise InputError(
        f"{sheet.place}: column {quoted(column.name)} ({channel}) {cause}: {mend}"
        + encoding_hint(sheet, [column], settings)
        + columns_found(sheet.place, sheet.columns)
    )


def _refuse_other_than_rate(sheet: Sheet, column: Column, channel: str) -> None:
    """For a flow or a power that states no unit."""
    cause, numbers = f"{sheet.place}: column {quoted(column.name)} ({channel})", sheet.peek(column)
    numbers = numbers[np.isfinite(numbers)]
    if is_switch(column, numbers):
        raise InputError(
            f"{cause} is on or off: give what it stands for when on, under [files.when_on], as "
            f'{channel} = "30 L/min" or "2.8 kW". If it is a rate, give its unit under [files.units]'
        )
    rises = np.diff(numbers) * np.sign(numbers[-1:] - numbers[:1]) if len(numbers) else numbers
    if len(rises) > 8 and rises.min() >= 0 and np.count_nonzero(rises) > len(rises) / 3:
        cause += " moves only one way, like a meter's running total"
        mend = (
            f'under [files.units], as {quoted(column.name)} = "m3" or "kWh" if so, or else that of its rate'
        )
        if TOTAL_NAME.search(column.key):
            raise InputError(f"{cause}: give its unit {mend}")
        warn(f"{cause}, but was read as a rate: give its unit {mend}")


def is_switch(column: Column, numbers: NDArray[np.float64]) -> bool:
    """By its words, or by its name if its first `numbers` are all 0 or 1."""
    named = re.search("status|state|onoff|run|enable|cmd|command|switch|relay|binary", column.key)
    return column.switched or bool(named and len(numbers) and np.isin(numbers, (0, 1)).all())


def refuse_changed_unit(where: str, column: Column, text: str) -> None:
    """`text` stands over or beside the column further down, where a logger was set up anew."""
    again = Column(column.index, text)
    first = [column.stated_unit, *column.inner_units, column.suffix, *column.noted_units]
    for later in (text, *again.inner_units, again.suffix):
        unit = parse_unit(later)
        stated = _of_quantity(first, unit.quantity) if unit and unit.quantity != "time" else []
        if stated and unit not in map(parse_unit, stated):
            raise InputError(
                f"{where}: {quoted(column.name)} was in {quoted(stated[0])} and is now in {quoted(later)}; "
                "save each part as a file of its own"
            )


def _doubt_default(sheet: Sheet, column: Column, default: Unit) -> None:
    mentioned = (*column.mentioned_units, *["F"] * bool(_LONE_F.search(column.name)))
    if others := [text for text in _of_quantity(mentioned, default.quantity) if parse_unit(text) != default]:
        warn(
            f"{sheet.place}: columns with no unit were read in {default.symbol}, by "
            f"files.{default.quantity}_unit, though the file mentions {quoted(others[0])}; if that is their "
            "unit, change the setting, or give each its own under [files.units]"
        )


def encoding_hint(sheet: Sheet, columns: Sequence[Column], settings: Files) -> str:
    """A line for a message, if these columns' names or units may have been decoded wrongly."""
    text = "".join(column.name + column.stated_unit + column.label for column in columns)
    if settings.encoding or sheet.place.row_noun != "line" or re.sub("[°µ²³]", "", text).isascii():
        return ""
    return (
        '\n  If names or units look garbled, set files.encoding to the logger\'s code page, such as "cp932" '
        '(Japanese), "gbk" (Chinese), "cp949" (Korean) or "cp1251" (Cyrillic).'
    )


def _in_name(column: Column, channel: str, quantity: Quantity) -> tuple[list[str], list[str]]:
    """The units that the name surely states, and those that it may: the end of "M1 C" may be no unit."""
    suffix = column.suffix
    unit, bracketed = parse_unit(suffix), not column.name.endswith(suffix)
    own_name = column.stem_key == name_key(channel)
    # The "Min" of "T_Min" is a minimum, and the "W" of "T_W" a wall.
    is_word = unit and (unit.quantity == "time" or (unit.symbol == "W" and quantity != "power"))
    if (is_word and not bracketed) or not (unit or _FOREIGN_UNIT.fullmatch(suffix)):
        suffix = ""
    letter = len(suffix.rstrip(")]")) == 1 and suffix[0].isalpha() and not (bracketed or own_name)
    inner = _of_quantity(column.inner_units, quantity)
    spelled = [
        text for text in inner if len(text) > 1 or f"({text})" in column.name or f"[{text}]" in column.name
    ]
    if suffix and not letter:
        # In "Temp, °F (C)" the brackets may hold a probe's letter.
        return [suffix, *(text for text in spelled if len(text) > 1)], []
    foreign = (
        [] if column.stated_unit else list(filter(_FOREIGN_UNIT.fullmatch, unit_like_parts(column.name)))
    )
    return spelled or foreign, inner or [suffix] * bool(suffix)


def _of_quantity(texts: Sequence[str], quantity: Quantity) -> list[str]:
    return [text for text in texts if (unit := parse_unit(text)) and unit.quantity == quantity]
