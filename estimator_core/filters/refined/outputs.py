"""What a controller wants to know, from the model's state."""

import math

from estimator_core.compiling import Floats, Records, called, clip, part
from estimator_core.filters.interface import EMPTY_MELT_FRACTION
from estimator_core.filters.refined import curves
from estimator_core.filters.refined.balance import convection
from estimator_core.filters.refined.layout import (
    CAPACITY_J_K,
    HOUSING_J_K,
    LIQUID_FRACTION,
    TEMPERATURE_K,
    Model,
    State,
)
from estimator_core.materials import FREEZING, MELTING

QUADRATURE_POINTS = 12


@part
def report(model: Model, state: State, elapsed_s: float, estimates: Records, temperatures_K: Floats) -> None:
    """Fill one row of `estimates`, and of `temperatures_K` if it has one.

    Temperatures are on the thermocouples' own scale, so the cold junction's swing is left in them.
    """
    progress, x, T = state.progress[0], state.x, state.nodes[TEMPERATURE_K]
    flow_kg_s = progress.flow_kg_s * progress.flow_gain
    for k in range(len(model.modules)):
        module, verdict, out = model.modules[k], state.verdicts[k], estimates[k]
        enthalpy_K = liquid = total_J_K = 0.0
        for storing in model.storing[module.storing_from : module.storing_to]:
            enthalpy_K += storing.share * x[storing.node]
            liquid += storing.share * state.nodes[LIQUID_FRACTION, storing.node]
        out.soc = clip((verdict.empty_K - enthalpy_K) / (verdict.empty_K - verdict.full_K), 0.0, 1.0)
        out.remaining_J = out.soc * (verdict.empty_K - verdict.full_K) * module.storing_J_K
        out.melt_fraction, out.stored_J = liquid, -module.zero_J
        for i in range(module.first, module.first + module.nodes):
            total_J_K += state.nodes[CAPACITY_J_K, i]
            out.stored_J += state.nodes[CAPACITY_J_K, i] * (x[i] - module.zero_K)
            if len(temperatures_K):
                temperatures_K[0, k, i - module.first] = T[i] + progress.junction_K
        for place in range(state.probes.shape[1]):
            probe_K = progress.junction_K
            for i in range(module.nodes):
                probe_K += state.probes[k, place, i] * T[module.first + i]
            out.probes_K[place] = probe_K
        if module.pipe_lag_s > 0 and flow_kg_s == 0:
            # The outlet's sensor sits in the pipe, whose standing water only slowly follows the module's.
            out.probes_K[0] += (verdict.pipe_K - out.probes_K[0]) * math.exp(-elapsed_s / module.pipe_lag_s)
        verdict.pipe_K = out.probes_K[0]

        stream_W_K, inlet_K = flow_kg_s * module.fluid_J_kgK, T[module.inlet]
        out.heat_W = stream_W_K * (inlet_K - T[module.outlet]) + 0.0
        film_W_K = module.film_W_K * convection(module, state.values[k], flow_kg_s, progress.rest_flow_kg_s)
        through_W_K = 1 / (1 / film_W_K + module.front_K_W)
        rate_per_s = (
            -stream_W_K * math.expm1(-through_W_K / stream_W_K) / module.storing_J_K if flow_kg_s else 0.0
        )
        others = total_J_K / module.storing_J_K - 1
        for way in (MELTING, FREEZING):
            time_s = _time_s(state.tables[k, way], way, enthalpy_K, liquid, inlet_K, others, rate_per_s)
            if way == MELTING:
                out.time_to_empty_s = time_s
            else:
                out.time_to_full_s = time_s
        out.soc_std, out.status = verdict.soc_std, verdict.status
        out.misfit, out.resets = verdict.misfit, verdict.resets
    for cell in model.cells:
        housing_J_K = state.values[cell.module, HOUSING_J_K] * (cell.ends - cell.begins)
        estimates[cell.module].stored_J += housing_J_K * (x[cell.housing] - model.modules[cell.module].zero_K)


@called
def _time_s(
    table: Floats,
    way: int,
    enthalpy_K: float,
    liquid: float,
    inlet_K: float,
    others: float,
    rate_per_s: float,
) -> float:
    """Until the melt or the freeze is all but done, for the module as one lump. NaN if it never will be.

    `others` is the heat capacity of all that does not store, over that of what does.
    """
    sign, goal = (1.0, EMPTY_MELT_FRACTION) if way == MELTING else (-1.0, 1 - EMPTY_MELT_FRACTION)
    if sign * (goal - liquid) <= 0:
        return 0.0
    k = 1
    while table[curves.LIQUID, k + 1] < goal:
        k += 1
    along = (goal - table[curves.LIQUID, k]) / (table[curves.LIQUID, k + 1] - table[curves.LIQUID, k])
    end_K = table[curves.ENTHALPY, k] + along * (table[curves.ENTHALPY, k + 1] - table[curves.ENTHALPY, k])
    k, at_K, _, _ = curves.read(table, end_K, k)
    if rate_per_s <= 0 or sign * (inlet_K - at_K) <= 0:
        return math.nan
    step_K, total = (end_K - enthalpy_K) / QUADRATURE_POINTS, 0.0
    for point in range(QUADRATURE_POINTS):
        k, at_K, _, slope = curves.read(table, end_K - (point + 0.5) * step_K, k)
        if sign * (inlet_K - at_K) <= 0:
            return math.nan
        total += step_K * (1 + others * slope) / (inlet_K - at_K)
    return max(total, 0.0) / rate_per_s
