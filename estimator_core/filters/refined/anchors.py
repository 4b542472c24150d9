"""A store that takes next to no heat from fluid that is far from its melt is full, or empty.

That holds whatever its exchanger is like, so it is an observation of its own.
"""

import math

import numpy as np

from estimator_core.filters.refined import curves, denial, kalman
from estimator_core.filters.refined.diagnosis import Diagnosis
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import LATENT, TEMPERATURE_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.materials import FREEZING, MELTING

# The share of the melt that is left is taken to be no more than the share of the usual conductance that is.
# That is believed below this share, once it has lasted for so many response times: a reversing inlet passes
# the outlet's temperature before the material has evened out.
SPENT, SETTLED, LEFT = 0.05, 3.0, 3.0


def observe(rig: Rig, frame: Frame, diagnosis: Diagnosis, may_deny: bool) -> None:
    """Sensors inside a module show its end without this."""
    x, P, T, streams = rig.state.x, rig.P, frame.means[TEMPERATURE_K], rig.model.streams
    for s in np.flatnonzero(rig.anchoring & diagnosis.trusted):
        k, stream = rig.sensor_module[s], streams[rig.model.sensors["stream"][s]]
        outlet_K, fit = T[rig.sensors[s]] + frame.innovation_K[s], rig.fits[k]
        molten = outlet_K > rig.state.tables[k, MELTING, curves.TEMPERATURE, curves.KNOTS // 2]
        table = rig.state.tables[k, MELTING if molten else FREEZING]
        beyond_K = (outlet_K - table[curves.TEMPERATURE, -3 if molten else 2]) * (1 if molten else -1)
        units = abs(T[stream["entry"]] - outlet_K) / beyond_K if beyond_K > 0 else math.inf
        left = units * max(frame.stream_W_K[k] / rig.through_W_K[k], 1.0)
        alone = np.count_nonzero(frame.drives["metered"][rig.driven_by[k]]) == 1
        fit["settled"] = (fit["settled"] + frame.span) * (left < SPENT and alone and not diagnosis.following)
        if fit["settled"] < SETTLED:
            continue

        own, latent, latent_K = rig.storing_module == k, rig.unknowns.values[k, LATENT], rig.latent_K[k]
        nodes, H = rig.storing[own], np.zeros((1, len(x)))
        H[0, nodes], H[0, latent] = rig.model.storing["share"][own], -latent_K * molten
        apart_K = np.interp(outlet_K, table[curves.TEMPERATURE], table[curves.ENTHALPY]) - x[nodes]
        # What the instruments' offsets may hide counts as left too.
        a, b = rig.unknowns.offsets[[0, len(rig.inlets) + s]]
        hidden = math.sqrt(abs(P[a, a] + P[b, b] - 2 * P[a, b])) / beyond_K
        off_K, slack_K = H[0, nodes] @ apart_K, (LEFT * left + hidden) * latent_K + math.sqrt(rig.noise_K2[0])
        if abs(off_K) <= slack_K:
            continue
        if may_deny and denial.is_denied(abs(off_K) - slack_K, (H @ P @ H.T).item() / 2):
            before = rig.socs()[k]
            denial.overrule(rig, k, frame.tick, before, float(molten == (rig.socs_when_molten[k] > 0.5)))
            fit["denial"] = abs(off_K) / rig.span_K[k]
            x[nodes] += apart_K
            rig.refresh()
            rig.pin(k, slack_K / rig.span_K[k], 0.0)
            continue
        innovation_K = np.array([off_K - math.copysign(slack_K, off_K)])
        seen = kalman.Observed(H, innovation_K, np.array([slack_K**2]), np.zeros(1), np.zeros((1, 0)))
        rig.phase["evidence"] -= (innovation_K**2 / (H @ P @ H.T + slack_K**2)).item() / 2
        kalman.update(x, P, seen, np.zeros(0, np.int64), 0.0)
