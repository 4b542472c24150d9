"""The plant's tubes and spheres. A column is all the tubes, or spheres, at one stretch of the flow.

Fins are volumes of their own here, and the material between two of them is cut into layers.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from estimator_core.compiling import Floats
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plant.mesh import Columns, Mesh
from estimator_core.shapes.dimensions import Spheres, Tubes

# In counterflow the tubes lie in layers that alternate, so two of a tube's four neighbours run the other way.
OPPOSED_SHARE = 0.5
# Finned tubes have a ring for so many of the grid's rows, and a layer for so many.
ROWS_PER_RING, ROWS_PER_LAYER = 2, 10


def tube_mesh(p: ModuleParameters, tubes: Tubes, grid: Grid) -> Mesh:
    run_m, rows = tubes.count * tubes.length_m / grid.nx, grid.ny - 2
    outer_m, tip_m = tubes.outer_diameter_m / 2, min(tubes.fin_diameter_m / 2, tubes.reach_m)
    bore_m, middle_m = outer_m - tubes.wall_m, outer_m - tubes.wall_m / 2
    rings, layers = (max(rows // ROWS_PER_RING, 2), max(rows // ROWS_PER_LAYER, 1)) if tip_m else (rows, 1)
    edges_m, finned = _rings_m(outer_m, tubes.reach_m, rings), rings if tip_m else 0
    if 0 < tip_m < tubes.reach_m:
        # Fins even out the rings that they reach, so the steep part lies beyond their tips.
        finned = rings // 2
        edges_m = np.append(
            _rings_m(outer_m, tip_m, finned), _rings_m(tip_m, tubes.reach_m, rings - finned)[1:]
        )
    centres_m, faces_m2 = (edges_m[:-1] + edges_m[1:]) / 2, math.pi * np.diff(edges_m**2)
    metal = tubes.fins_m3 / grid.nx / run_m / faces_m2[:finned].sum() if finned else 0.0
    # Each layer's share of the tube's length.
    shares = np.where(np.arange(rings) < finned, 1 - metal, 1.0) / layers

    def across_per_m(inner_m: ArrayLike, beyond_m: ArrayLike) -> Floats:
        return np.asarray(np.log(np.divide(beyond_m, inner_m)) / (2 * math.pi * run_m))

    made, wall_W_mK = Columns(p, grid, rings, layers, finned), tubes.wall_conductivity_W_mK
    made.wet(
        math.pi * bore_m**2 * run_m * p.water_density_kg_m3,
        2 * math.pi * bore_m * run_m * p.convection_W_m2K,
        math.pi * (outer_m**2 - bore_m**2) * run_m * tubes.wall_J_m3K,
        float(across_per_m(bore_m, middle_m)) / wall_W_mK,
    )
    material, volumes, wall_K_W = made.material, made.volumes, across_per_m(middle_m, outer_m) / wall_W_mK
    volumes["material_m3"][material] = (faces_m2 * run_m * shares)[:, None]
    volumes["exposure"][material[:, -1]] = 1 / (layers * grid.nx)
    inward = across_per_m(edges_m[:-1], centres_m)[:, None]
    outward = across_per_m(centres_m, edges_m[1:])[:, None]
    near, far = inward / shares[:, None], outward / shares[:, None]
    made.join(made.wall, material[:, 0], b_per_m=near[0], fixed_K_W=wall_K_W / shares[0])
    made.join(material[:, :-1], material[:, 1:], far[:-1], near[1:])
    if tubes.counterflow:
        rim, half = material[:, -1], grid.nx // 2
        made.join(rim[:, :half], rim[:, ::-1][:, :half], far[-1] / OPPOSED_SHARE, far[-1] / OPPOSED_SHARE)
    if finned:
        fins, fin_W_mK = made.fins, metal * p.metal_conductivity_W_mK
        metal_J_m3K = p.metal_density_kg_m3 * p.metal_specific_heat_J_kgK
        volumes["capacity_J_K"][fins] = metal_J_m3K * metal * run_m * faces_m2[:finned, None]
        volumes["counted"][fins] = True
        # The wall spreads the heat of a fin's root along itself.
        made.join(made.wall, fins[0], fixed_K_W=wall_K_W + inward[0] / fin_W_mK)
        made.join(fins[:-1], fins[1:], fixed_K_W=(outward[: finned - 1] + inward[1:finned]) / fin_W_mK)
        # A layer lies on both sides of every fin.
        sides_m2 = 2 * faces_m2 * run_m / tubes.fin_pitch_m
        half_layer = (tubes.fin_pitch_m * shares / 4 / sides_m2)[:, None]
        made.join(fins, material[0, :finned], b_per_m=half_layer[:finned])
        made.join(material[:-1], material[1:], half_layer, half_layer)
        if finned < rings:
            made.join(fins[-1], material[0, finned], b_per_m=inward[finned] / metal)
    wall_as_m = tubes.wall_m / 2 * _mean_W_mK(p) / wall_W_mK
    return made.mesh(centres_m - outer_m, tubes.reach_m - outer_m, wall_as_m)


def sphere_mesh(p: ModuleParameters, spheres: Spheres, grid: Grid) -> Mesh:
    count, outer_m = spheres.count / grid.nx, spheres.outer_diameter_m / 2
    core_m, middle_m = outer_m - spheres.wall_m, outer_m - spheres.wall_m / 2
    # Shells are thinner near the wall.
    edges_m = core_m * np.linspace(1, 0, grid.ny - 1) ** (2 / 3)
    centres_m = (edges_m[:-1] + edges_m[1:]) / 2

    def across_per_m(beyond_m: ArrayLike, inner_m: ArrayLike) -> Floats:
        return np.asarray((np.reciprocal(inner_m) - np.reciprocal(beyond_m)) / (4 * math.pi * count))

    made, wall_W_mK = Columns(p, grid, grid.ny - 2), spheres.wall_conductivity_W_mK
    made.wet(
        spheres.porosity * spheres.bed_m3 / grid.nx * p.water_density_kg_m3,
        4 * math.pi * outer_m**2 * count * p.convection_W_m2K,
        4 / 3 * math.pi * (outer_m**3 - core_m**3) * count * spheres.wall_J_m3K,
        float(across_per_m(outer_m, middle_m)) / wall_W_mK,
    )
    shells, near = made.material[0], across_per_m(edges_m[:-1], centres_m)[:, None]
    made.volumes["material_m3"][shells] = (
        -4 / 3 * math.pi * count * spheres.fill_share * np.diff(edges_m**3)[:, None]
    )
    made.volumes["exposure"][made.fluid] = 1 / grid.nx
    made.join(made.wall, shells[0], b_per_m=near[0], fixed_K_W=across_per_m(middle_m, core_m) / wall_W_mK)
    made.join(shells[:-1], shells[1:], across_per_m(centres_m[:-1], edges_m[1:-1])[:, None], near[1:])
    return made.mesh(core_m - centres_m, core_m, spheres.wall_m / 2 * _mean_W_mK(p) / wall_W_mK)


def _rings_m(inner_m: float, outer_m: float, count: int) -> Floats:
    """Their edges. They are thinner near the tube."""
    return np.linspace(math.sqrt(inner_m), math.sqrt(outer_m), count + 1) ** 2


def _mean_W_mK(p: ModuleParameters) -> float:
    return (p.solid_conductivity_W_mK + p.liquid_conductivity_W_mK) / 2
