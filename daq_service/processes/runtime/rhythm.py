"""The period of a slow source, which the waits, the publishing and the writing of every process follow."""

import statistics
from collections import deque
from collections.abc import Iterable

from daq_service.config import Config
from daq_service.wire.feed import ASK_AGAIN_S, SLOW_ASK_AGAIN_S
from daq_service.wire.messages import Sample
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# Pushed rows this far apart are slow. A sender's loop of one second, however it jitters, is not.
PAUSE_TICKS = 3 * TICK_RATE_HZ // 2
# Rows that come in bursts are slow too, if so many of the last steps were pauses. Fewer may be outages.
LEAST_PAUSES, STEPS_KEPT = 3, 48


class Rhythm:
    """`period_ticks` is 0 for a source whose estimates go out on every tick, as those of a file do.

    But a file that `races`, faster than real time, could not keep up with the ticks between its slow rows.
    """

    def __init__(self, config: Config, is_file: bool = False, races: bool = False) -> None:
        self.period_ticks = 0 if is_file else round((config.source_period_s or 0.0) * TICK_RATE_HZ)
        self._is_observed = races or (config.source.kind == "pushed" and not is_file)
        self._pause_ticks = TICK_RATE_HZ // 2 if races else PAUSE_TICKS
        self._steps: deque[int] = deque(maxlen=STEPS_KEPT)
        self._last: Sample | None = None

    @property
    def period_s(self) -> float | None:
        return self.period_ticks / TICK_RATE_HZ or None

    @property
    def ask_again_s(self) -> float:
        return self.every_s(0.25, ASK_AGAIN_S, SLOW_ASK_AGAIN_S)

    def note(self, samples: Iterable[Sample]) -> None:
        if not self._is_observed:
            return
        for sample in samples:
            if self._last and self._last.run == sample.run and sample.tick > self._last.tick:
                self._steps.append(sample.tick - self._last.tick)
            self._last = sample
        pauses = [step for step in self._steps if step >= self._pause_ticks]
        if self._last and (usual := self._last.next_tick - self._last.tick) >= self._pause_ticks:
            self.period_ticks = usual
        elif pauses and len(pauses) >= min(LEAST_PAUSES, len(self._steps)):
            self.period_ticks = statistics.median_low(pauses)
        else:
            self.period_ticks = 0

    def every_s(self, periods: float, least_s: float, most_s: float) -> float:
        """So many periods, within these bounds."""
        return min(max(periods * self.period_ticks * TICK_S, least_s), most_s)
