"""Ordinary service: schedules that go by the clock and by the true SOC, in real seconds.

Each begins with an empty store, on a Monday at midnight. Flows are shares of the usual one.
"""

import itertools
import math
from collections.abc import Callable, Iterator

from numpy.random import Generator

from estimator_core.parameters import ModuleParameters
from estimator_core.plant.scale import Scale, limits_K
from estimator_core.plant.spell import Spell

HOUR_S, DAY_S = 3600, 86_400
SATURDAY, SUNDAY = 5, 6
# The SOC is looked at about 60 times in a melt, and at least this often.
LONGEST_LOOK_S = 300
# The inlet follows in this share of the time between two looks.
INLET_LAG_SHARE = 0.2

# A charge's inlet is this share of the way from the melting point to full. A draw's is so far past empty.
CHARGE_DRIVE, DRAW_BEYOND_K = (0.8, 1.2), (2.0, 8.0)
CHARGE_FLOW, DRAW_FLOW = (0.85, 1.15), (0.25, 0.9)
# A building's load wanders: by this share of the flow, from one look to the next.
LOAD_WANDER = 0.05

# A bank. On a few nights the charge runs for all its hours, whatever the SOC.
CHARGED_SOC, DRAWN_SOC, WHOLE_NIGHT_CHANCE = (0.6, 0.9), (0.15, 0.5), 0.1
NIGHT_ENDS_H, LOAD_BEGINS_H, LOAD_ENDS_H = 9, (9.5, 12.0), (17.0, 20.0)

# A household. Its store is topped up at midday if it is low, and gives nothing once it is spent.
HOME_CHARGED_SOC, LOW_SOC, SPENT_SOC = (0.75, 1.0), 0.4, 0.1
HOME_NIGHT_ENDS_H, MORNING_H, TOP_UP_H, EVENING_H = 6, (6.0, 12.0), (13, 16), (16.0, 23.5)
TAPS, TAP_S, SHOWERS, SHOWER_S, AWAY_CHANCE = (3, 9), (20, 120), (0, 3), (240, 480), 0.1

# Whole cycles. Times go with the store's: the most that either way may take, and the soak and rest after it.
END_SOC, LONGEST_WAY_S, SOAK_S, PAUSE_S = 0.01, 150, (1.0, 3.0), (0.5, 2.0)


class Operator:
    """Starts and stops the flow. `soc` gives the true SOC at the end of the last spell."""

    def __init__(self, p: ModuleParameters, rng: Generator, scale: Scale, soc: Callable[[], float]) -> None:
        self._rng, self._soc, self._time_scale = rng, soc, scale.time
        self._melting_K, self._warms = p.melting_point_K, 1 if p.is_hot else -1
        self.empty_K, self._full_K = limits_K(p)[:: self._warms]
        self._usual_kg_s = scale.flow * ModuleParameters().reference_flow_kg_s
        self._look_s = min(math.ceil(scale.time), LONGEST_LOOK_S)
        self._now_s, self._inlet_K = 0, self.empty_K

    def fortnight(self) -> Iterator[Spell]:
        """Nightly charges, partial discharges on working days, and weekends at rest."""
        rng = self._rng
        for day in itertools.count():
            midnight_s = day * DAY_S
            if day % 7 != SUNDAY:
                soc = math.inf if rng.random() < WHOLE_NIGHT_CHANCE else rng.uniform(*CHARGED_SOC)
                yield from self._charge(soc, midnight_s + NIGHT_ENDS_H * HOUR_S)
            if day % 7 < SATURDAY:
                yield from self._rest(midnight_s + rng.uniform(*LOAD_BEGINS_H) * HOUR_S)
                yield from self._draw(
                    rng.uniform(*DRAWN_SOC), midnight_s + rng.uniform(*LOAD_ENDS_H) * HOUR_S
                )
            yield from self._rest(midnight_s + DAY_S)

    def household(self) -> Iterator[Spell]:
        """Nightly charges, and taps and showers of seconds to minutes."""
        rng, mains_K = self._rng, self._draw_K()
        for midnight_s in itertools.count(0, DAY_S):
            yield from self._charge(rng.uniform(*HOME_CHARGED_SOC), midnight_s + HOME_NIGHT_ENDS_H * HOUR_S)
            if rng.random() >= AWAY_CHANCE:
                yield from self._taps(mains_K, *(midnight_s + h * HOUR_S for h in MORNING_H))
                yield from self._rest(midnight_s + TOP_UP_H[0] * HOUR_S)
                if self._soc() < LOW_SOC:
                    yield from self._charge(rng.uniform(*CHARGED_SOC), midnight_s + TOP_UP_H[1] * HOUR_S)
                yield from self._taps(mains_K, *(midnight_s + h * HOUR_S for h in EVENING_H))
            yield from self._rest(midnight_s + DAY_S)

    def cycles(self) -> Iterator[Spell]:
        """To full and to empty, one after the other."""
        for way, soc in itertools.cycle([(self._charge, 1 - END_SOC), (self._draw, END_SOC)]):
            last = None
            for last in way(soc, self._now_s + LONGEST_WAY_S * self._time_scale):
                yield last
            if last:
                soak_s = self._rng.uniform(*SOAK_S) * self._time_scale
                yield self._spell(soak_s, last.flow_kg_s / self._usual_kg_s, goes_on=True)
            yield from self._rest(self._now_s + self._rng.uniform(*PAUSE_S) * self._time_scale)

    def _charge(self, soc: float, until_s: float) -> Iterator[Spell]:
        inlet_K = self._melting_K + self._rng.uniform(*CHARGE_DRIVE) * (self._full_K - self._melting_K)
        flow, began_s = self._rng.uniform(*CHARGE_FLOW), self._now_s
        while self._now_s < until_s and self._soc() < soc:
            self._inlet_K = inlet_K
            yield self._spell(self._look_s, flow, self._now_s > began_s)

    def _draw(self, soc: float, until_s: float) -> Iterator[Spell]:
        inlet_K, flow, began_s = self._draw_K(), self._rng.uniform(*DRAW_FLOW), self._now_s
        while self._now_s < until_s and self._soc() > soc:
            self._inlet_K = inlet_K
            yield self._spell(self._look_s, flow, self._now_s > began_s)
            flow = min(max(flow * (1 + LOAD_WANDER * self._rng.normal()), DRAW_FLOW[0]), DRAW_FLOW[1])

    def _taps(self, mains_K: float, from_s: float, until_s: float) -> Iterator[Spell]:
        rng = self._rng
        lengths_s = [
            *rng.uniform(*TAP_S, rng.integers(*TAPS)),
            *rng.uniform(*SHOWER_S, rng.integers(*SHOWERS)),
        ]
        for at_s, seconds in sorted(
            zip(rng.uniform(from_s, until_s, len(lengths_s)), lengths_s, strict=True)
        ):
            yield from self._rest(at_s)
            if self._soc() > SPENT_SOC:
                self._inlet_K = mains_K
                yield self._spell(seconds, rng.uniform(*DRAW_FLOW))

    def _rest(self, until_s: float) -> Iterator[Spell]:
        if until_s > self._now_s:
            yield self._spell(until_s - self._now_s, 0.0)

    def _draw_K(self) -> float:
        return self.empty_K - self._warms * self._rng.uniform(*DRAW_BEYOND_K)

    def _spell(self, seconds: float, flow: float, goes_on: bool = False) -> Spell:
        """Of whole seconds, so that the clock stays true."""
        whole_s, lag_s = math.ceil(seconds), INLET_LAG_SHARE * self._look_s
        self._now_s += whole_s
        return Spell(whole_s, self._inlet_K, flow * self._usual_kg_s, lag_s, goes_on=goes_on)
