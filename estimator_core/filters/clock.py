"""The spacing of the rows and of each column's readings, and how long a silence is no gap."""

import math
from collections.abc import Mapping

import numpy as np

from estimator_core.compiling import Floats, Ints, Record, Records, kernel, part, record_type
from estimator_core.parameters import TICK_RATE_HZ

CLOCK = record_type("period_ticks reading response_ticks max_age_ticks", "tick samples ramps")

# Silence is a gap once it outlasts so many periods, and this share of the store's response time. Until the
# period is known, it must outlast so many response times.
GAP_PERIODS, GAP_RESPONSE, FIRST_GAP_RESPONSES = 4, 0.25, 10
# Beyond any run, but a checkpoint must be finite.
EVER_TICKS = 1e15


def new_clocks(columns: int, response_s: float, max_ages_s: Mapping[int, float], ramps: bool) -> Records:
    """One for each column, and the last for the rows, which may pause for as long as the first column."""
    clocks = np.zeros(columns + 1, CLOCK)
    clocks["response_ticks"], clocks["ramps"] = response_s * TICK_RATE_HZ, ramps
    for column, age_s in max_ages_s.items():
        clocks["max_age_ticks"][[column, *[-1] * (column == 0)]] = min(age_s * TICK_RATE_HZ, EVER_TICKS)
    return clocks


@kernel
def note_samples(
    clocks: Records, ticks: Ints, timings: Floats, patiences: Floats, held: Floats, readings: Floats
) -> None:
    """Fill the first three of `Rows` from the fourth."""
    own = clocks[-1]
    for row in range(len(ticks)):
        tick, timing = ticks[row], timings[row]
        timing[0], timing[1], timing[3] = own.tick if own.samples else tick, tick, own.ramps
        timing[2] = max(_usual_patience(own), own.max_age_ticks)
        _note(own, tick)
        for c in range(len(clocks) - 1):
            clock = clocks[c]
            # Before the first reading there is none to hold.
            patience = (clock.max_age_ticks or _usual_patience(clock)) if clock.samples else 0.0
            patiences[row, c] = patience
            if math.isfinite(readings[row, c]):
                clock.reading = readings[row, c]
                _note(clock, tick)
            held[row, c] = clock.reading if clock.samples and tick - clock.tick <= patience else math.nan


@part
def _usual_patience(clock: Record) -> float:
    if not clock.period_ticks:
        return float(FIRST_GAP_RESPONSES * clock.response_ticks)
    return float(max(GAP_PERIODS * clock.period_ticks, GAP_RESPONSE * clock.response_ticks))


@part
def _note(clock: Record, tick: int) -> None:
    if clock.samples and tick > clock.tick:
        # One gap or one early sample must not pass for a new rate.
        usual = clock.period_ticks or tick - clock.tick
        clock.period_ticks = min(max(tick - clock.tick, 0.9 * usual), 2 * usual)
    clock.tick = tick
    clock.samples += 1
