"""Settings that describe the rig and its filters: everything that an estimate depends on."""

import unicodedata
from typing import Annotated, Any, Self

from pydantic import Field, StringConstraints, field_validator, model_validator

from daq_service.config.data_sheet import DataSheet, module_keys
from estimator_core.parameters import HOTTEST_K, MAX_COLUMNS, MAX_ROWS, ModuleParameters, Preset
from estimator_core.plumbing import Ends
from estimator_core.settings import Settings
from estimator_core.shapes.dimensions import Circuit, Spot
from estimator_core.wiring import Gauge, Meter, outlet_name, spot_name

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,63}$")]
# Keys of a module on which no estimate and no learning rests.
FOR_PEOPLE = {"display_name"}


FlowShare = Annotated[
    float | None,
    Field(
        gt=0,
        le=1,
        description="Of that meter's flow. Else those on one inlet divide it by their usual flows.",
    ),
]
# A thermocouple's table ends a little above the hottest store.
HOTTEST_READING_K = HOTTEST_K + 100
# Times the range of its key. A wider deviation can only be a slip, and the filter's arithmetic fails on it.
WIDEST_STD = 10


class WiredCircuit(Circuit):
    """A further circuit and the channels that it is wired to."""

    flow: Name = Field(description="Its flow meter.")
    inlet: Name = Field(description="The thermometer before the module.")
    outlet: Name | None = Field(None, description="The thermometer after it.")
    flow_share: FlowShare = None


class Wiring(Settings):
    name: Name = Field(description="Prefix of this module's columns, and its name in messages.")
    display_name: str | None = Field(
        None, min_length=1, max_length=64, description="What the pages call it, in any script."
    )
    inlet: Name = Field(description="Water thermocouple before the module (TC0).")
    outlet: Name | None = Field(None, description="Water thermocouple after the module (TC1).")
    flow: Name | None = Field(None, description='Its flow meter; else that of the module before, or "flow".')
    flow_share: FlowShare = None
    heater: Name | None = Field(None, description="Refined only: the measured power of an electric heater.")
    ambient: Name | None = Field(
        None, description="Refined only: the room's thermometer, in place of ambient_K."
    )
    level: Name | None = Field(None, description="Refined only: a gauge that reads SOC, from 0 to 1.")
    tc2: tuple[Name, ...] = Field((), description="Plate thermocouples on the upstream third.")
    tc3: tuple[Name, ...] = Field((), description="Plate thermocouples on the middle third.")
    tc4: tuple[Name, ...] = Field((), description="Plate thermocouples on the downstream third.")
    inside: dict[Name, Spot] = Field({}, description="Thermocouples anywhere else, each with its spot.")

    @field_validator("display_name")
    @classmethod
    def _is_one_line(cls, text: str | None) -> str | None:
        if text and (text.isspace() or any(unicodedata.category(one) in ("Cc", "Zl", "Zp") for one in text)):
            raise ValueError("give a name on one line, with no control characters")
        return text

    @property
    def title(self) -> str:
        return self.display_name or self.name

    @property
    def on_wall(self) -> dict[str, tuple[str, ...]]:
        """The thermocouples at each of the wall's named places."""
        return {"tc2": self.tc2, "tc3": self.tc3, "tc4": self.tc4}

    @property
    def plate(self) -> tuple[str, ...]:
        """All the thermocouples within the module."""
        return self.tc2 + self.tc3 + self.tc4 + tuple(self.inside)


class _Sheeted(Settings):
    """Checks a data sheet by itself, so that a fault in it is named with its place."""

    data_sheet: DataSheet


class Module(ModuleParameters, Wiring):
    """A module's parameters and the channels that it is wired to."""

    circuits: tuple[WiredCircuit, ...] = Field((), max_length=7, description="Refined only: further fluids.")
    # Loading turns it into tubes, so nothing that is made from a configuration depends on how.
    data_sheet: DataSheet | None = Field(
        None, exclude=True, description="In place of a shape: a tank's capacity, flow and rated power."
    )

    @property
    def ends(self) -> list[Ends[str]]:
        """Of each circuit, its own first."""
        every: tuple[Module | WiredCircuit, ...] = (self, *self.circuits)
        return [
            Ends(c.inlet, c.outlet, c.flow, c.flow_share, c.reference_flow_kg_s, c.reversible) for c in every
        ]

    @property
    def sensors(self) -> tuple[str, ...]:
        """The thermocouples that measure this module, which its inlets do not."""
        return (*(ends.outlet for ends in self.ends if ends.outlet), *self.plate)

    @property
    def places(self) -> dict[str, tuple[str, ...]]:
        """Its `sensors`, by the name under which the temperature at their place is estimated."""
        outlets = {outlet_name(j): (ends.outlet,) for j, ends in enumerate(self.ends) if ends.outlet}
        spots = {spot_name(number): (name,) for number, name in enumerate(self.inside)}
        return {place: names for place, names in {**outlets, **self.on_wall, **spots}.items() if names}

    @model_validator(mode="before")
    @classmethod
    def _tubes_follow_the_data_sheet(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("data_sheet") is None:
            return given
        sheet = _Sheeted(data_sheet=given["data_sheet"]).data_sheet
        return module_keys(sheet, {key: given[key] for key in given if key != "data_sheet"})

    @field_validator("std")
    @classmethod
    def _deviations_are_in_reason(cls, std: dict[str, float]) -> dict[str, float]:
        for key, value in std.items():
            rules = cls.model_fields[key].metadata
            span = sum(getattr(rule, "le", 0.0) - getattr(rule, "ge", 0.0) for rule in rules)
            if value > WIDEST_STD * span:
                raise ValueError(
                    f"{key} = {value:g} is far more than the whole range of that key, {span:g}: give how far "
                    "off its value may be, or leave it out for the usual doubt"
                )
        return std

    @model_validator(mode="after")
    def _sensors_have_a_place(self) -> Self:
        for name, spot in self.inside.items():
            try:
                self.refuse_misplaced(spot)
            except ValueError as error:
                raise ValueError(f"inside.{name}: {error}") from None
        return self


def reference_modules(count: int = 4) -> tuple[Module, ...]:
    return tuple(
        Module(
            name=f"m{k}",
            inlet=f"f{k - 1}",
            outlet=f"f{k}",
            tc2=(f"m{k}_tc2a", f"m{k}_tc2b"),
            tc3=(f"m{k}_tc3",),
            tc4=(f"m{k}_tc4a", f"m{k}_tc4b"),
        )
        for k in range(1, count + 1)
    )


class Thermocouple(Settings):
    offset_K: float = Field(0.0, ge=-20, le=20, description="Reading minus truth.")
    offset_std_K: float = Field(0.2, ge=0, le=5, description="Refined only: how far off that offset may be.")
    variance_K2: float = Field(0.007, ge=1e-6, le=25, description="Noise variance of one reading.")
    lag_s: float = Field(0.0, ge=-60, le=600, description="Refined only: its time constant.")
    lag_std_s: float | None = Field(None, ge=0, le=600, description="Refined only: how far off that may be.")
    along_m: float = Field(
        0.0, ge=-500, le=500, description="Refined only: how far downstream of its place it is."
    )
    along_std_m: float | None = Field(
        None, ge=0, le=500, description="Refined only: how far off that may be."
    )
    up_m: float = Field(0.0, ge=-0.3, le=0.3, description="Refined only: how far above its place it is.")
    up_std_m: float | None = Field(None, ge=0, le=0.3, description="Refined only: how far off that may be.")


class Channel(Settings):
    """What is known of one channel. A key that does not suit its quantity is refused."""

    max_age_s: float | None = Field(None, gt=0, le=604_800, description="In place of limits.max_age_s.")
    on_change: bool | None = Field(None, description="In place of limits.on_change.")
    gain: float = Field(Meter.gain, ge=0.5, le=2, description="A further meter: truth over its reading.")
    gain_std: float = Field(Meter.gain_std, ge=0, le=0.5, description="How far off that may be.")
    max_flow_kg_s: float | None = Field(None, gt=0, le=1e4, description="A further meter's, as in [limits].")
    rest_flow_kg_s: float | None = Field(None, ge=0, le=100, description="Likewise.")
    max_W: float = Field(1e7, gt=0, le=1e10, description="A heater: a higher power is out of range.")
    zero: float = Field(Gauge.zero, ge=-0.5, le=0.5, description="A gauge: what it reads at SOC 0.")
    zero_std: float = Field(Gauge.zero_std, ge=0, le=0.5, description="How far off that may be.")
    span: float = Field(Gauge.span, ge=0.3, le=3, description="A gauge: how much more it reads at SOC 1.")
    span_std: float = Field(Gauge.span_std, ge=0, le=1, description="How far off that may be.")


class Limits(Settings):
    min_K: float = Field(
        253.15, ge=150, le=HOTTEST_READING_K, description="A colder reading is out of range."
    )
    max_K: float = Field(
        393.15, ge=150, le=HOTTEST_READING_K, description="A hotter reading is out of range."
    )
    max_flow_kg_s: float = Field(0.25, gt=0, le=1e4, description="A higher flow is out of range.")
    rest_flow_kg_s: float = Field(0.006, ge=0, le=100, description="The flow meter wanders this far at rest.")
    max_age_s: float | None = Field(
        None,
        gt=0,
        le=604_800,
        description="A channel is missing once silent for longer; else for four of its periods.",
    )
    on_change: bool = Field(False, description="Channels speak only when they change, so silence is no news.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_K >= self.max_K:
            raise ValueError("min_K must be below max_K")
        if self.rest_flow_kg_s >= self.max_flow_kg_s:
            raise ValueError("rest_flow_kg_s must be below max_flow_kg_s")
        return self


class Filter(Settings):
    preset: Preset = Field("refined", description='"refined", or "paper" for the published filter.')
    nx: int | None = Field(
        None, ge=1, le=MAX_COLUMNS, description="Volumes along the flow; else the preset's."
    )
    ny: int | None = Field(None, ge=3, le=MAX_ROWS, description="Rows of volumes; else the preset's.")
    flow_gain: float = Field(
        Meter.gain, ge=0.5, le=2, description="Refined only: true flow over the reading."
    )
    flow_gain_std: float = Field(
        Meter.gain_std, ge=0, le=0.5, description="Refined only: how far off that may be."
    )
    max_soc_std: float = Field(
        0.05, gt=0, le=0.5, description="Refined only: the status is not ok while soc_std is over this."
    )
    start_soc: float | None = Field(
        None, ge=0, le=1, description="Refined only: the SOC at the first sample, if you know it."
    )
    start_soc_std: float = Field(0.02, gt=0, le=0.5, description="Refined only: how far off that may be.")
