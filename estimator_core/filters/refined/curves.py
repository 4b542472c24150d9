"""The melting and freezing curves as the filter holds them: knots of temperature and liquid fraction.

A node's state is its enthalpy over its frozen heat capacity, in kelvin. While the node is frozen that is its
temperature, and melting adds `latent_K` to it. Straight lines join the knots.
"""

import numpy as np

from estimator_core.compiling import Floats, called, kernel, part
from estimator_core.materials import FREEZING, MELTING, Material

# Closer at the ends, where a curve turns fastest.
_FOOT = np.array([0, 0.005, 0.015, 0.035, 0.065, 0.105, 0.155, 0.215, 0.28, 0.35, 0.425])
FRACTIONS = np.concatenate([_FOOT, [0.5], 1 - _FOOT[::-1]])
KNOTS = len(FRACTIONS)
# A wax's knots are three rows: MELTING and FREEZING temperatures, and the liquid fractions at them. Those are
# learnt too, so that a knot can move to a step in the curve.
FRACTION = 2
# Rows of a table. It has one more knot far out at each end, for the frozen and the molten material.
ENTHALPY, TEMPERATURE, LIQUID = range(3)
FAR_K = 1000.0
# An undercooled node is back on its freezing curve once this share of it has frozen. Any one crystal is back
# at once, but a node holds many, which nucleate in turn.
RECALESCENCE = 0.3
# The narrowest band that a reversal has to cross, so that a node without hysteresis does not chatter.
LEAST_GAP_K = 0.05


def fractions_for(material: Material) -> Floats:
    """Where to put the knots. Half of those of a table go where straight lines would miss it most."""
    if material.curve is None:
        return FRACTIONS
    chosen, tried = FRACTIONS[::2], np.linspace(0, 1, 501)
    true_K = np.array([material.temperature_K(tried, way) for way in (MELTING, FREEZING)])
    while len(chosen) < KNOTS:
        drawn_K = np.array(
            [np.interp(tried, chosen, material.temperature_K(chosen, way)) for way in (MELTING, FREEZING)]
        )
        # At right angles to the line, with the melt's width to match a liquid fraction of 1.
        miss = (
            np.abs(drawn_K - true_K) / np.hypot(material.melting_width_K, np.gradient(drawn_K, tried, axis=1))
        ).max(axis=0)
        room = np.abs(tried[:, None] - chosen).min(axis=1)
        chosen = np.sort(np.append(chosen, tried[np.argmax((miss + 1e-3 * room) * (room > 0.003))]))
    return chosen


def undercooling_shape(material: Material) -> Floats:
    """How far each knot of the freezing curve drops, per kelvin of undercooling."""
    share = min(RECALESCENCE + material.undercooling_K * material.solid_J_m3K / material.latent_J_m3, 1.0)
    return np.asarray(np.maximum(1 - (1 - fractions_for(material)) / share, 0.0))


@kernel
def complete(table: Floats, latent_K: float, liquid_excess: float, zero_K: float) -> None:
    """Add the two far knots and the enthalpies to one way's table.

    `liquid_excess` is the share by which the molten heat capacity exceeds the frozen one.
    """
    table[TEMPERATURE, 0], table[TEMPERATURE, -1] = zero_K - FAR_K, zero_K + FAR_K
    table[LIQUID, 0], table[LIQUID, -1] = 0.0, 1.0
    for k in range(KNOTS + 2):
        at_K = table[TEMPERATURE, k]
        table[ENTHALPY, k] = at_K + table[LIQUID, k] * (latent_K + liquid_excess * (at_K - zero_K))


@part
def locate(table: Floats, enthalpy_K: float, k: int) -> tuple[int, float]:
    """The segment that holds this enthalpy, sought from segment k, and the share of the way along it."""
    while k > 0 and enthalpy_K < table[ENTHALPY, k]:
        k -= 1
    while k < KNOTS and enthalpy_K >= table[ENTHALPY, k + 1]:
        k += 1
    return k, (enthalpy_K - table[ENTHALPY, k]) / (table[ENTHALPY, k + 1] - table[ENTHALPY, k])


@called
def read(table: Floats, enthalpy_K: float, hint: int) -> tuple[int, float, float, float]:
    """The segment, the temperature, the liquid fraction, and the slope of temperature against enthalpy."""
    k, along = locate(table, enthalpy_K, hint)
    rise_K = table[TEMPERATURE, k + 1] - table[TEMPERATURE, k]
    liquid = table[LIQUID, k] + along * (table[LIQUID, k + 1] - table[LIQUID, k])
    return (
        k,
        table[TEMPERATURE, k] + along * rise_K,
        liquid,
        rise_K / (table[ENTHALPY, k + 1] - table[ENTHALPY, k]),
    )
