"""Whether a whole melt has borne out a module's capacity, and what doubt is left until then."""

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats
from estimator_core.filters.refined.layout import LATENT
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.unknowns import WANDERING

# A melt counts as whole from this share of the way between full and empty.
WHOLE_MELT = 0.9
# A capacity or a meter that is not as it was, or not as drawn, is off by about this share.
CHANGE = 0.25
# Of `Unknowns.confirmed`, which is 0 at first.
CONFIRMED, DENIED = 1.0, -1.0


def bear_out(rig: Rig, liquid: Floats) -> None:
    """Each module is now this molten."""
    fits, modules, x = rig.fits, rig.model.modules, rig.state.x
    least = fits["least_liquid"] = np.minimum(fits["least_liquid"], liquid)
    most = fits["most_liquid"] = np.maximum(fits["most_liquid"], liquid)
    np.copyto(fits["anchor_liquid"], liquid, where=np.abs(2 * liquid - 1) > (1 + WHOLE_MELT) / 2)
    if x[rig.unknowns.confirmed].min() < CONFIRMED:
        whole = most - least >= WHOLE_MELT * np.abs(
            modules["liquid_when_full"] - modules["liquid_when_empty"]
        )
        # A melt that goes on past the model's end is denied only then, so the store must have turned back.
        back = (np.minimum(most - liquid, liquid - least) > 1 - WHOLE_MELT) & (_shortfall(rig) < CHANGE)
        x[rig.unknowns.confirmed[whole & (back | (fits["settled"] + fits["inside"] > 0))]] = CONFIRMED


def least_soc_stds(rig: Rig) -> Floats:
    """However sure P is. An outlet seems to tell of the capacity well before the melt is over."""
    at, fits = rig.unknowns, rig.fits
    if not (blind := _blind(rig)).any():
        return np.zeros(len(blind))
    latent = at.values[:, LATENT]
    unsure = np.hypot(np.sqrt(at.covariance[latent, latent]), _unreached(rig))
    return np.asarray(
        np.maximum(np.abs(unsure * (rig.liquids - fits["first_liquid"])) * blind, start_stds(rig))
    )


def start_stds(rig: Rig) -> Floats:
    """After a guessed start, the end of what a poor exchanger reaches passes for the end of all."""
    return np.asarray(2 * _unreached(rig) * (rig.fits["first_std"] > 0) * _blind(rig))


def _blind(rig: Rig) -> NDArray[np.bool_]:
    return np.asarray(
        (rig.fits["inside"] + rig.fits["gauged"] == 0) & (rig.state.x[rig.unknowns.confirmed] < CONFIRMED)
    )


def _unreached(rig: Rig) -> Floats:
    """Material that a poor exchanger hardly reaches passes for none."""
    return np.asarray(CHANGE * np.maximum(_shortfall(rig), rig.state.x[rig.unknowns.confirmed] == DENIED))


def _shortfall(rig: Rig) -> Floats:
    """The share of its configured conductance that each module has been found to lack."""
    lasting = rig.unknowns.values[:, WANDERING]
    return np.asarray(
        np.maximum(-np.expm1((rig.state.x[lasting] - rig.unknowns.mean[lasting]).mean(axis=1)), 0)
    )
