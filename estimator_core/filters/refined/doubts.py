"""How unsure each SOC is: what P says, and all that it leaves out."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import UNKNOWN_SOC_STD
from estimator_core.filters.refined import capacity, denial
from estimator_core.filters.refined.kalman import DEVIATIONS
from estimator_core.filters.refined.linearisation import soc_covariance
from estimator_core.filters.refined.rivals import Rivals

# Each kelvin by which sensors inside deny the model's form is worth this much SOC in mid-melt.
MISMATCH_SOC_PER_K = 0.2


def soc_stds(
    rivals: Rivals, least: Floats, missed: float, smoothed: Floats | None = None
) -> tuple[Floats, float]:
    """Of each module, and of the whole. SOC may have moved by `missed` unseen.

    A `smoothed` covariance of the SOCs stands in for that of P.
    """
    rig, weights = rivals.leader, rivals.leader.model.modules["soc_weight"]
    fits, liquid = rig.fits, np.clip(rig.liquids, 0, 1)
    # A wrong curve is wrong at its foot too, so this tapers as the prior on the curve's fractions does.
    mismatch = fits["mismatch_K2"] * MISMATCH_SOC_PER_K**2 * 4 * liquid * (1 - liquid)
    inside = fits["inside"] > 0
    # The modules share whatever P leaves out.
    beyond = np.sqrt(least**2 + mismatch * inside + denial.doubts(rig) ** 2 + missed**2)
    covariance = soc_covariance(rig) + rivals.spread if smoothed is None else smoothed
    covariance = covariance + np.outer(beyond, beyond)
    stds = np.sqrt(np.abs(covariance.diagonal()))
    # SOC stops at 0 and 1, so a store that is well past either is sure of it.
    sure = stds - rig.past_ends / DEVIATIONS * (not rivals)
    guessed = np.hypot(np.maximum(sure, 0), fits["first_std"] * fits["waits"])
    wanted = np.clip(np.maximum(guessed, capacity.least_soc_stds(rig)), least, UNKNOWN_SOC_STD)
    scaled = weights * wanted / stds
    return wanted, np.sqrt(abs(scaled @ covariance @ scaled))
