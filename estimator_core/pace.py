"""The times that a store sets for itself, from how long it takes to melt and to be flushed."""

import math

import numpy as np

from estimator_core.network import Network
from estimator_core.parameters import TICK_S, ModuleParameters

# A store's response time is that in which an inlet 1 K above its melt would melt one part in so many: a
# second for the reference module. The filter steps so often in it.
REFERENCE_S_K, STEPS_PER_RESPONSE = 269.0, 80
# A store whose step would be shorter than this is stepped on every tick.
LEAST_STEP_TICKS = 4
# A usual inlet is this far from the melt.
DRIVE_K = 10.0
# A circuit's pipes hold this share of the fluid that the store does, and at least a second's flow.
PIPE_SHARE, LEAST_PIPE_S = 1 / 8, 1.0


def step_ticks(p: ModuleParameters, network: Network) -> int:
    """The longest step of its filter, while anything drives it."""
    ticks = melting_s_K(p, network) / REFERENCE_S_K / STEPS_PER_RESPONSE / TICK_S
    return round(ticks) if ticks >= LEAST_STEP_TICKS else 1


def response_s(p: ModuleParameters, network: Network) -> float:
    return STEPS_PER_RESPONSE * TICK_S * step_ticks(p, network)


def pipe_s(fluid_kg: float, flow_kg_s: float) -> float:
    """How slowly the thermometers of a circuit that holds so much follow it."""
    return max(PIPE_SHARE * fluid_kg / flow_kg_s, LEAST_PIPE_S)


def usual_power_W(p: ModuleParameters, network: Network) -> float:
    return float(network.storing_m3.sum() * network.material.latent_J_m3 * DRIVE_K / melting_s_K(p, network))


def melting_s_K(p: ModuleParameters, network: Network) -> float:
    """About how long its melt would take at the reference flow, with the inlet one kelvin above it."""
    stream_W_K = p.reference_flow_kg_s * network.fluid_J_kgK
    latent_J = network.storing_m3.sum() * network.material.latent_J_m3
    return float(latent_J / (-stream_W_K * math.expm1(-through_W_K(p, network) / stream_W_K)))


def through_W_K(p: ModuleParameters, network: Network) -> float:
    """The conductance from the fluid to the material, as a whole and half molten."""
    convecting_W_K = (p.melt_convection_factor - 1) * network.convecting_W_K
    halves_W_K = (network.frozen_W_K + network.molten_W_K + convecting_W_K) / 2
    edge_W_K, (a, b) = 1 / (network.fixed_K_W + 1 / halves_W_K).sum(axis=1), network.edges.T
    G = np.zeros((network.nodes,) * 2)
    for i, j in ((a, b), (b, a)):
        np.add.at(G, (i, i), edge_W_K)
        np.add.at(G, (i, j), -edge_W_K)
    # The material's mean temperature when it takes up a watt evenly, from fluid that is held at zero.
    shares, solid = np.zeros(network.nodes), np.setdiff1d(np.arange(network.nodes), network.stream.fluid)
    shares[network.storing] = network.storing_m3 / network.storing_m3.sum()
    return float(1 / (shares[solid] @ np.linalg.solve(G[np.ix_(solid, solid)], shares[solid])))
