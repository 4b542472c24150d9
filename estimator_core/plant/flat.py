"""The plant's plate and block: layers of material on a flat wall."""

import numpy as np

from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plant.mesh import Columns, Mesh, faces
from estimator_core.shapes.dimensions import Block

# A block's material has a layer for so many of the grid's rows.
ROWS_PER_LAYER = 5


def plate_mesh(p: ModuleParameters, grid: Grid) -> Mesh:
    """The fins are mixed into the material. They conduct beside it upward, and behind it along the flow."""
    nx, rows, fins, metal_W_mK = grid.nx, grid.ny - 2, p.fin_fraction, p.metal_conductivity_W_mK
    dx_m, row_m, plate_m = p.length_m / nx, p.pcm_height_m / rows, p.plate_thickness_m
    made, area_m2 = Columns(p, grid, rows), dx_m * p.width_m
    wax, half_plate_K_W = made.material[0], plate_m / (2 * metal_W_mK * area_m2)
    plate_J_K = area_m2 * plate_m * p.metal_density_kg_m3 * p.metal_specific_heat_J_kgK
    fluid_kg, film_W_K = area_m2 * p.channel_height_m * p.water_density_kg_m3, p.convection_W_m2K * area_m2
    made.wet(fluid_kg, film_W_K, plate_J_K + p.plate_extra_J_K / nx, half_plate_K_W)
    made.volumes["material_m3"][wax], made.volumes["exposure"][wax[-1]] = area_m2 * row_m, 1 / nx
    wax_W_mK = np.array([p.solid_conductivity_W_mK, p.liquid_conductivity_W_mK])
    up_W_mK, up_per_m = fins * metal_W_mK + (1 - fins) * wax_W_mK, row_m / (2 * area_m2)
    made.join(made.wall, wax[0], 0.0, up_per_m, half_plate_K_W, up_W_mK)
    made.join(wax[:-1], wax[1:], up_per_m, up_per_m, 0.0, up_W_mK)
    made.join(made.wall[:-1], made.wall[1:], fixed_K_W=dx_m / (metal_W_mK * plate_m * p.width_m))
    # A face that passes nothing joins each row to the next, so that an explicit step takes all in one loop.
    line, along_per_m = wax.ravel(), dx_m / (2 * row_m * p.width_m)
    gaps_K_W, along_W_mK = np.where(line[1:] % nx, 0, np.inf), 1 / (fins / metal_W_mK + (1 - fins) / wax_W_mK)
    made.join(line[:-1], line[1:], along_per_m, along_per_m, gaps_K_W, along_W_mK)
    return made.mesh(
        row_m * (np.arange(rows) + 0.5), p.pcm_height_m, plate_m / 2 * up_W_mK.mean() / metal_W_mK
    )


def block_mesh(p: ModuleParameters, block: Block, grid: Grid) -> Mesh:
    """The columns lie one above the other. A data sheet gives no depth, so that is taken as 1."""
    nx, layers = grid.nx, max((grid.ny - 2) // ROWS_PER_LAYER, 1)
    made, layer_K_W = Columns(p, grid, layers), 2 * nx / (layers * block.metal_W_K)
    made.wet(block.fluid_kg / nx, block.coil_W_K / nx, block.metal_J_K / nx, 0.0)
    salt = made.material[0]
    made.volumes["material_m3"][salt] = block.material_kg / p.pcm_density_kg_m3 / salt.size
    made.volumes["exposure"][salt[-1]] = 1 / nx
    made.join(made.wall, salt[0], fixed_K_W=layer_K_W / 2)
    made.join(salt[:-1], salt[1:], fixed_K_W=layer_K_W)
    made.join(made.wall[:-1], made.wall[1:], fixed_K_W=1 / (nx * block.upward_W_K))
    rising_W_K = nx * block.rising_W_K / layers
    made.faces.append(faces(salt[:, :-1], salt[:, 1:], fixed_K_W=np.inf, rising_W_K=rising_W_K))
    return made.mesh((np.arange(layers) + 0.5) / layers, 1.0, 0.0)
