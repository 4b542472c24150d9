"""What a storage module is made of. The defaults are the reference module of the Jain Research Lab."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, ValidationError, model_validator

from estimator_core.built_in import MATERIALS, MaterialName
from estimator_core.settings import Settings, within
from estimator_core.shapes.dimensions import Block, Circuit, Fluid, OwnNetwork, Spheres, Spot, Tubes

TICK_S = 0.0125
TICK_RATE_HZ = 80
MAX_COLUMNS = 64
MAX_ROWS = 64
# From dry ice to molten salts and metals. Wide, but narrow enough to catch most temperatures in Celsius.
COLDEST_K, HOTTEST_K = 200.0, 1400.0
PURE_CURVE_K = 0.03


class Grid(Settings):
    """Finite volumes: one row of water, one of plate, then ny − 2 of wax and fins."""

    nx: int = Field(3, ge=1, le=MAX_COLUMNS, description="Volumes along the flow.")
    ny: int = Field(7, ge=3, le=MAX_ROWS, description="Rows: water, plate, then the wax layer.")


Preset = Literal["paper", "refined"]
PRESET_GRIDS = {"paper": Grid(nx=3, ny=7), "refined": Grid(nx=3, ny=14)}
Shape = Literal["plate", "tubes", "spheres", "block", "network"]
# Those that are described by a table of their name.
TABLED = get_args(Shape)[1:]
# Unless it is given a grid, `refined` works on the shape's own, and reports its temperatures on the preset's.
REFINED_GRIDS = {
    "plate": Grid(nx=3, ny=8),
    "tubes": Grid(nx=6, ny=14),
    "spheres": Grid(nx=8, ny=12),
    "block": Grid(nx=8, ny=5),
}
PLATE_KEYS = ("length_m", "width_m", "channel_height_m", "plate_thickness_m", "pcm_height_m", "fin_fraction")
FLUID_KEYS = (
    "reference_flow_kg_s",
    "fluid_viscosity_Pa_s",
    "fluid_conductivity_W_mK",
    "water_specific_heat_J_kgK",
)


def reported_grid(preset: Preset, first: Shape) -> Grid:
    """The preset's, but with as many columns as the first module's shape is worked on."""
    return Grid(nx=REFINED_GRIDS.get(first, PRESET_GRIDS[preset]).nx, ny=PRESET_GRIDS[preset].ny)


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
            if not COLDEST_K <= here_K <= HOTTEST_K:
                span = f"{COLDEST_K:g} to {HOTTEST_K:g} K"
                raise CurveError(row, f"{here_K:g} K is not from {span}: check the temperature's unit")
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
    "melt_convection_factor",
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
    "circuit_factor",
    "amount_factor",
]


class ModuleParameters(Settings):
    """One module, in SI units. By default a water channel under a plate under a layer of wax and fins."""

    shape: Shape = Field(
        "plate", description='"plate", or "tubes", "spheres", "block" or "network" with that table.'
    )
    tubes: Tubes | None = Field(None, description='For shape = "tubes".')
    spheres: Spheres | None = Field(None, description='For shape = "spheres".')
    block: Block | None = Field(None, description='For shape = "block".')
    network: OwnNetwork | None = Field(None, description='For shape = "network".')
    reversible: bool = Field(
        False, strict=True, description="Refined only: a negative flow enters at the outlet."
    )
    circuits: tuple[Circuit, ...] = Field((), max_length=7, description="Refined only: further fluids.")
    heater_at: Spot | None = Field(None, description="Where a heater is; else all along the wall.")

    length_m: float = within(0.15, 0.005, 50.0, "Length along the flow.")
    width_m: float = within(0.1171, 0.005, 1e4, "Width across the flow, of all plates side by side.")
    channel_height_m: float = within(0.0015, 1e-4, 0.1, "Depth of the water channel.")
    plate_thickness_m: float = within(0.001, 1e-4, 0.05, "Thickness of the plate between water and wax.")
    pcm_height_m: float = within(0.0068, 5e-4, 0.3, "Depth of the layer of wax and fins.")
    fin_fraction: float = within(0.16, 0.0, 0.95, "Share of that layer's volume that is fins.")
    convection_W_m2K: float = within(7500.0, 1.0, 1e5, "Fluid to wall; for a plate, on the plan area.")

    metal_density_kg_m3: float = within(2700.0, 500.0, 25e3, "Plate and fins.")
    metal_specific_heat_J_kgK: float = within(896.0, 100.0, 5e3, "Plate and fins.")
    metal_conductivity_W_mK: float = within(167.0, 0.1, 2e3, "Plate and fins.")
    water_density_kg_m3: float = within(998.2, 0.1, 2e4, "Working fluid.")
    water_specific_heat_J_kgK: float = within(4185.6, 100.0, 2e4, "Working fluid.")
    fluid_viscosity_Pa_s: float = within(1e-3, 1e-6, 10.0, "For the convection of tubes and spheres.")
    fluid_conductivity_W_mK: float = within(0.6, 0.005, 100.0, "Likewise.")

    material: MaterialName | None = Field(None, description='"water" or "hexadecane": sets the next keys.')
    pcm_density_kg_m3: float = within(806.0, 200.0, 1e4, "The wax alone, without fins.")
    latent_heat_J_kg: float = within(236_890.0, 5e3, 2e6, "The wax alone.")
    amount_factor: float = within(1.0, 0.05, 20.0, "How much of it melts, over what the dimensions give.")
    solid_specific_heat_J_kgK: float = within(1900.0, 100.0, 1e4, "Frozen wax.")
    liquid_specific_heat_J_kgK: float = within(2210.0, 100.0, 1e4, "Molten wax.")
    solid_conductivity_W_mK: float = within(0.336, 0.01, 100.0, "Frozen wax.")
    liquid_conductivity_W_mK: float = within(0.1406, 0.01, 100.0, "Molten wax.")
    melting_point_K: float = within(289.5, COLDEST_K, HOTTEST_K, "Middle of the phase change.")
    melting_width_K: float = within(8.0, 0.2, 40.0, "Temperature range of the phase change.")
    soc_full_K: float = within(278.0, COLDEST_K, HOTTEST_K, "SOC is 1 with all the wax at this temperature.")
    soc_empty_K: float = within(308.0, COLDEST_K, HOTTEST_K, "SOC is 0 with all the wax at this temperature.")
    soc_basis: Literal["enthalpy", "frozen", "molten"] = Field(
        "enthalpy", description='SOC is by "enthalpy" between those two, or the "frozen" or "molten" share.'
    )
    soc_full_share: float = within(
        1.0, 0.05, 1.0, "By a share: so much of it is frozen, or molten, at SOC 1."
    )
    # No reading tells less wax from less metal, and the two differ by about the default in SOC.
    least_soc_std: float = within(
        0.002, 0.002, 0.2, "Refined only: doubt that no reading takes out of soc_std."
    )

    flow_exponent: float = within(0.0, 0.0, 1.0, "Refined only: convection rises as flow to this power.")
    film_by_correlation: bool = Field(
        False, strict=True, description="For tubes and spheres: it also changes as the flow's regime does."
    )
    circuit_factor: float = within(
        1.0, 0.05, 20.0, "Refined only: further circuits' conductance, over that given."
    )
    reference_flow_kg_s: float = within(
        0.1, 1e-4, 1e3, "Refined only: the usual flow, at which convection is as given."
    )
    entrance_exponent: float = within(
        0.0, 0.0, 0.9, "Refined only: convection falls as distance to this power."
    )
    ambient_W_K: float = within(0.0, 0.0, 1e4, "Refined only: conductance to the room.")
    ambient_K: float = within(295.0, COLDEST_K, HOTTEST_K, "Refined only: temperature of the room.")
    housing_J_K: float = within(0.0, 0.0, 1e10, "Refined only: heat capacity of the housing.")
    housing_lag_s: float = within(10.0, 0.2, 1e6, "Refined only: time for the housing to follow the water.")
    plate_extra_J_K: float = within(0.0, 0.0, 1e10, "Refined only: heat capacity fixed to the plate.")
    sensor_height_m: float = within(0.0, 0.0, 0.3, "Refined only: thermocouple tips above the plate.")
    pipe_lag_s: float = within(0.0, 0.0, 3600.0, "Refined only: lag of the outlet pipe in standing water.")
    hysteresis_K: float = within(0.0, 0.0, 10.0, "Refined only: melting curve minus freezing curve.")
    conduction_factor: float = within(
        1.0, 0.05, 20.0, "Refined only: conduction within the module, over what its dimensions give."
    )
    melt_convection_factor: float = within(
        1.0, 0.2, 100.0, "Not for a plate: the melt carries so many times the heat that it would conduct."
    )
    still_factor: float = within(
        1.0, 0.01, 100.0, "Refined only: convection in standing water, over that at the least flow."
    )
    ambient_W: float = within(0.0, -1e6, 1e6, "Refined only: a steady heat gain, besides ambient_W_K.")
    undercooling_K: float = within(
        0.0, 0.0, 20.0, "Refined only: how far molten wax cools below its freezing curve before it freezes."
    )
    curve: Curve | None = Field(
        None, description="The melt as a table. It overrules the melting point, width and hysteresis."
    )
    curve_std_K: float = within(
        1.5, 0.0, 10.0, "Refined only: how far off the melting curve may be. 0 holds it as given."
    )
    curve_shift_K: float = within(
        0.0, -5.0, 5.0, "Refined only: this module melts so much above the curve that it shares."
    )
    curve_stretch: float = within(
        0.0, -0.8, 2.0, "Refined only: this module's melt is wider than that curve by this share."
    )
    std: dict[LearntKey, Annotated[float, Field(ge=0)]] = Field(
        {}, description="Refined only: standard deviations of the keys that are learnt. 0 holds one as given."
    )

    @property
    def is_hot(self) -> bool:
        """Whether it is full when molten."""
        return self.soc_basis == "molten" or (
            self.soc_basis == "enthalpy" and self.soc_full_K > self.soc_empty_K
        )

    @property
    def is_pure(self) -> bool:
        """Whether its melt is known as a pure substance's is. Then so is its latent heat."""
        return self.material == "water" or self.curve_std_K < PURE_CURVE_K

    @property
    def liquid_when(self) -> tuple[float, float]:
        """The liquid fractions that stand for full and for empty."""
        return (self.soc_full_share, 0.0) if self.is_hot else (1 - self.soc_full_share, 1.0)

    @property
    def fins_share(self) -> float:
        """Of the volume that the material and its fins take up."""
        if self.tubes is not None:
            return self.tubes.fins_m3 / (self.tubes.fins_m3 + self.tubes.storage_m3)
        return self.fin_fraction if self.shape == "plate" else 0.0

    @property
    def fluid(self) -> Fluid:
        """At the reference flow."""
        return Fluid._make(getattr(self, key) for key in FLUID_KEYS)

    def film_bend(self, flow_kg_s: float) -> float:
        """The film at this flow, over what its coefficient and the power of the flow alone would give."""
        if not (self.film_by_correlation and (body := self.tubes or self.spheres)):
            return 1.0
        usual, exponent = body.convection(self.fluid)
        film = body.convection(self.fluid._replace(flow_kg_s=flow_kg_s))[0]
        return float(film / usual / (flow_kg_s / self.reference_flow_kg_s) ** round(exponent, 2))

    def refuse_misplaced(self, spot: Spot) -> None:
        names = [node.name for node in self.network.nodes] if self.network else [None]
        if spot.node not in names:
            raise ValueError(
                f"its node must be one of {', '.join(map(str, names[:20]))}"
                if self.network
                else f"a module of the shape {self.shape} has no named nodes: give along and depth"
            )

    @classmethod
    def implied_by(cls, given: dict[str, Any]) -> dict[str, Any]:
        """The defaults that the material and the shape among these keys bring with them."""
        name, shape = given.get("material"), given.get("shape")
        implied = dict(MATERIALS.get(name, {})) if isinstance(name, str) else {}
        if shape == "block":
            implied["flow_exponent"] = Circuit.model_fields["flow_exponent"].default
        if shape in ("tubes", "spheres"):
            keys = {key: field.default for key, field in cls.model_fields.items()} | given
            numbers = [keys[key] for key in FLUID_KEYS]
            try:
                table = (Tubes if shape == "tubes" else Spheres).model_validate(given.get(shape))
                film, exponent = table.convection(Fluid._make(numbers))
                implied |= {"convection_W_m2K": round(min(film, 1e5), 1), "flow_exponent": round(exponent, 2)}
                implied["film_by_correlation"] = True
            except (ValidationError, TypeError, ArithmeticError):
                # The keys' own checks report it, with its place.
                pass
        return implied

    @model_validator(mode="before")
    @classmethod
    def _keys_follow_the_material_and_the_curve(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        if given.get("shape", "plate") != "plate" and "reference_flow_kg_s" not in given:
            raise ValueError(
                "give reference_flow_kg_s, the usual flow: the film and the filter's step go by it"
            )
        if {"convection_W_m2K", "flow_exponent"} <= given.keys():
            given = {"film_by_correlation": False} | given
        given = cls.implied_by(given) | given
        try:
            return given | (Curve.model_validate(given["curve"]).nearest_keys() if given.get("curve") else {})
        except ValueError:
            # The field's own check reports it, with its place.
            return given

    @model_validator(mode="after")
    def _keys_suit_the_shape(self) -> Self:
        for shape in TABLED:
            if (getattr(self, shape) is None) == (self.shape == shape):
                raise ValueError(f'shape = "{shape}" and a table [modules.{shape}] go together: give both')
        needless = ("melt_convection_factor",) if self.shape == "plate" else PLATE_KEYS
        for key in (*needless, *["convection_W_m2K"] * (self.shape in ("block", "network"))):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} means nothing for the shape {self.shape}: take it out")
        if self.soc_basis == "enthalpy" and self.soc_full_share != 1:
            raise ValueError('soc_full_share needs soc_basis = "frozen" or "molten"')
        if self.heater_at is not None:
            self.refuse_misplaced(self.heater_at)
        return self

    @model_validator(mode="after")
    def _circuits_have_a_way(self) -> Self:
        names = [None, *(circuit.name for circuit in self.circuits)]
        if len(set(names)) < len(names):
            raise ValueError("two circuits have one name")
        if self.network and {stream.circuit for stream in self.network.streams} != set(names):
            raise ValueError(
                "each circuit needs a stream with its name as circuit, and the module one without"
            )
        for circuit in self.circuits:
            if (circuit.conductance_W_K is None) != bool(self.network):
                mend = (
                    "take conductance_W_K out: its edges say that" if self.network else "give conductance_W_K"
                )
                raise ValueError(f"circuit {circuit.name}: {mend}")
        return self

    @model_validator(mode="after")
    def _soc_limits_span_the_melt(self) -> Self:
        low_K, high_K = sorted((self.soc_full_K, self.soc_empty_K))
        if not low_K < self.melting_point_K < high_K:
            if self.curve is not None:
                raise ValueError(
                    "the curve melts from {:.1f} to {:.1f} K, ".format(*self.curve.span_K)
                    + f"but SOC is counted from soc_full_K ({self.soc_full_K:g}) to soc_empty_K "
                    f"({self.soc_empty_K:g}): set one below the melt and the other above it"
                )
            raise ValueError(
                f"melting_point_K ({self.melting_point_K}) must lie between soc_full_K ({self.soc_full_K}) "
                f"and soc_empty_K ({self.soc_empty_K})"
            )
        return self
