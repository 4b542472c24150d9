"""What is published, and when: the state now and then, and at once when its status changes."""

import math
from typing import Any

import orjson
import structlog

from daq_service.client import Client, StaleError
from daq_service.config import Config
from daq_service.mqtt.broker import OFFLINE, ONLINE, Broker, Change, Message
from daq_service.mqtt.discovery import discovery_messages
from daq_service.mqtt.state import States
from daq_service.status import Status

USUAL_EVERY_S = (1.0, 10.0)

log = structlog.get_logger()


def interval_s(config: Config) -> float:
    least_s, most_s = USUAL_EVERY_S
    return config.mqtt.publish_every_s or min(max(config.source_period_s or 0.0, least_s), most_s)


class Announcer:
    """Raises `InputError` as `Broker` does."""

    def __init__(self, config: Config, client: Client) -> None:
        self._settings = settings = config.mqtt
        self._client = client
        self._every_s = interval_s(config)
        self._states = States(config)
        self._discovery = discovery_messages(settings, self._every_s) if settings.discovery else {}
        births = [f"{settings.discovery_prefix}/status"] if settings.discovery else []
        self._broker = Broker(settings, births, settings.availability_topic)
        self._status: int | None = None
        self._due_s = -math.inf

    def advance(self, now_s: float) -> None:
        """Call several times a second."""
        if any(map(_calls_for_discovery, self._broker.take())):
            for topic, message in self._discovery.items():
                self._broker.publish(topic, orjson.dumps(message), retain=True)
            self._due_s = -math.inf
        try:
            estimate, objection = self._client.latest(), ""
        except StaleError as error:
            estimate, objection = None, str(error)
        status = estimate.status if estimate else Status.STALE
        if status == self._status and now_s < self._due_s:
            return
        if objection and status != self._status:
            log.warning("the estimate is stale", reason=objection)
        elif not objection and self._status in (None, Status.STALE):
            log.info("the estimate is usable", status=status.name.lower())
        self._status, self._due_s = status, now_s + self._every_s
        self._publish(self._states.of(estimate) if estimate else self._states.stale())

    def close(self) -> None:
        self._publish(self._states.stale())
        self._broker.close()

    def _publish(self, state: dict[str, Any]) -> None:
        # Not retained: a later subscriber would take it for new.
        self._broker.publish(self._settings.state_topic, orjson.dumps(state))
        # Each time, for the will of an earlier link may be sent long after this one began.
        word = OFFLINE if state["status"] == Status.STALE else ONLINE
        self._broker.publish(self._settings.availability_topic, word, retain=True)


def _calls_for_discovery(event: Message | Change) -> bool:
    """The broker or Home Assistant has started, and may have forgotten us."""
    return not event.fault if isinstance(event, Change) else event.payload == ONLINE.encode()
