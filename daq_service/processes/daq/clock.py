"""When each tick happened. Everything goes by the steady clock; the wall clock only labels it."""

import math

import structlog

from estimator_core.parameters import TICK_RATE_HZ

# The DAQ's clock may run this much slower than the computer's before its samples count as late.
MAX_DRIFT = 0.005
DRIFT_REPORT_TICKS = 3600 * TICK_RATE_HZ
MIN_STEP_S = 0.05

log = structlog.get_logger()


class TickClock:
    """`origin_s` is when tick 0 was, on the steady clock; NaN until the first sample."""

    def __init__(self, tick_s: float) -> None:
        self.tick_s = tick_s
        self.origin_s = math.nan
        self._followed = 0
        self._reported: tuple[int, float] | None = None

    @property
    def started(self) -> bool:
        return not math.isnan(self.origin_s)

    def time_s(self, tick: int) -> float:
        return self.origin_s + tick * self.tick_s

    def tick_at(self, time_s: float) -> int:
        return round((time_s - self.origin_s) / self.tick_s)

    def set(self, tick: int, time_s: float) -> None:
        self.origin_s = time_s - tick * self.tick_s
        self._followed = tick

    def follow(self, tick: int, read_s: float, max_drift: float = MAX_DRIFT) -> None:
        """Keep up with another clock, given that the sample of `tick` had been taken by `read_s`.

        The promptest reads set the origin, so samples that waited in a buffer show their true age.
        """
        slack_s = max_drift * (tick - self._followed) * self.tick_s
        self.set(tick, min(read_s, self.time_s(tick) + slack_s))
        since, origin_s = self._reported = self._reported or (tick, self.origin_s)
        if tick - since >= DRIFT_REPORT_TICKS:
            slow_ppm = 1e6 * (self.origin_s - origin_s) / ((tick - since) * self.tick_s)
            log.info("the DAQ's clock against the computer's", drift_ppm=round(-slow_ppm, 1))
            self._reported = tick, self.origin_s


class WallLabel:
    """Turns steady time into epoch time, without the jitter of reading two clocks."""

    def __init__(self) -> None:
        self._offset_s = math.nan

    def observe(self, before_s: float, wall_s: float, after_s: float) -> None:
        """`wall_s` was read between two readings of the steady clock."""
        if wall_s - after_s - MIN_STEP_S <= self._offset_s <= wall_s - before_s + MIN_STEP_S:
            return
        if not math.isnan(self._offset_s):
            step_s = round(wall_s - after_s - self._offset_s, 3)
            log.info("the wall clock stepped; only timestamps follow it", step_s=step_s)
        self._offset_s = wall_s - after_s

    def timestamp(self, monotonic_s: float) -> float:
        return max(0.0, monotonic_s + self._offset_s)
