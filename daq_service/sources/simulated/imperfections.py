"""The ways in which a real rig differs from its configuration."""

from dataclasses import dataclass, replace

from daq_service.sources.simulated.waxes import FAMILIES, Family
from estimator_core.parameters import ModuleParameters
from estimator_core.plant.scale import scale_of

# The film of tubes and spheres comes from a correlation, so its power of the flow is so much better known.
CORRELATED_SHARE = 0.3


@dataclass(frozen=True)
class Imperfections:
    """Each number is the end of a range, from which the seed draws. Any one can be switched on alone."""

    # Every module, or thermocouple, draws its own.
    point_sensors: bool = False
    pipe_drift: bool = False
    offset_K: float = 0.0
    flow_noise_kg_s: float = 0.0
    convection_share: float = 0.0
    flow_exponent: float = 0.0
    ambient_W_K: float = 0.0
    room_K: float = 0.0
    housing_J_K: float = 0.0
    plate_extra_J_K: float = 0.0
    melting_rise_K: float = 0.0
    sharpening: float = 1.0
    plate_lag_s: float = 0.0
    # Along the flow, either way. A sensor that is out of place reads a point.
    misplacement_m: float = 0.0
    # An amplitude. It is there at 80 S/s only: slower modules integrate it away.
    hum_K: float = 0.0
    # A level gauge's zero and its noise are in parts of SOC. A power meter's noise is a share of its reading.
    gauge_zero: float = 0.0
    gauge_span_share: float = 0.0
    gauge_noise: float = 0.0
    power_gain_share: float = 0.0
    power_noise_share: float = 0.0
    # An exchanger that is not as drawn. The first is a factor on all its conductances; see `Unevenness`.
    conductance: tuple[float, float] = (1.0, 1.0)
    remote_share: tuple[float, float] = (0.0, 0.0)
    remoteness: tuple[float, float] = (4.0, 25.0)
    bypass_share: float = 0.0
    # The loss to the room, by the tank's surface and in real seconds. `ambient_W_K` comes on top.
    insulation_W_m2K: tuple[float, float] | None = None

    # Not a range: every module gets all of it.
    hysteresis_K: float = 0.0

    # Drawn once for the rig.
    wax_families: tuple[Family, ...] = ()
    undercooling_K: float = 0.0
    # That the first crystal seeds its whole module. Otherwise each volume nucleates by itself.
    seeding_chance: float = 0.5
    missing_wax_share: float = 0.0
    flow_gain_share: float = 0.0
    # The amplitude of the cold junction's swing, which all thermocouples share.
    junction_K: float = 0.0
    # That of the room's, in a day. The weather adds a slower one.
    room_swing_K: float = 0.0
    water_lag_s: float = 0.0
    # That convection does not fall with the flow at all.
    flat_convection_chance: float = 0.0
    # What passes the shut valves, unseen by the meter.
    leak_kg_s: float = 0.0
    leak_chance: float = 1.0

    def suited_to(self, p: ModuleParameters) -> "Imperfections":
        """These are written for the reference module. Another's flows, masses and gain go with its own."""
        scale, flaws = scale_of(p), self
        if p.material is not None:
            # A pure substance melts as the handbook says, and its first crystal spreads.
            flaws = replace(
                flaws,
                wax_families=(),
                melting_rise_K=0.0,
                sharpening=1.0,
                hysteresis_K=0.0,
                seeding_chance=1.0,
            )
        if p.shape in ("tubes", "spheres"):
            flaws = replace(
                flaws, flow_exponent=CORRELATED_SHARE * self.flow_exponent, flat_convection_chance=0.0
            )
        return replace(
            flaws,
            leak_kg_s=self.leak_kg_s * scale.flow,
            # The room then gives the same share of the store's heat in the time of a melt.
            ambient_W_K=self.ambient_W_K * scale.size / scale.time,
            housing_J_K=self.housing_J_K * min(scale.size, scale.bare),
            plate_extra_J_K=self.plate_extra_J_K * min(scale.size, scale.bare),
        )


IDEAL = Imperfections()
REALISTIC = Imperfections(
    point_sensors=True,
    pipe_drift=True,
    offset_K=0.3,
    flow_noise_kg_s=0.001,
    convection_share=0.3,
    flow_exponent=0.5,
    ambient_W_K=0.3,
    room_K=2.0,
    gauge_zero=0.03,
    gauge_span_share=0.07,
    gauge_noise=0.003,
    power_noise_share=0.005,
)
OTHER_WAX = replace(REALISTIC, melting_rise_K=2.0, sharpening=2.0)
UNFITTED = replace(OTHER_WAX, housing_J_K=400.0, hysteresis_K=1.0)
FLAWED_REFERENCE_WAX = replace(
    REALISTIC,
    # As much again as the water and the plate hold by themselves.
    housing_J_K=110.0,
    plate_extra_J_K=40.0,
    plate_lag_s=0.3,
    misplacement_m=0.007,
    hum_K=0.2,
    missing_wax_share=0.1,
    flow_gain_share=0.03,
    power_gain_share=0.02,
    junction_K=0.4,
    water_lag_s=1.5,
    flat_convection_chance=0.3,
    # Enough to move the upstream end of a frozen module by a kelvin or two in a minute's rest.
    leak_kg_s=1e-4,
    leak_chance=0.3,
)
FLAWED = replace(FLAWED_REFERENCE_WAX, wax_families=FAMILIES, undercooling_K=2.0)
INSTALLED_AS_DRAWN = replace(FLAWED, ambient_W_K=0.0, insulation_W_m2K=(0.3, 1.5), room_swing_K=4.0)
INSTALLED = replace(INSTALLED_AS_DRAWN, conductance=(0.5, 1.4), remote_share=(0.15, 0.45), bypass_share=0.2)
RIGS = {
    "ideal": IDEAL,
    "realistic": REALISTIC,
    "unfitted": UNFITTED,
    "flawed": FLAWED,
    "installed": INSTALLED,
}
