"""The finned plate: a water channel under a metal plate under a layer of wax and fins.

Nodes go row by row, each row from inlet to outlet: the water, the plate, then the wax rows upward.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimator_core.materials import Floats, composite
from estimator_core.network import Network, Probe, Rows, circuit_along
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.shapes.dimensions import Spot
from estimator_core.shapes.rows import FLUID, PLACES, STORING, WALL, Section


def finned_plate(
    p: ModuleParameters, grid: Grid, as_in_paper: bool = False, spots: Sequence[Spot] = ()
) -> Network:
    """The paper splits an edge midway between two centres, and has a sensor read the wax volume above it.

    Otherwise an edge is split at the face between its nodes, and a sensor reads the point where it sits.
    """
    nx, nodes = grid.nx, np.arange(grid.nx * grid.ny)
    kind, height_m = np.minimum(nodes // nx, STORING), row_heights_m(p, grid)[nodes // nx]
    dx_m, material = p.length_m / nx, composite(p)
    if as_in_paper:
        material = replace(material, hysteresis_K=0.0, undercooling_K=0.0, curve=None)
    water_J_m3K = p.water_density_kg_m3 * p.water_specific_heat_J_kgK
    metal_J_m3K = p.metal_density_kg_m3 * p.metal_specific_heat_J_kgK
    capacity_J_K = (
        np.array([water_J_m3K, metal_J_m3K, material.solid_J_m3K])[kind] * height_m * dx_m * p.width_m
    )

    below, before = nodes[:-nx], nodes[(kind > FLUID) & (nodes % nx < nx - 1)]
    edges = np.column_stack([np.append(below, before), np.append(below + nx, before + 1)])
    upward, in_wax, heights_m = (
        (np.arange(len(edges)) < len(below))[:, None],
        kind[edges] == STORING,
        height_m[edges],
    )
    rise_m = heights_m.mean(axis=1, keepdims=True) if as_in_paper else heights_m
    length_per_area = np.where(upward, rise_m / dx_m, dx_m / heights_m) / (2 * p.width_m)
    # Fins and wax conduct in parallel upward, and in series along the flow.
    fins, metal_W_mK = p.fin_fraction, p.metal_conductivity_W_mK
    fixed_K_W = np.where(in_wax & ~upward, fins / metal_W_mK, 0.0) * length_per_area
    frozen_W_K, molten_W_K = (
        np.where(in_wax, np.where(upward, fins * metal_W_mK + (1 - fins) * wax, wax / (1 - fins)), metal_W_mK)
        / length_per_area
        for wax in (p.solid_conductivity_W_mK, p.liquid_conductivity_W_mK)
    )
    frozen_W_K[:nx, 0] = molten_W_K[:nx, 0] = p.convection_W_m2K * dx_m * p.width_m

    section, nothing, wax_rows = _section(p, grid), np.zeros(len(nodes)), grid.ny - 2
    probes = section.named_probes(p.sensor_height_m)
    for place, position in PLACES.items() if as_in_paper else ():
        probes[place] = Probe(1.0 * (nodes == STORING * nx + int(position * nx)), nothing, nothing, position)
    return Network(
        capacity_J_K=capacity_J_K,
        storing=nodes[kind == STORING],
        material=material,
        edges=edges,
        fixed_K_W=fixed_K_W,
        frozen_W_K=frozen_W_K,
        molten_W_K=molten_W_K,
        convecting_W_K=np.zeros(edges.shape),
        rising_W_K=np.zeros(len(edges)),
        circuits=(circuit_along([nodes[:nx]], p.water_specific_heat_J_kgK),),
        exposure=(kind == STORING) / np.sum(kind == STORING),
        positions=(nodes % nx + 0.5) / nx,
        probes=probes,
        spots=tuple(map(section.probe, spots)),
        unlisted_mass=1.0,
        size_m=(p.length_m, p.pcm_height_m),
        rows=Rows(grid, np.full(wax_rows, 1 / wax_rows)),
        even_wall=True,
    )


def row_heights_m(p: ModuleParameters, grid: Grid) -> Floats:
    wax_rows = grid.ny - 2
    return np.array([p.channel_height_m, p.plate_thickness_m] + [p.pcm_height_m / wax_rows] * wax_rows)


def _section(p: ModuleParameters, grid: Grid) -> Section:
    """Temperature is linear in resistance, so the plate counts as an equivalent depth of wax and fins."""
    wax_W_mK = (p.solid_conductivity_W_mK + p.liquid_conductivity_W_mK) / 2
    layer_W_mK = p.fin_fraction * p.metal_conductivity_W_mK + (1 - p.fin_fraction) * wax_W_mK
    wax_m = row_heights_m(p, grid)[STORING:]
    plate_m = p.plate_thickness_m / 2 * layer_W_mK / p.metal_conductivity_W_mK
    return Section(
        grid,
        p.length_m,
        p.pcm_height_m,
        list(range(WALL, grid.ny)),
        np.append(-plate_m, np.cumsum(wax_m) - wax_m / 2),
    )
