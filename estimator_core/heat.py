"""The heat balance, as links: node `to` gains g·(T[source] − T[to]).

Each law takes one record and numbers, or arrays of both. So the filter compiles it, and a forecast runs
the same lines on NumPy, with a complex step for their slopes. No law may branch, or call another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]

MOST_TRANSFER_UNITS = 50.0


def links(a: Ints, b: Ints, fluid: Ints, wall: Ints, upstream: Ints, housed: Ints, housing: Ints) -> Ints:
    """`to` and `source`: both ways along each edge, then as in `cell_W_K`, then as in `housing_W_K`."""
    to = np.concatenate([a, b, fluid, fluid, wall, wall, housing, housed])
    return np.array([to, np.concatenate([b, a, upstream, wall, upstream, fluid, housed, housing])])


def edge_W_K(edge: Any, liquid_a: Any, liquid_b: Any, warmer_a: Any) -> Any:
    """Two halves in series, each as molten as its node. Besides, a melt rises while it is the warmer."""
    a_W_K = edge.frozen_a_W_K + (edge.molten_a_W_K - edge.frozen_a_W_K) * liquid_a
    b_W_K = edge.frozen_b_W_K + (edge.molten_b_W_K - edge.frozen_b_W_K) * liquid_b
    return (
        a_W_K * b_W_K / (a_W_K + b_W_K + edge.fixed_K_W * a_W_K * b_W_K)
        + edge.rising_W_K * liquid_a * warmer_a
    )


def film_factor(stream: Any, flow_kg_s: Any) -> Any:
    """The film over that at the reference flow: a power of the flow, which changes at each bend.

    Below the rest flow it passes over into that of standing fluid.
    """
    log_flow = np.log(np.maximum(flow_kg_s, stream.rest_flow_kg_s) / stream.reference_flow_kg_s)
    still = np.minimum(np.maximum(1 - flow_kg_s / stream.rest_flow_kg_s, 0.0), 1.0)
    log_film = stream.flow_exponent * log_flow + np.log(stream.still_factor) * still
    for k in range(len(stream.bend_at)):
        at = stream.bend_at[k]
        log_film = log_film + stream.bend_by[k] * (np.maximum(log_flow - at, 0.0) - np.maximum(-at, 0.0))
    return np.exp(log_film)


def cell_W_K(cell: Any, film: Any, stream_W_K: Any, liquid_wall: Any) -> tuple[Any, Any, Any, Any]:
    """To the fluid from upstream and from the wall, then to the wall from upstream and from the fluid.

    A fluid node's state is the temperature at which the fluid leaves it. The wall feels the mean along the
    node, which blends that with the entering fluid. The blend makes the steady state exact at any flow.
    """
    behind_W_K = cell.frozen_W_K + (cell.molten_W_K - cell.frozen_W_K) * liquid_wall
    wall_W_K = 1 / (1 / (cell.film_W_K * film) + cell.fixed_K_W + 1 / behind_W_K)
    carried_W_K = cell.flow_share * stream_W_K
    units = np.minimum(wall_W_K / np.maximum(carried_W_K, 1e-12), MOST_TRANSFER_UNITS)
    blend_W_K = np.maximum(carried_W_K, 0.0) - wall_W_K / np.expm1(units)
    return carried_W_K - blend_W_K, wall_W_K, blend_W_K, wall_W_K - blend_W_K


def housing_W_K(housing_J_K: Any, lag_s: Any) -> tuple[Any, Any]:
    """To the housing, and back. Its node holds 1 J/K, so that its own capacity may be learnt, and be none."""
    return 1 / lag_s, housing_J_K / lag_s
