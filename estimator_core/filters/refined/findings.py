"""The learnt part of a bank's state, in the configuration's own keys and units."""

import math
import re

import numpy as np

from estimator_core.filters.refined import curves
from estimator_core.filters.refined.bank import Bank
from estimator_core.filters.refined.unknowns import CURVE_PRIOR, VALUES
from estimator_core.learnt import Change, Finding, Findings, Wax
from estimator_core.materials import FREEZING, MELTING

# What can change in a store or its instruments, and is worth telling.
CHANGING = re.compile(
    r"module (\d+) (latent_heat_J_kg|conduction_factor|convection_W_m2K|ambient_W_K)"
    r"|(?:flow|column (\d+)) (gain|offset_K|zero|span)"
)


def _as_key(value: float, form: str, configured: float) -> tuple[float, float]:
    """A state's value in its key's units, and its slope by the state."""
    if form == "excess":
        return configured * (1 + value), configured
    if form in ("log", "log ratio"):
        return (value := math.exp(value) * (configured if form == "log ratio" else 1.0)), value
    return value, 1.0


def changes_of(bank: Bank, first_module: int) -> list[Change]:
    names, changes, forms = bank.rig.unknowns.names, [], {str(value.key): value.form for value in VALUES}
    for row in np.flatnonzero(bank.rig.history["noted"]).tolist():
        tick, before, now = bank.rig.history[["tick", "before", "now"]][row].item()
        if row >= len(names):
            changes.append(Change(tick, first_module + row - len(names), None, "soc", before, now))
        elif (named := CHANGING.fullmatch(names[row])) and named[1]:
            k, key = int(named[1]), named[2]
            given = getattr(bank.stores[k].wired.parameters, key)
            before, now = (_as_key(value, forms[key], given)[0] for value in (before, now))
            changes.append(Change(tick, first_module + k, None, key, before, now))
        elif named:
            changes.append(Change(tick, None, int(named[3] or 0), named[4], before, now))
    return changes


def findings_of(bank: Bank) -> Findings:
    at, (mean, covariance) = bank.rig.unknowns, bank.learnt
    first, std, prior_std = at.learnt.start, np.sqrt(covariance.diagonal()), np.sqrt(at.covariance.diagonal())

    def finding(i: int, form: str = "value", configured: float = 1.0) -> Finding:
        value, scale = _as_key(float(mean[i - first]), form, configured)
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
