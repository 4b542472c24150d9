"""The wax's state as tables against enthalpy, so that a step needs no exponential and no iteration.

Enthalpy depends on temperature and liquid fraction alone, however they were reached:
h = c(f) · (T − melting point) + latent(f), where c goes linearly from the solid's to the liquid's.
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator_core.materials import FREEZING, MELTING, Floats, Material

# Rows are even in enthalpy. This many round the corner of an abrupt melt by about 0.01 K.
ROWS = 4096
LIQUID, LATENT_J_M3, SLOPE_K_M3_J = range(3)
# This many widths from its middle, the logistic curve is within 2e-9 of its end.
LOGISTIC_REACH = 2.5
# The tables reach this far past the melt, so that their end rows have the solid's and the liquid's slope.
MARGIN_K = 0.5


class PhaseTable(NamedTuple):
    """Axes of `rows`: enthalpy, melting or freezing, and the three columns above."""

    first_J_m3: float
    rows_per_J_m3: float
    rows: Floats


@functools.lru_cache(8)
def phase_table(wax: Material) -> PhaseTable:
    if wax.curve is None:
        reach_K = LOGISTIC_REACH * wax.melting_width_K + wax.hysteresis_K / 2
        corners_K = wax.melting_point_K + np.array([-reach_K, reach_K])
    else:
        corners_K = np.array(wax.curve.temperature_K)
    at_K = np.union1d(np.linspace(corners_K[0] - MARGIN_K, corners_K[-1] + MARGIN_K, 4 * ROWS), corners_K)
    first_J_m3, last_J_m3 = enthalpy_J_m3(wax, at_K[[0, -1]], [0.0, 1.0])
    even_J_m3, step_J_m3 = np.linspace(first_J_m3, last_J_m3, ROWS, retstep=True)
    rows = np.empty((ROWS, 2, 3))
    for way in (MELTING, FREEZING):
        on_curve_J_m3 = enthalpy_J_m3(wax, at_K, wax.liquid_fraction(at_K, way))
        temperature_K = np.interp(even_J_m3, np.maximum.accumulate(on_curve_J_m3), at_K)
        liquid = wax.liquid_fraction(temperature_K, way)
        rows[:, way, LIQUID], rows[:, way, LATENT_J_M3] = liquid, latent_J_m3(wax, liquid)
        rows[:, way, SLOPE_K_M3_J] = np.diff(temperature_K, append=np.nan) / step_J_m3
    rows[-1, :, SLOPE_K_M3_J] = 1 / wax.liquid_J_m3K
    return PhaseTable(float(first_J_m3), float(1 / step_J_m3), rows)


def constants(wax: Material, table: PhaseTable) -> dict[str, float]:
    """For a compiled step. Molten wax stays molten while it is warmer than `nucleation_K`."""
    frozen_J_m3, molten_J_m3 = latent_J_m3(wax, [0.0, 1.0])
    nucleation_K = float(wax.temperature_K(1.0, FREEZING)) - wax.undercooling_K
    return {
        "first_J_m3": table.first_J_m3,
        "rows_per_J_m3": table.rows_per_J_m3,
        "melting_K": wax.melting_point_K,
        "solid_J_m3K": wax.solid_J_m3K,
        "liquid_J_m3K": wax.liquid_J_m3K,
        "frozen_J_m3": frozen_J_m3,
        "molten_J_m3": molten_J_m3,
        "nucleation_K": nucleation_K if wax.undercooling_K else math.inf,
    }


def enthalpy_J_m3(wax: Material, temperature_K: ArrayLike, liquid: ArrayLike) -> Floats:
    capacity_J_m3K = wax.solid_J_m3K + (wax.liquid_J_m3K - wax.solid_J_m3K) * np.asarray(liquid)
    above_K = np.asarray(temperature_K) - wax.melting_point_K
    return np.asarray(capacity_J_m3K * above_K + latent_J_m3(wax, liquid))


def latent_J_m3(wax: Material, liquid: ArrayLike) -> Floats:
    """The enthalpy of this mixture at the melting point."""
    fraction = np.asarray(liquid, float)
    latent = wax.latent_J_m3 * (fraction - 0.5)
    if wax.curve is None:
        # The paper's h integrates the mixture's specific heat along its curve, which leaves this over.
        parts = np.maximum([fraction, 1 - fraction], np.finfo(float).tiny)
        over_K = -((parts * np.log(parts)).sum(axis=0) + math.log(2)) / wax.alpha_per_K
        latent = latent + (wax.liquid_J_m3K - wax.solid_J_m3K) * over_K
    return np.asarray(latent)


def starting_liquid(wax: Material, temperature_K: float) -> float:
    """Wax with no history is midway between its two curves."""
    midway = replace(wax, hysteresis_K=0.0)
    return float(np.mean([midway.liquid_fraction(temperature_K, way) for way in (MELTING, FREEZING)]))
