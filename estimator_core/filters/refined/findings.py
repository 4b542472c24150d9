"""The learnt part of a bank's state, in the configuration's own keys and units."""

import math

import numpy as np

from estimator_core.filters.refined import curves
from estimator_core.filters.refined.bank import Bank
from estimator_core.filters.refined.unknowns import CURVE_PRIOR, VALUES
from estimator_core.learnt import Finding, Findings, Wax
from estimator_core.materials import FREEZING, MELTING


def findings_of(bank: Bank) -> Findings:
    at, (mean, covariance) = bank.rig.unknowns, bank.learnt
    first, std, prior_std = at.learnt.start, np.sqrt(covariance.diagonal()), np.sqrt(at.covariance.diagonal())

    def finding(i: int, form: str = "value", configured: float = 1.0) -> Finding:
        value, scale = float(mean[i - first]), 1.0
        if form == "excess":
            value, scale = configured * (1 + value), configured
        elif form in ("log", "log ratio"):
            value = scale = math.exp(value) * (configured if form == "log ratio" else 1.0)
        return Finding(value, scale * float(std[i - first]), scale * float(prior_std[i]))

    modules, waxes, curve_stds_K = [], [], []
    for k, (wired, *_) in enumerate(bank.stores):
        values = zip(at.values[k], VALUES, strict=True)
        found = {str(v.key): finding(i, v.form, getattr(wired.parameters, v.key)) for i, v in values}
        modules.append(found | {"undercooling_K": finding(at.undercooling[k])})
        knots = at.knots[k] - first
        fractions, melting_K = np.clip(mean[knots[curves.FRACTION]], 0, 1), mean[knots[MELTING]]
        waxes.append(Wax(fractions, melting_K, mean[knots[FREEZING]], std[knots[MELTING]]))
        # By the share of the melt that each knot stands for: the far tails stay unsure, and hold no heat.
        variance_K2 = np.average(std[knots[MELTING]] ** 2, weights=np.gradient(fractions))
        curve_stds_K.append(math.sqrt(variance_K2 / sum(share**2 for share, _ in CURVE_PRIOR)))

    every = bank.rig.joined.thermocouples
    sensors = {
        sensor.column: {"offset_K": finding(offset), "lag_s": finding(lag)}
        for sensor, offset, lag in zip(every, at.offsets, at.lags, strict=True)
    }
    for s, along, up in zip(at.movable, *at.places, strict=True):
        sensors[every[len(bank.rig.inlets) + s].column] |= {"along_m": finding(along), "up_m": finding(up)}
    for store, (zero, span) in zip(bank.stores, at.gauges, strict=True):
        if store.wired.gauge:
            sensors[store.wired.gauge.column] = {"zero": finding(zero), "span": finding(span)}
    gains = {
        meter.column: finding(gain) for meter, gain in zip(bank.rig.joined.meters, at.gains, strict=True)
    }
    first_gain = gains.pop(0, Finding(1.0, math.inf, math.inf))
    return Findings(
        modules, waxes, curve_stds_K, sensors | {c: {"gain": g} for c, g in gains.items()}, first_gain
    )
