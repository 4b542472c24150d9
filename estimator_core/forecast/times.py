"""When each module, and the whole store, will be empty or full if the inputs stay as they are.

The store is run ahead, a module at a time, until it has settled. That is too much for every row, so it is
done every few response times, and sooner as the inputs move. In between the times count down.
"""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats, Ints, Record, Records, called, kernel, part, record_type
from estimator_core.filters.interface import Present
from estimator_core.filters.refined import layout
from estimator_core.filters.refined.balance import apply_values, assemble, factorise_step, settle
from estimator_core.filters.refined.layout import LIQUID_FRACTION, MELTING_SHARE, RISE_K, SLOPE, TEMPERATURE_K
from estimator_core.forecast.present import NO_TAPS, Alone, Declared
from estimator_core.numerics.sparse import solve
from estimator_core.parameters import TICK_S

# SOC reaches 0 or 1 only with an inlet beyond its limits, so the times go by this share of the melt.
DONE_SHARE = 0.95
# In response times. Each step is so much longer than the last, so that any time is resolved equally well.
AHEAD = 8.0 * (1.12 ** np.arange(110) - 1)
ITERATIONS, SOLVED_K, SETTLED_K = 12, 0.03, 0.03

# A forecast lasts so many response times. Each such change of an input since then shortens its life as much
# again, down to this share of a pipe's time.
LONGEST, INLET_CHANGE_K, FLOW_CHANGE, SHORTEST = 5.0, 0.3, 0.05, 0.5
# The inputs are smoothed over a pipe's time, unless they move by so many of those changes. After so many
# more, a forecast is worth nothing.
JUMP_CHANGES, VOID_CHANGES = 3.0, 10.0

# Each input now and at the last forecast, after what `Declared` says of it.
INPUT = record_type("value used rest", "column back_column flow is_meter reversible tick heard")
OUTLOOK = record_type("response_s pipe_s", "used_tick first_tick begun")
# A deadline that never comes. A checkpoint must be finite.
NEVER = -1.0


class Outlook:
    def __init__(
        self, string: Sequence[Alone], declared: Sequence[Declared], response_s: float, pipe_s: float
    ) -> None:
        self._string, self._ahead_s = string, AHEAD * response_s
        self._scales = np.array([(a.store.soc_weight, *a.store.wired.parameters.liquid_when) for a in string])
        self._memory, self._inputs = np.zeros(1, OUTLOOK), np.zeros(len(declared), INPUT)
        self._memory["response_s"], self._memory["pipe_s"] = response_s, pipe_s
        for record, one in zip(self._inputs, declared, strict=True):
            record["is_meter"] = is_meter = one.kind in ("flow", "power")
            record["value"] = 0.0 if is_meter else one.usual
            for key in ("rest", "column", "back_column", "flow", "reversible"):
                record[key] = getattr(one, key)
        self._is_meter = self._inputs["is_meter"] == 1
        # In ticks, until empty and until full: a row for each module, and the last for the store.
        self._deadlines = np.full((len(string) + 1, 2), NEVER)
        self._nodes = [np.ones((layout.QUANTITIES + 4, len(alone.joined.model.nodes))) for alone in string]
        # A course is a row of values at each time ahead: first of each input, then of each stream's exit.
        firsts = np.cumsum([len(declared), *(len(alone.inlets) for alone in string)])
        self._courses, self._settled = np.zeros((firsts[-1], len(AHEAD))), np.zeros(firsts[-1], np.int64)
        self._supplies = np.concatenate([range(len(declared)), *(alone.inlets for alone in string)])
        self._melts = np.zeros((len(string) + 1, len(AHEAD)))
        self._wiring = [
            (
                np.array(
                    [firsts[by[0]] + by[1] if by else i for i, by in zip(a.inlets, a.feeders, strict=True)]
                ),
                np.arange(first, first + len(a.inlets)),
                np.array(a.meters),
                np.array([-1 if a.room is None else a.room]),
            )
            for a, first in zip(string, firsts, strict=False)
        ]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._memory, twin._inputs, twin._deadlines = map(np.copy, self.state.values())
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return {"outlook": self._memory, "inputs": self._inputs, "deadlines": self._deadlines}

    @property
    def heard(self) -> bool:
        """Whether the first inlet has been read yet."""
        return bool(self._memory["begun"][0])

    def true_inputs(self, gains: Floats, offsets: Floats) -> Floats:
        """Now, without their noise. The arguments make the truth from each column's reading."""
        inputs = self._inputs
        values = inputs["value"]
        columns = np.where(
            (inputs["flow"] > 0) & (values[inputs["flow"]] < 0), inputs["back_column"], inputs["column"]
        )
        return np.asarray((gains[columns] * values + offsets[columns]) * (values != 0))

    def next_due(self, ticks: Ints, readings: Floats, row: int) -> int:
        """Take in the inputs from `row` on, up to the first row that needs a forecast; else `len(ticks)`."""
        return _next_due(self._memory, self._inputs, ticks, readings, row)

    def look_ahead(self, tick: int, presents: Sequence[Present], inputs: Floats) -> None:
        """With the true inputs. At rest there is only the room's heat, which is too little known."""
        if not inputs[self._is_meter].any():
            self._deadlines[:] = NEVER
            return
        # Where two circuits pass modules in opposite orders, one is taken as it is supplied.
        self._courses[:], self._settled[:] = inputs[self._supplies, None], 0
        # A module comes after those that feed it.
        backward = [inputs[alone.meters[0]] < 0 for alone in self._string]
        for k in sorted(range(len(presents)), key=lambda k: -k if backward[k] else k):
            alone, now = self._string[k], presents[k]
            _run_ahead(
                alone.joined.model,
                alone.work,
                self._nodes[k],
                (now.enthalpy_K, now.melting_share, now.capacity_J_K, NO_TAPS),
                now.values[None],
                now.tables[None],
                self._wiring[k],
                self._courses,
                self._settled,
                (self._ahead_s, self._melts[k]),
            )
        _find_deadlines(self._melts, self._scales, self._ahead_s, int(tick), self._deadlines)

    def fill(self, ticks: Ints, estimates: Records, overall: Records) -> None:
        _count_down(self._deadlines, self._scales, ticks, estimates, overall)

    def times_s(self, presents: Sequence[Present], inputs: Floats) -> Floats:
        """The deadlines from another state, in seconds from then; NaN for never. Nothing changes here."""
        twin = self.copy()
        twin.look_ahead(0, presents, inputs)
        return np.where(twin._deadlines == NEVER, np.nan, twin._deadlines * TICK_S)

    def rehearse(self, no_ticks: Ints, no_readings: Floats, presents: Sequence[Present]) -> None:
        """Load the compiled code, so that the first sample need not wait for that."""
        self.next_due(no_ticks, no_readings, 0)
        self.times_s(presents, np.where(self._is_meter, 1.0, 300.0))


@kernel
def _next_due(records: Records, inputs: Records, ticks: Ints, readings: Floats, row: int) -> int:
    memory = records[0]
    while row < len(ticks):
        tick, spoke = ticks[row], False
        # Meters first, for they say at which end an inlet is.
        for is_meter in (1, 0):
            for one in inputs:
                reading = readings[
                    row, one.back_column if one.flow and inputs[one.flow].value < 0 else one.column
                ]
                if one.is_meter == is_meter and math.isfinite(reading):
                    _hear(one, reading, min((tick - one.tick) * TICK_S / memory.pipe_s, 1.0))
                    one.tick, spoke = tick, True
        if spoke and inputs[0].heard and _is_due(memory, inputs, tick):
            for one in inputs:
                one.used = one.value
            memory.first_tick, memory.used_tick, memory.begun = (
                memory.first_tick if memory.begun else tick,
                tick,
                1,
            )
            return row
        row += 1
    return row


@part
def _hear(one: Record, reading: float, weight: float) -> None:
    change = INLET_CHANGE_K
    if one.is_meter:
        reading *= (abs(reading) if one.reversible else reading) > one.rest
        change = FLOW_CHANGE * abs(reading)
    jumps = abs(reading - one.value) > JUMP_CHANGES * change or not one.heard
    one.value, one.heard = reading if jumps else one.value + weight * (reading - one.value), 1


@part
def _is_due(memory: Record, inputs: Records, tick: int) -> bool:
    changes, running = 0.0, False
    for one in inputs:
        if not memory.begun or (one.value == 0) != (one.used == 0):
            return True
        if one.is_meter and one.value:
            changes, running = changes + abs(one.value / one.used - 1) / FLOW_CHANGE, True
        elif one.flow and inputs[one.flow].value:
            changes += abs(one.value - one.used) / INLET_CHANGE_K
    # A filter that has just started is still finding its state.
    life_s = min(
        LONGEST * memory.response_s / (1 + changes), 2 * (memory.used_tick - memory.first_tick) * TICK_S
    )
    return running and (tick - memory.used_tick) * TICK_S >= max(
        life_s * (changes < VOID_CHANGES), SHORTEST * memory.pipe_s
    )


@kernel
def _run_ahead(
    model: layout.Model,
    work: layout.Work,
    nodes: Floats,
    start: tuple[Floats, Floats, Floats, Floats],
    values: Floats,
    tables: Floats,
    wiring: tuple[Ints, Ints, Ints, Ints],
    courses: Floats,
    settled: Ints,
    ahead: tuple[Floats, Floats],
) -> None:
    """One module, by the second-order backward difference formula.

    `wiring` picks from the `courses` its streams' inlets and exits, its meters and its room. It fills the
    exits', the step at which they have `settled`, and its liquid fraction at each of the times `ahead`.
    """
    (inlets, exits, meters, room), (ahead_s, melt) = wiring, ahead
    x, before, base, share = nodes[-1], nodes[-2], nodes[-3], nodes[-4]
    T, capacity_J_K, n = nodes[TEMPERATURE_K], nodes[layout.CAPACITY_J_K], len(start[0])
    for i in range(n):
        x[i], share[i], capacity_J_K[i] = start[0][i], start[1][i], start[2][i]
        before[i] = x[i]
    apply_values(model, work, values, start[3])
    for m in range(len(meters)):
        work.drives[m], work.directions[m] = (
            abs(courses[meters[m], 0]),
            -1.0 if courses[meters[m], 0] < 0 else 1.0,
        )
    work.rooms_K[0] = courses[room[0], 0] if room[0] >= 0 else model.modules[0].ambient_K
    stop, fed_from = len(ahead_s), 0
    for j in range(len(ahead_s)):
        for s in range(len(inlets) * (j < stop)):
            stream = model.streams[s]
            runs = stream.share * courses[meters[stream.meter], 0] > 0
            x[stream.entry] = courses[inlets[s], j] if runs else model.modules[0].zero_K
            fed_from = max(fed_from, settled[inlets[s]] * runs)
        if j == 0:
            _resettle(model, work, nodes, tables)
        elif j < stop:
            step_s = ahead_s[j] - ahead_s[j - 1]
            ratio = step_s / (ahead_s[j - 1] - ahead_s[j - 2]) if j > 1 else 0.0
            step_s *= (1 + ratio) / (1 + 2 * ratio)
            for i in range(n):
                base[i] = x[i] + ratio**2 / (1 + 2 * ratio) * (x[i] - before[i])
                before[i], share[i] = x[i], nodes[MELTING_SHARE, i]
            for i in range(n, len(x)):
                T[i] = x[i]
            for _ in range(ITERATIONS):
                assemble(model, work, values, nodes)
                for i in range(n):
                    work.heat_W[i] -= capacity_J_K[i] * (x[i] - base[i]) / step_s
                factorise_step(work.pattern, work.conductance_W_K, capacity_J_K, nodes[SLOPE], step_s)
                solve(work.pattern, work.conductance_W_K, work.heat_W)
                for i in range(n):
                    x[i] += work.heat_W[i]
                    work.heat_W[i] = T[i] + nodes[SLOPE, i] * work.heat_W[i]
                _resettle(model, work, nodes, tables)
                missed_K = moved_K = 0.0
                for i in range(n):
                    missed_K = max(missed_K, abs(T[i] - work.heat_W[i]))
                    moved_K = max(moved_K, abs(x[i] - before[i]))
                if missed_K < SOLVED_K:
                    stop = j + 1 if moved_K < SETTLED_K and j >= fed_from else stop
                    break
        melt[j] = 0.0 if j < stop else melt[j - 1]
        for storing in model.storing[: len(model.storing) * (j < stop)]:
            melt[j] += storing.share * nodes[LIQUID_FRACTION, storing.node]
        for s in range(len(exits)):
            courses[exits[s], j], settled[exits[s]] = T[model.streams[s].exit], stop


@called
def _resettle(model: layout.Model, work: layout.Work, nodes: Floats, tables: Floats) -> None:
    """The temperatures that go with a trial of the step's end."""
    x, before, share = nodes[-1], nodes[-2], nodes[-4]
    for i in range(len(x)):
        nodes[TEMPERATURE_K, i], nodes[RISE_K, i], nodes[MELTING_SHARE, i] = x[i], x[i] - before[i], share[i]
    settle(model.storing, tables, work.segments, x, nodes)


@kernel
def _find_deadlines(melts: Floats, scales: Floats, ahead_s: Floats, tick: int, deadlines: Floats) -> None:
    """Turns `melts` into spent shares, the store's last. What is done, and stays so, is due at once."""
    for j in range(len(ahead_s)):
        melts[-1, j] = 0.0
        for k in range(len(scales)):
            melts[k, j] = _spent(scales[k], melts[k, j])
            melts[-1, j] += scales[k, 0] * melts[k, j]
    for k in range(len(melts)):
        for way in range(2):
            short, deadline = _short_of_done(melts[k, 0], way), NEVER
            for j in range(1, len(ahead_s)):
                was_short, short = short, _short_of_done(melts[k, j], way)
                if was_short > 0 >= short:
                    late_s = (ahead_s[j] - ahead_s[j - 1]) * short / (short - was_short)
                    deadline = tick + (ahead_s[j] - late_s) / TICK_S
                    break
            deadlines[k, way] = max(deadline, tick) if short <= 0 else NEVER


@part
def _spent(scale: Floats, liquid: float) -> float:
    """From 0 when full to 1 when empty. `scale` is a module's weight, then its liquid fraction at each."""
    return float((liquid - scale[1]) / (scale[2] - scale[1]))


@part
def _short_of_done(spent: float, way: int) -> float:
    return DONE_SHARE - (1 - spent if way else spent)


@kernel
def _count_down(deadlines: Floats, scales: Floats, ticks: Ints, estimates: Records, overall: Records) -> None:
    for row in range(len(ticks)):
        whole = 0.0
        for k in range(len(scales)):
            out = estimates[row, k]
            spent = _spent(scales[k], out.melt_fraction)
            whole += scales[k, 0] * spent
            out.time_to_empty_s = _left_s(deadlines[k], ticks[row], spent, 0)
            out.time_to_full_s = _left_s(deadlines[k], ticks[row], spent, 1)
        overall[row].time_to_empty_s = _left_s(deadlines[-1], ticks[row], whole, 0)
        overall[row].time_to_full_s = _left_s(deadlines[-1], ticks[row], whole, 1)


@part
def _left_s(deadlines: Floats, tick: int, spent: float, way: int) -> float:
    if _short_of_done(spent, way) <= 0:
        return 0.0
    return math.nan if deadlines[way] == NEVER else max(deadlines[way] - tick, 1.0) * TICK_S
