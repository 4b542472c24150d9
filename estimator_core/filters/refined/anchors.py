"""A store that takes next to no heat from fluid that is far from its melt is full, or empty.

That holds whatever its exchanger is like, so it is an observation of its own.
"""

import math

import numpy as np

from estimator_core.filters.refined import curves, kalman
from estimator_core.filters.refined.diagnosis import Diagnosis
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import LATENT, TEMPERATURE_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import PERSIST
from estimator_core.materials import FREEZING, MELTING

# A store is spent once it has less than this share of its usual conductance. The share of its melt that is
# left may then be so many times the share of that which is, for the last of it is the hardest to reach.
SPENT, LEFT = 0.05, 3.0


def observe(rig: Rig, frame: Frame, diagnosis: Diagnosis, sure: bool) -> None:
    """A state that is `sure`, and far from the anchor, is denied."""
    P, T, at = rig.P, frame.means[TEMPERATURE_K], rig.unknowns
    for s in np.flatnonzero(rig.lone_outlets & diagnosis.trusted).tolist():
        k, entry = rig.sensor_module[s], rig.model.streams["entry"][rig.model.sensors["stream"][s]]
        outlet_K, fit = T[rig.sensors[s]] + frame.innovation_K[s], rig.fits[k]
        molten = outlet_K > rig.state.tables[k, MELTING, curves.TEMPERATURE, curves.KNOTS // 2]
        curve_K = rig.state.tables[k, MELTING if molten else FREEZING, curves.TEMPERATURE]
        beyond_K = outlet_K - curve_K[-3] if molten else curve_K[2] - outlet_K
        per_K = max(frame.stream_W_K[k] / rig.through_W_K[k], 1.0) / max(beyond_K, 1e-9)
        conducting = max((T[entry] - outlet_K) * (1 if molten else -1), 0.0) * per_K
        # What the offsets may hide, or feign.
        a, b = at.offsets[[rig.upstream[s], len(rig.inlets) + s]]
        hidden = math.sqrt(abs(P[a, a] + P[b, b] - 2 * P[a, b])) * per_K
        spent = abs(T[entry] - outlet_K) * per_K < SPENT + min(2 * hidden, LEFT * SPENT) * (
            abs(rig.liquids[k] - molten) < SPENT
        )
        alone = np.count_nonzero(frame.drives["metered"][rig.driven_by[k]]) == 1 and not diagnosis.following
        # A reversing inlet passes the outlet's temperature before the material has evened out.
        fit["settled"] = (fit["settled"] + frame.span) * (beyond_K > 0 and spent and alone)
        if fit["settled"] > PERSIST:
            slack_K = (LEFT * conducting + hidden) * rig.latent_K[k] + math.sqrt(rig.noise_K2[0])
            table = rig.state.tables[k, MELTING if molten else FREEZING]
            anchor_K = float(np.interp(outlet_K, curve_K, table[curves.ENTHALPY]))
            _bound(rig, k, anchor_K, slack_K, float(molten), frame.tick if sure else None)


def _bound(rig: Rig, k: int, anchor_K: float, slack_K: float, liquid: float, tick: int | None) -> None:
    """Module k's mean enthalpy is within `slack_K` of the anchor. With no `tick`, that denies nothing."""
    x, P, own = rig.state.x, rig.P, rig.storing_module == k
    nodes, H = rig.storing[own], np.zeros((1, len(x)))
    H[0, nodes], H[0, rig.unknowns.values[k, LATENT]] = (
        rig.model.storing["share"][own],
        -rig.latent_K[k] * liquid,
    )
    off_K, variance_K2 = anchor_K - H[0, nodes] @ x[nodes], (H @ P @ H.T).item()
    if (beyond_K := abs(off_K) - slack_K) <= 0:
        return
    rig.phase["evidence"] -= beyond_K**2 / (variance_K2 + slack_K**2) / 2
    # The slack is a bound and no deviation, so less than usual is asked of what lies beyond it.
    if tick is not None and kalman.is_denied(beyond_K, variance_K2 / 2):
        before, x[nodes], rig.fits["denial"][k] = rig.socs()[k], anchor_K, abs(off_K) / rig.span_K[k]
        rig.refresh()
        rig.pin(k, slack_K / rig.span_K[k], 0.0)
        rig.overrule(k, tick, before)
        return
    kalman.update(
        x, P, kalman.observed(H, np.array([math.copysign(beyond_K, off_K)]), np.array([slack_K**2]))
    )
