"""Tubes in a tank, and a packed bed of spheres: rows of rings or of shells, from the wall into the material.

One tube, or one sphere, stands for all those at its place along the flow.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimator_core.materials import Floats, composite
from estimator_core.network import UNLISTED_MASS, Network, Rows, circuit_along
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.shapes.dimensions import Spheres, Spot, Tubes
from estimator_core.shapes.rows import FLUID, STORING, WALL, Section

# In counterflow, four of a tube's six neighbours run the other way.
COUNTERFLOW_SHARE = 2 / 3
# Between two fins, each ring is cut into layers with these shares of the gap. The first goes with the fins.
FIN_LAYERS = (0.05, 0.35, 0.6)
# Some material always lies beyond their tips, if only in the corners between the tubes.
FURTHEST_TIP = 0.98


class _Half(NamedTuple):
    """From the middle of a row to one of its faces: its resistance times its conductivity, and its fins."""

    row: int
    per_m: float
    fins_share: float = 0.0


class _Body(NamedTuple):
    """All the tubes or spheres together, over their whole length.

    `material_m3` has a value for each storing row. A sensor reads between the rows `read`, which lie at
    `depths_m`. `wall_per_m` is from the wetted face to the wall's middle. The room reaches the row `exposed`.
    """

    wall: Tubes | Spheres
    length_m: float
    depth_m: float
    fluid_m3: float
    wetted_m2: float
    wall_m3: float
    wall_per_m: float
    material_m3: Floats
    links: list[tuple[_Half, _Half]]
    read: Sequence[int]
    depths_m: Floats
    exposed: int
    opposed: Sequence[_Half] = ()


def tubes_in_a_tank(p: ModuleParameters, tubes: Tubes, grid: Grid, spots: Sequence[Spot]) -> Network:
    outer_m, total_m = tubes.outer_diameter_m / 2, tubes.count * tubes.length_m
    bore_m, (faces_m, finned) = outer_m - tubes.wall_m, _rings_m(tubes, grid.ny - STORING)
    middles_m, rings_m2 = (faces_m[:-1] + faces_m[1:]) / 2, math.pi * np.diff(faces_m**2)
    # Of the tube's length: the fins' share, and each layer's with them.
    metal = tubes.fins_m3 / (total_m * rings_m2[:finned].sum()) if finned else 0.0
    widths = [layer * (1 - metal) + metal * (k == 0) for k, layer in enumerate(FIN_LAYERS)]
    layers = [FIN_LAYERS if ring < finned else (1.0,) for ring in range(len(middles_m))]
    firsts = np.cumsum([STORING, *map(len, layers)]).tolist()

    def per_m(a_m: float, b_m: float) -> float:
        return abs(math.log(b_m / a_m)) / (2 * math.pi * total_m)

    def radial(ring: int, face: int, layer: int | None) -> _Half:
        """The part of a ring's half that is in line with a layer, or else all of it. Ring −1 is the wall."""
        width = 1.0 if layer is None else widths[layer]
        if ring < 0:
            return _Half(WALL, per_m(outer_m - tubes.wall_m / 2, outer_m) / width)
        own = ring < finned and layer is not None
        fins_share = metal / width if own and layer == 0 else 0.0
        return _Half(
            firsts[ring] + (layer or 0) * own, per_m(middles_m[ring], faces_m[face]) / width, fins_share
        )

    def links() -> Iterator[tuple[_Half, _Half]]:
        for ring in range(len(layers)):
            for layer in range(len(FIN_LAYERS)) if finned and ring <= finned else [None]:
                yield radial(ring - 1, ring, layer), radial(ring, ring, layer)
            gap_m = tubes.fin_pitch_m * (1 - metal)
            across_per_m = gap_m * tubes.fin_pitch_m / (4 * rings_m2[ring] * total_m)
            for k, (before, share) in enumerate(pairwise(layers[ring])):
                near = _Half(firsts[ring] + k, before / (2 if k else 1) * across_per_m)
                yield near, _Half(near.row + 1, share / 2 * across_per_m)

    rim = radial(len(layers) - 1, len(layers), None)
    material_m2 = rings_m2 * (1 - metal * (np.arange(len(layers)) < finned))
    body = _Body(
        wall=tubes,
        length_m=tubes.length_m,
        depth_m=tubes.reach_m - outer_m,
        fluid_m3=math.pi * bore_m**2 * total_m,
        wetted_m2=2 * math.pi * bore_m * total_m,
        wall_m3=math.pi * (outer_m**2 - bore_m**2) * total_m,
        wall_per_m=per_m(bore_m, outer_m - tubes.wall_m / 2),
        material_m3=np.repeat(material_m2 * total_m, np.diff(firsts)) * np.concatenate(layers),
        links=list(links()),
        read=[first - 1 for first in firsts[1:]],
        depths_m=middles_m - outer_m,
        exposed=rim.row,
        opposed=[rim._replace(per_m=rim.per_m / COUNTERFLOW_SHARE)] * tubes.counterflow,
    )
    return _network(p, body, grid, spots)


def _rings_m(tubes: Tubes, rows: int) -> tuple[Floats, int]:
    """The rings' faces, and how many have fins. The resistance is mostly next to the tube or the tips."""
    outer_m = tubes.outer_diameter_m / 2
    if not tubes.fin_diameter_m:
        return np.linspace(outer_m, tubes.reach_m, rows + 1), 0
    if rows <= len(FIN_LAYERS):
        raise ValueError(f"finned tubes need an ny of {STORING + len(FIN_LAYERS) + 1} or more")
    tip_m = min(tubes.fin_diameter_m / 2, outer_m + FURTHEST_TIP * (tubes.reach_m - outer_m))
    reached = (tip_m**2 - outer_m**2) / (tubes.reach_m**2 - outer_m**2)
    finned = min(max(round(rows * (0.3 + 0.5 * reached) / len(FIN_LAYERS)), 1), (rows - 1) // len(FIN_LAYERS))
    beyond_m = np.linspace(tip_m, tubes.reach_m, rows - finned * len(FIN_LAYERS) + 1)
    return np.append(np.linspace(outer_m, tip_m, finned + 1)[:-1], beyond_m), finned


def packed_bed(p: ModuleParameters, spheres: Spheres, grid: Grid, spots: Sequence[Spot]) -> Network:
    outer_m, count = spheres.outer_diameter_m / 2, spheres.count
    # Shells that are thinner further out, where most of the material is.
    faces_m = np.append(outer_m, (outer_m - spheres.wall_m) * np.sqrt(np.linspace(1, 0, grid.ny - 1)))
    middles_m, shells_m3 = (faces_m[:-1] + faces_m[1:]) / 2, -4 / 3 * math.pi * np.diff(faces_m**3) * count

    def half(row: int, face: int) -> _Half:
        return _Half(row, abs(1 / middles_m[row - WALL] - 1 / faces_m[face]) / (4 * math.pi * count))

    body = _Body(
        wall=spheres,
        length_m=spheres.bed_length_m,
        depth_m=faces_m[1],
        fluid_m3=spheres.porosity * spheres.bed_m3,
        wetted_m2=4 * math.pi * outer_m**2 * count,
        wall_m3=shells_m3[0],
        wall_per_m=half(WALL, 0).per_m,
        material_m3=spheres.fill_share * shells_m3[1:],
        links=[(half(row, row), half(row + 1, row)) for row in range(WALL, grid.ny - 1)],
        read=range(STORING, grid.ny),
        depths_m=faces_m[1] - middles_m[1:],
        exposed=FLUID,
    )
    return _network(p, body, grid, spots)


def _network(p: ModuleParameters, body: _Body, grid: Grid, spots: Sequence[Spot]) -> Network:
    nx, nodes, material = grid.nx, np.arange(grid.nx * grid.ny), composite(p)
    row, shares = nodes // nx, body.material_m3 / body.material_m3.sum()
    capacities_J_K = [
        body.fluid_m3 * p.water_density_kg_m3 * p.water_specific_heat_J_kgK,
        body.wall_m3 * body.wall.wall_J_m3K,
        *(body.material_m3 / (1 - p.fins_share) * material.solid_J_m3K),
    ]
    # The films first. Each link is in every column, and an opposed half joins a column to its mirror image.
    film = _Half(FLUID, 1 / body.wetted_m2), _Half(WALL, body.wall_per_m)
    joins = [(link, (k, k)) for link in (film, *body.links) for k in range(nx)]
    joins += [((half, half), (k, nx - 1 - k)) for half in body.opposed for k in range(nx // 2)]
    halves, columns = map(np.array, zip(*joins, strict=True))
    rows, per_m, fins = halves[..., 0].astype(int), halves[..., 1], halves[..., 2]

    def halves_W_K(material_W_mK: float) -> Floats:
        storing_W_mK = fins * p.metal_conductivity_W_mK + (1 - fins) * material_W_mK
        kinds = [p.convection_W_m2K, body.wall.wall_conductivity_W_mK]
        return np.asarray(np.select([rows == FLUID, rows == WALL], kinds, storing_W_mK) / per_m / nx)

    frozen_W_K, molten_W_K = halves_W_K(p.solid_conductivity_W_mK), halves_W_K(p.liquid_conductivity_W_mK)
    # Temperature is linear in resistance, so the wall counts as the depth of material that has as much.
    wall_W_K, first_W_K = (frozen_W_K + molten_W_K)[nx]
    centres_m = np.append(-body.depths_m[0] * first_W_K / wall_W_K, body.depths_m)
    section = Section(grid, body.length_m, body.depth_m, [WALL, *body.read], centres_m)
    return Network(
        capacity_J_K=np.repeat(capacities_J_K, nx) / nx,
        storing=nodes[row >= STORING],
        material=material,
        edges=rows * nx + columns,
        fixed_K_W=np.zeros(rows.shape),
        frozen_W_K=frozen_W_K,
        molten_W_K=molten_W_K,
        convecting_W_K=halves_W_K(2 * p.liquid_conductivity_W_mK) - molten_W_K,
        rising_W_K=np.zeros(len(rows)),
        circuits=(circuit_along([nodes[:nx]], p.water_specific_heat_J_kgK),),
        exposure=(row == body.exposed) / nx,
        positions=(nodes % nx + 0.5) / nx,
        probes=section.named_probes(p.sensor_height_m),
        spots=tuple(map(section.probe, spots)),
        unlisted_mass=UNLISTED_MASS,
        size_m=(body.length_m, body.depth_m),
        rows=Rows(grid, shares),
        front_recedes=not p.fins_share,
    )
