"""The [files] table: what a recorded run cannot say for itself."""

import io
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, StringConstraints, field_validator

from daq_service.config.rig import Name
from daq_service.units import USUAL_SYMBOLS, Quantity, parse_amount, parse_total, parse_unit
from estimator_core.settings import Settings


def _unit_of(*quantities: Quantity) -> AfterValidator:
    def check(text: str) -> str:
        unit = parse_unit(text) or (parse_total(text) if len(quantities) > 1 else None)
        if unit is None or unit.quantity not in quantities:
            known = ", ".join(symbol for quantity in quantities for symbol in USUAL_SYMBOLS[quantity])
            raise ValueError(f"{text!r} is not a unit of {' or '.join(quantities)}; use one of {known}")
        return text

    return AfterValidator(check)


def _check_amount(text: str) -> str:
    unit = parse_amount(text)
    if unit is None or unit.quantity not in ("flow", "power") or not 0 < unit.scale < 1e12:
        raise ValueError(f'{text!r} is not a flow or a power, such as "30 L/min" or "2.8 kW"')
    return text


ColumnName = Annotated[str, StringConstraints(min_length=1, max_length=1000)]


class Files(Settings):
    temperature_unit: Annotated[str, _unit_of("temperature")] | None = Field(
        None, description='"C", "K" or "F", for columns that state no unit.'
    )
    flow_unit: Annotated[str, _unit_of("flow")] | None = Field(
        None, description='"kg/s", "L/min" or "gpm", for a column that states no unit.'
    )
    power_unit: Annotated[str, _unit_of("power")] | None = Field(
        None, description='"W", "kW", "MW" or "Btu/h", for a column that states no unit.'
    )
    time_unit: Annotated[str, _unit_of("time")] | None = Field(
        None, description='"s", "ms", "min", "h" or "d", for a column that states no unit.'
    )
    time_column: ColumnName | None = Field(None, description="The time column, if its name does not say so.")
    rate_Hz: float | None = Field(
        None, ge=1e-3, le=1e5, description="Rows a second, for files with no time or too coarse a one."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description='"dmy", "mdy" or "ymd", for dates like 01/02/24.'
    )
    utc_offset_h: float | None = Field(
        None, ge=-14, le=14, description="Time zone of date stamps that state none."
    )
    align: Literal["clock", "start"] = Field(
        "clock", description='Join files by their "clock", or take them all to "start" together.'
    )
    time_backwards: Literal["refuse", "skip", "continue"] = Field(
        "refuse", description='When time steps back: "refuse", "skip" those rows, or "continue" after it.'
    )
    max_gap_s: float = Field(43_200.0, gt=0, le=604_800, description="A longer pause in a file is refused.")
    sheet: ColumnName | None = Field(None, description="Read only this worksheet or TDMS group.")
    encoding: str | None = Field(None, description='For text that is not Unicode or Western, e.g. "cp932".')
    decimal_mark: Literal[".", ","] | None = Field(
        None, description='"." or ",", for a file whose numbers, such as 1,800, do not show it.'
    )
    point_column: ColumnName | None = Field(
        None, description="In a table with a row for each reading, the column that names its point."
    )
    value_column: ColumnName | None = Field(None, description="In such a table, the column of the readings.")
    no_reading: tuple[float, ...] = Field(
        (), description="Numbers that a logger writes when it has no reading, e.g. [-999, 3276.7]."
    )
    when_on: dict[Name, Annotated[str, AfterValidator(_check_amount)]] = Field(
        {}, description='For a channel that is logged as on and off, e.g. flow = "30 L/min".'
    )
    channels: dict[Name, ColumnName] = Field(
        {}, description='The column that holds each channel, e.g. f0 = "TC14 F0".'
    )
    units: dict[ColumnName, Annotated[str, _unit_of(*USUAL_SYMBOLS)]] = Field(
        {}, description='The unit of a column, whatever the file says, e.g. "FM4" = "L/min".'
    )

    def default_unit(self, quantity: Quantity) -> str | None:
        """For a column that states none."""
        units = {"temperature": self.temperature_unit, "flow": self.flow_unit, "power": self.power_unit}
        return units.get(quantity)

    @field_validator("encoding")
    @classmethod
    def _encoding_is_known(cls, name: str | None) -> str | None:
        try:
            io.TextIOWrapper(io.BytesIO(), encoding=name or "utf-8")
        except LookupError:
            raise ValueError(f'{name!r} is not a text encoding; try "cp1252" or "utf-8"') from None
        return name
