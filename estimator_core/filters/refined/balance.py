"""The heat balance of the joined network, compiled, and one implicit step of it."""

import math

from numba import uint64

from estimator_core import heat
from estimator_core.compiling import Floats, Ints, Record, Records, called, clip, kernel, part
from estimator_core.filters.refined import curves, layout
from estimator_core.filters.refined.layout import (
    CROSSING,
    LIQUID_FRACTION,
    MELTING_SHARE,
    RISE_K,
    SLOPE,
    TEMPERATURE_K,
    Model,
    Work,
)
from estimator_core.materials import FREEZING, MELTING
from estimator_core.numerics.sparse import Pattern, factorise

_edge_W_K, _film_factor = part(heat.edge_W_K), part(heat.film_factor)
_cell_W_K, _housing_W_K = part(heat.cell_W_K), part(heat.housing_W_K)


@kernel
def apply_values(model: Model, work: Work, values: Floats, tap_weights: Floats) -> None:
    """Make the edges, cells, streams and lasting links of `work` those of the model with these values."""
    module, conduction, convects = -1, 1.0, 0.0
    for e in range(len(model.edges)):
        given, edge = model.edges[e], work.edges[e]
        if given.module != module:
            module, conduction = given.module, math.exp(values[given.module, layout.LOG_CONDUCTION])
            convects = math.expm1(values[given.module, layout.LOG_MELT_CONVECTION])
        edge.fixed_K_W, edge.rising_W_K = given.fixed_K_W / conduction, given.rising_W_K * (1 + convects)
        edge.frozen_a_W_K, edge.frozen_b_W_K = (
            conduction * given.frozen_a_W_K,
            conduction * given.frozen_b_W_K,
        )
        edge.molten_a_W_K = conduction * (given.molten_a_W_K + convects * given.convecting_a_W_K)
        edge.molten_b_W_K = conduction * (given.molten_b_W_K + convects * given.convecting_b_W_K)
    for s in range(len(model.streams)):
        stream, own = work.streams[s], values[model.streams[s].module]
        film, power = math.exp(own[layout.LOG_CIRCUIT]), 1.0
        if stream.circuit == 0:
            film, power = math.exp(own[layout.LOG_CONVECTION]), 1 - own[layout.ENTRANCE_EXPONENT]
            stream.flow_exponent, stream.still_factor = (
                own[layout.FLOW_EXPONENT],
                math.exp(own[layout.LOG_STILL]),
            )
        for c in range(stream.cells_from, stream.cells_to):
            # The film is best at the entry, where the boundary layer is thin.
            cell = model.cells[c]
            entrance = (cell.ends**power - cell.begins**power) / (cell.ends - cell.begins)
            work.cells[c].film_W_K = cell.film_W_K * film * entrance
    first, count, g = 2 * len(model.edges) + 4 * len(model.cells), len(model.housings), work.links_W_K
    for h in range(count):
        housing, own = model.housings[h], values[model.housings[h].module]
        lag_s = model.modules[housing.module].housing_lag_s * math.exp(own[layout.LOG_HOUSING_LAG])
        g[first + h], g[first + count + h] = _housing_W_K(housing.share * own[layout.HOUSING_J_K], lag_s)
    for t in range(len(tap_weights)):
        g[first + 2 * count + t] = tap_weights[t]


@part
def flow_of(stream: Record, work: Work) -> tuple[bool, float]:
    """Whether its meter runs its way, or last did, and if so its flow."""
    is_its_way = stream.share * work.directions[stream.meter] > 0
    return is_its_way, abs(stream.share) * work.drives[stream.meter] * is_its_way


@called
def assemble(model: Model, work: Work, values: Floats, nodes: Floats) -> None:
    """Fill `work.conductance_W_K` and `work.heat_W`, after `apply_values` and with its inputs set."""
    G, heat_W, g = work.conductance_W_K, work.heat_W, work.links_W_K
    T, liquid = nodes[TEMPERATURE_K], nodes[LIQUID_FRACTION]
    order, starts, others = work.pattern
    for k in range(len(order)):
        i, node = order[k], model.nodes[order[k]]
        for a in range(uint64(starts[k]), uint64(starts[k + 1])):
            G[i, others[a]] = G[others[a], i] = 0.0
        G[i, i] = -node.exposure * values[node.module, layout.AMBIENT_W_K]
        heat_W[i] = G[i, i] * (T[i] - work.rooms_K[node.module])
        heat_W[i] += node.exposure * values[node.module, layout.AMBIENT_W]
        if node.heating:
            heat_W[i] += node.heating * work.drives[model.modules[node.module].heater]

    edges, cells = uint64(len(work.edges)), uint64(len(work.cells))
    for e in range(edges):
        a, b = uint64(work.edges[e].a), uint64(work.edges[e].b)
        g[e] = g[edges + e] = _edge_W_K(work.edges[e], liquid[a], liquid[b], T[a] > T[b])
    for stream in work.streams:
        is_its_way, flow_kg_s = flow_of(stream, work)
        film, stream_W_K = _film_factor(stream, flow_kg_s), flow_kg_s * stream.specific_heat_J_kgK
        for c in range(stream.cells_from, stream.cells_to):
            four_W_K = _cell_W_K(work.cells[c], film, stream_W_K, liquid[work.cells[c].wall])
            for k in range(4):
                g[2 * int(edges) + k * int(cells) + c] = four_W_K[k] * is_its_way
    for link in range(uint64(len(g))):
        to, source = model.links[0, link], model.links[1, link]
        G[to, source] += g[link]
        G[to, to] -= g[link]
        heat_W[to] += g[link] * (T[source] - T[to])


@called
def factorise_step(pattern: Pattern, G: Floats, capacity_J_K: Floats, slope: Floats, step_s: float) -> None:
    """Replace G by the factors of C/Δt − G·dT/dx: the matrix of a backward Euler step in enthalpy."""
    order, starts, others = pattern
    per_s = 1 / step_s
    for k in range(len(order)):
        i = order[k]
        G[i, i] = capacity_J_K[i] * per_s - G[i, i] * slope[i]
        for a in range(uint64(starts[k]), uint64(starts[k + 1])):
            G[i, others[a]] *= -slope[others[a]]
            G[others[a], i] *= -slope[i]
    factorise(pattern, G)


@called
def settle(storing: Records, tables: Floats, segments: Ints, x: Floats, nodes: Floats) -> None:
    """Each storing node's temperature, from its enthalpy and the heat `RISE_K` that it has just taken up.

    After a reversal heat is sensible only, until the node has crossed from one curve to the other.
    """
    for s in range(len(storing)):
        i, both = uint64(storing[s].node), tables[storing[s].module]
        segments[s, MELTING], melts_K, melting, melting_slope = curves.read(
            both[MELTING], x[i], segments[s, MELTING]
        )
        segments[s, FREEZING], freezes_K, freezing, freezing_slope = curves.read(
            both[FREEZING], x[i], segments[s, FREEZING]
        )
        gap_K = melts_K - freezes_K
        share = clip(nodes[MELTING_SHARE, i] + nodes[RISE_K, i] / max(gap_K, curves.LEAST_GAP_K), 0.0, 1.0)
        nodes[MELTING_SHARE, i], nodes[TEMPERATURE_K, i] = share, freezes_K + share * gap_K
        nodes[LIQUID_FRACTION, i] = freezing + share * (melting - freezing)
        crossing = clip(gap_K / curves.LEAST_GAP_K, 0.0, 1.0) if 0 < share < 1 else 0.0
        nodes[CROSSING, i] = crossing
        nodes[SLOPE, i] = max(freezing_slope + share * (melting_slope - freezing_slope), crossing)
