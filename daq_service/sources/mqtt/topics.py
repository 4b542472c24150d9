"""Which messages are readings, and how long one stands. No socket, and time is an argument."""

import math
from typing import NamedTuple

from daq_service.config import Config
from daq_service.sources.mqtt.payloads import NotThere, number_in
from daq_service.sources.points import NoReading, Refusals, Scaling

# As Home Assistant, ESPHome, Tasmota, Zigbee2MQTT, Shelly and Homie say it.
ONLINE = {b"online", b'{"state":"online"}', b"true", b"1", b"connected", b"ready"}


class _Held(NamedTuple):
    value: float
    until_s: float
    was_new: bool


class Topics:
    """`payloads` has each channel's newest, and `retained` those channels where that is an old one."""

    def __init__(self, config: Config) -> None:
        self.refusals = Refusals()
        self.payloads: dict[str, bytes] = {}
        self.retained: set[str] = set()
        self._points = config.mqtt.channels
        self._scalings = {name: Scaling(config, name) for name in self._points}
        self._held: dict[str, _Held] = {}
        self._held_before: dict[str, _Held] = {}
        self._online: dict[str | None, bool] = {}

    @property
    def names(self) -> set[str]:
        return {topic for p in self._points.values() for topic in (p.topic, p.availability) if topic}

    def hear(self, topic: str, payload: bytes, retained: bool, now_s: float) -> dict[str, float]:
        """The new readings in a message."""
        readings = {}
        for name, point in self._points.items():
            if topic == point.availability:
                self._online[topic] = b"".join(payload.lower().split()) in ONLINE
                if not self._online[topic]:
                    self._forget(name)
            if topic == point.topic and (value := self._value(name, payload, retained)) is not None:
                if point.on_change:
                    self._hold(name, value, retained, now_s)
                if not retained:
                    readings[name] = value
        return readings

    def lose_link(self) -> None:
        """A change may now go unheard."""
        self._held_before |= self._held
        self._held, self._online = {}, {}

    def standing(self, now_s: float) -> dict[str, float]:
        return {
            name: held.value
            for name, held in self._held.items()
            if now_s <= held.until_s and (held.was_new or self._online.get(self._points[name].availability))
        }

    def _value(self, name: str, payload: bytes, retained: bool) -> float | None:
        self.payloads[name] = payload
        (self.retained.add if retained else self.retained.discard)(name)
        try:
            return self._scalings[name].in_si(number_in(payload, self._points[name].field))
        except NoReading as why:
            self.refusals.note(name, f"{self._points[name].topic}: {why}")
            if not isinstance(why, NotThere):
                self._forget(name)
            return None

    def _hold(self, name: str, value: float, retained: bool, now_s: float) -> None:
        point, before = self._points[name], self._held_before.pop(name, None)
        if retained and self._online.get(point.availability) is False:
            return
        if retained and before and before.value == value:
            # The broker bears out what we heard before the link broke.
            self._held[name] = before
        else:
            self._held[name] = _Held(value, now_s + (point.max_age_s or math.inf), not retained)

    def _forget(self, name: str) -> None:
        self._held.pop(name, None)
        self._held_before.pop(name, None)
