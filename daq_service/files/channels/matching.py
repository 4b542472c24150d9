"""Which column holds each channel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.column_units import encoding_hint, unit_of
from daq_service.sheets.sheet import MAX_NAMES_LISTED, Column, Sheet, columns_found, listed, quoted, warn
from daq_service.units import Quantity, Unit, name_key, parse_amount, parse_unit

_LONG_HINT = "\n  If each row holds one point's reading, set files.point_column and files.value_column."


@dataclass(frozen=True)
class Binding:
    """`mapped` is true if `files.channels` chose the column, and `assumed` if the file states no unit.

    `density_kg_m3` is of the fluid, for a flow by volume.
    """

    channel: str
    column: Column
    unit: Unit
    mapped: bool
    assumed: bool = False
    density_kg_m3: float = 1.0


class NoColumn(InputError):
    """Its `args` are what is missing, the mend, and what the files do hold."""

    def __str__(self) -> str:
        return "{}\n  {}{}".format(*self.args)


def bind(sheets: Sequence[Sheet], config: Config, optional: Collection[str]) -> dict[Sheet, list[Binding]]:
    """The sheets that hold some channel. Raises `InputError` for a channel that none holds."""
    indexes = {sheet: _Index(sheet.columns, sheet.place.part) for sheet in sheets}
    bound: dict[Sheet, list[Binding]] = {}
    missing, unmapped = [], []
    densities = {name: meter.density_kg_m3 for name, meter in config.meters.items()}
    for channel, quantity in config.quantities.items():
        target = config.files.channels.get(channel, channel)
        # The channel's own name comes second, so that one configuration reads raw logs and their exports.
        for name in dict.fromkeys((target, channel)):
            if found := {sheet: columns for sheet in sheets if (columns := indexes[sheet].find(name))}:
                break
        for sheet, columns in found.items():
            column = _only(sheet, channel, quantity, columns)
            if unit := _when_on(sheet, column, channel, config):
                column, assumed = replace(column, switched=True), False
            else:
                unit, assumed = unit_of(sheet, column, channel, quantity, config.files)
            binding = Binding(channel, column, unit, name != channel, assumed, densities.get(channel, 1.0))
            bound.setdefault(sheet, []).append(binding)
        if found and name != target:
            unmapped.append(channel)
        if not found and channel not in optional:
            missing.append(channel)
    if missing or not bound:
        raise _no_column(missing or list(config.channels), sheets, config)
    for sheet, bindings in bound.items():
        _refuse_sharing(sheet, bindings)
        if unmapped and any(binding.mapped for binding in bindings):
            warn(
                f"files.channels names no column of this run for {listed(unmapped)}: read by their own names"
            )
    return {sheet: bound[sheet] for sheet in sheets if sheet in bound}


def _when_on(sheet: Sheet, column: Column, channel: str, config: Config) -> Unit | None:
    """Not for a column with a unit of its own, such as that of an export or a plan."""
    unit, quantity = parse_amount(config.files.when_on.get(channel, "")), config.quantities[channel]
    if unit and unit.quantity != quantity:
        raise InputError(f"{sheet.place}: files.when_on.{channel} is {quoted(unit.symbol)}, not a {quantity}")
    stated = parse_unit(column.stated_unit or column.suffix)
    if stated and stated.quantity == quantity:
        if column.switched:
            raise InputError(f"{sheet.place}: {quoted(column.name)} is on or off: take the unit off its name")
        return None
    return unit


def in_si(own: NDArray[np.float64], bindings: Sequence[Binding]) -> NDArray[np.float64]:
    """The last axis of `own` goes by `bindings`. What is infinite becomes NaN."""
    units = [binding.unit for binding in bindings]
    scale = [b.unit.scale * (b.density_kg_m3 if b.unit.by_volume else 1.0) for b in bindings]
    with np.errstate(all="ignore"):
        values = own * scale + [unit.offset for unit in units]
        # 11.27 °C is 284.42 K, not 284.41999999999996. What was in SI already stays bit for bit.
        np.copyto(values, values.round(12), where=[unit.scale != 1 or unit.offset != 0 for unit in units])
    values[np.isinf(values)] = np.nan
    return values


def named(columns: Sequence[Column], name: str) -> list[Column]:
    return _Index(columns, "").find(name) if name else []


class _Index:
    """Looks a name up exactly, then without case and punctuation, then without its unit, then as a label."""

    def __init__(self, columns: Sequence[Column], part: str) -> None:
        self._exact: dict[str, list[Column]] = {}
        self._loose: dict[str, list[Column]] = {}
        self._stems: dict[str, list[Column]] = {}
        self._others: dict[str, list[Column]] = {}
        for column in columns:
            for key in column.other_keys:
                self._others.setdefault(key, []).append(column)
            for name in {column.name, f"{part}/{column.name}", f"column {column.index + 1}"}:
                self._exact.setdefault(name, []).append(column)
            self._loose.setdefault(column.key, []).append(column)
            self._stems.setdefault(column.stem_key, []).append(column)

    def find(self, name: str) -> list[Column]:
        key = name_key(name) or name
        return (
            self._exact.get(name) or self._loose.get(key) or self._stems.get(key) or self._others.get(key, [])
        )


def _only(sheet: Sheet, channel: str, quantity: Quantity, columns: Sequence[Column]) -> Column:
    fitting = [c for c in columns if (unit := parse_unit(c.suffix)) and unit.quantity == quantity]
    if len(fitting or columns) > 1:
        choices = " and ".join(f"{quoted(column.name)} (column {column.index + 1})" for column in columns[:5])
        example = columns[0].name if sheet.own_times else f"column {columns[0].index + 1}"
        raise InputError(
            f"{sheet.place}: {choices} could each be {channel}: choose under [files.channels], as "
            f"{channel} = {quoted(example)}{columns_found(sheet.place, sheet.columns)}"
        )
    return (fitting or columns)[0]


def _refuse_sharing(sheet: Sheet, bindings: Sequence[Binding]) -> None:
    users: dict[int, str] = {}
    for binding in bindings:
        other = users.setdefault(binding.column.index, binding.channel)
        if other != binding.channel:
            raise InputError(
                f"{sheet.place}: column {quoted(binding.column.name)} would be both {other} and "
                f"{binding.channel}: mend files.channels"
            )


def _may_be_long(sheet: Sheet) -> bool:
    """Whether it has a column of words, beside that of its stamps."""
    few = sheet.place.row_noun in ("line", "row") and len(sheet.columns) < 12 and not sheet.own_times
    return (
        few
        and sum(len(cells) > 0 and bool(np.isnan(cells).all()) for cells in map(sheet.peek, sheet.columns))
        > 1
    )


def _no_column(missing: Sequence[str], sheets: Sequence[Sheet], config: Config) -> NoColumn:
    targets = config.files.channels
    names = [f"{name} (mapped to {quoted(targets[name])})" if name in targets else name for name in missing]
    more = f" and {len(names) - MAX_NAMES_LISTED} more" if len(names) > MAX_NAMES_LISTED else ""
    files = ", ".join(dict.fromkeys(str(sheet.place.path) for sheet in sheets))
    unused = [name for name in targets if name not in config.channels]
    return NoColumn(
        f"{files}: no column for {', '.join(names[:MAX_NAMES_LISTED])}{more}.",
        "Give every file of the run, and name each channel's column under [files.channels] "
        "(`tes-daq init --from FILE...` drafts that), or take the sensor out of [[modules]].",
        (f"\n  files.channels has {listed(unused)}, which no module uses." if unused else "")
        + _LONG_HINT * any(map(_may_be_long, sheets))
        + next(filter(None, (encoding_hint(sheet, sheet.columns, config.files) for sheet in sheets)), "")
        + "".join(columns_found(sheet.place, sheet.columns) for sheet in sheets[:10]),
    )
