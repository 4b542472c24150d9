"""From wired modules to the stores that a filter takes, and to the volumes that it reports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from estimator_core.filters.interface import Store
from estimator_core.materials import Floats
from estimator_core.network import OUTLET, Network
from estimator_core.pace import step_ticks
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plumbing import Ends, Pass, Route, routes_of
from estimator_core.shapes.building import network_of
from estimator_core.shapes.dimensions import Circuit, Spot
from estimator_core.shapes.plate import finned_plate
from estimator_core.shapes.rows import regridding
from estimator_core.wiring import Meter, WiredModule, outlet_name, spot_name

# Each count of probes has its own compiled filter.
SPOTS_AT_A_TIME = 8


def stores_of(
    modules: Sequence[WiredModule], grid: Grid | None, as_in_paper: bool, first: Meter
) -> list[Store]:
    """All get the same probes: the named ones, then enough spots and outlets for any. Raises ValueError."""
    ends = [_ends(k, module) for k, module in enumerate(modules)]
    # Columns stand for the thermometers, and only need to differ from the meters.
    routes = cast("dict[Pass, Route[Meter]]", routes_of(ends, first))
    outlets = [outlet_name(j) for j in range(1, max(map(len, ends)))]
    spots = (
        -(-(max(len(module.spots) for module in modules) + len(outlets)) // SPOTS_AT_A_TIME) * SPOTS_AT_A_TIME
    )
    names, built = [*map(spot_name, range(spots - len(outlets))), *outlets], []
    for k, module in enumerate(modules):
        p, own = module.parameters, tuple(routes[k, j] for j in range(len(ends[k])))
        if as_in_paper and grid is not None:
            if p.shape != "plate" or p.is_hot or p.soc_basis != "enthalpy" or module.spots:
                raise ValueError(
                    f"module {k + 1}: the paper preset knows only a cold plate with the paper's SOC and "
                    "sensors; use the refined preset"
                )
            is_plain = own[0][:2] == (first, 1.0) and not (own[1:] or p.reversible) and module.room is None
            if not is_plain or module.heater or module.gauge:
                raise ValueError(
                    f"module {k + 1}: the paper preset knows only one forward flow through every module, and "
                    "no heater, room or gauge; use the refined preset"
                )
            built.append(Store(module, finned_plate(p, grid, as_in_paper=True), routes=own))
            continue
        network, numbers = network_of(p, grid, module.spots), iter(range(spots))
        outlet, nodes = network.probes[OUTLET], np.arange(network.nodes)
        probes = dict.fromkeys(names, outlet._replace(weights=np.zeros(network.nodes)))
        probes |= zip(names, network.spots, strict=False)
        for name, passage in zip(outlets, network.circuits[1:], strict=False):
            probes[name] = outlet._replace(weights=1.0 * (nodes == passage.forward.fluid[-1]))
        sensors = tuple(
            (spot_name(next(numbers)) if isinstance(at, Spot) else at, s) for at, s in module.sensors
        )
        network = replace(network, probes={**network.probes, **probes})
        built.append(Store(replace(module, sensors=sensors), network, 1.0, step_ticks(p, network), own))
    capacities_J = np.array([capacity_J(store.wired.parameters, store.network) for store in built])
    weights = (capacities_J / capacities_J.sum()).tolist()
    return [store._replace(soc_weight=weight) for store, weight in zip(built, weights, strict=True)]


def _ends(k: int, module: WiredModule) -> list[Ends[int | Meter]]:
    circuits: tuple[ModuleParameters | Circuit, ...] = (module.parameters, *module.parameters.circuits)
    if len(circuits) != len(module.ports):
        raise ValueError(f"module {k + 1}: give a port for each of its circuits")
    return [
        Ends(
            at.inlet.column,
            at.outlet.column if at.outlet else None,
            at.meter,
            at.share,
            c.reference_flow_kg_s,
            c.reversible,
        )
        for at, c in zip(module.ports, circuits, strict=True)
    ]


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
    padded = np.zeros(
        (
            len(stores),
            *np.max([(n.nodes, m.shape[1]) for n, m in zip(networks, matrices, strict=True)], axis=0),
        )
    )
    for target, matrix in zip(padded, matrices, strict=True):
        target[: len(matrix), : matrix.shape[1]] = matrix
    plain = padded.shape[1] == padded.shape[2] and np.allclose(padded, np.eye(padded.shape[1]))
    return [matrix.shape[1] for matrix in matrices], None if plain else padded
