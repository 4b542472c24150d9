"""When a prediction goes out between the samples, and with what status: on every tick, or on a beat."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from daq_service.estimation.tracker import Tracker
from daq_service.processes.estimator.reports import Stamp, stamp_of
from daq_service.processes.runtime.timing import KEPT_TICKS, MAX_LATE_S, Timing, beat_ticks
from daq_service.status import Status
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Sample
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# Announcements and checkpoints take milliseconds, so these chores begin only in this first share of a tick.
SLACK_SHARE = 0.4
# Periods after a slow source's last sample. So one lost reading is coasting, and two are stale.
COASTING_PERIODS, STALE_PERIODS = 1.5, 2.5


class Due(NamedTuple):
    stamp: Stamp
    lateness: Status
    with_health: bool = False


@dataclass
class Cadence(ABC):
    """`period_ticks` is the `Rhythm`'s. `last` is the newest sample; `sent_tick` is of an estimate."""

    tracker: Tracker
    pace: Pace
    stale_after_ticks: int
    period_ticks: int = 0
    last: Sample | None = None
    sent_tick: int = -1

    def at(self, period_ticks: int) -> "Cadence":
        """The one that goes on from here. Pushed rows may turn slow, and quick again."""
        if period_ticks == self.period_ticks:
            return self
        kind = OnBeats if period_ticks else OnTicks
        return kind(self.tracker, self.pace, self.stale_after_ticks, period_ticks, self.last, self.sent_tick)

    @property
    def beat_s(self) -> float:
        return beat_ticks(self.period_ticks) * TICK_S

    @property
    def timing(self) -> bytes:
        # A small computer may be late with a beat, and nobody is in a hurry for it.
        grace_s = max(self.pace.grace_s, self.beat_s / 2)
        return _encoded_timing(max(self.pace.tick_s, TICK_S), grace_s, self._stale_ticks, self.period_ticks)

    def _lateness(self, age_ticks: int, expected: bool) -> Status:
        return Status.STALE if age_ticks > self._stale_ticks else Status.OK if expected else Status.COASTING

    @property
    @abstractmethod
    def _stale_ticks(self) -> int: ...

    @property
    @abstractmethod
    def next_s(self) -> float:
        """When `idle` is to be called, if no sample comes first. At inf the publisher repeats the last."""

    @abstractmethod
    def idle(self, last: Sample, now_s: float) -> Iterator[Due]: ...

    @abstractmethod
    def note(self, sample: Sample, fresh: bool) -> None:
        """It has been used. Its own estimate goes out only if it is `fresh`."""

    def before(self, coming: Sample, now_s: float) -> Iterator[Due]:
        """What is still owed when a fresh sample comes."""
        return iter(())

    def is_tight(self, now_s: float) -> bool:
        """Whether the next estimate would have to wait for a chore."""
        return False


class OnTicks(Cadence):
    @property
    def next_s(self) -> float:
        if self.last is None or self.sent_tick >= self._horizon(self.last):
            return math.inf
        tick = self.sent_tick + 1
        return self._time_s(self.last, tick) + (self.pace.grace_s if tick >= self.last.next_tick else 0.0)

    def idle(self, last: Sample, now_s: float) -> Iterator[Due]:
        present = last.tick + math.floor((now_s - last.monotonic_s) / self.pace.tick_s)
        overdue = last.tick + math.floor((now_s - self.pace.grace_s - last.monotonic_s) / self.pace.tick_s)
        until = min(max(overdue, min(present, last.next_tick - 1)), self._horizon(last))
        return self._until(last, until, now_s, self.pace.tick_s)

    def note(self, sample: Sample, fresh: bool) -> None:
        self.last, self.sent_tick = sample, sample.tick

    def before(self, coming: Sample, now_s: float) -> Iterator[Due]:
        if (last := self.last) and coming.tick - 1 > self.sent_tick:
            # A sender may run ahead of real time, but no estimate may be dated in the future.
            tick_s = max(0.0, coming.monotonic_s - last.monotonic_s) / (coming.tick - last.tick)
            yield from self._until(last, coming.tick - 1, now_s, min(self.pace.tick_s, tick_s))

    def is_tight(self, now_s: float) -> bool:
        if self.last is None or self.pace.sped_up:
            return False
        return now_s - self._time_s(self.last, self.sent_tick) > SLACK_SHARE * self.pace.tick_s

    def _until(self, last: Sample, until: int, now_s: float, tick_s: float) -> Iterator[Due]:
        pace, spacing = self.pace, self._spacing_ticks
        too_old = last.tick + (now_s - pace.grace_s - MAX_LATE_S - last.monotonic_s) / pace.tick_s
        first = max(self.sent_tick + 1, math.ceil(too_old))
        for tick in range(first, min(until, last.tick + KEPT_TICKS) + 1):
            age = tick - last.tick
            expected = tick - pace.late_ticks < last.next_tick and age - pace.late_ticks <= 2 * spacing
            yield Due(stamp_of(last, age, tick_s), self._lateness(age, expected))
        self.sent_tick = max(self.sent_tick, until)

    def _time_s(self, last: Sample, tick: int) -> float:
        return last.monotonic_s + (tick - last.tick) * self.pace.tick_s

    def _horizon(self, last: Sample) -> int:
        ahead = min(KEPT_TICKS, last.next_tick - last.tick - 1) if self.pace.sped_up else KEPT_TICKS
        return last.tick + ahead

    @property
    def _spacing_ticks(self) -> int:
        if self.last is not None and self.last.index == 0:
            # One sample shows no spacing yet.
            return max(1, min(self.last.next_tick - self.last.tick, 10 * TICK_RATE_HZ))
        return self.tracker.period_ticks

    @property
    def _stale_ticks(self) -> int:
        return self._spacing_ticks + self.stale_after_ticks


class OnBeats(Cadence):
    """For a slow source: about once a second."""

    _due_s = -math.inf

    @property
    def next_s(self) -> float:
        if self.last is None or self.sent_tick >= self.last.tick + max(KEPT_TICKS, self._stale_ticks + 1):
            return math.inf
        return self._due_s

    def idle(self, last: Sample, now_s: float) -> Iterator[Due]:
        """It is of an instant whose sample would have come by now, so that it overtakes none."""
        age_s, period = max(0.0, now_s - self.pace.grace_s - last.monotonic_s), self.period_ticks
        age = round(age_s * TICK_RATE_HZ)
        expected = age <= max(COASTING_PERIODS * period, period + self.pace.late_ticks)
        # A sender's clock may be behind ours, but ticks only rise.
        self.sent_tick, self._due_s = max(last.tick + age, self.sent_tick + 1), now_s + self.beat_s
        later = self.sent_tick - last.tick
        yield Due(stamp_of(last, later, age_s / later), self._lateness(age, expected), expected)

    def note(self, sample: Sample, fresh: bool) -> None:
        # If its own estimate is too late to be published, a prediction from it goes at once.
        is_sent = fresh and sample.tick > self.sent_tick
        self._due_s = sample.monotonic_s + self.beat_s + self.pace.grace_s if is_sent else -math.inf
        self.last, self.sent_tick = sample, max(self.sent_tick, sample.tick)

    @property
    def _stale_ticks(self) -> int:
        return round(STALE_PERIODS * self.period_ticks) + self.stale_after_ticks


@functools.lru_cache(1)
def _encoded_timing(tick_s: float, grace_s: float, stale_ticks: int, period_ticks: int) -> bytes:
    timing = Timing(tick_s=tick_s, grace_s=grace_s, stale_ticks=stale_ticks, period_ticks=period_ticks)
    return timing.model_dump_json().encode()
