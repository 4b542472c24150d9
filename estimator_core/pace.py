"""How much slower than the reference module a store is. Its step and its waits scale by that."""

import math

import numpy as np

from estimator_core.network import Network
from estimator_core.parameters import ModuleParameters

# What `melting_s_K` gives for the reference module.
REFERENCE_S_K = 269.0
# A store that is less slow than this is stepped on every tick.
LEAST_SLOWNESS = 4


def slowness(p: ModuleParameters, network: Network) -> int:
    """The ticks in one step of its filter."""
    ratio = melting_s_K(p, network) / REFERENCE_S_K
    return round(ratio) if ratio >= LEAST_SLOWNESS else 1


def response_s(p: ModuleParameters, network: Network) -> float:
    """The store's response time, which is 1 s for the reference module."""
    return float(slowness(p, network))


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
