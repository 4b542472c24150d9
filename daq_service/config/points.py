"""What MQTT and Modbus share: a *point* is where one channel is read, and how its number is meant."""

from typing import Annotated

from pydantic import BeforeValidator, Field, field_validator

from daq_service.config.rig import Channel
from daq_service.units import FRACTION, USUAL_SYMBOLS, Quantity, Unit, parse_unit
from estimator_core.settings import Settings

USUAL_PERIOD_S = 10.0
Period = Annotated[float, Field(ge=0.05, le=3600)]
SILENT_PERIODS, LEAST_SILENCE_S = 4, 2.0
# These only say which readings count.
SCREENING_KEYS = {"no_sensor", "max_age_s", "on_change", "availability"}


def usual_max_age_s(period_s: float) -> float:
    return max(SILENT_PERIODS * period_s, LEAST_SILENCE_S)


def _as_list(given: object) -> object:
    return given if isinstance(given, list | tuple) else (given,)


class Point(Settings):
    unit: str | None = Field(None, description="Of the number, once it is scaled.")
    scale: float = Field(1.0, description="The number is multiplied by this,")
    offset: float = Field(0.0, description="and then this is added.")
    no_sensor: Annotated[tuple[float, ...], BeforeValidator(_as_list)] = Field(
        (), description="Numbers that stand for no reading, before any scaling."
    )
    max_age_s: float | None = Field(
        None, gt=0, le=604_800, description="It is missing once silent for longer; else for four periods."
    )

    @property
    def timing(self) -> Channel:
        """As the filters see it."""
        return Channel(max_age_s=self.max_age_s)

    @property
    def meaning(self) -> str:
        """Changes with anything that makes its readings others."""
        return self.model_dump_json(exclude=SCREENING_KEYS, exclude_defaults=True)

    @property
    def parsed_unit(self) -> Unit:
        return parse_unit(self.unit or "") or FRACTION

    def misfit(self, quantity: Quantity) -> str:
        """Why it cannot be a channel of this quantity; empty if it can."""
        unit = FRACTION if self.unit is None else parse_unit(self.unit)
        if unit and unit.quantity == quantity:
            return ""
        cause = "give its unit" if self.unit is None else f"{self.unit!r} is not a unit of {quantity}"
        return f"{cause}: use one such as {', '.join(USUAL_SYMBOLS[quantity])}"

    @field_validator("scale")
    @classmethod
    def _keeps_the_reading(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("0 would erase every reading; for tenths, write 0.1")
        return scale
