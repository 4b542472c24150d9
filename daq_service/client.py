"""What a controller imports: the newest estimate, its age, and an exception when it must not be used."""

import math
import os
import time
from pathlib import Path
from typing import Self

import zmq

from daq_service.errors import InputError
from daq_service.status import Status
from daq_service.wire import DEFAULT_ADDRESS, sockets
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import PUBLISHED, Estimate, Layout, LearntCurves, SensorHealth

__all__ = ["Client", "Estimate", "StaleError", "Status"]

# ZeroMQ keeps the oldest messages for a subscriber that does not read. After this long, start afresh.
_MAX_UNREAD_S = 2.0
_MAX_SILENCE_S = 2.0
_JOIN_S = 0.25
_PROMPT_S = 0.1
# Two computers' steady clocks differ in rate by less than this.
_MAX_DRIFT = 1e-3
_KINDS = {kind.topic: kind for kind in PUBLISHED}


class StaleError(Exception):
    """There is no estimate that a controller may act on. The message says why."""


class Client:
    """A subscriber that always gives the present, however seldom it is asked. For one thread.

    `keys` is a folder from `tes-daq keys`, for the service's `curve_address`. After any call,
    `estimate`, `health`, `layout` and `learnt` are the newest messages of their kind, fit for use or not.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        max_age_s: float = 0.5,
        keys: str | os.PathLike[str] | None = None,
    ) -> None:
        self.address = address
        self.max_age_s = max_age_s
        self.estimate: Estimate | None = None
        self.health: SensorHealth | None = None
        self.layout: Layout | None = None
        self.learnt: LearntCurves | None = None
        self._keys = keys
        self._decoder = Decoder()
        self._clock_offset_s = math.inf
        self._created_s = self._heard_s = time.monotonic()
        self._socket = self._subscribe()

    @property
    def age_s(self) -> float:
        """Time since the instant that `estimate` describes. No wall clock enters it."""
        if self.estimate is None or math.isinf(self._clock_offset_s):
            return math.inf
        return time.monotonic() - self._clock_offset_s - self.estimate.monotonic_s

    @property
    def dropped_messages(self) -> int:
        return self._decoder.dropped

    def latest(self, timeout_s: float = 0.0) -> Estimate:
        """The newest estimate. Raises `StaleError` if none fit for use comes within `timeout_s`."""
        deadline_s = time.monotonic() + timeout_s
        self.poll()
        while (objection := self._objection()) and time.monotonic() < deadline_s:
            self.poll(min(deadline_s - time.monotonic(), _JOIN_S))
        if objection or self.estimate is None:
            raise StaleError(objection)
        return self.estimate

    def poll(self, timeout_s: float = 0.0) -> bool:
        """Take in what has arrived, waiting up to `timeout_s` for an estimate. True if there was one."""
        before = self.estimate
        began_s = time.monotonic()
        deadline_s = began_s + timeout_s
        if before is None:
            deadline_s = max(deadline_s, self._created_s + _JOIN_S)
        while True:
            now_s = time.monotonic()
            unread = now_s - self._read_s > _MAX_UNREAD_S
            if unread or now_s - max(self._heard_s, self._joined_s) > _MAX_SILENCE_S:
                self._socket.close()
                self._socket = self._subscribe()
            self._drain()
            heard = self.estimate is not before
            if heard and math.isfinite(self.age_s):
                return True
            if unread or heard:
                # The age is not known until an estimate has been seen to arrive.
                deadline_s = max(deadline_s, began_s + _JOIN_S)
            if now_s >= deadline_s:
                return heard
            sockets.wait([self._socket], min(deadline_s - now_s, _PROMPT_S / 2))

    def close(self) -> None:
        self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _objection(self) -> str:
        if self.estimate is None:
            return f"nothing heard from {self.address}: is the service running?"
        if math.isinf(self.age_s):
            return f"{self.address} has fallen silent"
        if self.age_s > self.max_age_s:
            return f"the newest estimate from {self.address} is {self.age_s:.2f} s old"
        if self.estimate.status == Status.STALE:
            return "the service says that its estimate is stale: its daq or its estimator is down"
        return ""

    def _subscribe(self) -> sockets.Socket:
        subscriber: sockets.Socket = zmq.Context.instance().socket(zmq.SUB)
        try:
            if self._keys is not None:
                from daq_service.wire.curve import use_keys

                use_keys(subscriber, Path(self._keys))
            for topic in _KINDS:
                subscriber.subscribe(topic)
            sockets.connect(subscriber, self.address)
        except zmq.ZMQError:
            subscriber.close()
            raise InputError(f'{self.address!r} is not an address like "{DEFAULT_ADDRESS}"') from None
        self._joined_s = self._read_s = time.monotonic()
        return subscriber

    def _drain(self) -> None:
        previous_s, self._read_s = self._read_s, time.monotonic()
        for frames in sockets.waiting(self._socket, most=10_000):
            if len(frames) != 2 or frames[0] not in _KINDS:
                self._decoder.drop("not a topic and a message")
                continue
            match self._decoder.decode(_KINDS[frames[0]], frames[1]):
                case Estimate() as estimate:
                    self._take(estimate, previous_s)
                case SensorHealth() as health:
                    self.health = health
                case Layout() as layout:
                    self.layout = layout
                case LearntCurves() as learnt:
                    self.learnt = learnt

    def _take(self, estimate: Estimate, arrived_after_s: float) -> None:
        """The quickest delivery so far ties the service's steady clock to ours."""
        now_s = time.monotonic()
        if self.estimate is None or estimate.run != self.estimate.run:
            self._clock_offset_s = math.inf
        if math.isfinite(self._clock_offset_s) or now_s - arrived_after_s < _PROMPT_S:
            drifted_s = self._clock_offset_s + _MAX_DRIFT * (now_s - self._heard_s)
            self._clock_offset_s = min(drifted_s, now_s - estimate.monotonic_s)
        self.estimate, self._heard_s = estimate, now_s
