"""The filters that a configuration describes."""

import math

from daq_service.config import Config
from daq_service.config.points import usual_max_age_s
from daq_service.config.schema import CHANNEL_KEYS
from daq_service.errors import InputError
from estimator_core.network import OUTLET
from estimator_core.series import Method, SeriesFilter
from estimator_core.shapes.dimensions import Spot
from estimator_core.wiring import Gauge, Meter, Place, Port, Sensor, WiredModule


def build_filters(config: Config, method: Method = "sdre", stride: int = 1) -> SeriesFilter:
    """Raises `InputError` for a configuration whose filter would diverge."""
    column = {name: k for k, name in enumerate(config.channels)}
    sensor = {
        name: Sensor(column[name], **config.thermocouple(name).model_dump(exclude={"offset_K"}))
        for name in config.channels_of("temperature")
    }
    meter = {name: Meter(column[name], m.rest_kg_s, m.gain, m.gain_std) for name, m in config.meters.items()}
    own = {name: config.instrument(name) for name in column}
    modules = []
    for module in config.modules:
        first, *ports = (
            Port(sensor[e.inlet], sensor.get(e.outlet or ""), meter.get(e.meter or ""), e.share)
            for e in module.ends
        )
        sensors: list[tuple[Place | Spot, Sensor]] = [(OUTLET, first.outlet)] if first.outlet else []
        sensors += [(place, sensor[name]) for place, names in module.on_wall.items() for name in names]
        sensors += [(spot, sensor[name]) for name, spot in module.inside.items()]
        heater, level = module.heater, module.level
        modules.append(
            WiredModule(
                module,
                first.inlet,
                tuple(sensors),
                first.meter,
                first.share,
                tuple(ports),
                Meter(column[heater], 0.0, own[heater].gain, own[heater].gain_std) if heater else None,
                column.get(module.ambient or ""),
                Gauge(column[level], **own[level].model_dump(include=CHANNEL_KEYS["share"]))
                if level
                else None,
            )
        )
    # An age that only follows from a live source's period would make a gap of each step of a slower log.
    assumed_s = config.bus and usual_max_age_s(config.bus.period_s)
    ages_s = {
        column[name]: one.max_age_s or math.inf
        for name, one in own.items()
        if one.on_change or one.max_age_s not in (None, assumed_s)
    }
    try:
        return SeriesFilter(
            modules,
            config.filter.preset,
            grid=config.grid if config.filter.nx or config.filter.ny else None,
            method=method,
            stride=stride,
            max_flow_kg_s=config.limits.max_flow_kg_s,
            rest_flow_kg_s=config.limits.rest_flow_kg_s,
            flow_gain=config.filter.flow_gain,
            flow_gain_std=config.filter.flow_gain_std,
            start_soc=config.filter.start_soc,
            start_soc_std=config.filter.start_soc_std,
            max_ages_s=ages_s,
            max_soc_std=config.filter.max_soc_std,
            on_change=any(own[name].on_change for name in (*meter, *config.channels_of("power"))),
        )
    except ValueError as error:
        raise InputError(f"configuration, [filter] for {error}") from None
