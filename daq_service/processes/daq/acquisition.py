"""From a source to numbered, timed samples: pacing, faults, and the gaps that they leave."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.processes.daq.history import Cause, SampleHistory
from daq_service.processes.daq.run import Run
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
        self._steady = steady
        self._run = Run(history, steady, wall)
        self._ahead: deque[tuple[int, NDArray[np.float64]]] = deque()
        self._exhausted = False
        self._first_tick: int | None = None
        self._retry_at_s: float | None = -math.inf
        self._retry_in_s = FIRST_RETRY_S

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
        clock = self._run.clock
        if clock.started and not self._source.has_clock and clock.tick_at(self._steady()) > KEPT_TICKS:
            # Such a source starts over and has to be wound forward, which would take too long.
            self._run.leave()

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
                self._first_tick = self._run.place(ticks[0], ticks[-1], now_s)
            self._run.clock.follow(self._first_tick + ticks[-1], now_s)
            for tick, values in zip(ticks, block.values, strict=True):
                self._append(self._first_tick + tick, self._first_tick + tick + self._sample_ticks, values)
            # The next read would only block, so there is time to hear the followers first.
            return self._run.clock.time_s(self._first_tick + ticks[-1]) + self._sample_ticks * TICK_S / 2
        return -math.inf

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
            if not self._run.clock.started:
                self._run.clock.set(tick, now_s)
            late_s = now_s - self._run.clock.time_s(tick)
            if late_s < 0:
                return self._run.clock.time_s(tick)
            self._ahead.popleft()
            if self._run.cause and self._was_missed(tick, late_s):
                continue
            if late_s > MAX_SLIP_S and self._history.pace.sped_up:
                self._run.clock.set(tick, now_s - MAX_SLIP_S)
            self._append(tick, self._ahead[0][0] if self._ahead else tick + 1, values)
        return -math.inf

    def _was_missed(self, tick: int, late_s: float) -> bool:
        """The rig went on while nobody was reading it, and a simulated one has to do the same."""
        return late_s > MAX_SLIP_S or tick <= self._run.last_tick

    def _append(self, tick: int, next_tick: int, values: NDArray[np.float64]) -> None:
        self._run.append(tick, next_tick, self._run.clock.time_s(tick), values)
        if self.fault:
            log.info("the source works again")
        self.fault, self._retry_in_s = "", FIRST_RETRY_S

    def _fail(self, fault: SourceFault) -> None:
        if str(fault) != self.fault:
            log.error("the source failed; trying again until it works", reason=str(fault))
        self.fault = str(fault) or "unknown"
        self._source.close()
        self._ahead.clear()
        if self._history.head:
            self._run.cause = self._run.cause or Cause.SOURCE_FAULT
        self._retry_at_s = self._steady() + self._retry_in_s
        self._retry_in_s = min(2 * self._retry_in_s, LAST_RETRY_S)
