"""The spacing of the samples, and what counts as a gap in them."""

from estimator_core.compiling import Floats, Ints, Records, kernel, record_type
from estimator_core.parameters import TICK_RATE_HZ

CLOCK = record_type("period_ticks", "tick samples")

# Silence is a gap once it outlasts both of these; before the spacing of samples is known, the third.
GAP_PERIODS = 4
GAP_TICKS = TICK_RATE_HZ // 4
FIRST_GAP_TICKS = 10 * TICK_RATE_HZ


@kernel
def note_samples(clocks: Records, ticks: Ints, timing: Floats) -> None:
    """Fill each row of `timing`: the tick before, its own, and the longest silence that is no gap."""
    clock = clocks[0]
    for row in range(len(ticks)):
        tick = ticks[row]
        timing[row, 0] = clock.tick if clock.samples else tick
        timing[row, 1] = tick
        timing[row, 2] = (
            max(GAP_PERIODS * clock.period_ticks, GAP_TICKS) if clock.period_ticks else FIRST_GAP_TICKS
        )
        spacing = tick - timing[row, 0]
        if spacing > 0:
            # One gap or one early sample must not pass for a new rate.
            usual = clock.period_ticks or spacing
            clock.period_ticks = min(max(spacing, 0.9 * usual), 2 * usual)
        clock.tick = tick
        clock.samples += 1
