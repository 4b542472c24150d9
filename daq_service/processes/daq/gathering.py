"""Making rows of readings that come one by one, over MQTT or Modbus. No socket, and time is an argument.

A row has the readings that came together, and NaN for the other channels. No reading, no row.
"""

import math
from collections.abc import Mapping

import numpy as np

from daq_service.config import Config
from daq_service.config.points import usual_max_age_s
from daq_service.processes.daq.history import Cause
from daq_service.processes.daq.run import Run
from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.wire.feed import Pace
from estimator_core.parameters import TICK_S

# A row waits for the rest of its channels for this share of a period, but no longer than this.
# Rows are also no closer than that, so a topic that chatters gives only its newest.
WINDOW_SHARE, MAX_WINDOW_S = 0.2, 1.0
# If nothing has come for so many periods, the values that still stand make a row by themselves.
STANDING_PERIODS = 1.25
# The status is coasting once a row is overdue by so many periods, and at least this long.
LATE_PERIODS, LEAST_LATE_S = 0.75, 0.5


def pace_of(config: Config, grace_s: float) -> Pace:
    assert config.bus
    late_s = max(LATE_PERIODS * config.bus.period_s, LEAST_LATE_S)
    return Pace(tick_s=TICK_S, grace_s=grace_s, late_ticks=round(late_s / TICK_S))


class Gathering:
    def __init__(self, config: Config, run: Run) -> None:
        assert config.bus
        self._run = run
        self._channels = config.channels
        self._thermometers = set(config.store_thermocouples)
        self._period_s = config.bus.period_s
        self._window_s = min(WINDOW_SHARE * self._period_s, MAX_WINDOW_S)
        self._gap_ticks = round(usual_max_age_s(self._period_s) / TICK_S)
        self._row: dict[str, float] = {}
        self._opened_s, self._written_s = math.inf, -math.inf

    def take(self, readings: Mapping[str, float], standing: Mapping[str, float], now_s: float) -> float:
        """As `Bus` gives them. Returns the time at which to call again, if nothing comes."""
        if readings:
            self._row |= readings
            self._opened_s = min(self._opened_s, now_s)
        if now_s >= self._due_s(standing):
            self._add({**standing, **self._row}, now_s)
            self._row, self._opened_s, self._written_s = {}, math.inf, now_s
        return self._due_s(standing)

    def _due_s(self, standing: Mapping[str, float]) -> float:
        if not self._row:
            # An idle heater that stands alone must not keep a dead store from being stale.
            is_watched = not self._thermometers.isdisjoint(standing)
            return self._written_s + STANDING_PERIODS * self._period_s if is_watched else math.inf
        # A value that stands may be about to change with the others, so only new ones make a row whole.
        is_whole = len(self._row) == len(self._channels)
        return (self._written_s if is_whole else self._opened_s) + self._window_s

    def _add(self, row: Mapping[str, float], now_s: float) -> None:
        run = self._run
        if run.clock.started and run.clock.tick_at(now_s) - run.last_tick > max(KEPT_TICKS, self._gap_ticks):
            run.leave()
        if not run.clock.started:
            run.place(0, 0, now_s)
        tick = max(run.clock.tick_at(now_s), run.last_tick)
        if tick - run.last_tick > self._gap_ticks:
            run.cause = run.cause or Cause.SENDER_SILENT
        values = np.array([row.get(name, math.nan) for name in self._channels])
        run.append(tick, tick + round(self._period_s / TICK_S), min(run.clock.time_s(tick), now_s), values)
