"""The bridge's loop: listen to the service, and make each frame at the moment that it is sent."""

import math
import select
import time
from collections.abc import Callable

from daq_service.bridge.frame import FrameFormat, Reading
from daq_service.bridge.outlets import Outlet
from daq_service.bridge.verdicts import Verdicts
from daq_service.client import Client, StaleError
from daq_service.errors import InputError
from daq_service.steady import steady_s

# The client learns an estimate's age by seeing it arrive, so it must be asked often: within 0.1 s.
LISTEN_EVERY_S, SLOW_LISTEN_EVERY_S = 0.02, 0.08


class Frames:
    """Makes frames of the present."""

    def __init__(self, client: Client, form: FrameFormat) -> None:
        self._client = client
        self._form = form
        self._counter = 0
        self._verdicts = Verdicts()

    @property
    def listen_every_s(self) -> float:
        client = self._client
        is_slow = client.estimate and client.estimate.period_s and math.isfinite(client.age_s)
        return SLOW_LISTEN_EVERY_S if is_slow else LISTEN_EVERY_S

    def make(self, request: int) -> bytes:
        self._counter += 1
        return self._form.pack(self.read(), request, self._counter, time.time())

    def read(self) -> Reading:
        client = self._client
        try:
            estimate = client.latest()
            reading = self._form.read(estimate, client.layout, client.age_s)
        except (StaleError, InputError) as error:
            self._verdicts.stale(str(error))
            return self._form.stale(client.age_s)
        return self._verdicts.usable(reading)


def serve(frames: Frames, outlet: Outlet, rate_hz: float | None, on_beat: Callable[[float], None]) -> None:
    """Until an exception, such as KeyboardInterrupt."""
    period_s = 1 / rate_hz if rate_hz else math.inf
    due_s = steady_s() if rate_hz else math.inf
    while True:
        frames.read()
        wait_s = min(max(due_s - steady_s(), 0.0), frames.listen_every_s)
        if outlet.sockets:
            select.select(outlet.sockets, [], [], wait_s)
        else:
            # Windows refuses to select from nothing.
            time.sleep(wait_s)
        now_s = steady_s()
        if stream_due := now_s >= due_s:
            # Periods that were missed are skipped, not made up in a burst.
            due_s += period_s * (1 + (now_s - due_s) // period_s)
        outlet.serve(frames.make, stream_due)
        on_beat(now_s)
