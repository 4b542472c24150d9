"""From a source to numbered, timed samples: pacing, faults, and the gaps that they leave."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.processes.daq.clock import TickClock, WallLabel
from daq_service.processes.daq.history import Cause, SampleHistory
from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.sources.protocol import Source, SourceFault
from daq_service.steady import steady_s
from daq_service.wire.feed import MAX_BATCH
from estimator_core.parameters import TICK_S

FIRST_RETRY_S = 0.1
LAST_RETRY_S = 2.0
# Faster than real time, a machine that falls this far behind slows the run instead.
MAX_SLIP_S = 0.05

log = structlog.get_logger()


class Acquisition:
    """Appends what the source gives to `history`, going on with the run that is there if it can.

    `sample_ticks` is the spacing of the samples of a source that has its own clock.
    """

    def __init__(
        self,
        source: Source,
        history: SampleHistory,
        steady: Callable[[], float] = steady_s,
        wall: Callable[[], float] = time.time,
        sample_ticks: int = 1,
    ) -> None:
        self.fault = ""
        self._source = source
        self._history = history
        self._sample_ticks = sample_ticks
        self._steady, self._wall = steady, wall
        self._clock = TickClock(history.pace.tick_s)
        self._label = WallLabel()
        self._ahead: deque[tuple[int, NDArray[np.float64]]] = deque()
        self._exhausted = False
        self._cause = Cause.NONE
        self._first_tick: int | None = None
        self._retry_at_s: float | None = -math.inf
        self._retry_in_s = FIRST_RETRY_S
        if history.head:
            self._clock.set(history.tick_of(history.head - 1), history.newest_monotonic_s())
            self._cause = Cause.DAQ_RESTART

    @property
    def ended(self) -> bool:
        return self._exhausted and not self._ahead

    def open(self) -> None:
        try:
            self._source.open()
        except SourceFault as fault:
            self._fail(fault)
            return
        self._retry_at_s = self._first_tick = None
        if self._clock.started and not self._source.has_clock:
            # Such a source starts over and has to be wound forward, which would take too long.
            self._leave_run_if(self._clock.tick_at(self._steady()) > KEPT_TICKS)

    def advance(self) -> float:
        """Take in whatever is due. Returns the time at which to call again."""
        if self._retry_at_s is not None:
            if self._steady() >= self._retry_at_s:
                self.open()
            return self._retry_at_s or -math.inf
        try:
            return self._read_clocked() if self._source.has_clock else self._read_paced()
        except SourceFault as fault:
            self._fail(fault)
            return -math.inf

    def _read_clocked(self) -> float:
        block = self._source.read()
        now_s = self._steady()
        self._exhausted = block is None
        if block:
            ticks = block.tick.tolist()
            if self._first_tick is None:
                self._first_tick = self._place(ticks[0], ticks[-1], now_s)
            self._clock.follow(self._first_tick + ticks[-1], now_s)
            for tick, values in zip(ticks, block.values, strict=True):
                self._append(self._first_tick + tick, self._first_tick + tick + self._sample_ticks, values)
            # The next read would only block, so there is time to hear the followers first.
            return self._clock.time_s(self._first_tick + ticks[-1]) + self._sample_ticks * TICK_S / 2
        return -math.inf

    def _place(self, first: int, last: int, now_s: float) -> int:
        """The run's tick for the source's tick 0, given its first block."""
        if self._clock.started:
            before = self._history.tick_of(self._history.head - 1)
            self._leave_run_if(self._clock.tick_at(now_s) - before > KEPT_TICKS)
        offset = max(self._clock.tick_at(now_s) - last, before + 1 - first) if self._clock.started else 0
        self._clock.set(offset + last, now_s)
        return offset

    def _read_paced(self) -> float:
        # One row ahead, so that each sample can say when the next will come.
        if len(self._ahead) < 2 and not self._exhausted:
            block = self._source.read()
            self._exhausted = block is None
            self._ahead.extend(zip(block.tick.tolist(), block.values, strict=True) if block else ())
            return -math.inf
        now_s = self._steady()
        began = self._ahead[0][0] if self._ahead else 0
        while len(self._ahead) > (not self._exhausted) and self._ahead[0][0] < began + MAX_BATCH:
            tick, values = self._ahead[0]
            if not self._clock.started:
                self._clock.set(tick, now_s)
            late_s = now_s - self._clock.time_s(tick)
            if late_s < 0:
                return self._clock.time_s(tick)
            self._ahead.popleft()
            if self._cause and self._was_missed(tick, late_s):
                continue
            if late_s > MAX_SLIP_S and self._history.pace.sped_up:
                self._clock.set(tick, now_s - MAX_SLIP_S)
            self._append(tick, self._ahead[0][0] if self._ahead else tick + 1, values)
        return -math.inf

    def _was_missed(self, tick: int, late_s: float) -> bool:
        """The rig went on while nobody was reading it, and a simulated one has to do the same."""
        return late_s > MAX_SLIP_S or tick <= self._history.tick_of(self._history.head - 1)

    def _append(self, tick: int, next_tick: int, values: NDArray[np.float64]) -> None:
        self._label.observe(self._steady(), self._wall(), self._steady())
        if self._cause:
            lost = max(0, tick - self._history.tick_of(self._history.head - 1) - self._sample_ticks)
            log.warning("gap in the samples", cause=self._cause.name.lower(), lost_s=round(lost * TICK_S, 3))
        if self.fault:
            log.info("the source works again")
        monotonic_s = self._clock.time_s(tick)
        timestamp = self._label.timestamp(monotonic_s)
        self._history.append(tick, next_tick, timestamp, monotonic_s, values, self._cause)
        self._cause, self.fault, self._retry_in_s = Cause.NONE, "", FIRST_RETRY_S

    def _fail(self, fault: SourceFault) -> None:
        if str(fault) != self.fault:
            log.error("the source failed; trying again until it works", reason=str(fault))
        self.fault = str(fault) or "unknown"
        self._source.close()
        self._ahead.clear()
        if self._history.head:
            self._cause = self._cause or Cause.SOURCE_FAULT
        self._retry_at_s = self._steady() + self._retry_in_s
        self._retry_in_s = min(2 * self._retry_in_s, LAST_RETRY_S)

    def _leave_run_if(self, too_long: bool) -> None:
        if too_long:
            before = self._history.run
            self._history.begin_run()
            self._clock = TickClock(self._clock.tick_s)
            self._cause = Cause.NONE
            log.warning("too long a break to go on with the run", ended=before, run=self._history.run)
