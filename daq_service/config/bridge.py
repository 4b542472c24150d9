"""The [bridge] table: what the frame of doubles holds, and how it travels."""

import difflib
import re
from typing import Literal, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from daq_service.config.host import Host
from daq_service.config.modbus import WordOrder
from daq_service.status import Status
from daq_service.wire.messages import Estimate, ModuleEstimate
from estimator_core.parameters import MAX_COLUMNS, MAX_ROWS, TICK_RATE_HZ
from estimator_core.settings import Settings

EACH_MODULE = "modules."
GRID_KEY = "temperatures_K"
_NUMBERS = (int, float, Status, int | None, float | None)


def is_temperature(key: str) -> bool:
    """A deviation, a conductance and a heat capacity end in _K too, but must not be shifted to Celsius."""
    return re.search(r"(?<!std)(?<!_[WJ])_K$", key) is not None


def _offered(model: type[BaseModel], prefix: str) -> dict[str, str]:
    keys = (
        key for key, field in model.model_fields.items() if field.annotation in _NUMBERS or key == GRID_KEY
    )
    return {prefix + (key.removesuffix("_K") if is_temperature(key) else key): key for key in keys}


# Each field, and its key in the estimate. A temperature's name has no unit, for that is a setting.
FIELDS = _offered(Estimate, "") | _offered(ModuleEstimate, EACH_MODULE)
# Every frame has the bridge's own verdict. The service's would stay "ok" after its death.
del FIELDS["status"]
# These only tell a subscriber how long to wait, which the bridge does for its readers.
del FIELDS["period_s"], FIELDS["next_within_s"]


class Bridge(Settings):
    protocol: Literal["tcp", "udp", "modbus"] = Field(
        "tcp", description='Frames over "tcp" or "udp", or registers over "modbus" TCP.'
    )
    host: Host = Field(
        "127.0.0.1",
        description='To listen on; "0.0.0.0" is the whole network, unencrypted. A UDP stream goes to it.',
    )
    port: int = Field(5558, ge=1, le=65535, description="To listen on. A UDP stream goes to it.")
    rate_hz: float | None = Field(
        None,
        ge=0.1,
        le=TICK_RATE_HZ,
        description="Stream frames at this rate, instead of one for each request.",
    )
    byte_order: Literal["big", "little"] = Field("big", description='"big", as in LabVIEW, or "little".')
    word_order: WordOrder = Field("big", description='Of registers: "big" is high word first, or "little".')
    fields: tuple[str, ...] = Field(
        ("soc", "soc_std", "time_to_empty_s", "time_to_full_s"),
        min_length=1,
        description="What follows the header; see `tes-daq bridge --layout`.",
    )
    temperature_unit: Literal["K", "C"] = Field("K", description='"K" or "C".')
    nx: int = Field(3, ge=1, le=MAX_COLUMNS, description="Volumes along the flow, for modules.temperatures.")
    ny: int = Field(6, ge=3, le=MAX_ROWS, description="Its rows: water, plate, then the wax layer.")
    max_age_s: float = Field(0.5, ge=0.05, le=60, description="An older estimate makes the frame stale.")

    @property
    def sends_unasked_udp(self) -> bool:
        return self.protocol == "udp" and self.rate_hz is not None

    @field_validator("fields")
    @classmethod
    def _are_offered(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if name in ("status", "age_s"):
                raise ValueError(f"{name} is in the header of every frame: leave it out")
            if name not in FIELDS:
                close = difflib.get_close_matches(name, FIELDS, n=1)
                guess = f" (did you mean {close[0]}?)" if close else ""
                raise ValueError(f"there is no field {name!r}{guess}; choose from {', '.join(FIELDS)}")
            if names.count(name) > 1:
                raise ValueError(f"{name} is listed twice")
        return names

    @model_validator(mode="after")
    def _registers_are_asked_for(self) -> Self:
        if self.protocol == "modbus" and (self.rate_hz or self.byte_order != "big"):
            raise ValueError("rate_hz and byte_order are for frames; with Modbus, see word_order")
        return self
