"""Giving ticks to rows that come when their sender pleases. No socket, and time is an argument.

Rows with times of their own keep their spacing, and the run's clock follows the sender's. Where that clock
breaks, the row is tied to its arrival, as the first was.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence

import structlog

from daq_service.processes.daq.history import Cause
from daq_service.processes.daq.run import Run
from daq_service.processes.runtime.timing import KEPT_TICKS, MAX_LATE_S
from daq_service.sources.pushed.source import Row
from daq_service.sources.pushed.table import BadRow
from estimator_core.filters.clock import GAP_PERIODS
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# A loop that waits its period, and counts that as its time, is slow by whatever else it does.
MAX_DRIFT = 0.25
# Over this long, a clock that is off by more than this share is worth a warning.
DRIFT_WINDOW_S, NOTABLE_DRIFT = 60.0, 0.02
# A time this far beyond both the usual step and our own clock is a jump, not a pause.
JUMP_S = 10.0
# Datagrams overtake each other by less than this. A longer step back is a restart.
REORDER_S = 1.0
# Late rows that gain less than this share of the time that passes are no backlog: their clock stood still.
CATCHING_UP, STANDSTILL_S = 0.5, 0.5
# Until two rows have come.
FIRST_PERIOD_TICKS = TICK_RATE_HZ

log = structlog.get_logger()


class Arrivals:
    """`drop` is told the number of each row that is out of order."""

    def __init__(self, run: Run, drop: Callable[[int, BadRow], None]) -> None:
        self._run = run
        self._drop = drop
        self._steps: deque[float] = deque(maxlen=9)
        self._last: Row | None = None
        # The sender's time where it was last tied to ours, and the run's tick for that.
        self._first_s = math.nan
        self._first_tick: int | None = None
        self._stamped_s = math.inf
        self._behind: tuple[float, float] | None = None
        self._drift_since: tuple[float, float] | None = None
        self._drift_told = False

    def take(self, rows: Sequence[Row], now_s: float) -> list[int | None]:
        """Append rows that have come together. Returns the index of each in the run; None if it is bad."""
        indexes: list[int | None] = [None] * len(rows)
        stretch: list[int] = []

        def flush() -> None:
            if stretch:
                self._append([rows[k] for k in stretch], now_s)
                for index, k in enumerate(stretch, self._run.history.head - len(stretch)):
                    indexes[k] = index
                stretch.clear()

        for k, row in enumerate(rows):
            if row.values is None or self._is_out_of_order(row):
                continue
            step_s = row.time_s - self._last.time_s if self._last else math.nan
            if not self._goes_on(row, step_s, now_s):
                flush()
                if self._last and not (math.isnan(row.time_s) and math.isnan(self._last.time_s)):
                    self._run.cause = self._run.cause or Cause.SENDER_CLOCK
                self._first_s, self._first_tick, self._behind, self._drift_since = (
                    row.time_s,
                    None,
                    None,
                    None,
                )
            if step_s == 0:
                # A clock too coarse to tell these rows apart. Their arrival can.
                flush()
                self._stamp([row], now_s)
                indexes[k] = self._run.history.head - 1
            else:
                stretch.append(k)
            if step_s > 0:
                self._steps.append(step_s / TICK_S)
            self._last = row
        flush()
        return indexes

    @property
    def period(self) -> float:
        """The usual ticks from one row to the next; 0 while unknown."""
        return statistics.median_low(self._steps) if self._steps else 0.0

    def _is_out_of_order(self, row: Row) -> bool:
        last = self._last
        if (
            last
            and row.peer is last.peer
            and max(self._first_s, last.time_s - REORDER_S) < row.time_s < last.time_s
        ):
            early_s = last.time_s - row.time_s
            self._drop(
                row.number, BadRow("order", f"its time is {early_s:.3g} s before that of the last row")
            )
            return True
        return False

    def _goes_on(self, row: Row, step_s: float, now_s: float) -> bool:
        """Whether its time follows from the last row's, or neither has one."""
        if self._last is None or math.isnan(step_s):
            return self._last is not None and math.isnan(row.time_s) == math.isnan(self._last.time_s)
        waited_s = 0.0
        if self._first_tick is not None:
            waited_s = now_s - self._run.clock.time_s(self._first_tick + self._own_tick(self._last))
        return 0 <= step_s <= JUMP_S + max(GAP_PERIODS * self.period * TICK_S, waited_s)

    def _own_tick(self, row: Row) -> int:
        return round((row.time_s - self._first_s) * TICK_RATE_HZ)

    def _append(self, rows: Sequence[Row], now_s: float) -> None:
        if math.isnan(rows[0].time_s):
            self._stamp(rows, now_s)
            if (waited_s := now_s - self._stamped_s) > TICK_S / 2:
                self._steps.append(waited_s / TICK_S / len(rows))
            self._stamped_s = now_s
            return
        run, ticks = self._run, list(map(self._own_tick, rows))
        if self._first_tick is not None and self._has_stood_still(self._first_tick + ticks[-1], now_s):
            run.cause, self._first_tick, self._drift_since = run.cause or Cause.SENDER_CLOCK, None, None
        if self._first_tick is None or self._first_tick + ticks[0] - run.last_tick > self._longest_break:
            self._first_tick = run.place(ticks[0], ticks[-1], now_s, self._longest_break)
        run.clock.follow(self._first_tick + ticks[-1], now_s, MAX_DRIFT)
        self._write([self._first_tick + tick for tick in ticks], rows, now_s)
        self._watch_drift(now_s)

    def _stamp(self, rows: Sequence[Row], now_s: float) -> None:
        """The last row is of now. Those that came with it are spread over the time before."""
        run = self._run
        if run.clock.started and run.clock.tick_at(now_s) - run.last_tick > self._longest_break:
            run.leave()
            self._first_tick = None
        if not run.clock.started:
            run.place(0, len(rows) - 1, now_s)
        last = run.clock.tick_at(now_s)
        spacing = min((last - run.last_tick) / len(rows), self.period or math.inf)
        self._write([last - round(spacing * k) for k in reversed(range(len(rows)))], rows, now_s)

    @property
    def _longest_break(self) -> int:
        return max(KEPT_TICKS, round(GAP_PERIODS * self.period))

    def _write(self, ticks: Sequence[int], rows: Sequence[Row], now_s: float) -> None:
        run, history = self._run, self._run.history
        period = max(1, round(self.period or FIRST_PERIOD_TICKS))
        for tick, row in zip(ticks, rows, strict=True):
            assert row.values is not None
            tick = max(tick, run.last_tick, 0)
            if tick - run.last_tick > max(GAP_PERIODS * period, period + history.pace.late_ticks):
                run.cause = run.cause or Cause.SENDER_SILENT
            # A sender that runs ahead of real time must not take the steady time back or forth with it.
            since_s = history.newest_monotonic_s() if history.head else -math.inf
            run.append(tick, tick + period, min(max(run.clock.time_s(tick), since_s), now_s), row.values)

    def _has_stood_still(self, tick: int, now_s: float) -> bool:
        late_s = now_s - self._run.clock.time_s(tick)
        since_s, was_late_s = self._behind or (now_s, late_s)
        if late_s <= MAX_LATE_S:
            self._behind = None
        elif self._behind is None or was_late_s - late_s > CATCHING_UP * (now_s - since_s):
            self._behind = now_s, late_s
        elif now_s - since_s >= STANDSTILL_S:
            self._behind = None
            return True
        return False

    def _watch_drift(self, now_s: float) -> None:
        since_s, origin_s = self._drift_since = self._drift_since or (now_s, self._run.clock.origin_s)
        if now_s - since_s >= DRIFT_WINDOW_S:
            self._drift_since = None
            rate = 1 - (self._run.clock.origin_s - origin_s) / (now_s - since_s)
            if abs(rate - 1) > NOTABLE_DRIFT and not self._drift_told:
                self._drift_told = True
                log.warning(
                    "the sender's times do not keep up with this computer's clock, or run ahead of it. The "
                    "filter believes them: on a real rig, send true times or none",
                    sender_s_per_s=round(rate, 3),
                )
