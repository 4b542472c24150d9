"""The records that the checks start from, for a configuration."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from daq_service.config import Config
from daq_service.config.rig import Module
from daq_service.estimation.faults.sensors import (
    CHANNEL,
    CIRCUIT,
    GAUGE,
    INLET,
    INSIDE,
    METER,
    MODULE,
    NEVER,
    PLATE,
    POWER,
    ROOM,
    WALL,
    Sensors,
)
from daq_service.estimation.faults.silence import FIRST_STEADY_ROWS, FIRST_WAIT_RESPONSES, ROOM_WAIT_S
from daq_service.estimation.scales import Scale, scales_of
from estimator_core.compiling import Record, Records

# A gauge may read this share of its span beyond either end.
GAUGE_MARGIN = 0.5
# A heater is off below the power that the first difference drives into its store, and its meter is at
# fault below minus that of the second.
HEATER_REST_K, HEATER_NEGATIVE_K = 0.05, 1.0


def sensors_of(config: Config, withhold: Collection[str]) -> Sensors:
    column: dict[str | None, int] = {name: k for k, name in enumerate(config.channels)}
    column[None] = -1
    channels, modules = _channels(config, withhold), _blank(len(config.modules), MODULE)
    circuits, members, scales = _blank(len(config.routes), CIRCUIT), [], scales_of(config)
    stop = 0
    for k, (module, scale) in enumerate(zip(config.modules, scales, strict=True)):
        modules[k]["first"] = stop
        names = [*module.plate, module.heater, module.ambient, module.level]
        for j, ends in enumerate(module.ends):
            route, circuit, stop = config.routes[k, j], circuits[stop], stop + 1
            _fill(circuit, module=k, share=route.share, fluid_J_kgK=scale.network.circuits[j].fluid_J_kgK)
            _fill(circuit, meter=column[route.meter], entry=column[ends.inlet], exit=column[ends.outlet])
            names += [route.meter, ends.inlet, ends.outlet]
        _fill(modules[k], stop=stop, heater=column[module.heater], room=column[module.ambient])
        _describe(modules[k], module, scale)
        _place(config, k, scale, channels, modules[k], column)
        members.append(own := sorted({column[name] for name in names if name}))
        # A channel that several modules depend on goes by the quickest.
        channels["response_s"][own] = np.minimum(channels["response_s"][own], scale.response_s)
    channels["poll_s"] = channels["response_s"]
    least_s = ROOM_WAIT_S * (channels["role"] == ROOM)
    channels["first_wait_s"] = np.maximum(FIRST_WAIT_RESPONSES * channels["response_s"], least_s)
    width = max(map(len, members))
    padded = np.array([own + [-1] * (width - len(own)) for own in members], np.int64)
    return Sensors(channels, circuits, modules, padded)


def _blank(count: int, kind: np.dtype[np.void]) -> Records:
    records = np.zeros(count, kind)
    for name in kind.names or ():
        records[name] = NEVER if name.endswith("tick") else 0
    return records


def _fill(record: Record, **fields: float) -> None:
    for name, value in fields.items():
        record[name] = value


def _channels(config: Config, withhold: Collection[str]) -> Records:
    """With all that does not depend on a channel's module. The thermometers are inlets until placed."""
    channels, limits, meters = _blank(len(config.channels), CHANNEL), config.limits, config.meters
    channels["response_s"], channels["unsteady"] = math.inf, FIRST_STEADY_ROWS
    for channel, (name, quantity) in zip(channels, config.quantities.items(), strict=True):
        own = config.instrument(name)
        _fill(channel, withheld=name in withhold, on_change=bool(own.on_change), max_age_s=own.max_age_s or 0)
        if quantity == "flow":
            meter = meters[name]
            _fill(channel, role=METER, low=-meter.max_kg_s, high=meter.max_kg_s)
            _fill(channel, rest=meter.rest_kg_s, reversible=meter.reversible)
        elif quantity == "power":
            _fill(channel, role=POWER, high=own.max_W)
        elif quantity == "share":
            margin = GAUGE_MARGIN * own.span
            _fill(channel, role=GAUGE, low=own.zero - margin, high=own.zero + own.span + margin)
        else:
            known = config.thermocouple(name)
            _fill(channel, role=INLET, low=limits.min_K, high=limits.max_K)
            _fill(channel, offset=known.offset_K, noise_K=math.sqrt(known.variance_K2))
    return channels


def _place(
    config: Config, k: int, scale: Scale, channels: Records, record: Record, column: Mapping[str | None, int]
) -> None:
    """Tell a module's own channels what they are to it. Those in its pipes go by the flow."""
    module = config.modules[k]
    wall = PLATE if scale.network.even_wall else WALL
    for name in module.plate:
        _fill(channels[column[name]], module=k, role=INSIDE if name in module.inside else wall)
    if module.ambient:
        _fill(channels[column[module.ambient]], role=ROOM)
    if module.heater:
        store_W_K = scale.latent_J / scale.melting_s_K
        heater = channels[column[module.heater]]
        _fill(heater, rest=HEATER_REST_K * store_W_K, low=-HEATER_NEGATIVE_K * store_W_K)
    if module.level:
        gauge = config.instrument(module.level)
        _fill(channels[column[module.level]], module=k)
        _fill(record, gauge_zero=gauge.zero, gauge_span=gauge.span)


def _describe(record: Record, module: Module, scale: Scale) -> None:
    network, reach_K = scale.network, (module.melting_width_K + module.hysteresis_K) / 2
    melt_K = module.melting_point_K - reach_K, module.melting_point_K + reach_K
    record["melts_from_K"], record["melts_to_K"] = module.curve.span_K if module.curve else melt_K
    usual_K = (module.soc_full_K, module.soc_empty_K, module.ambient_K)
    molten = max(module.liquid_specific_heat_J_kgK / module.solid_specific_heat_J_kgK, 1.0)
    _fill(
        record,
        coldest_K=min(usual_K),
        hottest_K=max(usual_K),
        room_K=module.ambient_K,
        response_s=scale.response_s,
        latent_J=scale.latent_J,
        sensible_J_K=molten * network.capacity_J_K.sum() + module.housing_J_K + module.plate_extra_J_K,
        ambient_W_K=module.ambient_W_K,
        even_wall=network.even_wall and len(module.plate) > len(module.inside),
        # A second source may hold a front where it is, or start another.
        front_recedes=network.front_recedes and not (module.circuits or module.heater),
    )
