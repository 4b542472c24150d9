"""From a module's parameters to the constants of its compiled filter, refusing what would not work."""

import numpy as np

from estimator_core import material
from estimator_core.exponential import MAX_STIFFNESS
from estimator_core.graph import UPWARD, Graph, edge_reaches_per_m
from estimator_core.parameters import TICK_S, Grid, ModuleParameters, Preset
from estimator_core.uncertainty import MAX_CONVECTION_RATIO

MAX_FILTER_VOLUMES = 600
# Of the series for Φ; that for x is a hundred times finer. The refined filter's W dwarfs its error.
TOLERANCES = {"paper": 2e-10, "refined": 1e-4}
REFINED_ONLY = (
    "hysteresis_K",
    "plate_extra_J_K",
    "housing_J_K",
    "sensor_height_m",
    "entrance_exponent",
    "pipe_lag_s",
)


def as_seen_by(preset: Preset, p: ModuleParameters) -> ModuleParameters:
    return p if preset == "refined" else p.model_copy(update=dict.fromkeys(REFINED_ONLY, 0.0))


def physical_constants(p: ModuleParameters, grid: Grid) -> dict[str, float]:
    wax = material.composite(p)
    column_m2 = p.length_m * p.width_m / grid.nx
    metal_J_m3K = p.metal_density_kg_m3 * p.metal_specific_heat_J_kgK
    # The housing node is always there, and without a housing it is too light to matter.
    housing_J_K = max(p.housing_J_K, 1e-6) / grid.nx
    upward_W_mK = (
        p.fin_fraction * p.metal_conductivity_W_mK + (1 - p.fin_fraction) * p.liquid_conductivity_W_mK
    )
    full_J, empty_J = material.enthalpy_J(p, np.array([p.soc_full_K, p.soc_empty_K]))
    return wax | {
        "water_J_kgK": p.water_specific_heat_J_kgK,
        "water_J_K": column_m2 * p.channel_height_m * p.water_density_kg_m3 * p.water_specific_heat_J_kgK,
        "plate_J_K": column_m2 * p.plate_thickness_m * metal_J_m3K + p.plate_extra_J_K / grid.nx,
        "wax_m3": column_m2 * p.pcm_height_m / (grid.ny - 2),
        "column_m2": column_m2,
        "convection_W_m2K": p.convection_W_m2K,
        "flow_exponent": p.flow_exponent,
        "reference_flow_kg_s": p.reference_flow_kg_s,
        "ambient_W_K": p.ambient_W_K,
        "ambient_K": p.ambient_K,
        "housing_J_K": housing_J_K,
        "housing_W_K": housing_J_K / p.housing_lag_s,
        "pipe_lag_s": p.pipe_lag_s,
        "full_J": full_J,
        "empty_J": empty_J,
        # From the water's side of the plate to the typical depth of a melt front.
        "wax_m2K_W": p.plate_thickness_m / p.metal_conductivity_W_mK + 0.4 * p.pcm_height_m / upward_W_mK,
    }


def fastest_rate_per_s(
    p: ModuleParameters, grid: Grid, graph: Graph, film_W_m2K: float, flow_kg_s: float
) -> float:
    """An upper bound on −Aᵢᵢ over all states."""
    c = physical_constants(p, grid)
    wax_W_mK = max(p.solid_conductivity_W_mK, p.liquid_conductivity_W_mK)
    fins, metal_W_mK = p.fin_fraction, p.metal_conductivity_W_mK
    rows = np.minimum(graph.edges[:, :2] // grid.nx, 2)
    upward = np.array([0, 1 / metal_W_mK, 1 / (fins * metal_W_mK + (1 - fins) * wax_W_mK)])
    along = np.array([0, 1 / metal_W_mK, fins / metal_W_mK + (1 - fins) / wax_W_mK])
    resistivity = np.where(graph.edges[:, 2:] == UPWARD, upward[rows], along[rows])
    reaches_per_m = edge_reaches_per_m(p, grid, graph, midway=False)
    resistance_K_W = (reaches_per_m * resistivity).sum(axis=1)
    resistance_K_W[: grid.nx] += reaches_per_m[: grid.nx, 0] / film_W_m2K
    total_W_K = np.bincount(graph.edges[:, :2].ravel(), np.repeat(1 / resistance_K_W, 2)).astype(float)
    total_W_K[: grid.nx] += flow_kg_s * c["water_J_kgK"] + c["housing_W_K"]
    wax_J_K = c["wax_m3"] * min(c["solid_J_m3K"], c["liquid_J_m3K"])
    capacity_J_K = np.array([c["water_J_K"], c["plate_J_K"], wax_J_K])
    return float((total_W_K / capacity_J_K[np.minimum(np.arange(graph.volumes) // grid.nx, 2)]).max())


def refuse_unsound(
    p: ModuleParameters, preset: Preset, grid: Grid, graph: Graph, max_flow_kg_s: float
) -> None:
    """Raise ValueError if this filter could diverge, or could not keep to its tick."""
    water_kg = p.length_m * p.width_m * p.channel_height_m * p.water_density_kg_m3 / grid.nx
    courant = max_flow_kg_s * TICK_S / water_kg
    if preset == "paper" and courant >= 1:
        raise ValueError(
            f"the paper preset would diverge: at {max_flow_kg_s} kg/s a tick's flow is {courant:.2f} times "
            "the water in one volume, and must be less; lower nx or max_flow_kg_s, or use the refined preset"
        )
    film_W_m2K = p.convection_W_m2K * MAX_CONVECTION_RATIO
    if fastest_rate_per_s(p, grid, graph, film_W_m2K, max_flow_kg_s) * TICK_S > MAX_STIFFNESS:
        raise ValueError(
            f"a {grid.nx} × {grid.ny} grid makes volumes too thin for the {TICK_S} s tick; lower nx or ny, "
            "or check that the dimensions are in metres"
        )
