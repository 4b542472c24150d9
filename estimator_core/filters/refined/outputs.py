"""What a controller wants to know, from the model's state."""

import math

from estimator_core.compiling import Floats, Records, clip, part
from estimator_core.filters.refined.layout import (
    CAPACITY_J_K,
    HOUSING_J_K,
    LIQUID_FRACTION,
    TEMPERATURE_K,
    Model,
    State,
)

# The water in a module takes up the inlet's noise for a moment, so the bare heat rate is full of it. It goes
# through two lags of this length, which take out more of that than one of twice the length.
HEAT_LAG_S = 0.33


@part
def charge_of(model: Model, state: State, k: int) -> tuple[float, float]:
    """A module's SOC, not yet held between 0 and 1, and its liquid fraction."""
    module, verdict, enthalpy_K, liquid = model.modules[k], state.verdicts[k], 0.0, 0.0
    for storing in model.storing[module.storing_from : module.storing_to]:
        enthalpy_K += storing.share * state.x[storing.node]
        liquid += storing.share * state.nodes[LIQUID_FRACTION, storing.node]
    if module.soc_by_share:
        return (module.liquid_when_empty - liquid) / (
            module.liquid_when_empty - module.liquid_when_full
        ), liquid
    return (verdict.empty_K - enthalpy_K) / (verdict.empty_K - verdict.full_K), liquid


@part
def report(model: Model, state: State, elapsed_s: float, estimates: Records, temperatures_K: Floats) -> None:
    """Fill one row of `estimates`, and of `temperatures_K` if it has one.

    Temperatures are on the thermocouples' own scale, so the cold junction's swing is left in them.
    """
    progress, x, T = state.progress[0], state.x, state.nodes[TEMPERATURE_K]
    for k in range(len(model.modules)):
        module, verdict, out = model.modules[k], state.verdicts[k], estimates[k]
        soc, liquid = charge_of(model, state, k)
        out.soc = clip(soc, 0.0, 1.0)
        out.remaining_J = out.soc * abs(verdict.empty_K - verdict.full_K) * module.storing_J_K
        out.melt_fraction, out.stored_J = liquid, -module.zero_J
        for i in range(module.first, module.first + module.nodes):
            out.stored_J += state.nodes[CAPACITY_J_K, i] * (x[i] - module.zero_K)
            if len(temperatures_K):
                temperatures_K[0, k, i - module.first] = T[i] + progress.junction_K
        for place in range(state.probes.shape[1]):
            probe_K = progress.junction_K
            for i in range(module.nodes):
                probe_K += state.probes[k, place, i] * T[module.first + i]
            out.probes_K[place] = probe_K
        heat_W, flowing, own_flows = 0.0, False, False
        for stream in model.streams:
            drive = state.drives[stream.meter]
            if stream.module == k and stream.share * (drive.metered or drive.direction) > 0:
                stream_W_K = stream.share * drive.metered * drive.gain * stream.specific_heat_J_kgK
                heat_W += stream_W_K * (T[stream.entry] - T[stream.exit])
                out.probes_K[stream.probe] = T[stream.exit] + progress.junction_K
                flowing, own_flows = (
                    flowing or stream_W_K > 0,
                    own_flows or (stream_W_K > 0 and not stream.circuit),
                )
        if module.pipe_lag_s > 0 and not own_flows:
            # The outlet's sensor sits in the pipe, whose standing water only slowly follows the module's.
            out.probes_K[0] += (verdict.pipe_K - out.probes_K[0]) * math.exp(-elapsed_s / module.pipe_lag_s)
        verdict.pipe_K = out.probes_K[0]

        weight = -math.expm1(-elapsed_s / HEAT_LAG_S) if flowing else 1.0
        verdict.rough_heat_W += weight * (heat_W - verdict.rough_heat_W)
        verdict.heat_W += weight * (verdict.rough_heat_W - verdict.heat_W)
        out.heat_W = verdict.heat_W
        out.soc_std, out.status = verdict.soc_std, verdict.status
        out.misfit, out.resets, out.confirmed = verdict.misfit, verdict.resets, verdict.confirmed
    for housing in model.housings:
        housing_J_K, zero_K = state.values[housing.module, HOUSING_J_K], model.modules[housing.module].zero_K
        estimates[housing.module].stored_J += housing.share * housing_J_K * (x[housing.node] - zero_K)
