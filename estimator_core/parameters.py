"""What a storage module is made of. The defaults are the reference module of the Jain Research Lab."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

TICK_S = 0.0125
TICK_RATE_HZ = 80
MAX_COLUMNS = 64
MAX_ROWS = 64


class Settings(BaseModel):
    """Immutable values that refuse an unknown name or a non-finite number."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _within(default: float, low: float, high: float, description: str) -> Any:
    """The bounds are wide, but narrow enough to catch millimetres, Celsius, kJ and percent."""
    return Field(default, strict=True, ge=low, le=high, description=description)


class Grid(Settings):
    """Finite volumes: one row of water, one of plate, then ny − 2 of wax and fins."""

    nx: int = Field(3, ge=1, le=MAX_COLUMNS, description="Volumes along the flow.")
    ny: int = Field(7, ge=3, le=MAX_ROWS, description="Rows: water, plate, then the wax layer.")


Preset = Literal["paper", "refined"]
PRESET_GRIDS = {"paper": Grid(nx=3, ny=7), "refined": Grid(nx=3, ny=14)}
# Unless it is given a grid, `refined` works on this one, and reports its temperatures on the preset's.
REFINED_GRID = Grid(nx=3, ny=8)


# A data sheet's last digit, and how far from 0 and 1 its table may end.
FRACTION_SLACK, END_SLACK = 0.002, 0.02


class CurveError(ValueError):
    """`row` counts from 0, so that a reader can name the line of its file."""

    def __init__(self, row: int, reason: str) -> None:
        super().__init__(reason)
        self.row = row


class Curve(Settings):
    """The liquid fraction against temperature, as a data sheet gives it. Straight lines join the rows."""

    temperature_K: tuple[float, ...] = Field(
        min_length=2, max_length=5000, description="Of each row, rising."
    )
    melting: tuple[float, ...] = Field(description="Liquid fraction on warming, from 0 to 1.")
    freezing: tuple[float, ...] | None = Field(None, description="The same on cooling; else as on warming.")

    @model_validator(mode="after")
    def _is_a_melt(self) -> Self:
        at_K = self.temperature_K
        for row, here_K in enumerate(at_K):
            if not 200 <= here_K <= 500:
                raise CurveError(row, f"{here_K:g} K is not from 200 to 500 K: check the temperature's unit")
            if row and here_K <= at_K[row - 1]:
                raise CurveError(
                    row, f"{here_K:g} K is next to {at_K[row - 1]:g} K: sort the rows, one to a temperature"
                )
        for name, column in (("melting", self.melting), ("freezing", self.freezing or self.melting)):
            if len(column) != len(at_K):
                raise ValueError(f"{name} has {len(column)} values for {len(at_K)} temperatures")
            if abs(column[0]) > END_SLACK or abs(column[-1] - 1) > END_SLACK:
                raise CurveError(
                    0 if abs(column[0]) > END_SLACK else len(column) - 1,
                    f"{name} must run from 0 (frozen) to 1 (liquid), not from {column[0]:g} to "
                    f"{column[-1]:g}: give the liquid fraction over the whole melt, in parts of 1",
                )
            highest = column[0]
            for row, fraction in enumerate(column):
                if fraction < highest - FRACTION_SLACK:
                    raise CurveError(
                        row, f"{name} falls at {at_K[row]:g} K, but a liquid fraction only rises"
                    )
                highest = max(highest, fraction)
        return self

    def nearest_keys(self) -> dict[str, float]:
        """The paper's symmetric curve that has the same quartiles."""
        low_K, middle_K, high_K = (
            [self._reaches_K(column, share) for column in (self.melting, self.freezing or self.melting)]
            for share in (0.25, 0.5, 0.75)
        )
        width_K = 2 * (sum(high_K) - sum(low_K)) / math.log(3)
        return {
            "melting_point_K": round(sum(middle_K) / 2, 3),
            "melting_width_K": round(min(max(width_K, 0.2), 40.0), 3),
            "hysteresis_K": round(min(max(middle_K[0] - middle_K[1], 0.0), 10.0), 3),
        }

    @property
    def span_K(self) -> tuple[float, float]:
        """Where the phase change begins and ends, either way, without its far tails."""
        columns, shares = (self.melting, self.freezing or self.melting), (2 * END_SLACK, 1 - 2 * END_SLACK)
        ends_K = [self._reaches_K(column, share) for column in columns for share in shares]
        return min(ends_K), max(ends_K)

    def _reaches_K(self, column: tuple[float, ...], share: float) -> float:
        row, at_K = next(row for row, fraction in enumerate(column) if fraction >= share), self.temperature_K
        return at_K[row] - (at_K[row] - at_K[row - 1]) * (column[row] - share) / (
            column[row] - column[row - 1]
        )


LearntKey = Literal[
    "latent_heat_J_kg",
    "undercooling_K",
    "conduction_factor",
    "convection_W_m2K",
    "flow_exponent",
    "still_factor",
    "entrance_exponent",
    "ambient_W_K",
    "ambient_W",
    "housing_J_K",
    "housing_lag_s",
    "plate_extra_J_K",
    "curve_shift_K",
    "curve_stretch",
]


class ModuleParameters(Settings):
    """One module: a water channel under a metal plate under a layer of wax and fins. SI units."""

    length_m: float = _within(0.15, 0.005, 5.0, "Length along the flow.")
    width_m: float = _within(0.1171, 0.005, 5.0, "Width across the flow.")
    channel_height_m: float = _within(0.0015, 1e-4, 0.1, "Depth of the water channel.")
    plate_thickness_m: float = _within(0.001, 1e-4, 0.05, "Thickness of the plate between water and wax.")
    pcm_height_m: float = _within(0.0068, 5e-4, 0.3, "Depth of the layer of wax and fins.")
    fin_fraction: float = _within(0.16, 0.0, 0.95, "Share of that layer's volume that is fins.")
    convection_W_m2K: float = _within(7500.0, 20.0, 1e5, "Water to plate, on the plan area.")

    metal_density_kg_m3: float = _within(2700.0, 500.0, 25e3, "Plate and fins.")
    metal_specific_heat_J_kgK: float = _within(896.0, 100.0, 5e3, "Plate and fins.")
    metal_conductivity_W_mK: float = _within(167.0, 0.1, 2e3, "Plate and fins.")
    water_density_kg_m3: float = _within(998.2, 400.0, 3e3, "Working fluid.")
    water_specific_heat_J_kgK: float = _within(4185.6, 500.0, 1e4, "Working fluid.")

    pcm_density_kg_m3: float = _within(806.0, 200.0, 1e4, "The wax alone, without fins.")
    latent_heat_J_kg: float = _within(236_890.0, 5e3, 2e6, "The wax alone.")
    solid_specific_heat_J_kgK: float = _within(1900.0, 100.0, 1e4, "Frozen wax.")
    liquid_specific_heat_J_kgK: float = _within(2210.0, 100.0, 1e4, "Molten wax.")
    solid_conductivity_W_mK: float = _within(0.336, 0.01, 100.0, "Frozen wax.")
    liquid_conductivity_W_mK: float = _within(0.1406, 0.01, 100.0, "Molten wax.")
    melting_point_K: float = _within(289.5, 200.0, 500.0, "Middle of the phase change.")
    melting_width_K: float = _within(8.0, 0.2, 40.0, "Temperature range of the phase change.")
    soc_full_K: float = _within(278.0, 200.0, 500.0, "SOC is 1 with all the wax at this temperature.")
    soc_empty_K: float = _within(308.0, 200.0, 500.0, "SOC is 0 with all the wax at this temperature.")

    flow_exponent: float = _within(0.0, 0.0, 1.0, "Refined only: convection rises as flow to this power.")
    reference_flow_kg_s: float = _within(
        0.1, 1e-4, 50.0, "Refined only: flow at which convection is as given."
    )
    entrance_exponent: float = _within(
        0.0, 0.0, 0.9, "Refined only: convection falls as distance to this power."
    )
    ambient_W_K: float = _within(0.0, 0.0, 100.0, "Refined only: conductance to the room.")
    ambient_K: float = _within(295.0, 200.0, 400.0, "Refined only: temperature of the room.")
    housing_J_K: float = _within(0.0, 0.0, 1e6, "Refined only: heat capacity of the housing.")
    housing_lag_s: float = _within(
        10.0, 0.2, 3600.0, "Refined only: time for the housing to follow the water."
    )
    plate_extra_J_K: float = _within(0.0, 0.0, 1e6, "Refined only: heat capacity fixed to the plate.")
    sensor_height_m: float = _within(0.0, 0.0, 0.3, "Refined only: thermocouple tips above the plate.")
    pipe_lag_s: float = _within(0.0, 0.0, 3600.0, "Refined only: lag of the outlet pipe in standing water.")
    hysteresis_K: float = _within(0.0, 0.0, 10.0, "Refined only: melting curve minus freezing curve.")
    conduction_factor: float = _within(
        1.0, 0.05, 20.0, "Refined only: conduction within the module, over what its dimensions give."
    )
    still_factor: float = _within(
        1.0, 0.01, 100.0, "Refined only: convection in standing water, over that at the least flow."
    )
    ambient_W: float = _within(0.0, -1e4, 1e4, "Refined only: a steady heat gain, besides ambient_W_K.")
    undercooling_K: float = _within(
        0.0, 0.0, 20.0, "Refined only: how far molten wax cools below its freezing curve before it freezes."
    )
    curve: Curve | None = Field(
        None, description="The melt as a table. It overrules the melting point, width and hysteresis."
    )
    curve_std_K: float = _within(
        1.5, 0.0, 10.0, "Refined only: how far off the melting curve may be. 0 holds it as given."
    )
    curve_shift_K: float = _within(
        0.0, -5.0, 5.0, "Refined only: this module melts so much above the curve that it shares."
    )
    curve_stretch: float = _within(
        0.0, -0.8, 2.0, "Refined only: this module's melt is wider than that curve by this share."
    )
    std: dict[LearntKey, Annotated[float, Field(ge=0)]] = Field(
        {}, description="Refined only: standard deviations of the keys that are learnt. 0 holds one as given."
    )

    @model_validator(mode="before")
    @classmethod
    def _keys_follow_the_curve(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("curve") is None:
            return given
        try:
            return given | Curve.model_validate(given["curve"]).nearest_keys()
        except ValueError:
            # The field's own check reports it, with its place.
            return given

    @model_validator(mode="after")
    def _soc_limits_span_the_melt(self) -> Self:
        if not self.soc_full_K < self.melting_point_K < self.soc_empty_K:
            if self.curve is not None:
                raise ValueError(
                    "the curve melts from {:.1f} to {:.1f} K, ".format(*self.curve.span_K)
                    + f"but SOC is counted from soc_full_K ({self.soc_full_K:g}) to soc_empty_K "
                    f"({self.soc_empty_K:g}): set the first below the melt and the second above it"
                )
            raise ValueError(
                f"melting_point_K ({self.melting_point_K}) must lie above soc_full_K ({self.soc_full_K}) "
                f"and below soc_empty_K ({self.soc_empty_K})"
            )
        return self
