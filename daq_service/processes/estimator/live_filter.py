"""The filters of one live run: an estimate for each sample, and a forecast whenever its cadence says.

Time is an argument here, and decides only what is sent. It never changes a number.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator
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
from daq_service.processes.estimator.cadence import Due, OnTicks
from daq_service.processes.estimator.reports import EstimateHistory, Reporter, stamp_of
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.processes.runtime.timing import MAX_LATE_S, next_within_s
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
# A machine that is too slow ever to have slack between its ticks still gets to its chores.
MAX_PUT_OFF_S = 0.05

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
        stale_after_ticks = round(config.service.stale_after_s * TICK_RATE_HZ)
        self._cadence = OnTicks(tracker, pace, stale_after_ticks).at(self._rhythm.period_ticks)
        # Of the filters after the last sample, which with a slow source are announced many times.
        self._description: StoreDescription | None = None
        self._curves: list[Frames] | None = None
        self._health: NDArray[np.int8] | None = None
        self.timing = self._cadence.timing
        self._health_due_s = self._layout_due_s = self._model_sent_s = self._slack_s = -math.inf

    @property
    def last(self) -> Sample | None:
        return self._cadence.last

    @property
    def last_tick(self) -> int:
        return self.last.tick if self.last else self.tracker.tick or 0

    @property
    def next_forecast_s(self) -> float:
        """When the next tick is to be forecast, if no sample comes first."""
        return self._cadence.next_s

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
            self._follow_rhythm(piece)
            if fresh := piece[-1].monotonic_s > fresh_after_s:
                yield from self._forecasts(self._cadence.before(piece[0], now_s))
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
            self._cadence.note(piece[-1], fresh)
            self._health, self._description, self._curves = estimates.health[-1], None, None
            for row, sample in enumerate(piece):
                if sample.monotonic_s > fresh_after_s:
                    yield self._reporter.row(stamp_of(sample), estimates, row)
            self.timing = self._cadence.timing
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
        if self.last and now_s >= self._cadence.next_s:
            yield from self._forecasts(self._cadence.idle(self.last, now_s))

    def has_slack(self, now_s: float) -> bool:
        """Whether a chore may begin: not if the next tick would have to wait for it."""
        if now_s < self._slack_s + MAX_PUT_OFF_S and self._cadence.is_tight(now_s):
            return False
        self._slack_s = now_s
        return True

    def announcement(self, now_s: float) -> list[Frames]:
        """The layout with what is learnt, or else the model, if due. Each is a chore."""
        if now_s < self._layout_due_s:
            return self._model(now_s)
        self._layout_due_s = now_s + LAYOUT_EVERY_S
        self.review_changes()
        return [self._layout, *self._learnt(), *(self._model(now_s) if self._rhythm.period_s else ())]

    def _follow_rhythm(self, samples: list[Sample]) -> None:
        self._rhythm.note(samples)
        self._cadence = self._cadence.at(period_ticks := self._rhythm.period_ticks)
        self._reporter.period_s = self._rhythm.period_s
        self._reporter.next_within_s = next_within_s(self._pace, period_ticks)
        if period_ticks:
            # The publisher is to know before these samples' own estimates.
            self.timing = self._cadence.timing

    def _forecasts(self, due: Iterable[Due]) -> Iterator[Frames]:
        for stamp, lateness, with_health in due:
            yield self._reporter.row(stamp, self.tracker.forecast(stamp[0], states=True), 0, lateness)
            if with_health and self.last and self._health is not None:
                yield self._reporter.health(self.last, self._health, self._decoder.dropped)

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
        if self.last is None or now_s < self._model_sent_s + max(every_s, self._cadence.beat_s):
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
