"""What a controller imports: the newest estimate, its age, and an exception when it must not be used."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Self

import zmq

from daq_service.errors import InputError
from daq_service.status import Status
from daq_service.steady import steady_s
from daq_service.wire import DEFAULT_ADDRESS, sockets
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import PUBLISHED, Estimate, Layout, LearntCurves, Model, SensorHealth
from estimator_core.parameters import TICK_S

if TYPE_CHECKING:
    from estimator_core.forecast.model import StoreModel
    from estimator_core.materials import Floats

__all__ = ["Client", "Estimate", "StaleError", "Status"]

# ZeroMQ keeps the oldest messages for a subscriber that does not read. After this long, start afresh.
_MAX_UNREAD_S = 2.0
_MAX_SILENCE_S = 2.0
_JOIN_S = 0.25
_PROMPT_S = 0.1
# Two computers' steady clocks differ in rate by less than this.
_MAX_DRIFT = 1e-3
# A model that was sent this long before the newest estimate is from an estimator that has stopped.
_MAX_MODEL_AGE_S = 5.0
# A sped-up rig can outrun the models, and its inputs may have changed since the last. So the next is awaited.
_MAX_MODEL_BEHIND_S = 0.5
_FIRST_MODEL_S, _FIRST_LAYOUT_S = 1.0, 2.0
_KINDS = {kind.topic: kind for kind in PUBLISHED}


class StaleError(Exception):
    """There is no estimate that a controller may act on. The message says why."""


class Client:
    """A subscriber that always gives the present, however seldom it is asked. For one thread.

    An estimate may be older than `max_age_s` by its `next_within_s`, which is 0 if one comes on every tick.
    With `max_soc_std`, an estimate whose overall `soc_std` is above that is not fit for use.
    `keys` is a folder from `tes-daq keys`, for the service's `curve_address`. After any call,
    `estimate`, `health`, `layout` and `learnt` are the newest messages of their kind, fit for use or not.
    """

    def __init__(
        self,
        address: str = DEFAULT_ADDRESS,
        *,
        max_age_s: float = 0.5,
        keys: str | os.PathLike[str] | None = None,
        max_soc_std: float | None = None,
    ) -> None:
        if max_soc_std is not None and not max_soc_std > 0:
            raise InputError(f"max_soc_std is {max_soc_std}: give a share of a full store, such as 0.03")
        self.max_soc_std = max_soc_std
        self.address = address
        self.max_age_s = max_age_s
        self.estimate: Estimate | None = None
        self.health: SensorHealth | None = None
        self.layout: Layout | None = None
        self.learnt: LearntCurves | None = None
        self._keys = keys
        # The model is large, so it is subscribed to only once it is wanted, and decoded only on demand.
        self._topics = set(_KINDS) - {Model.topic}
        self._model_payload = b""
        self._decoder = Decoder()
        self._clock_offset_s = math.inf
        self._created_s = self._heard_s = steady_s()
        self._socket = self._subscribe()

    @property
    def age_s(self) -> float:
        """Time since the instant that `estimate` describes. No wall clock enters it."""
        if self.estimate is None or math.isinf(self._clock_offset_s):
            return math.inf
        return steady_s() - self._clock_offset_s - self.estimate.monotonic_s

    @property
    def dropped_messages(self) -> int:
        return self._decoder.dropped

    def latest(self, timeout_s: float = 0.0) -> Estimate:
        """The newest estimate. Raises `StaleError` if none fit for use comes within `timeout_s`."""
        deadline_s = steady_s() + timeout_s
        self.poll()
        while (objection := self._objection()) and steady_s() < deadline_s:
            self.poll(min(deadline_s - steady_s(), _JOIN_S))
        if objection or self.estimate is None:
            raise StaleError(objection)
        return self.estimate

    def model(self, timeout_s: float = 0.0) -> "StoreModel":
        """The store as in the newest estimate, with what has been learnt, for forecasts and linear models.

        Raises `StaleError` as `latest` does. If no model has come yet, it waits up to a second more for one.
        """
        from estimator_core.forecast.model import StoreModel

        deadline_s = steady_s() + timeout_s
        if Model.topic not in self._topics:
            self._topics.add(Model.topic)
            self._socket.subscribe(Model.topic)
        awaited = False
        while True:
            estimate = self.latest(max(deadline_s - steady_s(), 0.0))
            sent = self._decoder.decode(Model, self._model_payload) if self._model_payload else None
            if sent and sent.run == estimate.run and estimate.monotonic_s - sent.sent_s < _MAX_MODEL_AGE_S:
                behind_s = (estimate.tick - sent.tick) * TICK_S
                if behind_s > _MAX_MODEL_BEHIND_S and not (estimate.period_s or awaited):
                    self._await_model()
                    awaited = True
                    continue
                model = StoreModel(sent.store)
                return (
                    model.forecast(model.inlet_K, model.flow_kg_s, behind_s).model if behind_s > 0 else model
                )
            self._model_payload = b""
            if steady_s() >= deadline_s + _FIRST_MODEL_S + estimate.next_within_s:
                raise StaleError(f"{self.address} sends no model: it has no inlet, or is an older tes-daq")
            self.poll(_PROMPT_S)

    def _await_model(self) -> None:
        last, deadline_s = self._model_payload, steady_s() + _FIRST_MODEL_S
        while self._model_payload is last and steady_s() < deadline_s:
            self.poll(_PROMPT_S)

    def temperatures_K(self, nx: int, ny: int, timeout_s: float = 0.0) -> "Floats":
        """Those of `latest`, as means over the volumes of your own grid: [module, row, column].

        The rows are the fluid, the wall, then equal shares of the storage. If the grid's `layout` has not
        come yet, it waits up to two seconds more for that.
        """
        from daq_service.wire.regrid import temperatures_on_grid_K

        deadline_s = steady_s() + timeout_s
        while True:
            estimate = self.latest(max(deadline_s - steady_s(), 0.0))
            if self.layout is not None and self.layout.run == estimate.run:
                return temperatures_on_grid_K(estimate, self.layout, nx, ny)
            if steady_s() >= deadline_s + _FIRST_LAYOUT_S:
                raise StaleError(f"{self.address} sends no layout: its estimator is down")
            self.poll(_PROMPT_S)

    def poll(self, timeout_s: float = 0.0) -> bool:
        """Take in what has arrived, waiting up to `timeout_s` for an estimate. True if there was one."""
        before = self.estimate
        began_s = steady_s()
        deadline_s = began_s + timeout_s
        if before is None:
            deadline_s = max(deadline_s, self._created_s + _JOIN_S)
        while True:
            now_s = steady_s()
            unread = now_s - self._read_s > _MAX_UNREAD_S
            if unread:
                if self.estimate and self.estimate.next_within_s and not self.estimate.period_s:
                    # A sped-up rig may be waiting for us, and then the queue ends with the present.
                    self._drain()
                    before = self.estimate
                self._rejoin()
            self._drain()
            heard = self.estimate is not before
            if heard and math.isfinite(self.age_s):
                return True
            # A slow source's next estimate is a beat away, but a new subscriber is greeted with one.
            wants_greeting = heard and self._joined_s < began_s and self.estimate and self.estimate.period_s
            if wants_greeting or now_s - max(self._heard_s, self._joined_s) > _MAX_SILENCE_S:
                self._rejoin()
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
        objection = self._fault()
        ended = (
            self.estimate and self.layout and self.layout.finished and self.layout.run == self.estimate.run
        )
        return f"the replay has finished, and {objection}" if objection and ended else objection

    def _fault(self) -> str:
        if self.estimate is None:
            return f"nothing heard from {self.address}: is the service running?"
        if math.isinf(self.age_s):
            return f"{self.address} has fallen silent"
        if self.age_s > self.max_age_s + self.estimate.next_within_s:
            return f"the newest estimate from {self.address} is {self.age_s:.2f} s old"
        if self.estimate.status == Status.STALE:
            return "the service says that its estimate is stale: no readings come, or its estimator is down"
        if self.max_soc_std is not None and (soc_std := _soc_std(self.estimate)) > self.max_soc_std:
            return f"the SOC is too unsure: soc_std is {soc_std:.3g}, and max_soc_std is {self.max_soc_std:g}"
        return ""

    def _rejoin(self) -> None:
        self._socket.close()
        self._socket = self._subscribe()

    def _subscribe(self) -> sockets.Socket:
        subscriber: sockets.Socket = zmq.Context.instance().socket(zmq.SUB)
        try:
            if self._keys is not None:
                from daq_service.wire.curve import use_keys

                use_keys(subscriber, Path(self._keys))
            for topic in self._topics:
                subscriber.subscribe(topic)
            sockets.connect(subscriber, self.address)
        except zmq.ZMQError:
            subscriber.close()
            raise InputError(f'{self.address!r} is not an address like "{DEFAULT_ADDRESS}"') from None
        self._joined_s = self._read_s = steady_s()
        return subscriber

    def _drain(self) -> None:
        previous_s, self._read_s = self._read_s, steady_s()
        for frames in sockets.waiting(self._socket, most=10_000):
            if len(frames) != 2 or frames[0] not in _KINDS:
                self._decoder.drop("not a topic and a message")
                continue
            if frames[0] == Model.topic:
                self._model_payload = frames[1]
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
        now_s = steady_s()
        if self.estimate is None or estimate.run != self.estimate.run:
            self._clock_offset_s = math.inf
        if math.isfinite(self._clock_offset_s) or now_s - arrived_after_s < _PROMPT_S:
            drifted_s = self._clock_offset_s + _MAX_DRIFT * (now_s - self._heard_s)
            self._clock_offset_s = min(drifted_s, now_s - estimate.monotonic_s)
        self.estimate, self._heard_s = estimate, now_s


def _soc_std(estimate: Estimate) -> float:
    """A service of the first release sends only the modules' own, of which the largest is a safe bound."""
    if estimate.soc_std is not None:
        return estimate.soc_std
    return max(math.inf if module.soc_std is None else module.soc_std for module in estimate.modules)
