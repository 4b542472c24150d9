"""The paper's model and its continuous-discrete SDRE filter, in the paper's order.

    dx/dt = A(x)·x + B(x)·u,   A = −M⁻¹·L,   y = C·x

x is each node's temperature, and u the flow. Properties are per cubic metre, where the paper's are per
kilogram. Matrix products are weighted sums of rows, taken a strip at a time.
"""

import math

from numba import uint64

from estimator_core.compiling import Floats, Record, Records, called, clip, part
from estimator_core.filters.paper.arrays import Model, Work
from estimator_core.numerics.exponential import Uniformised, exponential_transposed, integrate, uniformise
from estimator_core.numerics.strips import STRIP, add_scaled, load, store, zero
from estimator_core.parameters import TICK_S

# The paper's W is this times the identity, for each tick.
PROCESS_NOISE_K2 = 1e-7
# Where the series for Γ and Φ stop: x then follows an exact exponential to 10⁻⁹ K, and P to six digits.
GAMMA_TOLERANCE, PHI_TOLERANCE = 2e-12, 2e-10


@part
def melt_fraction(material: Record, temperature_K: float) -> float:
    """f_m = 1 / (1 + exp(−α·(T − T_pc)))."""
    return 1 / (1 + math.exp(material.alpha_per_K * (material.melting_point_K - temperature_K)))


@part
def fill_capacitances(material: Record, nodes: Records, x: Floats, melt: Floats, M: Floats) -> None:
    """Each node's f_m, and the diagonal of M(x).

    In a storing node c_p = c_sol + (c_liq − c_sol)·f_m + h_fus·α·f_m·(1 − f_m).
    """
    for j in range(len(x)):
        melt[j], M[j] = 0.0, nodes[j].capacity_J_K
        if nodes[j].storing_m3 > 0:
            melt[j] = f_m = melt_fraction(material, x[j])
            sensible_J_m3K = material.solid_J_m3K + (material.liquid_J_m3K - material.solid_J_m3K) * f_m
            latent_J_m3K = material.latent_J_m3 * material.alpha_per_K * f_m * (1 - f_m)
            M[j] = nodes[j].storing_m3 * (sensible_J_m3K + latent_J_m3K)


@part
def conductance_W_K(edge: Record, melt_i: float, melt_j: float) -> float:
    """−Lᵢⱼ = 1 / (Rᵢⱼ + Rⱼᵢ), arranged to take one division."""
    half_i_W_K = edge.frozen_i_W_K + (edge.molten_i_W_K - edge.frozen_i_W_K) * melt_i
    half_j_W_K = edge.frozen_j_W_K + (edge.molten_j_W_K - edge.frozen_j_W_K) * melt_j
    both = half_i_W_K * half_j_W_K
    return float(both / (half_i_W_K + half_j_W_K + edge.fixed_K_W * both))


@part
def fill_dynamics(model: Model, x: Floats, inlet_K: float, flow_kg_s: float, work: Work) -> None:
    """A(x) into `work.A`, and dx/dt into `work.vector`. Row j of B(x) is c_f·(Tⱼ₋₁ − Tⱼ) / Mⱼ."""
    A, M, rate_K_s = work.A, work.M, work.vector[0]
    fill_capacitances(model.material, model.nodes, x, work.melt, M)
    for column in range(0, len(x), STRIP):
        store(work.vector, 0, column, zero())
        for j in range(len(x)):
            store(A, j, column, zero())
    for e in range(len(model.edges)):
        edge = model.edges[e]
        i, j = uint64(edge.i), uint64(edge.j)
        edge_W_K = conductance_W_K(edge, work.melt[i], work.melt[j])
        for node, neighbour in ((i, j), (j, i)):
            per_s = edge_W_K / M[node]
            A[node, neighbour] += per_s
            A[node, node] -= per_s
            rate_K_s[node] += per_s * (x[neighbour] - x[node])
    upstream_K = inlet_K
    for j in model.stream:
        rate_K_s[j] += flow_kg_s * model.constants.fluid_J_kgK * (upstream_K - x[j]) / M[j]
        upstream_K = x[j]


@part
def output_K(C: Records, probe: int, x: Floats) -> float:
    """One row of C·x."""
    total_K = 0.0
    for k in range(C.shape[1]):
        total_K += C[probe, k].weight * x[C[probe, k].node]
    return total_K


@part
def enthalpy_J_m3(material: Record, temperature_K: float, melt: float) -> float:
    """h(T), the integral of c_p from T_pc. `melt` is f_m at that temperature."""
    above_K = temperature_K - material.melting_point_K
    # The integral of f_m, from whichever side keeps the logarithm's argument near 1.
    molten_K = max(above_K, 0.0) - math.log(2 * max(melt, 1 - melt)) / material.alpha_per_K
    sensible = material.solid_J_m3K * above_K + (material.liquid_J_m3K - material.solid_J_m3K) * molten_K
    return float(sensible + material.latent_J_m3 * (melt - 0.5))


@part
def state_of_charge(constants: Record, enthalpy_J: float) -> float:
    """x_soc = (H_max − H) / (H_max − H_min), held between 0 and 1."""
    return clip((constants.empty_J - enthalpy_J) / constants.span_J, 0.0, 1.0)


@called
def predict_state(
    model: Model, x: Floats, inlet_K: float, flow_kg_s: float, step_s: float, work: Work, S: Uniformised
) -> float:
    """x ← Φ·x + Γ·u, as x + ∫exp(Aτ)dτ·dx/dt, with A and B frozen at the step's start.

    That A is left in S. Returns its rate of uniformisation.
    """
    fill_dynamics(model, x, inlet_K, flow_kg_s, work)
    rate_per_s = uniformise(work.A, S)
    integrate(S, rate_per_s, step_s, GAMMA_TOLERANCE, work.vector)
    for j in range(len(x)):
        x[j] += work.vector[0, j]
    return rate_per_s


@part
def fill_transition(S: Uniformised, rate_per_s: float, Phi_transposed: Floats, spare: Floats) -> None:
    """Φ = exp(A·Δt), for the A that `predict_state` froze."""
    exponential_transposed(S, rate_per_s, TICK_S, PHI_TOLERANCE, Phi_transposed, spare)


@part
def predict_covariance(P: Floats, Phi_transposed: Floats, product: Floats) -> None:
    """P ← Φ·P·Φᵀ + W, exactly symmetric."""
    n = len(P)
    for column in range(0, n, STRIP):
        for i in range(n):
            total = zero()
            for k in range(n):
                total = add_scaled(total, Phi_transposed[k, i], load(P, k, column))
            store(product, i, column, total)
    for column in range(0, n, STRIP):
        for i in range(column, n):
            total = zero()
            for k in range(n):
                total = add_scaled(total, product[i, k], load(Phi_transposed, k, column))
            store(P, i, column, total)
    for i in range(n):
        P[i, i] += PROCESS_NOISE_K2
        for j in range(i):
            P[j, i] = P[i, j]


@part
def update(C: Records, sensor: Record, reading_K: float, x: Floats, P: Floats, vector: Floats) -> None:
    """K = P·Cᵀ·(C·P·Cᵀ + V)⁻¹, x ← x + K·(y − C·x) and P ← (I − K·C)·P, for one thermocouple.

    V is diagonal, so thermocouples can be taken in turn. Two at one probe then give exactly the paper's
    update by their mean at half the variance, and a pair that loses one needs no case of its own.
    """
    n, probe = len(x), sensor.probe
    for column in range(0, n, STRIP):
        total = zero()
        for k in range(C.shape[1]):
            total = add_scaled(total, C[probe, k].weight, load(P, C[probe, k].node, column))
        store(vector, 0, column, total)
    # With K scaled by the innovation's deviation, P loses the square of one vector, and so stays symmetric.
    gain_K = vector[0]
    per_K = 1 / math.sqrt(output_K(C, probe, gain_K) + sensor.variance_K2)
    normalised_innovation = per_K * (reading_K - output_K(C, probe, x))
    for i in range(n):
        gain_K[i] *= per_K
        x[i] += gain_K[i] * normalised_innovation
    for column in range(0, n, STRIP):
        strip = load(vector, 0, column)
        for i in range(n):
            store(P, i, column, add_scaled(load(P, i, column), -gain_K[i], strip))
