"""What a controller wants to know, from x and P."""

import math

from estimator_core.compiling import Floats, Record, called, part
from estimator_core.filters.interface import EMPTY_MELT_FRACTION
from estimator_core.filters.paper.arrays import Model, Work
from estimator_core.filters.paper.equations import enthalpy_J_m3, fill_capacitances, output_K, state_of_charge
from estimator_core.numerics.strips import STRIP, add_scaled, load, store, zero

# Of the midpoint rule over the melt. Taking the store as one lump errs by far more.
QUADRATURE_POINTS = 6


@called
def fill_estimate(model: Model, memory: Record, x: Floats, P: Floats, work: Work, out: Record) -> None:
    """All but the status and the counts."""
    material, constants, melt, M = model.material, model.constants, work.melt, work.M
    fill_capacitances(material, model.nodes, x, melt, M)
    storing_J = other_J = total_m3 = molten_m3 = above_m3K = 0.0
    for j in range(len(x)):
        volume_m3, above_K = model.nodes[j].storing_m3, x[j] - material.melting_point_K
        if volume_m3 > 0:
            storing_J += volume_m3 * enthalpy_J_m3(material, x[j], melt[j])
            total_m3 += volume_m3
            molten_m3 += volume_m3 * melt[j]
            above_m3K += volume_m3 * above_K
        else:
            other_J += M[j] * above_K
    out.soc = state_of_charge(constants, storing_J)
    out.soc_std = math.sqrt(_enthalpy_variance_J2(model, P, M, work.vector)) / constants.span_J
    out.remaining_J = out.soc * constants.span_J
    out.stored_J = storing_J + other_J
    out.melt_fraction = molten = molten_m3 / total_m3
    for probe in range(len(model.C)):
        out.probes_K[probe] = output_K(model.C, probe, x)

    stream_W_K = memory.flow_kg_s * constants.fluid_J_kgK
    # Adding zero turns −0 into 0.
    out.heat_W = stream_W_K * (memory.inlet_K - out.probes_K[constants.outlet_probe]) + 0.0
    # A heat exchanger's effectiveness, 1 − exp(−NTU), times the stream's capacity rate.
    lump_W_K = -stream_W_K * math.expm1(-constants.fluid_to_front_W_K / stream_W_K) if stream_W_K > 0 else 0.0
    inlet_K, lump_K = memory.inlet_K - material.melting_point_K, above_m3K / total_m3
    out.time_to_empty_s = _time_to_melt_s(material, constants, inlet_K, lump_K, molten, lump_W_K)
    out.time_to_full_s = _time_to_melt_s(material, constants, -inlet_K, -lump_K, 1 - molten, lump_W_K)


@part
def _enthalpy_variance_J2(model: Model, P: Floats, M: Floats, vector: Floats) -> float:
    """Of H, whose gradient in x is M's diagonal at the storing nodes."""
    for column in range(0, len(P), STRIP):
        total = zero()
        for j in range(len(P)):
            if model.nodes[j].storing_m3 > 0:
                total = add_scaled(total, M[j], load(P, j, column))
        store(vector, 0, column, total)
    variance_J2 = 0.0
    for j in range(len(P)):
        if model.nodes[j].storing_m3 > 0:
            variance_J2 += M[j] * vector[0, j]
    return variance_J2


@called
def _time_to_melt_s(
    material: Record, constants: Record, inlet_K: float, lump_K: float, melt: float, lump_W_K: float
) -> float:
    """For the store as one lump, with temperatures from the melting point. Freezing is its mirror image."""
    if melt >= EMPTY_MELT_FRACTION:
        return 0.0
    end_K = _melting_curve_K(material, EMPTY_MELT_FRACTION)
    if lump_W_K <= 0 or inlet_K <= end_K:
        return math.nan
    total_J_K: float = constants.sensible_J_K * math.log((inlet_K - min(lump_K, end_K)) / (inlet_K - end_K))
    share = (EMPTY_MELT_FRACTION - melt) / QUADRATURE_POINTS
    latent_J = constants.storing_m3 * material.latent_J_m3 * share
    for k in range(QUADRATURE_POINTS):
        total_J_K += latent_J / (inlet_K - _melting_curve_K(material, melt + (k + 0.5) * share))
    return total_J_K / lump_W_K


@part
def _melting_curve_K(material: Record, melt: float) -> float:
    """The inverse of f_m, from the melting point."""
    return float(math.log(melt / (1 - melt)) / material.alpha_per_K)
