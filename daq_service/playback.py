"""What to say of a run that is not live: that it is a replay, and how fast it really plays."""

from collections import deque

from daq_service.wire.messages import Estimate
from estimator_core.parameters import TICK_S

# The speed is measured over about the longer of these, and is not given before the shorter.
LEAST_S, OVER_S = 3.0, 10.0
KEPT_UP = 0.9


class Playback:
    def __init__(self) -> None:
        self._seen: deque[Estimate] = deque()

    def note(self, estimate: Estimate | None) -> None:
        seen = self._seen
        if estimate is None or (seen and seen[-1].run != estimate.run):
            seen.clear()
        if estimate and (not seen or estimate.sample_index != seen[-1].sample_index):
            seen.append(estimate)
        while len(seen) > 2 and seen[-1].monotonic_s - seen[1].monotonic_s > OVER_S:
            seen.popleft()

    @property
    def words(self) -> str:
        """Empty for a run in real time that is no replay."""
        if not self._seen or not (last := self._seen[-1]).is_played:
            return ""
        what, first = "Replay" if last.replay else "Simulation", self._seen[0]
        took_s = last.monotonic_s - first.monotonic_s
        speed = (last.tick - first.tick) * TICK_S / took_s if took_s >= LEAST_S else last.speed
        if speed >= KEPT_UP * last.speed:
            return f"{what} at {last.speed:g}×"
        return f"{what} at {float(f'{speed:.2g}'):g}×, as fast as can be kept up ({last.speed:g}× was asked)"
