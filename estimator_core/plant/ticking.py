"""A quick mesh through time, in explicit steps of a tick or less."""

import math

import numpy as np
from numba import uint64

from estimator_core.compiling import Floats, Ints, Record, Records, called, kernel
from estimator_core.parameters import TICK_S
from estimator_core.plant.balance import (
    HEAT_J,
    PER_J_K,
    T_K,
    Body,
    Inputs,
    Notes,
    conduct,
    cut_out,
    neighbours,
    note,
    settle,
    take_inputs,
)

# The largest share of its difference from its neighbours that a volume may close in one step.
STEP_SHARE = 0.8
# Faces that close less than this in a whole tick pass their heat once in it.
SLOW_SHARE = 0.01
# Conductivity follows the melt this often. A row takes several times as long to melt.
CONDUCTANCE_TICKS = 8
# Of each volume: the inverse of its least capacity, its conductances without and with films, and its gain.
WORK_PLANES = 4
MOST_PER_J_K, DRY_W_K, WET_W_K, NET_W = range(WORK_PLANES)


def prepared(joints: Records, least_J_K: Floats) -> tuple[Ints, Floats]:
    """The runs and the work planes. Along a run both volumes of a face go up by one, so it is a plain loop.

    Each has its first face, its length, and whether it is slow.
    """
    a, b, work = joints["a"], joints["b"], np.zeros((WORK_PLANES, len(least_J_K)))
    work[MOST_PER_J_K] = 1 / least_J_K
    firsts = np.append(0, 1 + np.flatnonzero((np.diff(a) != 1) | (np.diff(b) != 1)))
    ways_K_W = (np.minimum(joints[f"frozen_{side}_K_W"], joints[f"molten_{side}_K_W"]) for side in "ab")
    least_s = (joints["fixed_K_W"] + sum(ways_K_W)) * np.minimum(least_J_K[a], least_J_K[b])
    slow = np.minimum.reduceat(least_s, firsts) > TICK_S / SLOW_SHARE
    return np.column_stack([firsts, np.diff(firsts, append=len(a)), slow]), work


@kernel
def run_ticks(
    modules: Records,
    body: Body,
    runs: Ints,
    work: Floats,
    state: Floats,
    ticks_before: int,
    inputs: Inputs,
    notes: Notes,
    leaving_K: Floats,
) -> None:
    """`leaving_K` gains each fluid's mean over the tick as it leaves."""
    c = modules[0]
    for tick in range(len(leaving_K)):
        note(c, body, state, state, notes, tick)
        cut_out(c, body, state, inputs, tick)
        take_inputs(c, body, inputs, tick)
        afresh = (ticks_before + tick) % CONDUCTANCE_TICKS == 0
        conduct(c, body, state, len(body.faces) if afresh else c.films)
        steps = math.ceil(TICK_S * _rate_per_s(c, body, work, afresh) / STEP_SHARE)
        _advance(c, body, runs, work[NET_W], state, steps, leaving_K[tick])
        settle(c, body.table, body.per_m3, state)


@called
def _rate_per_s(c: Record, body: Body, work: Floats, afresh: bool) -> float:
    """The most that any volume's conductances are over its capacity."""
    faces, volumes = body.faces, body.volumes
    if afresh:
        c.rate_per_s = 0.0
        for i in range(uint64(len(volumes))):
            work[DRY_W_K, i] = volumes[i].exposure * c.ambient_W_K
        for f in range(uint64(c.films), uint64(len(faces))):
            work[DRY_W_K, uint64(faces[f].a)] += body.face_W_K[f]
            work[DRY_W_K, uint64(faces[f].b)] += body.face_W_K[f]
        for i in range(uint64(len(volumes))):
            c.rate_per_s = max(c.rate_per_s, work[DRY_W_K, i] * work[MOST_PER_J_K, i])
    for f in range(c.films):
        a, b = faces[f].a, faces[f].b
        carried_W_K = volumes[a].flow_share * body.circuits[volumes[a].circuit].stream_W_K
        work[WET_W_K, a], work[WET_W_K, b] = work[DRY_W_K, a] + carried_W_K, work[DRY_W_K, b]
    rate_per_s: float = c.rate_per_s
    for f in range(c.films):
        for i in (faces[f].a, faces[f].b):
            work[WET_W_K, i] += body.face_W_K[f]
            rate_per_s = max(rate_per_s, work[WET_W_K, i] * work[MOST_PER_J_K, i])
    return rate_per_s


@called
def _advance(
    c: Record, body: Body, runs: Ints, net_W: Floats, state: Floats, steps: int, leaving_K: Floats
) -> None:
    """One tick, along the tangent to each volume's curve."""
    heat_J, T, per_J_K, dt = state[HEAT_J], state[T_K], state[PER_J_K], TICK_S / steps
    face_W_K, per_m3, solid, liquid = body.face_W_K, body.per_m3, 1 / c.solid_J_m3K, 1 / c.liquid_J_m3K
    solid_K, liquid_K = c.melting_K - c.frozen_J_m3 * solid, c.melting_K - c.molten_J_m3 * liquid
    c.heater_J += c.heater_W * TICK_S
    for step in range(steps):
        water_W = ambient_W = 0.0
        for n in body.fluid:
            volume = body.volumes[uint64(n)]
            circuit = body.circuits[uint64(volume.circuit)]
            before, after = neighbours(volume, circuit)
            fall_K = (circuit.inlet_K if before == n else T[uint64(before)]) - T[uint64(n)]
            net_W[uint64(n)] += volume.flow_share * circuit.stream_W_K * fall_K
            water_W += volume.flow_share * circuit.stream_W_K * fall_K
            if after == n:
                leaving_K[volume.circuit] += volume.flow_share * T[n] / steps
        for n in body.outer:
            volume = body.volumes[uint64(n)]
            room_W = volume.exposure * (c.steady_W + c.ambient_W_K * (c.room_K - T[uint64(n)]))
            net_W[uint64(n)] += room_W + volume.heating * c.heater_W
            ambient_W += room_W
        c.water_J, c.ambient_J = c.water_J + dt * water_W, c.ambient_J + dt * ambient_W
        # Unsigned indices need no test for a negative one, which lets the loops be vectorised.
        for run in range(len(runs)):
            f, count, slow = uint64(runs[run, 0]), uint64(runs[run, 1]), runs[run, 2]
            if slow and step:
                continue
            times = float(steps if slow else 1)
            a, b = uint64(body.faces[f].a), uint64(body.faces[f].b)
            for k in range(count):
                net_W[a + k] += times * face_W_K[f + k] * (T[b + k] - T[a + k])
            for k in range(count):
                net_W[b + k] -= times * face_W_K[f + k] * (T[b + k] - T[a + k])
        for i in range(uint64(len(T))):
            gain_J, net_W[i] = dt * net_W[i], 0.0
            heat_J[i] += gain_J
            # The tangent runs on past an abrupt end of the melt, but nothing is beyond solid or liquid.
            heat_J_m3, free_K = heat_J[i] * per_m3[i], T[i] + gain_J * per_J_K[i]
            frozen_K, molten_K = solid_K + heat_J_m3 * solid, liquid_K + heat_J_m3 * liquid
            held_K = min(max(free_K, min(frozen_K, molten_K)), max(frozen_K, molten_K))
            T[i] = held_K if per_m3[i] else free_K
