"""The ways in which a real rig differs from its configuration."""

from dataclasses import dataclass, replace

from daq_service.sources.simulated.waxes import FAMILIES, Family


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
    water_lag_s: float = 0.0
    # That convection does not fall with the flow at all.
    flat_convection_chance: float = 0.0
    # What passes the shut valves, unseen by the meter.
    leak_kg_s: float = 0.0
    leak_chance: float = 1.0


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
    junction_K=0.4,
    water_lag_s=1.5,
    flat_convection_chance=0.3,
    # Enough to move the upstream end of a frozen module by a kelvin or two in a minute's rest.
    leak_kg_s=1e-4,
    leak_chance=0.3,
)
FLAWED = replace(FLAWED_REFERENCE_WAX, wax_families=FAMILIES, undercooling_K=2.0)
RIGS = {"ideal": IDEAL, "realistic": REALISTIC, "unfitted": UNFITTED, "flawed": FLAWED}
