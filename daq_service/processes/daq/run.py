"""The run that samples are added to: its clock, its gaps, and when it must give way to a new one."""

from collections.abc import Callable

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.processes.daq.clock import TickClock, WallLabel
from daq_service.processes.daq.history import Cause, SampleHistory
from daq_service.processes.runtime.timing import KEPT_TICKS
from estimator_core.parameters import TICK_S

log = structlog.get_logger()


class Run:
    """Goes on with the run in `history`, if there is one. `cause` is that of a gap before the next sample."""

    def __init__(
        self, history: SampleHistory, steady: Callable[[], float], wall: Callable[[], float]
    ) -> None:
        self.history = history
        self.clock = TickClock(history.pace.tick_s)
        self.cause = Cause.NONE
        self._steady, self._wall = steady, wall
        self._label = WallLabel()
        if history.head:
            self.clock.set(self.last_tick, history.newest_monotonic_s())
            self.cause = Cause.DAQ_RESTART

    @property
    def last_tick(self) -> int:
        """-1 before the first sample."""
        return self.history.tick_of(self.history.head - 1) if self.history.head else -1

    def place(self, first: int, last: int, now_s: float, longest_break: int = KEPT_TICKS) -> int:
        """The run's tick for a source's tick 0, given a block of its ticks that ends now."""
        if self.clock.started and self.clock.tick_at(now_s) - self.last_tick > longest_break:
            self.leave()
        offset = self.last_tick + 1 - first
        if self.clock.started:
            offset = max(self.clock.tick_at(now_s) - last, offset)
        self.clock.set(offset + last, now_s)
        return offset

    def append(self, tick: int, next_tick: int, monotonic_s: float, values: NDArray[np.float64]) -> None:
        self._label.observe(self._steady(), self._wall(), self._steady())
        cause = self.cause if self.history.head else Cause.NONE
        if cause:
            lost_s = max(0, 2 * tick - next_tick - self.last_tick) * TICK_S
            log.warning("gap in the samples", cause=cause.name.lower(), lost_s=round(lost_s, 3))
        self.history.append(tick, next_tick, self._label.timestamp(monotonic_s), monotonic_s, values, cause)
        self.cause = Cause.NONE

    def leave(self) -> None:
        before = self.history.run
        self.history.begin_run()
        self.clock = TickClock(self.clock.tick_s)
        self.cause = Cause.NONE
        log.warning("too long a break to go on with the run", ended=before, run=self.history.run)
