"""A block as its data sheet gives it: a coil in metal, and the material between the metal's fins.

It stands upright. Nodes go row by row as a plate's do, and each row from the foot to the top.
"""

from collections.abc import Sequence

import numpy as np

from estimator_core.materials import composite
from estimator_core.network import UNLISTED_MASS, Network, Rows, circuit_along
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.shapes.dimensions import PERFECT, Block, Spot
from estimator_core.shapes.rows import STORING, WALL, Section


def finned_block(p: ModuleParameters, block: Block, grid: Grid, spots: Sequence[Spot]) -> Network:
    nx, layers, nodes = grid.nx, grid.ny - STORING, np.arange(grid.nx * grid.ny)
    row = nodes // nx
    # The first half of each row's edge outward, and the second. The middle of the material is half way.
    half_W_K = layers * block.metal_W_K
    outward = [(block.coil_W_K, PERFECT * block.coil_W_K), (PERFECT * half_W_K, half_W_K)]
    outward += [(half_W_K, half_W_K)] * (layers - 1)
    below = nodes[(row >= WALL) & (nodes % nx < nx - 1)]
    in_metal = row[below] == WALL
    upward_W_K = 2 * nx * block.upward_W_K * np.where(in_metal, 1.0, 1 / PERFECT)
    edges = np.column_stack([np.append(nodes[:-nx], below), np.append(nodes[nx:], below + 1)])
    halves_W_K = np.vstack([np.repeat(outward, nx, axis=0) / nx, np.column_stack([upward_W_K] * 2)])
    capacities_J_K = [
        block.fluid_kg * p.water_specific_heat_J_kgK,
        block.metal_J_K,
        *[block.material_kg * p.solid_specific_heat_J_kgK / layers] * layers,
    ]
    # A data sheet gives no lengths, so these are shares, and a sensor stays where it is put.
    section = Section(grid, 1.0, 1.0, range(WALL, grid.ny), np.append(0, (np.arange(layers) + 0.5) / layers))
    return Network(
        capacity_J_K=np.repeat(capacities_J_K, nx) / nx,
        storing=nodes[row >= STORING],
        material=composite(p),
        edges=edges,
        fixed_K_W=np.zeros(edges.shape),
        frozen_W_K=halves_W_K,
        molten_W_K=halves_W_K,
        convecting_W_K=np.zeros(edges.shape),
        rising_W_K=np.append(np.zeros(len(nodes) - nx), nx * block.rising_W_K / layers * ~in_metal),
        circuits=(circuit_along([nodes[:nx]], p.water_specific_heat_J_kgK),),
        exposure=(row == grid.ny - 1) / nx,
        positions=(nodes % nx + 0.5) / nx,
        probes=section.named_probes(0.0),
        spots=tuple(map(section.probe, spots)),
        unlisted_mass=UNLISTED_MASS,
        size_m=(0.0, 0.0),
        rows=Rows(grid, np.full(layers, 1 / layers)),
    )
