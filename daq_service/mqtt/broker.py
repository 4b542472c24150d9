"""A link to the broker that mends itself. Its thread only notes what happens, so no payload can kill it."""

import os
import secrets
import ssl
import sys
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import structlog
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from daq_service.config.mqtt import PASSWORD_VARIABLE, Mqtt
from daq_service.errors import InputError
from daq_service.inbox import Inbox

# A dead link is noticed within twice this, at either end.
KEEP_ALIVE_S = 10
RETRY_S = (1, 4)
MAX_WAITING = 10_000
MAX_PASSWORD_BYTES = 2**16 - 1
ONLINE, OFFLINE = "online", "offline"

log = structlog.get_logger()


class Message(NamedTuple):
    """A `retained` one was kept by the broker from some time before we subscribed."""

    topic: str
    payload: bytes
    retained: bool


class Change(NamedTuple):
    """The link is up if `fault` is empty."""

    fault: str


class _Client(Client):
    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        """A malformed packet would end the thread, and leave a link that seems to be up."""
        while True:
            try:
                return super().loop_forever(timeout, retry_first_connection)
            except Exception:
                if self.on_connect_fail:
                    self.on_connect_fail(self, None)
                time.sleep(RETRY_S[0])
                self.connect_async(self.host, self.port, self.keepalive)


class Broker:
    """Raises `InputError` for a password or a certificate that cannot be read.

    `will_topic` says "offline" once we have closed, died or lost the link.
    """

    def __init__(self, settings: Mqtt, topics: Iterable[str], will_topic: str | None = None) -> None:
        self.fault = self._first_fault = f"calling {settings.place}"
        self._settings, self._topics, self._will_topic = settings, sorted(set(topics)), will_topic
        self._was_refused = False
        # Two clients with one id would keep evicting each other. A clean session has no old messages.
        client = self._client = _Client(CallbackAPIVersion.VERSION2, f"tesdaq{secrets.token_hex(8)}")
        if settings.username:
            client.username_pw_set(settings.username, _password(settings))
        if settings.tls:
            client.tls_set_context(_tls_context(settings))
        if will_topic:
            client.will_set(will_topic, OFFLINE, qos=1, retain=True)
        self._inbox: Inbox[Message | Change] = Inbox()
        self.bell = self._inbox.bell
        client.on_connect, client.on_connect_fail = self._on_connect, self._on_connect_fail
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.on_disconnect = self._on_disconnect
        client.reconnect_delay_set(*RETRY_S)
        client.connect_async(settings.host, settings.broker_port, KEEP_ALIVE_S)
        client.loop_start()

    @property
    def has_failed(self) -> bool:
        return self.fault not in ("", self._first_fault)

    def take(self) -> list[Message | Change]:
        """What has happened since the last call, in order."""
        events = self._inbox.take()
        for event in events:
            if isinstance(event, Change) and event.fault != self.fault:
                self.fault = event.fault
                if event.fault:
                    log.error("no link to the broker; trying again until it works", reason=event.fault)
                else:
                    log.info(f"connected to {self._settings.place}")
        return events

    def publish(self, topic: str, payload: str | bytes, retain: bool = False) -> None:
        """Nothing is kept for a link that is down: it would be old by the time that it came."""
        if not self.fault:
            self._client.publish(topic, payload, qos=0, retain=retain)

    def close(self) -> None:
        if self._will_topic:
            # The broker sends no will after a farewell.
            self.publish(self._will_topic, OFFLINE, retain=True)
        self._client.disconnect()
        self._client.loop_stop()
        self._inbox.close()

    def _fail(self, cause: str) -> None:
        self._inbox.put(Change(f"{self._settings.place}: {cause}"))

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: ReasonCode, _more: Any) -> None:
        self._was_refused = reason.is_failure
        if reason.is_failure:
            self._fail(f"it refuses us ({reason}); check username and password_file under [mqtt]")
        elif self._topics:
            # After each restart too, for the broker has forgotten.
            client.subscribe([(topic, 0) for topic in self._topics])
        else:
            self._inbox.put(Change(""))

    def _on_subscribe(
        self, _client: Any, _data: Any, _id: int, reasons: list[ReasonCode], _more: Any
    ) -> None:
        for topic, reason in zip(self._topics, reasons, strict=False):
            if reason.is_failure:
                log.error("the broker does not let us read a topic; see its access list", topic=topic)
        self._inbox.put(Change(""))

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()
        if isinstance(error, ssl.SSLCertVerificationError):
            self._fail(f"its certificate is not trusted ({error.verify_message}); check host and ca_file")
        else:
            cause = getattr(error, "strerror", None) or type(error).__name__
            self._fail(f"{cause}; check that it runs, and host, port and tls under [mqtt]")

    def _on_disconnect(self, *_: Any) -> None:
        if not self._was_refused:
            self._fail("the link broke; if it never holds, check port, tls and cert_file under [mqtt]")
        self._was_refused = False

    def _on_message(self, _client: Any, _data: Any, message: MQTTMessage) -> None:
        if len(self._inbox) < MAX_WAITING:
            self._inbox.put(Message(message.topic, bytes(message.payload), message.retain))


def _password(settings: Mqtt) -> str | None:
    if not settings.password_file:
        return os.environ.get(PASSWORD_VARIABLE)
    place = f"mqtt.password_file: {settings.password_file}"
    try:
        with Path(settings.password_file).open("rb") as file:
            raw = file.read(MAX_PASSWORD_BYTES)
        # As Windows' shells write it, or else.
        lines = raw.decode("utf-16" if raw[:2] == b"\xff\xfe" else "utf-8-sig").strip("\r\n").split("\n")
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{place}: save it as UTF-8") from None
    if len(lines) > 1 or not lines[0]:
        raise InputError(f"{place}: it must hold the password alone, on one line")
    return lines[0]


def _tls_context(settings: Mqtt) -> ssl.SSLContext:
    place = f"mqtt.ca_file: {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            place = f"mqtt.cert_file and key_file: {settings.cert_file}, {settings.key_file or 'not set'}"
            # Or OpenSSL would wait at the terminal for a pass phrase.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except ssl.SSLError:
        raise InputError(f"{place}: give PEM files that belong together, with no pass phrase") from None
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None
    return context
