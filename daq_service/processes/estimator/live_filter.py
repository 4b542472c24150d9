"""The filters of one live run: an estimate for each sample, and a forecast for each tick without one.

With a slow source the forecasts come only on a *beat*, about once a second.

Time is an argument here, and decides only what is sent. It never changes a number.
"""

import functools
import math
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from typing import NamedTuple

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.files.recording.starts import in_parts
from daq_service.processes.estimator.alarms import Alarms
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.reports import EstimateHistory, Reporter, stamp_of
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.processes.runtime.timing import KEPT_TICKS, MAX_LATE_S, Timing, beat_ticks, next_within_s
from daq_service.status import Status
from daq_service.units import si_names
from daq_service.wire.arrays import as_row, as_samples
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.learning import pack_learning
from daq_service.wire.messages import VERSION, FilterStart, Frames, ModuleLeft, Remark, Sample, Told, Word
from daq_service.wire.resuming import Resumed, worded
from daq_service.wire.state import State, pack_state
from estimator_core.forecast.description import StoreDescription
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

HEALTH_EVERY_S = 0.25
LAYOUT_EVERY_S = 1.0
MAX_REMARKS = 20
# In the run's own time, but no more often than the second in real time, for each module.
MODEL_EVERY_TICKS, MODEL_EVERY_S = TICK_RATE_HZ // 4, 0.01
# Announcements and checkpoints take milliseconds, so these chores begin only in this first share of a tick.
SLACK_SHARE = 0.4
# A machine that is too slow ever to have that slack still gets to its chores.
MAX_PUT_OFF_S = 0.05
# Periods after a slow source's last sample. So one lost reading is coasting, and two are stale.
COASTING_PERIODS, STALE_PERIODS = 1.5, 2.5

# Packing the state of four modules takes most of a tick.
_packing = Background()

log = structlog.get_logger()


class _Waiting(NamedTuple):
    word: Word
    soonest: int
    latest: int
    in_mark: bool

    def is_due(self, sample: Sample) -> bool:
        has_come = sample.index >= self.soonest and sample.timestamp >= self.word.given_at
        return self.in_mark or has_come or sample.index >= self.latest


class LiveFilter:
    """Goes on from `tracker` at the sample `first`. `marks` are indices before which to record its state.

    `adopted` says that the tracker, though it has seen no sample, is no longer as the configuration made it.
    An unused one is given the SOC that is `resumed`. `told` gathers the words that have been used.
    """

    def __init__(
        self,
        config: Config,
        tracker: Tracker,
        run: str,
        first: int,
        pace: Pace,
        marks: set[int],
        decoder: Decoder,
        adopted: bool = False,
        resumed: Resumed | None = None,
        rhythm: Rhythm | None = None,
    ) -> None:
        self._rhythm = rhythm or Rhythm(config)
        self.tracker = tracker
        self.told: list[Told] = []
        self._waiting: list[_Waiting] = []
        self._names = [module.name for module in config.modules]
        self._resume(resumed or Resumed())
        self._adopted = adopted
        self._blank: State | None = None
        self._forget_index = 0
        self._reporter = Reporter(config, run, pace)
        self.history = EstimateHistory(self._reporter, pace, first)
        self._config = config
        self._keys = si_names(config.quantities)
        self._pace = pace
        self._marks = {first, *marks}
        self._decoder = decoder
        self._alarms = Alarms(config, tracker.changes)
        self._layout, self._finished = self._reporter.layout(), False
        self._remarks: deque[Remark] = deque(maxlen=MAX_REMARKS)
        self.last: Sample | None = None
        self._sent_tick = -1
        self._beat_due_s = -math.inf
        # Of the filters after the last sample, which with a slow source are announced many times.
        self._description: StoreDescription | None = None
        self._curves: list[Frames] | None = None
        self._health: NDArray[np.int8] | None = None
        self.timing = self._timing()
        self._health_due_s = self._layout_due_s = self._model_sent_s = self._slack_s = -math.inf

    @property
    def last_tick(self) -> int:
        return self.last.tick if self.last else self.tracker.tick or 0

    @property
    def next_forecast_s(self) -> float:
        """When the next tick is to be forecast, if no sample comes first."""
        if self.last is None or self._sent_tick >= self._horizon(self.last):
            return math.inf
        if self._rhythm.period_ticks:
            return self._beat_due_s
        tick = self._sent_tick + 1
        due_s = self.last.monotonic_s + (tick - self.last.tick) * self._pace.tick_s
        return due_s + (self._pace.grace_s if tick >= self.last.next_tick else 0.0)

    @property
    def forgetting(self) -> bool:
        """If so, `tracker` still holds what it has been told to forget."""
        return self._blank is not None

    @property
    def left(self) -> list[ModuleLeft]:
        return worded(self._names, self.tracker.left)

    def forget(self, blank: State, index: int = 0) -> None:
        """Keep only the SOC: go on from an unused tracker's state, at the sample `index` or else the next."""
        self._blank, self._forget_index = blank, index
        self._marks.add(index)

    def tell(self, word: Word, soonest: int, latest: int, in_mark: bool = False) -> None:
        """At the word's own time, within these indices. One `in_mark` was resumed, and is only recorded."""
        self._waiting.append(_Waiting(word, soonest, latest, in_mark))

    def review_changes(self) -> None:
        for tick, words in self._alarms.review_changes(self.tracker.changes):
            if self.last:
                self._remark(words, self.last, tick)

    def _remark(self, text: str, near: Sample, tick: int) -> None:
        timestamp = max(0.0, near.timestamp + (tick - near.tick) * self._pace.tick_s)
        self._remarks.append(Remark(tick=max(tick, 0), timestamp=timestamp, text=text))
        self._curves = None

    def finish(self) -> list[Frames]:
        """The samples have ended. Returns what is to be published, which is only a replay's end, and once."""
        if not self._pace.replay or self._finished:
            return []
        self._finished, self._layout = True, self._reporter.layout(finished=True)
        return [self._layout]

    def take(self, samples: list[Sample], now_s: float) -> Iterator[Frames]:
        """Step the filters. Yields what is to be published, which is nothing while catching up."""
        fresh_after_s = now_s - self._pace.grace_s - MAX_LATE_S
        for piece in self._pieces(samples, fresh_after_s):
            self._rhythm.note(piece)
            self._reporter.period_s = self._rhythm.period_s
            self._reporter.next_within_s = next_within_s(self._pace, self._rhythm.period_ticks)
            if self._rhythm.period_ticks:
                self.timing = self._timing()
            fresh = piece[-1].monotonic_s > fresh_after_s
            if fresh and piece[0].tick - 1 > self._sent_tick and not self._rhythm.period_ticks:
                yield from self._forecasts(piece[0].tick - 1, now_s, piece[0])
            forgets = self.forgetting and piece[0].index >= self._forget_index
            wanted = forgets or self._needs_mark(self.last, piece[0])
            # A replay finds a mark by its tick, so none goes between two samples of one tick.
            between = piece[0].tick != self.tracker.tick
            if marked := wanted and between:
                if forgets:
                    self._forget_before(piece[0])
                self.history.add_news(piece[0].index, self._start_before(piece[0]))
            if self._waiting and between:
                self._tell_before(piece[0])
            if fresh and len(piece) == 1:
                estimates = self.tracker.step_row(piece[0].tick, as_row(piece[0], self._keys))
            else:
                estimates = self.tracker.step(as_samples(piece, self._keys), states=fresh)
            if self.last is None and (awaited := self.tracker.awaited):
                log.info("waiting for a first reading", channels=", ".join(awaited))
            self._note_sent(piece[-1], fresh)
            self._health, self._description, self._curves = estimates.health[-1], None, None
            for row, sample in enumerate(piece):
                if sample.monotonic_s > fresh_after_s:
                    yield self._reporter.row(stamp_of(sample), estimates, row)
            self.timing = self._timing()
            changed = self._alarms.review(estimates)
            for row in {0, *changed} if marked else changed:
                health = self._reporter.health(piece[row], estimates.health[row], self._decoder.dropped)
                self.history.add_news(piece[row].index, health)
            self.history.extend(piece, estimates)
            if fresh and (changed or now_s >= self._health_due_s):
                self._health_due_s = now_s + HEALTH_EVERY_S
                yield self._reporter.health(piece[-1], estimates.health[-1], self._decoder.dropped)
        self.tracker.expect_row()

    def idle(self, now_s: float) -> Iterator[Frames]:
        """The forecasts that are due although no sample has come."""
        if self.last is None or now_s < self.next_forecast_s:
            return
        if self._rhythm.period_ticks:
            yield from self._beat(self.last, now_s)
        else:
            last, pace = self.last, self._pace
            present = last.tick + math.floor((now_s - last.monotonic_s) / pace.tick_s)
            overdue = last.tick + math.floor((now_s - pace.grace_s - last.monotonic_s) / pace.tick_s)
            yield from self._forecasts(
                min(max(overdue, min(present, last.next_tick - 1)), self._horizon(last)), now_s
            )

    def has_slack(self, now_s: float) -> bool:
        """Whether a chore may begin: not if the next tick would have to wait for it."""
        last, tick_s = self.last, self._pace.tick_s
        is_tight = not (self._pace.sped_up or self._rhythm.period_ticks)
        if last is not None and is_tight and now_s < self._slack_s + MAX_PUT_OFF_S:
            sent_due_s = last.monotonic_s + (self._sent_tick - last.tick) * tick_s
            if now_s - sent_due_s > SLACK_SHARE * tick_s:
                return False
        self._slack_s = now_s
        return True

    def announcement(self, now_s: float) -> list[Frames]:
        """The layout with what is learnt, or else the model, if due. Each is a chore."""
        if now_s < self._layout_due_s:
            return self._model(now_s)
        self._layout_due_s = now_s + LAYOUT_EVERY_S
        self.review_changes()
        return [self._layout, *self._learnt(), *(self._model(now_s) if self._rhythm.period_ticks else ())]

    def _note_sent(self, sample: Sample, fresh: bool) -> None:
        if not self._rhythm.period_ticks:
            self._sent_tick = sample.tick
        elif fresh and sample.tick > self._sent_tick:
            self._sent_tick, self._beat_due_s = (
                sample.tick,
                sample.monotonic_s + self._beat_s + self._pace.grace_s,
            )
        else:
            # Its own estimate is too late to be published, so a forecast from it goes at once.
            self._sent_tick, self._beat_due_s = max(self._sent_tick, sample.tick), -math.inf
        self.last = sample

    @property
    def _beat_s(self) -> float:
        return beat_ticks(self._rhythm.period_ticks) * TICK_S

    def _beat(self, last: Sample, now_s: float) -> Iterator[Frames]:
        """It is of an instant whose sample would have come by now, so that it overtakes none."""
        age_s, period = max(0.0, now_s - self._pace.grace_s - last.monotonic_s), self._rhythm.period_ticks
        age = round(age_s * TICK_RATE_HZ)
        expected = age <= max(COASTING_PERIODS * period, period + self._pace.late_ticks)
        status = Status.STALE if age > self._stale_ticks else Status.OK if expected else Status.COASTING
        # A sender's clock may be behind ours, but ticks only rise.
        tick = max(last.tick + age, self._sent_tick + 1)
        self._sent_tick, self._beat_due_s = tick, now_s + self._beat_s
        stamp = stamp_of(last, tick - last.tick, age_s / (tick - last.tick))
        yield self._reporter.row(stamp, self.tracker.forecast(tick, states=True), 0, status)
        if expected and self._health is not None:
            yield self._reporter.health(last, self._health, self._decoder.dropped)

    def _resume(self, resumed: Resumed) -> None:
        self._resumed = resumed
        if resumed.left:
            self.tracker.resume(resumed.lefts(self._names), resumed.elapsed_s)

    def _left_before(self, sample: Sample) -> Resumed:
        tick = self.tracker.tick
        return self._resumed if tick is None else Resumed(self.left, (sample.tick - tick) * TICK_S)

    def _forget_before(self, sample: Sample) -> None:
        assert self._blank is not None
        resumed = self._left_before(sample)
        self.tracker.restore(self._blank)
        # The blank is without the configuration's start.
        self._blank, self._adopted = None, self._config.filter.start_soc is not None
        self._resume(resumed)

    def _tell_before(self, sample: Sample) -> None:
        due = [one for one in self._waiting if one.is_due(sample)]
        self._waiting = [one for one in self._waiting if one not in due]
        for word, *_, in_mark in due:
            if not in_mark:
                module = self._names.index(word.module) if word.module else None
                self.tracker.tell(word.soc, word.soc_std, module)
                self._remark(
                    f"the SOC of {word.module or 'the store'} was given as {word.soc:g}", sample, sample.tick
                )
            place = sample.model_dump(include={"version", "run", "tick", "timestamp"})
            told = Told.model_validate(
                dict(word) | place | {"sample_index": sample.index, "in_mark": in_mark}
            )
            self.told.append(told)
            self.history.add_news(sample.index, told.frames())
            said = {"soc": word.soc, "soc_std": word.soc_std, "module": word.module or "all"}
            log.info(
                "the given start is used" if word.is_start else "the SOC is set", **said, tick=sample.tick
            )

    def _model(self, now_s: float) -> list[Frames]:
        every_s = max(MODEL_EVERY_TICKS * self._pace.tick_s, MODEL_EVERY_S * len(self._config.modules))
        if self.last is None or now_s < self._model_sent_s + max(every_s, self._beat_s):
            return []
        self._model_sent_s = now_s
        try:
            self._description = self._description or self.tracker.description
            return [self._reporter.model(self.last, self._description, now_s)]
        except (ArithmeticError, ValueError):
            # There is no inlet yet, or the filter is about to reset itself.
            return []

    def _learnt(self) -> list[Frames]:
        try:
            if self._curves is None:
                findings = self.tracker.findings
                self._curves = [self._reporter.learnt(findings, self._remarks)] if findings else []
            return self._curves
        except (ArithmeticError, ValueError):
            # The filter is not finite, and is about to reset itself and say so.
            return []

    @property
    def _period_ticks(self) -> int:
        if self.last is not None and self.last.index == 0:
            # One sample shows no spacing yet.
            return max(1, min(self.last.next_tick - self.last.tick, 10 * TICK_RATE_HZ))
        return self.tracker.period_ticks

    @property
    def _stale_ticks(self) -> int:
        due_ticks = round(STALE_PERIODS * self._rhythm.period_ticks) or self._period_ticks
        return due_ticks + round(self._config.service.stale_after_s * TICK_RATE_HZ)

    def _timing(self) -> bytes:
        period, pace = self._rhythm.period_ticks, self._pace
        # A small computer may be late with a beat, and nobody is in a hurry for it.
        grace_s = max(pace.grace_s, self._beat_s / 2)
        return _encoded_timing(max(pace.tick_s, TICK_S), grace_s, self._stale_ticks, period)

    def _horizon(self, last: Sample) -> int:
        """The last tick to forecast while waiting. Beyond it the publisher repeats the last estimate."""
        if self._rhythm.period_ticks:
            return last.tick + max(KEPT_TICKS, self._stale_ticks + 1)
        return last.tick + (
            min(KEPT_TICKS, last.next_tick - last.tick - 1) if self._pace.sped_up else KEPT_TICKS
        )

    def _forecasts(self, until: int, now_s: float, coming: Sample | None = None) -> Iterator[Frames]:
        last = self.last
        if last is None or until <= self._sent_tick:
            return
        too_old = last.tick + (now_s - self._pace.grace_s - MAX_LATE_S - last.monotonic_s) / self._pace.tick_s
        first = max(self._sent_tick + 1, math.ceil(too_old))
        stale_ticks, late_ticks, tick_s = self._stale_ticks, self._pace.late_ticks, self._pace.tick_s
        if coming is not None:
            # A sender may run ahead of real time, but no estimate may be dated in the future.
            tick_s = min(tick_s, max(0.0, coming.monotonic_s - last.monotonic_s) / (coming.tick - last.tick))
        for tick in range(first, min(until, last.tick + KEPT_TICKS) + 1):
            age = tick - last.tick
            expected = tick - late_ticks < last.next_tick and age - late_ticks <= 2 * self._period_ticks
            status = Status.STALE if age > stale_ticks else Status.OK if expected else Status.COASTING
            forecast = self.tracker.forecast(tick, states=True)
            yield self._reporter.row(stamp_of(last, age, tick_s), forecast, 0, status)
        self._sent_tick = until

    def _pieces(self, samples: list[Sample], fresh_after_s: float) -> Iterator[list[Sample]]:
        """Runs of samples with nothing to do in between."""
        begin = 0
        for k in range(1, len(samples)):
            before, sample = samples[k - 1], samples[k]
            skips = sample.tick > before.tick + 1 and sample.monotonic_s > fresh_after_s
            if skips or self._needs_mark(before, sample) or any(w.is_due(sample) for w in self._waiting):
                yield samples[begin:k]
                begin = k
        if samples:
            yield samples[begin:]

    def _needs_mark(self, before: Sample | None, sample: Sample) -> bool:
        """Each file of the recording opens with the filters' state, so that it replays by itself."""
        period = self._config.recorder.period
        return before is None or sample.index in self._marks or period(before.tick) != period(sample.tick)

    def _start_before(self, sample: Sample) -> Future[list[Frames]]:
        tracker, config = self.tracker, self._config
        afresh, (left, elapsed_s) = tracker.tick is None, self._left_before(sample)
        learnt = tracker.learnt if self._adopted or not afresh else []
        state = tracker.snapshot() if self._adopted or left or not afresh else None
        fingerprint = tracker.fingerprint

        def word() -> list[Frames]:
            start = FilterStart(
                version=VERSION,
                run=sample.run,
                tick=sample.tick,
                timestamp=sample.timestamp,
                sample_index=sample.index,
                config=config.model_dump(mode="json"),
                fingerprint=fingerprint,
                state=None,
                afresh=afresh,
                left=list(left),
                elapsed_s=elapsed_s,
            )
            return in_parts(
                start, pack_state(state) if state else None, pack_learning(config, learnt) if learnt else None
            )

        return _packing.submit(word)


@functools.lru_cache(1)
def _encoded_timing(tick_s: float, grace_s: float, stale_ticks: int, period_ticks: int) -> bytes:
    timing = Timing(tick_s=tick_s, grace_s=grace_s, stale_ticks=stale_ticks, period_ticks=period_ticks)
    return timing.model_dump_json().encode()
