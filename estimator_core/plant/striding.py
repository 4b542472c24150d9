"""A mesh through time, in backward Euler steps of many ticks.

A step is taken ahead, with the inputs held, and the ticks within it are read off a straight line. If an input
moves, the step ends there. So readings are smooth, and none waits for an input that is yet to come.
"""

from typing import NamedTuple

from numba import uint64

from estimator_core.compiling import Floats, Ints, Record, Records, called, kernel, part
from estimator_core.parameters import TICK_S
from estimator_core.plant import balance
from estimator_core.plant.balance import HEAT_J, LATENT, MELT, PER_J_K, PLANES, T_K, TANGENT_J_K, Body, Inputs
from estimator_core.plant.elimination import Sparsity, solve
from estimator_core.plant.phase import ROWS

# An input has moved if it is further than this from what the step took it to be.
MOVED_K, MOVED_SHARE, ROOM_MOVED_K = 0.02, 0.01, 0.5
# A step is at most so many times as long as the last, so that the response to a jump is followed closely.
GROWTH = 2
# A jump is so many times what counts as a move. The step after one has this share of the longest.
JUMP, AFTER_JUMP = 10, 1 / 32
# Newton's method has converged when no temperature is further than this from its tangent.
CONVERGED_K = 0.01
MAX_ITERATIONS = 12
# A tabulated melt may be so abrupt that its slope rounds to nothing.
LEAST_SLOPE_K_M3_J = 1e-14


class Matrix(NamedTuple):
    """`face_slots` are the entries ab and ba, and `stream_slots` those of a volume's up- and downstream.

    All from `linear` on is scratch. `linear` is the matrix without the capacities.
    """

    sparsity: Sparsity
    face_slots: Ints
    stream_slots: Ints
    linear: Floats
    entries: Floats
    source_W: Floats
    solved_K: Floats
    row: Floats


@kernel
def run_rows(
    modules: Records,
    body: Body,
    matrix: Matrix,
    start: Floats,
    end: Floats,
    inputs: Inputs,
    held_ticks: Ints,
    notes: balance.Notes,
) -> None:
    c = modules[0]
    for row in range(len(held_ticks)):
        balance.note(c, body, start, end, notes, row)
        balance.cut_out(c, body, start, inputs, row)
        moved, left = _moved(c, body.circuits, inputs, row), held_ticks[row]
        while left:
            if moved > 1 or c.done == c.ticks:
                ticks = int(AFTER_JUMP * c.longest_ticks) if moved > JUMP else GROWTH * c.done
                _end_step(c, body, start, end)
                balance.take_inputs(c, body, inputs, row)
                _assemble(c, body, matrix, start)
                c.ticks, c.done, moved = min(max(ticks, 1), c.longest_ticks), 0, 0.0
                while not _step(c, body, matrix, start, end) and c.ticks > 1:
                    c.ticks //= 2
            taken = min(left, c.ticks - c.done)
            c.done += taken
            left -= taken


@part
def _moved(c: Record, circuits: Records, inputs: Inputs, row: int) -> float:
    moved: float = max(
        abs(inputs.room_K[row] - c.room_K) / ROOM_MOVED_K,
        abs(inputs.heater_W[row] - c.heater_W) / (MOVED_SHARE * abs(c.heater_W) + 1e-12),
    )
    for j in range(len(circuits)):
        circuit, flow_kg_s = circuits[j], inputs.flow_kg_s[row, j]
        moved = max(
            moved,
            abs(inputs.entering_K[row, j] - circuit.inlet_K) / MOVED_K * (flow_kg_s != 0),
            abs(flow_kg_s - circuit.flow_kg_s) / (MOVED_SHARE * abs(circuit.flow_kg_s) + 1e-12),
        )
    return moved


@called
def _end_step(c: Record, body: Body, start: Floats, end: Floats) -> None:
    """Make the present the start of the next."""
    c.water_J, c.ambient_J, c.heater_J = balance.given_J(c)
    if c.done < c.ticks:
        for i in range(uint64(start.shape[1])):
            end[HEAT_J, i] = start[HEAT_J, i] + c.done / c.ticks * (end[HEAT_J, i] - start[HEAT_J, i])
        _settle(c, body, start, end)
    _copy(end, start)


@called
def _copy(state: Floats, into: Floats) -> None:
    for plane in range(PLANES):
        for i in range(uint64(state.shape[1])):
            into[plane, i] = state[plane, i]


@called
def _assemble(c: Record, body: Body, matrix: Matrix, state: Floats) -> None:
    volumes, linear, pivots = body.volumes, matrix.linear, matrix.sparsity.pivots
    for s in range(uint64(len(linear))):
        linear[s] = 0.0
    for i in range(uint64(len(volumes))):
        linear[uint64(pivots[i])] = volumes[i].exposure * c.ambient_W_K
        room_W = volumes[i].exposure * (c.ambient_W_K * c.room_K + c.steady_W)
        matrix.source_W[i] = room_W + volumes[i].heating * c.heater_W
    for n in body.fluid:
        circuit = body.circuits[volumes[n].circuit]
        carried_W_K = volumes[n].flow_share * circuit.stream_W_K
        linear[pivots[n]] += carried_W_K
        if balance.neighbours(volumes[n], circuit)[0] == n:
            matrix.source_W[n] += carried_W_K * circuit.inlet_K
        else:
            linear[matrix.stream_slots[n, circuit.backward]] = -carried_W_K
    balance.conduct(c, body, state, len(body.faces))
    for f in range(uint64(len(body.faces))):
        face_W_K = body.face_W_K[f]
        linear[uint64(pivots[uint64(body.faces[f].a)])] += face_W_K
        linear[uint64(pivots[uint64(body.faces[f].b)])] += face_W_K
        linear[uint64(matrix.face_slots[f, 0])] -= face_W_K
        linear[uint64(matrix.face_slots[f, 1])] -= face_W_K


@called
def _step(c: Record, body: Body, matrix: Matrix, old: Floats, new: Floats) -> bool:
    """From `old` to `new` by Newton's method, with the step's heat rates. Returns whether it converged."""
    volumes, solved_K, entries = body.volumes, matrix.solved_K, matrix.entries
    _copy(old, new)
    converged, per_s = False, 1 / (c.ticks * TICK_S)
    for _ in range(MAX_ITERATIONS):
        for s in range(uint64(len(entries))):
            entries[s] = matrix.linear[s]
        for i in range(uint64(len(volumes))):
            entries[uint64(matrix.sparsity.pivots[i])] += new[TANGENT_J_K, i] * per_s
            known_J = new[TANGENT_J_K, i] * new[T_K, i] + old[HEAT_J, i] - new[HEAT_J, i]
            solved_K[i] = matrix.source_W[i] + known_J * per_s
        solve(matrix.sparsity, entries, solved_K, matrix.row)
        for i in range(uint64(len(volumes))):
            new[HEAT_J, i] += new[TANGENT_J_K, i] * (solved_K[i] - new[T_K, i])
        _settle(c, body, old, new)
        converged = True
        for i in range(uint64(len(volumes))):
            converged &= abs(new[T_K, i] - solved_K[i]) < CONVERGED_K
        if converged:
            break
    c.water_W, c.ambient_W = 0.0, c.steady_W
    for n in body.fluid:
        circuit = body.circuits[volumes[n].circuit]
        if balance.neighbours(volumes[n], circuit)[1] == n:
            c.water_W += volumes[n].flow_share * circuit.stream_W_K * (circuit.inlet_K - solved_K[n])
    for n in body.outer:
        c.ambient_W += volumes[n].exposure * c.ambient_W_K * (c.room_K - solved_K[n])
    return converged


@called
def _settle(c: Record, body: Body, old: Floats, new: Floats) -> None:
    """The rest of `new` from its heat, for material that has come there from `old`."""
    volumes, per_m3 = body.volumes, body.per_m3
    for i in range(uint64(len(volumes))):
        new[MELT, i], new[LATENT, i], new[T_K, i] = old[MELT, i], old[LATENT, i], old[T_K, i]
    balance.settle(c, body.table, per_m3, new)
    for i in range(uint64(len(volumes))):
        row = (new[HEAT_J, i] * per_m3[i] - c.first_J_m3) * c.rows_per_J_m3
        if not per_m3[i]:
            new[T_K, i] = c.melting_K + new[HEAT_J, i] / volumes[i].capacity_J_K
        elif 0 <= row <= ROWS - 1:
            new[TANGENT_J_K, i] = 1 / max(new[PER_J_K, i], LEAST_SLOPE_K_M3_J * per_m3[i])
        else:
            # The table's end rows may still hold some of the melt, if there is little sensible heat.
            new[TANGENT_J_K, i] = volumes[i].material_m3 * (c.solid_J_m3K if row < 0 else c.liquid_J_m3K)
