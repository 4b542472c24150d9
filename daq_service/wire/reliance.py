"""Which of the filter's unknowns rest on which keys of the configuration."""

from collections.abc import Iterator
from typing import Any, get_args

from daq_service.config import Config
from daq_service.config.relevance import CORRELATION_KEYS
from estimator_core.parameters import PLATE_KEYS, TABLED, LearntKey

# A module's or a channel's name, and one of its unknowns or kinds of them.
Unknown = tuple[str, str]

# Three kinds: the points of a wax's curve, any of a module's that is not named here, and all of a channel's.
CURVE, OTHERS, ALL = "curve", "others", "all"
# The amount is learnt as one with the latent heat.
VALUES: tuple[str, ...] = tuple(key for key in get_args(LearntKey) if key != "amount_factor")
MELT = (CURVE, "undercooling_K", "curve_shift_K", "curve_stretch")
FILM = ("convection_W_m2K", "flow_exponent", "still_factor", "entrance_exponent", "circuit_factor")
CONDUCTION = ("conduction_factor", "melt_convection_factor")
MASSES = ("latent_heat_J_kg", "housing_J_K", "plate_extra_J_K")
LOSS = ("ambient_W_K", "ambient_W")
BODY = tuple(key for key in VALUES if key not in MELT)
PLACE = ("along_m", "up_m", "lag_s")

CURVE_KEYS = ("melting_point_K", "melting_width_K", "hysteresis_K", "curve", "curve_std_K")
SOC_KEYS = ("soc_basis", "soc_full_K", "soc_empty_K", "soc_full_share")
SENSOR_KEYS = ("outlet", "tc2", "tc3", "tc4", "inside", "level")
DRAWING_KEYS = (*PLATE_KEYS, *TABLED, "shape")

# For a module's key: the unknowns of the module that rest on it, and those of its sensors.
OF_MODULE: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    key: (own, sensors)
    for keys, own, sensors in (
        *(((key,), (key,), ()) for key in VALUES),
        (("name", "least_soc_std"), (), ()),
        (SOC_KEYS, (), ("zero", "span")),
        (CURVE_KEYS, MELT, ()),
        (DRAWING_KEYS, BODY, PLACE),
        (("pcm_density_kg_m3", "amount_factor"), ("latent_heat_J_kg",), ()),
        (("solid_specific_heat_J_kgK", "liquid_specific_heat_J_kgK"), MASSES, ()),
        (("metal_density_kg_m3", "metal_specific_heat_J_kgK", "water_density_kg_m3"), MASSES, ()),
        (("solid_conductivity_W_mK", "liquid_conductivity_W_mK", "metal_conductivity_W_mK"), CONDUCTION, ()),
        (("reference_flow_kg_s", *CORRELATION_KEYS), FILM, ()),
        (("water_specific_heat_J_kgK", "flow_share"), BODY, ()),
        (("ambient", "ambient_K"), LOSS, ()),
        (("pipe_lag_s",), (), ("lag_s",)),
        (("sensor_height_m",), (), ("up_m",)),
    )
    for key in keys
}
OF_CHANNEL: dict[str, tuple[str, ...]] = {
    key: unknowns
    for keys, unknowns in (
        (("variance_K2",), ()),
        (("offset_K", "offset_std_K"), ("offset_K",)),
        (("lag_s", "lag_std_s"), ("lag_s",)),
        (("along_m", "along_std_m"), ("along_m",)),
        (("up_m", "up_std_m"), ("up_m",)),
        (("zero", "zero_std", "span", "span_std"), ("zero", "span")),
        (("gain_std", "flow_gain_std"), ("gain",)),
    )
    for key in keys
}
IDLE_FILTER_KEYS = ("preset", "start_soc", "start_soc_std", "max_soc_std")


def resting_on(config: Config, place: str, before: Any, now: Any) -> Iterator[Unknown]:
    """What no longer holds once a key, such as `modules.m1.length_m`, has been edited.

    A key that is not in the tables takes all of its module, or of its channel.
    """
    match place.split("."):
        case ["modules", name, key]:
            yield from _of_module(config, name, key, before, now)
        case ["thermocouples" | "instruments", channel, key]:
            yield from _of_channel(config, channel, key)
        case [_, "channels", channel]:
            yield from _of_channel(config, channel, "")
        case [_, key] if key.startswith("flow_"):
            yield from _of_channel(config, config.channels[0], key)
        case ["ni", "autozero"]:
            yield from ((channel, "offset_K") for channel in config.channels)
        case ["filter", "nx" | "ny"]:
            yield from ((m.name, key) for m in config.modules for key in (*FILM, *CONDUCTION, OTHERS))
        case [_, key] if key not in IDLE_FILTER_KEYS:
            yield from ((m.name, key) for m in config.modules for key in (*VALUES, CURVE, OTHERS))
            yield from ((channel, ALL) for channel in config.channels)


def _of_module(config: Config, name: str, key: str, before: Any, now: Any) -> Iterator[Unknown]:
    module = next(module for module in config.modules if module.name == name)
    if key in SENSOR_KEYS:
        # A sensor that comes or goes costs nothing. One that is somewhere else now starts anew.
        then, now = _spots(before), _spots(now)
        yield from ((channel, ALL) for channel in then | now if then.get(channel) != now.get(channel))
        return
    own, sensors = OF_MODULE.get(key, ((*VALUES, CURVE), (ALL,)))
    if key == "std":
        edited = [one for one in get_args(LearntKey) if (before or {}).get(one) != now.get(one)]
        own, sensors = tuple(unknown for one in edited for unknown in OF_MODULE[one][0]), ()
    yield from ((name, unknown) for unknown in (*own, *[OTHERS] * bool(own)))
    yield from ((c, unknown) for c in (*module.sensors, module.level) if c for unknown in sensors)


def _spots(wired: Any) -> dict[str, Any]:
    """Of a key that holds a channel, a list of them, or a table."""
    if isinstance(wired, dict):
        return wired
    return dict.fromkeys([wired] if isinstance(wired, str) else wired or (), True)


def _of_channel(config: Config, channel: str, key: str) -> Iterator[Unknown]:
    yield from ((channel, unknown) for unknown in OF_CHANNEL.get(key, (ALL,)))
    if key not in OF_CHANNEL:
        # What was learnt in joules and watts was measured by this meter's scale.
        metered = {k for (k, _), route in config.routes.items() if route.meter == channel}
        for k, module in enumerate(config.modules):
            if k in metered or module.heater == channel:
                yield from ((module.name, unknown) for unknown in (*BODY, OTHERS))
