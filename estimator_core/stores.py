"""From wired modules to the stores that a filter takes, and to the volumes that it reports."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator_core.filters.interface import Store
from estimator_core.materials import Floats
from estimator_core.network import OUTLET, Network
from estimator_core.pace import step_ticks
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.shapes.building import network_of
from estimator_core.shapes.dimensions import Spot
from estimator_core.shapes.plate import finned_plate
from estimator_core.shapes.rows import regridding
from estimator_core.wiring import WiredModule, spot_name

# Each count of probes has its own compiled filter.
SPOTS_AT_A_TIME = 8


def stores_of(modules: Sequence[WiredModule], grid: Grid | None, as_in_paper: bool) -> list[Store]:
    """All get the same probes: the named ones, then enough spots for any. Raises ValueError."""
    built, spots = [], -(-max(len(module.spots) for module in modules) // SPOTS_AT_A_TIME) * SPOTS_AT_A_TIME
    for k, module in enumerate(modules):
        p = module.parameters
        if as_in_paper and grid is not None:
            if p.shape != "plate" or p.is_hot or p.soc_basis != "enthalpy" or module.spots:
                raise ValueError(
                    f"module {k + 1}: the paper preset knows only a cold plate with the paper's SOC and "
                    "sensors; use the refined preset"
                )
            built.append((module, finned_plate(p, grid, as_in_paper=True), 1))
            continue
        network, numbers = network_of(p, grid, module.spots), iter(range(spots))
        nowhere = network.probes[OUTLET]._replace(weights=np.zeros(network.nodes))
        probes = dict(zip(map(spot_name, range(spots)), [*network.spots, *[nowhere] * spots], strict=False))
        sensors = tuple(
            (spot_name(next(numbers)) if isinstance(at, Spot) else at, s) for at, s in module.sensors
        )
        named = replace(module, sensors=sensors), replace(network, probes={**network.probes, **probes})
        built.append((*named, step_ticks(p, network)))
    capacities_J = np.array([capacity_J(wired.parameters, network) for wired, network, _ in built])
    weights = (capacities_J / capacities_J.sum()).tolist()
    return [Store(w, network, share, slow) for (w, network, slow), share in zip(built, weights, strict=True)]


def capacity_J(p: ModuleParameters, network: Network) -> float:
    """The energy between SOC 0 and SOC 1."""
    if p.soc_basis == "enthalpy":
        return abs(network.span_J(p.soc_full_K, p.soc_empty_K))
    return float(p.soc_full_share * network.storing_m3.sum() * network.material.latent_J_m3)


def reporting(stores: Sequence[Store], grid: Grid) -> tuple[list[int], Floats | None]:
    """How many temperatures each reports, and the (modules, nodes, volumes) matrices that make them.

    A network without rows reports its own nodes. The matrices are None if every store does.
    """
    networks = [store.network for store in stores]
    matrices = [
        np.eye(n.nodes) if n.rows is None else regridding(n.rows.grid, grid, n.rows.shares).T
        for n in networks
    ]
    padded = np.zeros((len(stores), *np.max([matrix.shape for matrix in matrices], axis=0)))
    for target, matrix in zip(padded, matrices, strict=True):
        target[: len(matrix), : matrix.shape[1]] = matrix
    plain = padded.shape[1] == padded.shape[2] and np.allclose(padded, np.eye(padded.shape[1]))
    return [matrix.shape[1] for matrix in matrices], None if plain else padded
