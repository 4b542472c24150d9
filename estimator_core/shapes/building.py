"""From a module's parameters to its network, whatever its shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator_core.materials import Floats
from estimator_core.network import Network, Probe, circuit_along
from estimator_core.parameters import REFINED_GRIDS, Grid, ModuleParameters
from estimator_core.shapes.block import finned_block
from estimator_core.shapes.dimensions import PERFECT, Circuit, Spot
from estimator_core.shapes.own import own_network
from estimator_core.shapes.plate import finned_plate
from estimator_core.shapes.round import packed_bed, tubes_in_a_tank


def network_of(p: ModuleParameters, grid: Grid | None = None, spots: Sequence[Spot] = ()) -> Network:
    """As `refined` sees it; without a `grid`, on the shape's own."""
    for spot in spots:
        p.refuse_misplaced(spot)
    network = _shaped(p, grid, [*spots, p.heater_at] if p.heater_at else spots)
    for circuit in p.circuits[len(network.circuits) - 1 :]:
        network = _with_circuit(network, circuit)
    heating = network.spots[-1].weights if p.heater_at else network.wall_shares
    return replace(network, spots=network.spots[: len(spots)], heating=heating)


def _shaped(p: ModuleParameters, grid: Grid | None, spots: Sequence[Spot]) -> Network:
    if p.network is not None:
        return own_network(p, p.network, spots)
    grid = grid or REFINED_GRIDS[p.shape]
    if p.tubes is not None:
        return tubes_in_a_tank(p, p.tubes, grid, spots)
    if p.spheres is not None:
        return packed_bed(p, p.spheres, grid, spots)
    if p.block is not None:
        return finned_block(p, p.block, grid, spots)
    return finned_plate(p, grid, spots=spots)


def _with_circuit(network: Network, circuit: Circuit) -> Network:
    """It passes the same walls as the module's own fluid, in nodes that come after all the others."""
    assert circuit.conductance_W_K
    walls = network.walls[:: -1 if circuit.opposed else 1]
    count, first = len(walls), network.films
    fluid, films_W_K = (
        network.nodes + np.arange(count),
        circuit.conductance_W_K / count * np.array([1, PERFECT]),
    )

    def with_films(per_edge: Floats, values: Floats | float = 0.0) -> Floats:
        return np.insert(per_edge, [first] * count, values, axis=0)

    def longer(probe: Probe) -> Probe:
        weights, along, up = (np.pad(row, (0, count)) for row in probe[:3])
        return Probe(weights, along, up, *probe[3:])

    return replace(
        network,
        capacity_J_K=np.append(
            network.capacity_J_K, [circuit.fluid_kg * circuit.specific_heat_J_kgK / count] * count
        ),
        edges=np.insert(network.edges, [first] * count, np.column_stack([fluid, walls]), axis=0),
        fixed_K_W=with_films(network.fixed_K_W),
        frozen_W_K=with_films(network.frozen_W_K, films_W_K),
        molten_W_K=with_films(network.molten_W_K, films_W_K),
        convecting_W_K=with_films(network.convecting_W_K),
        rising_W_K=with_films(network.rising_W_K),
        circuits=(*network.circuits, circuit_along([fluid], circuit.specific_heat_J_kgK, first)),
        exposure=np.pad(network.exposure, (0, count)),
        positions=np.append(network.positions, network.positions[walls]),
        probes={name: longer(probe) for name, probe in network.probes.items()},
        spots=tuple(map(longer, network.spots)),
    )


def volume_count(p: ModuleParameters, grid: Grid) -> int:
    """How many temperatures it reports, where the others report them on this grid."""
    return grid.nx * grid.ny if p.network is None else len(p.network.nodes) + len(p.network.mixed)
