"""The state that one row of readings suggests, at the start and after a long gap."""

import math
from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined import curves, frame, layout, linearisation, noise
from estimator_core.filters.refined.anchors import LEFT, SPENT
from estimator_core.filters.refined.frame import Flags
from estimator_core.filters.refined.kalman import DEVIATIONS
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import UNREAD_K
from estimator_core.filters.refined.stepping import FLUSHED, FRAME_STEPS
from estimator_core.filters.refined.waxes import SIGMA_POINTS, fill_tables
from estimator_core.materials import MELTING
from estimator_core.parameters import TICK_S

# How far a module may be from what its sensors read, as a whole and node by node.
MODULE_K = 0.3
# While heat moves, the material may lag its wall by this many times as much as the wall lags the inlet.
DEPTH = 2.5
# A curve that is known this well stays where it is, wherever a start puts the enthalpy.
KNOWN_CURVE_K = 0.5
# Unless the melt is so sharp that SOC is this unsure even then. It is the most that one filter can mend, and
# only if it has a gauge or goes on from an earlier filter.
GUIDED_SOC_STD = 0.2
# An outlet in standing water reads its pipe, which the room may have moved this far from the module. The
# room itself is known to within the second.
PIPE_K, ROOM_K = 30.0, 3.0
# Sensors show SOC if a start from them would be this sure for so many response times: a reversing inlet
# passes the wall's temperature before the material has evened out.
PLAIN_SOC_STD, SHOWN = 0.03, 5.0


class Guess(NamedTuple):
    """The last four have a value for each storing node."""

    temperatures_K: Floats
    doubt_K: Floats  # for each module
    enthalpy_K: Floats
    spread_K: Floats  # what the doubt about the curve makes of the enthalpy
    stretch: Floats  # the same, per kelvin
    unseen_K: Floats  # how far the enthalpy may lag


class Sensed(NamedTuple):
    """What one row says of each module's SOC. An outlet may read what stood in its pipe."""

    stds: Floats
    ambiguities: Floats  # the part of those that is from a melt under way, or from a curve that is unknown
    witnessed: Flags  # by a sensor inside, or by an outlet that the inlet bears out


def streams_now(rig: Rig, readings: Floats) -> tuple[Floats, Floats, Ints]:
    """The meters' readings, or 0 at rest; each stream's flow, or NaN; and each module's strongest stream."""
    meters, streams = rig.model.meters, rig.model.streams
    read = readings[meters["column"]]
    metered = np.where(np.where(rig.reversible, np.abs(read), read) <= meters["rest"], 0.0, read)
    directions = np.where(np.nan_to_num(metered), np.sign(metered), rig.state.drives["direction"])
    its_way = streams["share"] * directions[streams["meter"]] > 0
    flows_kg_s = np.where(its_way, streams["share"] * metered[streams["meter"]], 0.0)
    strength = np.where(its_way, np.nan_to_num(flows_kg_s) / streams["reference_flow_kg_s"], -1.0)
    passing = np.arange(len(rig.fits))[:, None] == streams["module"]
    return metered, flows_kg_s, np.where(passing, strength, -np.inf).argmax(axis=1)


def guess(rig: Rig, readings: Floats, tables: Floats, curve_std_K: Floats) -> Guess:
    """Every node takes the temperature of the sensors at its place along the stream."""
    model, positions = rig.model, rig.joined.positions
    read_K, inlets_K = readings[model.sensors["column"]], readings[model.inlets["column"]]
    _, flows_kg_s, lead = streams_now(rig, readings)
    entries, exits = model.streams["entry"][lead], model.streams["exit"][lead]
    # Of a standing circuit that can run both ways, either end is as good as the other.
    ends, leading = model.sensors["stream"], lead[rig.sensor_module]
    alike = (model.streams["circuit"][ends] == model.streams["circuit"][leading]) & (flows_kg_s[leading] == 0)
    read_K[rig.in_stream & (ends != leading) & ~alike] = np.nan
    known_K = np.append(read_K, inlets_K[np.isin(rig.inlets, entries)])
    known_K = known_K[np.isfinite(known_K)]
    T = np.full(rig.nodes, known_K.mean() if len(known_K) else model.modules["zero_K"][0])
    doubt_K = np.full(len(model.modules), UNREAD_K)
    seen_inside, only_deep = np.zeros((2, len(model.modules)), bool)
    for k in range(len(model.modules)):
        own = np.isfinite(read_K) & (model.sensors["module"] == k)
        if (walls := own & ~rig.in_stream).any():
            own, seen_inside[k], only_deep[k] = walls, True, rig.deep[walls].all()
        if own.any():
            places, which = np.unique(positions[own], return_inverse=True)
            nodes = rig.node_module == k
            T[nodes] = np.interp(
                rig.joined.node_positions[nodes], places, np.bincount(which, read_K[own]) / np.bincount(which)
            )
            doubt_K[k] = MODULE_K
    T[rig.inlets] = np.where(np.isfinite(inlets_K), inlets_K, T[rig.inlets])
    T[rig.sensors] = np.where(np.isfinite(read_K), read_K, T[exits[rig.sensor_module]])
    # Running fluid leaves a module, and enters the next, as its outlet reads and not as its wall does.
    running = rig.in_stream & np.isfinite(read_K) & (flows_kg_s[ends] > 0)
    T[model.streams["exit"][ends[running]]] = read_K[running]

    rows = np.zeros((4, len(rig.storing)))
    for k, module in enumerate(model.modules):
        own = slice(module["storing_from"], module["storing_to"])
        at_K, std_K = T[rig.storing[own]], np.hypot(curve_std_K[k], MODULE_K)
        flowing, inlet_K = flows_kg_s[lead[k]] != 0, T[entries[k]]
        behind_K = DEPTH * flowing * (inlet_K - at_K.mean())
        if not seen_inside[k]:
            behind_K = _behind_the_outlet_K(rig, lead[k], float(at_K.mean()), inlet_K, flows_kg_s[lead[k]])
        # Between the wall and a sensor that is deep, the material may be as far as the inlet.
        ahead_K = flowing * only_deep[k] * (inlet_K - at_K.mean())
        # And one reading may be far off, which beside a sharp melt is the whole of it.
        moves_K = np.array([-behind_K, ahead_K, -DEVIATIONS * MODULE_K, DEVIATIONS * MODULE_K])
        tried_K = at_K[:, None] + np.append(std_K * np.array(SIGMA_POINTS), moves_K)
        # Nothing says whether the material was last melting or freezing.
        both = np.array([np.interp(tried_K, t[curves.TEMPERATURE], t[curves.ENTHALPY]) for t in tables[k]])
        likely_K, moved_K = np.split(both, [len(SIGMA_POINTS)], axis=2)
        spread_K, middle_K = likely_K.std(axis=(0, 2)), likely_K.mean(axis=(0, 2))
        unseen_K = np.abs(moved_K - likely_K[..., len(SIGMA_POINTS) // 2, None]).mean(axis=0)
        # Only a melt can hold the material far behind: sensible heat spreads through it within a second.
        unseen_K -= (1.1 + max(rig.waxes["liquid_excess"][k], 0)) * np.abs(moves_K)
        unseen_K[:, 2:] -= DEVIATIONS * spread_K[:, None]
        unseen_K = unseen_K.max(axis=1, initial=0)
        if flowing and not seen_inside[k]:
            # An outlet only bounds the material's temperature, so the guess is half way to the other bound.
            middle_K -= np.copysign(unseen_K / 2, behind_K)
        if np.isnan(readings[model.sensors["column"]]).all():
            # An inlet alone says nothing of the melt.
            middle_K[:], unseen_K[:] = module["zero_K"] + rig.latent_K[k] / 2, rig.latent_K[k]
        rows[:, own] = middle_K, spread_K, spread_K / std_K, unseen_K
    return Guess(T, doubt_K, *rows)


def _behind_the_outlet_K(rig: Rig, s: int, outlet_K: float, inlet_K: float, flow_kg_s: float) -> float:
    """How much colder than its outlet a module's material may be, towards the melt if that is in doubt."""
    stream, k = rig.model.streams[s], rig.model.streams["module"][s]
    from_melt_K = outlet_K - rig.model.modules["zero_K"][k]
    if not flow_kg_s:
        room_K = rig.state.verdicts["room_K"][k] - outlet_K
        return math.copysign(PIPE_K, room_K if abs(room_K) > ROOM_K else from_melt_K)
    stream_W_K = (flow_kg_s if flow_kg_s > 0 else stream["reference_flow_kg_s"]) * stream[
        "specific_heat_J_kgK"
    ]
    # A heat exchanger's outlet goes only so far from its inlet towards the material.
    reach = DEPTH / -math.expm1(-rig.through_W_K[k] / stream_W_K)
    return float(
        np.clip(reach * (inlet_K - outlet_K + math.copysign(MODULE_K, from_melt_K)), -PIPE_K, PIPE_K)
    )


def start(rig: Rig, tick: int, readings: Floats) -> Sensed:
    """What has been learnt is kept. A node's enthalpy is as unsure as the curve that it is read from."""
    state, P, n, at = rig.state, rig.P, rig.nodes, rig.unknowns
    # A denial that has not been explained is made again.
    denied = rig.fits["denied_std"] * (1 - rig.fits["denied_cycles"])
    rig.health[:] = rig.fits[:] = rig.phase["unseen"] = rig.phase["evidence"] = rig.phase["suspect"] = 0
    rig.fits["least_liquid"], rig.fits["denial"], rig.fits["denied_std"] = 1.0, denied, denied
    rig.phase["ready_tick"] = tick + FRAME_STEPS * rig.model.step_ticks
    rig.phase["heard_tick"] = rig.phase["flowed_tick"] = rig.phase["row_tick"] = tick
    noise.start_passing_states(rig)
    rig.hear(np.isfinite(readings[rig.model.sensors["column"]]))
    modules, (metered, flows_kg_s, lead) = rig.model.modules, streams_now(rig, readings)
    rooms_K = _read(readings, modules["room_column"])
    np.copyto(state.verdicts["room_K"], rooms_K, where=np.isfinite(rooms_K))
    fill_tables(rig.waxes, state.x, state.tables)
    found = guess(rig, readings, state.tables, curve_std_K := _curve_std_K(rig, rig.learnt[1]))
    state.x[:n] = found.temperatures_K
    state.x[rig.storing], state.x[rig.inlets] = found.enthalpy_K, 0.0
    state.nodes[layout.MELTING_SHARE], state.nodes[layout.SLOPE] = 0.5, 1.0
    state.nodes[layout.ENTHALPY_K] = state.x[:n]
    feeds, progress = state.feeds, state.progress
    feeds["reading_K"] = feeds["level_K"] = feeds["unlagged_K"] = found.temperatures_K[rig.inlets]
    feeds["doubted_K"], state.recent_K[:] = 0.0, feeds["level_K"][:, None]
    feeds["tick"] = progress["tick"] = state.drives["tick"] = tick
    progress["step_s"], progress["calm_ticks"] = TICK_S, rig.model.step_ticks
    np.copyto(state.drives["metered"], metered, where=np.isfinite(metered))
    # Nothing says for how long a pipe has stood, so it is only just disbelieved.
    state.pipes["stagnation"] = 2 * FLUSHED * (flows_kg_s == 0)
    state.verdicts["pipe_K"] = found.temperatures_K[rig.model.streams["exit"][lead]]
    frame.clear(rig)
    rig.refresh()

    rig.fits["first_liquid"] = rig.fits["anchor_liquid"] = rig.liquids
    slope, J = linearisation.temperature_jacobian(rig, state.nodes, found.spread_K)
    stretch, unseen_K = np.ones(n), np.zeros(n)
    stretch[rig.storing], unseen_K[rig.storing] = found.stretch, found.unseen_K
    stretch[rig.inlets] = 0
    through_curve = -J / np.maximum(slope, 1 / np.maximum(stretch, 1))[:, None]
    through_curve[:, at.junction - n] = -stretch
    together, doubt_K = rig.node_module[:, None] == rig.node_module, stretch * found.doubt_K[rig.node_module]
    P[:n, n:] = through_curve @ P[n:, n:]
    P[n:, :n] = P[:n, n:].T
    P[:n, :n] = P[:n, n:] @ through_curve.T + together * (
        np.outer(doubt_K, doubt_K) + np.outer(unseen_K, unseen_K) / 4
    )
    P[range(n), range(n)] += (stretch * MODULE_K) ** 2 + unseen_K**2 / 4
    doubts_K = np.zeros(n)
    doubts_K[rig.storing] = np.hypot(found.spread_K, found.unseen_K / 2)
    inlet_K, outlet_K = (
        found.temperatures_K[rig.model.streams[end][lead]] - modules["zero_K"] for end in ("entry", "exit")
    )
    spent = (flows_kg_s[lead] > 0) & (outlet_K * inlet_K > (1 - LEFT * SPENT) * inlet_K**2)
    # Sensors inside, or a curve that is being learnt, soon favour one guess by the errors of the start. So
    # such a module waits for the sensors to show it plainly.
    rig.fits["waits"] = (rig.fits["inside"] > 0) | (curve_std_K > KNOWN_CURVE_K)
    stds = rig.storing_means(doubts_K) / rig.span_K
    return Sensed(stds, _ambiguities(rig, found, curve_std_K), (rig.fits["inside"] > 0) | spent)


def _read(readings: Floats, columns: Ints) -> Floats:
    return np.where(columns < 0, np.nan, readings[columns])


def is_plain(rig: Rig, readings: Floats, mean: Floats, covariance: Floats) -> bool:
    """Whether a start would be sure of SOC, with no melt under way and none whose curve is unknown."""
    std_K = _curve_std_K(rig, covariance)
    x, tables = rig.unknowns.mean.copy(), np.empty_like(rig.state.tables)
    x[rig.unknowns.learnt] = mean
    fill_tables(rig.waxes, x, tables)
    return bool(_ambiguities(rig, guess(rig, readings, tables, std_K), std_K).max() <= PLAIN_SOC_STD)


def _ambiguities(rig: Rig, found: Guess, std_K: Floats) -> Floats:
    per_node = np.zeros(rig.nodes)
    sharp = found.spread_K > GUIDED_SOC_STD * rig.span_K[rig.storing_module]
    counts = (std_K.max() > KNOWN_CURVE_K) | sharp
    per_node[rig.storing] = np.hypot(found.spread_K * counts, found.unseen_K / 2)
    return np.asarray(rig.storing_means(per_node) / rig.span_K)


def _curve_std_K(rig: Rig, covariance: Floats) -> Floats:
    """Of each module's melting curve, about its middle."""
    middle = rig.unknowns.knots[:, MELTING, curves.KNOTS // 2] - rig.unknowns.learnt.start
    return np.asarray(np.sqrt(covariance[middle, middle]))
