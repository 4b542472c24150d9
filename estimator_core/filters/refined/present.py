"""A rig's modules one by one, as a forecast takes them."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import LEAST_RATE_STD, Present
from estimator_core.filters.refined import curves, layout
from estimator_core.filters.refined.noise import DISCREPANCY_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import RENEWED_MELT
from estimator_core.materials import MELTING

# The film is about this share of the resistance between the fluid and the melt.
FILM_SHARE = 0.5


def presents_of(rig: Rig, doubts: bool) -> list[Present]:
    state, modules = rig.state, rig.model.modules
    progress, firsts = state.progress[0], [*modules["first"].tolist(), int(rig.inlets[0])]
    stds, verdicts = _doubts(rig) if doubts else np.zeros((len(modules), 2)), state.verdicts
    return [
        Present(
            enthalpy_K=state.x[own],
            melting_share=state.nodes[layout.MELTING_SHARE, own],
            capacity_J_K=state.nodes[layout.CAPACITY_J_K, own],
            values=state.values[k],
            tables=_tables_ahead(rig, k),
            probes=state.probes[k],
            full_K=verdicts["full_K"][k],
            empty_K=verdicts["empty_K"][k],
            junction_K=progress["junction_K"],
            curve_std_K=stds[k, 0],
            rate_std=stds[k, 1],
        )
        for k, own in enumerate(map(slice, firsts, firsts[1:]))
    ]


def _tables_ahead(rig: Rig, k: int) -> Floats:
    """Module k's departure from the shared curve is of the place where it now is, and fades from there.

    Near an end it is mostly undercooling, which is over once the first crystals have made up for it.
    """
    tables, wax, x = rig.state.tables[k].copy(), rig.waxes[k], rig.state.x
    departure_K, latent_K = x[wax["discrepancy"]], wax["latent_K"] * (1 + rig.state.values[k, layout.LATENT])
    now = rig.state.nodes[layout.LIQUID_FRACTION, rig.storing[rig.storing_module == k]]
    liquid, fractions = np.clip(rig.liquids[k], 0, 1), tables[:, curves.LIQUID]
    reach = RENEWED_MELT * 4 * liquid * (1 - liquid) + 2 * abs(departure_K) / latent_K + 1e-9
    away = np.abs(fractions - fractions.clip(now.min(), now.max()))
    tables[:, curves.TEMPERATURE] += departure_K * np.expm1(-away / reach)
    for table in tables:
        curves.complete(table, latent_K, wax["liquid_excess"], wax["zero_K"])
    return np.asarray(tables)


def _doubts(rig: Rig) -> Floats:
    """For each module: of its curve, against the inlet's reading; and of the pace of its melt."""
    at, doubts = rig.unknowns, []

    def variance(states: list[int], weights: list[float]) -> float:
        return float(weights @ rig.P[np.ix_(states, states)] @ weights)

    for knots, values, mismatch_K2 in zip(at.knots, at.values, rig.fits["mismatch_K2"], strict=True):
        scale = [values[layout.SHIFT_K], at.junction, at.offsets[0]]
        quartiles = knots[MELTING, curves.FRACTIONS.searchsorted([0.25, 0.5, 0.75])]
        curve_K2 = np.mean([variance([knot, *scale], [1.0] * 4) for knot in quartiles])
        pace = [values[layout.LATENT], values[layout.LOG_CONVECTION], at.gains[0]]
        rate = variance(pace, [-1.0, FILM_SHARE, 1 - FILM_SHARE])
        doubts.append((curve_K2 + DISCREPANCY_K**2 + mismatch_K2, rate + LEAST_RATE_STD**2))
    return np.sqrt(np.maximum(doubts, 0))
