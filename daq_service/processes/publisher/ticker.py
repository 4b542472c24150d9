"""The publisher's judgement: one message for every tick, in order, never old, and honest about its source.

With a slow source there is one for each sample and each beat, and one to greet a new subscriber.
"""

import math

from daq_service.config import Config
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.processes.runtime.timing import MAX_LATE_S, Timing, beat_ticks, next_within_s
from daq_service.status import Status, when_late
from daq_service.wire.messages import STATUS_TEXT, VERSION, Estimate, Frames, ModuleEstimate, Timed
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# Beyond the daq's grace: when to stand in for the estimator.
STAND_IN_S = 0.05
MAX_BURST = 400
# Time for a running estimator to be heard, after the publisher's own start or stall.
LISTEN_S = 0.3
# However many subscribers come.
GREET_EVERY_S = 0.05


class Ticker:
    def __init__(self, config: Config, now_s: float, timestamp: float, quiet_at_first: bool = False) -> None:
        self.status: Status | None = None
        rhythm = Rhythm(config)
        self._timing = Timing(tick_s=TICK_S, grace_s=0.0, stale_ticks=0, period_ticks=rhythm.period_ticks)
        self._held = _no_estimate(config, now_s + LISTEN_S, timestamp + LISTEN_S, self._timing)
        self._sent_s, self._greeted_s, self._greet_at_s = self._held.monotonic_s, -math.inf, math.inf
        self._next_tick = 0
        # A slow source's first reading may be long in coming.
        self._listen_until_s: float | None = math.inf if quiet_at_first and not rhythm.period_ticks else None

    @property
    def period_s(self) -> float | None:
        return self._held.period_s

    @property
    def next_stand_in_s(self) -> float:
        if self._timing.period_ticks:
            return min(self._sent_s + self._patience_s, self._greet_at_s)
        return max(self._due_s(self._next_tick) + STAND_IN_S, self._listen_until_s or -math.inf)

    def offer(self, estimate: Estimate, frames: Frames, timing: Timing, now_s: float) -> list[Frames]:
        """What to publish now that the estimator has sent this."""
        same_run = estimate.run == self._held.run
        stalled = same_run and not timing.period_ticks and self._is_stalled(now_s)
        if now_s - estimate.monotonic_s > timing.grace_s + (0.0 if stalled else MAX_LATE_S):
            return []
        if stalled or not same_run or timing.period_ticks or self._timing.period_ticks:
            self._next_tick = max(self._next_tick if same_run else 0, estimate.tick)
        messages = self._repeats(estimate.tick, now_s)
        self._held, self._timing, self._listen_until_s = estimate, timing, None
        if estimate.tick == self._next_tick:
            messages.append(frames)
            self._next_tick += 1
            self.status, self._sent_s = estimate.status, estimate.monotonic_s
        return messages

    def greet(self) -> None:
        """Somebody has subscribed, and need not wait for a slow source's next beat."""
        if self._timing.period_ticks:
            self._greet_at_s = max(self._greeted_s + GREET_EVERY_S, self._held.monotonic_s)

    def stand_in(self, now_s: float) -> list[Frames]:
        """The last estimate again, for each tick that the estimator has let pass."""
        if now_s < self.next_stand_in_s:
            return []
        if self._timing.period_ticks:
            return [self._repeat_now(now_s)]
        present = self._next_tick + int(
            (now_s - STAND_IN_S - self._due_s(self._next_tick)) / self._timing.tick_s
        )
        if self._is_stalled(now_s):
            if self._listen_until_s is None:
                self._listen_until_s = now_s + LISTEN_S
                return []
            self._next_tick = present
        self._listen_until_s = None
        return self._repeats(present + 1, now_s)

    def is_current(self, message: Timed) -> bool:
        """False for news that sat in a queue with estimates too old to publish."""
        return message.run == self._held.run and message.tick <= self._held.tick

    @property
    def _patience_s(self) -> float:
        """From one beat until the next is overdue."""
        return beat_ticks(self._timing.period_ticks) * self._timing.tick_s + self._timing.grace_s + STAND_IN_S

    def _repeat_now(self, now_s: float) -> Frames:
        held, age_s = self._held, now_s - self._held.monotonic_s
        tick = max(self._next_tick, held.tick + int(age_s / self._timing.tick_s))
        self._next_tick, self._sent_s, self._greeted_s, self._greet_at_s = tick + 1, now_s, now_s, math.inf
        return self._repeat(tick, now_s, is_late=now_s >= held.monotonic_s + self._patience_s)

    def _due_s(self, tick: int) -> float:
        return self._held.monotonic_s + (tick - self._held.tick) * self._timing.tick_s + self._timing.grace_s

    def _is_stalled(self, now_s: float) -> bool:
        """If so, the ticks that were missed are past saving, and only the present counts."""
        return now_s - self._due_s(self._next_tick) > MAX_LATE_S

    def _repeats(self, stop: int, now_s: float) -> list[Frames]:
        ticks = range(max(self._next_tick, stop - MAX_BURST), stop)
        self._next_tick = max(self._next_tick, stop)
        return [self._repeat(tick, now_s) for tick in ticks]

    def _repeat(self, tick: int, now_s: float, is_late: bool = True) -> Frames:
        held = self._held
        stale = held.sample_tick is None or tick - held.sample_tick > self._timing.stale_ticks
        status, reasons, modules = held.status, held.reasons, held.modules
        if stale or is_late:
            status, reasons = when_late(status, reasons, Status.STALE if stale else Status.COASTING)
            modules = [_late(module, status) for module in modules]
        self.status = status
        # One message dated in the future would make a client take all later ones for old.
        later_s = min((tick - held.tick) * self._timing.tick_s, max(0.0, now_s - held.monotonic_s))
        changes = {
            "tick": tick,
            "timestamp": held.timestamp + later_s,
            "monotonic_s": held.monotonic_s + later_s,
            "status": status,
            "status_text": STATUS_TEXT[status],
            "reasons": reasons,
            "modules": modules,
        }
        return held.model_copy(update=changes).frames()


def _late(module: ModuleEstimate, lateness: Status) -> ModuleEstimate:
    status, reasons = when_late(module.status, module.reasons, lateness)
    return module.model_copy(update={"status": status, "reasons": reasons})


def _no_estimate(config: Config, monotonic_s: float, timestamp: float, timing: Timing) -> Estimate:
    unknown = dict.fromkeys(key for key, field in ModuleEstimate.model_fields.items() if field.is_required())
    known = {"status": Status.STALE, "misfit": 0, "resets": 0, "reasons": ["stale"], "temperatures_K": []}
    return Estimate(
        version=VERSION,
        run="",
        tick=0,
        timestamp=timestamp,
        monotonic_s=monotonic_s,
        sample_tick=None,
        sample_index=None,
        status=Status.STALE,
        status_text=STATUS_TEXT[Status.STALE],
        reasons=["stale"],
        soc=None,
        modules=[ModuleEstimate.model_validate(unknown | known | {"name": m.name}) for m in config.modules],
        period_s=timing.period_ticks / TICK_RATE_HZ or None,
        next_within_s=next_within_s(timing, timing.period_ticks),
    )
