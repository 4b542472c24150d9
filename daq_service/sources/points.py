"""From a point's number to a reading in SI, and an account of the points that gave none."""

import math
from collections import Counter

import structlog

from daq_service.config import Config

log = structlog.get_logger()


class NoReading(Exception):
    """The message says why, and what may mend it."""


class Scaling:
    def __init__(self, config: Config, channel: str) -> None:
        assert config.bus
        self._point = config.bus.channels[channel]
        self._unit = unit = self._point.parsed_unit
        self._scale = unit.scale * (config.meters[channel].density_kg_m3 if unit.by_volume else 1.0)

    def in_si(self, number: float) -> float:
        """Raises `NoReading`."""
        point = self._point
        if number in point.no_sensor:
            raise NoReading(f"{number:g} stands for no sensor; check the sensor and its wire")
        value = (number * point.scale + point.offset) * self._scale + self._unit.offset
        if not math.isfinite(value):
            raise NoReading(f"{number:g} is no reading")
        # As in files: 11.27 °C is 284.42 K, not 284.41999999999996.
        return round(value, 12)


class Refusals:
    """Logs a channel's first, tenth, hundredth and so on, so that a dead sensor fills no disk."""

    def __init__(self) -> None:
        self.newest: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def note(self, channel: str, reason: str) -> None:
        self.newest[channel] = reason
        self._counts[channel] += 1
        if math.log10(self._counts[channel]).is_integer():
            log.warning("no reading", channel=channel, reason=reason, times=self._counts[channel])
