"""When the readings deny the model, the store is taken to have changed, and is learnt again.

The doubt stays until the model has been through a melt without being denied. Only then is it said what changed.
"""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined import kalman
from estimator_core.filters.refined.layout import LATENT
from estimator_core.filters.refined.rig import Rig

# A sound model is off by so many deviations too seldom to be believed.
DEVIATIONS = 3.0
# A capacity or a meter that changes does so by about this share.
CHANGE = 0.15
# A melt counts as whole from this share of the way between full and empty.
WHOLE_MELT = 0.9


def is_denied(error: Floats | float, variance: Floats | float) -> bool:
    return bool(np.any(np.square(error) > DEVIATIONS**2 * variance))


def deny(rig: Rig, k: int, soc_std: float) -> None:
    """`soc_std` is by how much module k may have been off."""
    at, fit, (mean, covariance) = rig.unknowns, rig.fits[k], rig.learnt
    if not rig.fits["denied_std"].any():
        held = rig.history[: len(mean)]
        held["held"], held["held_std"] = mean, np.sqrt(np.abs(covariance.diagonal()))
    fit["denied_std"], fit["denied_melts"] = max(soc_std, doubts(rig)[k]), 0.0
    fit["least_liquid"], fit["most_liquid"], rig.state.x[at.confirmed[k]] = 1.0, 0.0, 0.0
    prior = at.covariance[at.learnt, at.learnt]
    covariance += np.outer(rig.gain_doubt, rig.gain_doubt)
    rig.phase["learning"] = rig.gain_doubt[:] = 0
    kalman.fade(covariance, prior, 1.0)
    # What the configuration holds fixed stays so.
    changing = np.append(at.gains, at.values[k, LATENT])
    rig.P[changing, changing] += CHANGE**2 * (at.covariance[changing, changing] > 0)


def doubts(rig: Rig) -> Floats:
    """What is left of each module's, as a deviation of SOC."""
    return np.asarray(rig.fits["denied_std"] * (1 - rig.fits["denied_melts"]))


def bear_out(rig: Rig, tick: int, melted: Floats, liquid: Floats) -> None:
    """Each module has gone through this share of a melt, and is now this molten."""
    fits, modules = rig.fits, rig.model.modules
    fits["least_liquid"] = np.minimum(fits["least_liquid"], liquid)
    fits["most_liquid"] = np.maximum(fits["most_liquid"], liquid)
    whole = WHOLE_MELT * np.abs(modules["liquid_when_full"] - modules["liquid_when_empty"])
    seen = (fits["most_liquid"] - fits["least_liquid"] >= whole) & (fits["denied_std"] == 0)
    rig.state.x[rig.unknowns.confirmed[seen]] = 1.0
    if not fits["denied_std"].any():
        return
    fits["denied_melts"] = np.minimum(fits["denied_melts"] + melted, 1.0)
    fits["denied_std"] *= fits["denied_melts"] < 1
    if not fits["denied_std"].any():
        mean, covariance = rig.learnt
        past = rig.history[: len(mean)]
        variance = past["held_std"] ** 2 + covariance.diagonal()
        for i in np.flatnonzero((variance > 0) & ((mean - past["held"]) ** 2 > variance)):
            note(rig, i, tick, past["held"][i], mean[i])


def note(rig: Rig, row: int, tick: int, before: float, now: float) -> None:
    entry = rig.history[row]
    entry["noted"], entry["tick"], entry["before"], entry["now"] = 1, tick, before, now


def overrule(rig: Rig, k: int, tick: int, before: float, now: float) -> None:
    """Note that module k's SOC was not what it was taken for."""
    note(rig, len(rig.unknowns.names) + k, tick, min(max(before, 0.0), 1.0), min(max(now, 0.0), 1.0))
