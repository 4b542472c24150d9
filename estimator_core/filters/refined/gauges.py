"""A gauge of SOC as an observation: it reads its zero, plus its span times SOC."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.kalman import DEVIATIONS, Observed, observed
from estimator_core.filters.refined.layout import LATENT, LIQUID_FRACTION
from estimator_core.filters.refined.linearisation import soc_gradient
from estimator_core.filters.refined.rig import Rig

# A level lags the melt and is not quite linear in it: by this much, for so many response times. Beside that,
# a reading's own noise is nothing.
ERROR, ERROR_LASTS = 0.02, 5.0
# A gauge that is further off than this, and than its doubt allows, denies the model.
MISFIT = 0.1


def observe(rig: Rig, frame: Frame, slope: Floats, J: Floats) -> Observed:
    """A row for each gauge that was read. `slope` and `J` are from `temperature_jacobian`."""
    at, x, modules = rig.unknowns, rig.state.x, rig.model.modules
    read = np.flatnonzero(frame.gauges["readings"])
    tallies, (zero, span) = frame.gauges[read], at.gauges[read].T
    soc, H = tallies["soc"] / tallies["readings"], soc_gradient(rig)[read]
    for row in np.flatnonzero(modules["soc_by_share"][read]):
        # What is latent of a node's enthalpy is that less its temperature. So warm water makes no ice.
        k, latent = read[row], at.values[read[row], LATENT]
        own = rig.storing_module == k
        nodes, shares, latent_K = rig.storing[own], rig.model.storing["share"][own], rig.latent_K[k]
        H[row] = 0.0
        H[row, nodes], H[row, rig.nodes :] = shares * (1 - slope[nodes]), -shares @ J[nodes]
        H[row, latent] -= latent_K * shares @ frame.means[LIQUID_FRACTION, nodes]
        H[row] /= latent_K * (1 + x[latent]) * (modules["liquid_when_full"] - modules["liquid_when_empty"])[k]
    # Past full or empty, a gauge may go on or stop. So a reading between the two says nothing.
    shown = (tallies["reading"] / tallies["readings"] - x[zero]) / x[span]
    soc = np.clip(shown, np.minimum(soc, 1.0), np.maximum(soc, 0.0))
    H *= x[span, None]
    H[range(len(read)), zero], H[range(len(read)), span] = 1.0, soc
    H[shown == soc], innovation = 0.0, x[span] * (shown - soc)
    expected = np.sqrt(((H @ rig.P) * H).sum(axis=1) + ERROR**2)
    rig.fits["off_gauge"][read] = np.abs(innovation) > np.maximum(MISFIT, DEVIATIONS * expected)
    rig.fits["gauged"][read] = 1
    return observed(H, innovation, np.full(len(read), ERROR**2 * ERROR_LASTS / frame.span))
