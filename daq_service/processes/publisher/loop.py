"""The publisher: the one address that controllers know. It outlives the others, and never falls silent."""

import contextlib
import functools
import sys
import time
from pathlib import Path

import structlog
import zmq

from daq_service.config import Config
from daq_service.config.service import Service
from daq_service.processes.publisher.ticker import Ticker
from daq_service.processes.runtime.lifecycle import Lifecycle
from daq_service.processes.runtime.timing import END_TOPIC, Timing
from daq_service.status import Status
from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import STATUS_TEXT, Estimate, Frames, Layout, LearntCurves, Model, SensorHealth

# Subscribers send only their handshake and their topics.
MAX_INCOMING_BYTES = 4096
PASSED_ON = {kind.topic: kind for kind in (Layout, LearntCurves, Model)}

log = structlog.get_logger()


def serve(life: Lifecycle, config: Config) -> None:
    with contextlib.ExitStack() as stack:
        # Only the subscribers of a source that may be slow are listened to, so as to greet them.
        greets = config.source.kind == "pushed" or config.source_period_s is not None
        outlets = _open_outlets(life.context, config.service, stack, greets)
        heard = outlets if greets else []
        inlet = life.context.socket(zmq.SUB)
        inlet.subscribe(b"")
        sockets.connect(inlet, sockets.inner_address(config.service.address, "live"))
        life.ready(address=config.service.address, curve_address=config.service.curve_address)
        # Under `run` an estimator is sure to come, and controllers are spared the wait for it.
        ticker = Ticker(config, steady_s(), time.time(), quiet_at_first=life.supervised)
        relay = _Relay(ticker, life.decoder)
        status = None

        def publish(messages: list[Frames]) -> None:
            for frames in messages:
                for outlet in outlets:
                    sockets.send(outlet, frames)

        while not life.should_end(relay.ended):
            life.keep_pace(ticker.period_s)
            life.wait([inlet, *heard], ticker.next_stand_in_s)
            for frames in sockets.waiting(inlet):
                publish(relay.take(frames, steady_s()))
            if [word for outlet in heard for word, *_ in sockets.waiting(outlet) if _wants_estimates(word)]:
                ticker.greet()
            publish(ticker.stand_in(life.beat()))
            if ticker.status not in (status, None):
                status = ticker.status
                _report(life, status)


class _Relay:
    """Lets nothing through that is not a well-formed message."""

    def __init__(self, ticker: Ticker, decoder: Decoder) -> None:
        self.ended = False
        self._ticker = ticker
        self._decoder = decoder
        self._timing = functools.lru_cache(1)(functools.partial(decoder.decode, Timing))

    def take(self, frames: list[bytes], now_s: float) -> list[Frames]:
        match frames:
            case [Estimate.topic, payload, encoded_timing]:
                estimate = self._decoder.decode(Estimate, payload)
                if estimate and (timing := self._timing(encoded_timing)):
                    return self._ticker.offer(estimate, (Estimate.topic, payload), timing, now_s)
            case [SensorHealth.topic, payload, _]:
                health = self._decoder.decode(SensorHealth, payload)
                if health and self._ticker.is_current(health):
                    dropped = health.dropped_messages + self._decoder.dropped
                    return [health.model_copy(update={"dropped_messages": dropped}).frames()]
            case [topic, payload, _] if topic in PASSED_ON:
                if self._decoder.decode(PASSED_ON[topic], payload):
                    return [(topic, payload)]
            case [topic, _, _] if topic == END_TOPIC:
                self.ended = True
            case _:
                self._decoder.drop("an unknown topic, or the wrong number of frames")
        return []


def _wants_estimates(word: bytes) -> bool:
    """A subscription is a byte of 1, then the start of a topic."""
    return word[:1] == b"\x01" and Estimate.topic.startswith(word[1:])


def _open_outlets(
    context: sockets.Context, service: Service, stack: contextlib.ExitStack, listens: bool
) -> list[sockets.Socket]:
    outlets = [sockets.bind(_outlet(context, listens), service.address)]
    if service.curve_address is not None:
        from daq_service.wire.curve import guarded

        if sys.platform == "win32":
            import asyncio

            # pyzmq checks the keys in an event loop, and Windows' usual kind cannot wait on its sockets.
            asyncio.set_event_loop_policy(asyncio.WindowsSelectorEventLoopPolicy())
        encrypted = _outlet(context, listens)
        stack.enter_context(guarded(context, encrypted, Path(service.keys_folder).expanduser(), log.warning))
        outlets.append(sockets.bind(encrypted, service.curve_address))
    return outlets


def _outlet(context: sockets.Context, listens: bool) -> sockets.Socket:
    outlet = context.socket(zmq.XPUB if listens else zmq.PUB)
    if listens:
        outlet.xpub_verbose = True
    outlet.linger = 300
    outlet.maxmsgsize = MAX_INCOMING_BYTES
    outlet.tcp_keepalive = 1
    return outlet


def _report(life: Lifecycle, status: Status | None) -> None:
    if status is not None:
        say = log.warning if status >= Status.DEGRADED else log.info
        say("status changed", status=STATUS_TEXT[status])
        life.notifier.send(f"STATUS={STATUS_TEXT[status]}")
