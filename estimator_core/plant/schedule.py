"""Endless, seeded schedules of hot, cold and zero-flow spells to drive a plant with."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from estimator_core.compiling import Floats, Ints
from estimator_core.parameters import TICK_RATE_HZ, TICK_S, ModuleParameters
from estimator_core.plant.scale import Scale, drive_share, limits_K, scale_of
from estimator_core.plant.service import Operator
from estimator_core.plant.spell import STEP_LAG_S, Spell
from estimator_core.schedule_kinds import Kind as Kind

# A frozen start is this share of the way from the cold SOC limit to the melting point.
FROZEN_START = 0.2
VALVE_SHUT_KG_S = 1e-4
# Times and flows are the reference module's, and go with a store's `Scale`: but only so far.
SLOWEST_VALVE_S = 10.0
LONGEST_REST_S = 7 * 86_400

# The gentle schedule. A drive is a share of the way from the melting point to the SOC limit on that side.
SPELL_S = (30, 120)
REST_S = (20, 100)
REST_CHANCE = 0.5
FLOW_KG_S = (0.02, 0.15)
DRIVE = (0.35, 0.95)
INLET_LAG_S = (1.0, 8.0)

# The hard one. Its inlet is a share of the way between the SOC limits: 279 to 306 K for the reference module.
HARD_INLET = (1 / 30, 28 / 30)
HARD_FLOW_KG_S = (0.01, 0.18)
HARD_SPELL_S = (15, 90)
HARD_REST_CHANCE = 0.25

# A first melt, slow or under way, is driven well clear of any likely wax's curve.
MELT_DRIVE = (0.5, 0.8)
SLOW_FLOW_KG_S = (0.015, 0.03)
# Long enough for the least of those flows to melt four reference modules.
SLOW_MELT_S = 300
MID_MELT = (0.25, 0.75)

# The week: bouts of work between long rests. Most bouts only stir the melt, and so show little of the curve.
LONG_REST_S = (3600, 8 * 3600)
DEEP_BOUT_CHANCE = 0.3
DEEP_CYCLES = (2, 6)
SHALLOW_CYCLES = (20, 100)
SHALLOW_SPELL_S = (8, 30)
SHALLOW_DRIVE_K = (1.0, 4.0)


class Schedule:
    """The inlet and the flow, tick by tick, and the state in which the plant should begin.

    That is frozen at `initial_K`, unless `initial_melt` gives a liquid fraction. The plant is then to be at
    rest with that much molten, or, if there is a `lead_in`, to be brought there by that inlet and flow.

    With several ports, `duties` gives the factor on a spell's flow for each. An idle one keeps its inlet.

    One that `follows_soc` begins empty. Take no more than `ticks_left` at a time, and then tell it the `soc`.
    """

    def __init__(
        self,
        module: ModuleParameters,
        rng: Generator,
        kind: Kind = "gentle",
        scale: Scale | None = None,
        duties: Callable[[Spell], Floats] = lambda _: np.ones(1),
    ) -> None:
        self.kind, scale, cold_K = kind, scale or scale_of(module), limits_K(module)[0]
        self.initial_K = cold_K + FROZEN_START * (module.melting_point_K - cold_K)
        self.initial_melt = rng.uniform(*MID_MELT) if kind in ("mid-melt-rest", "mid-melt-flow") else None
        self.follows_soc, self.soc = kind in _SERVICES, 0.0
        if self.follows_soc:
            operator = Operator(module, rng, scale, lambda: self.soc)
            self.initial_K, self._spells = operator.empty_K, _SERVICES[kind](operator)
        else:
            self._spells = (_scaled(spell, scale) for spell in _SPELLS[kind](module, rng))
        self._spell, self._shut_kg_s = next(self._spells), VALVE_SHUT_KG_S * scale.flow
        self.lead_in = (self._spell.inlet_K, self._spell.flow_kg_s) if kind == "mid-melt-flow" else None
        self._duties, self.factors = duties, duties(self._spell)
        idle_K = np.full(len(self.factors), self.initial_K)
        self._to_K = np.where(self.factors, self._spell.inlet_K, idle_K)
        # The inlets and the flows as the spell began, and the ticks since.
        self._from = (
            (self._to_K, self._spell.flow_kg_s * self.factors) if self.lead_in else (idle_K, 0 * idle_K)
        )
        self._tick = 0

    @property
    def inlet_moves_at_rest(self) -> bool:
        """Whether the inlet pipe's temperature is the schedule's even while the water stands."""
        return self.kind == "hard"

    def ticks_left(self) -> int:
        """Of the spell that the next tick is in."""
        if self._tick == self._length:
            self._begin_next()
        return self._length - self._tick

    def take(self, ticks: int, at: Ints | None = None) -> tuple[Floats, Floats]:
        """The inlet and the flow for the next ticks, or only `at` these of them, which must rise."""
        inlet_K, flow_kg_s = self.take_all(ticks, at)
        return inlet_K[0], flow_kg_s[0]

    def take_all(self, ticks: int, at: Ints | None = None) -> tuple[Floats, Floats]:
        """As `take`, by port and then by tick."""
        since = self._tick + (np.arange(ticks) if at is None else at)
        self._tick += ticks
        parts = []
        while self._tick > (length := self._length):
            parts.append(self._within_spell(since[since <= length]))
            since = since[since > length] - length
            self._begin_next()
        inlet_K, flow_kg_s = np.concatenate([*parts, self._within_spell(since)], axis=2)
        return inlet_K, flow_kg_s

    @property
    def _length(self) -> int:
        return int(self._spell.seconds * TICK_RATE_HZ)

    def _begin_next(self) -> None:
        inlet_K, flow_kg_s = self._within_spell(np.array([self._length]))[..., 0]
        self._tick -= self._length
        self._from, self._spell = (inlet_K, flow_kg_s), next(self._spells)
        if self._spell.flow_kg_s and not self._spell.goes_on:
            self.factors = self._duties(self._spell)
        self._to_K = np.where(self.factors, self._spell.inlet_K, self._to_K)

    def _within_spell(self, ticks: Ints) -> Floats:
        spell, time_s = self._spell, TICK_S * ticks
        start, to = np.array([self._from, (self._to_K, spell.flow_kg_s * self.factors)])[..., None]
        left = np.array([np.exp(-time_s / lag_s) for lag_s in (spell.inlet_lag_s, spell.valve_lag_s)])
        both = to + (start - to) * left[:, None]
        both[1, np.abs(both[1]) < self._shut_kg_s] = 0.0
        return np.asarray(np.where(ticks, both, start))


def _scaled(spell: Spell, scale: Scale) -> Spell:
    """A step stays a step."""
    seconds = spell.seconds * scale.time
    inlet_lag_s, valve_lag_s = (
        lag_s * (scale.time if lag_s > STEP_LAG_S else 1) for lag_s in (spell.inlet_lag_s, spell.valve_lag_s)
    )
    return Spell(
        seconds if spell.flow_kg_s else min(seconds, LONGEST_REST_S),
        spell.inlet_K,
        spell.flow_kg_s * scale.flow,
        inlet_lag_s,
        min(valve_lag_s, SLOWEST_VALVE_S),
    )


def _toward_K(module: ModuleParameters, limit_K: float, drive: float) -> float:
    return module.melting_point_K + drive * (limit_K - module.melting_point_K)


def _gentle_spell(module: ModuleParameters, rng: Generator, limit_K: float) -> Iterator[Spell]:
    inlet_K, lag_s = _toward_K(module, limit_K, rng.uniform(*DRIVE)), rng.uniform(*INLET_LAG_S)
    yield Spell(rng.uniform(*SPELL_S), inlet_K, rng.uniform(*FLOW_KG_S), lag_s)
    if rng.random() < REST_CHANCE:
        yield Spell(rng.uniform(*REST_S), inlet_K, 0.0, lag_s)


def _gentle_cycle(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    yield from _gentle_spell(module, rng, limits_K(module)[1])
    yield from _gentle_spell(module, rng, limits_K(module)[0])


def _gentle(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    """Hot and cold spells alternate, hot first, and the water may rest between them."""
    while True:
        yield from _gentle_cycle(module, rng)


def _hard(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    """Steps to any inlet and any flow, which may linger in the melt."""
    cold_K, warm_K = limits_K(module)
    while True:
        inlet_K = cold_K + rng.uniform(*HARD_INLET) * (warm_K - cold_K)
        flow_kg_s = 0.0 if rng.random() < HARD_REST_CHANCE else rng.uniform(*HARD_FLOW_KG_S)
        yield Spell(rng.uniform(*HARD_SPELL_S), inlet_K, flow_kg_s, valve_lag_s=STEP_LAG_S)


def _after_a_melt(
    module: ModuleParameters, rng: Generator, seconds: float, flow_kg_s: float
) -> Iterator[Spell]:
    inlet_K = _toward_K(module, limits_K(module)[1], rng.uniform(*MELT_DRIVE))
    yield Spell(seconds, inlet_K, flow_kg_s, rng.uniform(*INLET_LAG_S))
    yield from _gentle_spell(module, rng, limits_K(module)[0])
    yield from _gentle(module, rng)


def _slow_melt(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    return _after_a_melt(module, rng, SLOW_MELT_S, rng.uniform(*SLOW_FLOW_KG_S))


def _mid_melt_flow(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    return _after_a_melt(module, rng, rng.uniform(*SPELL_S), rng.uniform(*FLOW_KG_S))


def _mid_melt_rest(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    yield Spell(rng.uniform(*REST_S), module.melting_point_K, 0.0)
    if rng.random() < 0.5:
        yield from _gentle_spell(module, rng, limits_K(module)[0])
    yield from _gentle(module, rng)


def _week(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    deep = True
    while True:
        cycle, counts = (_gentle_cycle, DEEP_CYCLES) if deep else (_shallow_cycle, SHALLOW_CYCLES)
        bout = [spell for _ in range(rng.integers(*counts)) for spell in cycle(module, rng)]
        yield from bout
        yield bout[-1]._replace(seconds=rng.uniform(*LONG_REST_S), flow_kg_s=0.0)
        deep = rng.random() < DEEP_BOUT_CHANCE


def _shallow_cycle(module: ModuleParameters, rng: Generator) -> Iterator[Spell]:
    for side in (1, -1):
        inlet_K = module.melting_point_K + side * drive_share(module) * rng.uniform(*SHALLOW_DRIVE_K)
        yield Spell(
            rng.uniform(*SHALLOW_SPELL_S), inlet_K, rng.uniform(*FLOW_KG_S), rng.uniform(*INLET_LAG_S)
        )


_SPELLS: dict[Kind, Callable[[ModuleParameters, Generator], Iterator[Spell]]] = {
    "gentle": _gentle,
    "hard": _hard,
    "slow-melt": _slow_melt,
    "mid-melt-rest": _mid_melt_rest,
    "mid-melt-flow": _mid_melt_flow,
    "week": _week,
}
_SERVICES: dict[Kind, Callable[[Operator], Iterator[Spell]]] = {
    "fortnight": Operator.fortnight,
    "household": Operator.household,
    "cycles": Operator.cycles,
}
