"""Waxes that are not the configured one, in forms that no filter's curve can match exactly."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from estimator_core.compiling import Floats
from estimator_core.parameters import Curve, ModuleParameters

Family = Literal["paraffin", "two peaks", "logistic", "data sheet"]

# How far the mean temperature of the melt may be from the configured melting point.
SHIFT_K = 2.5
# Every family's curves lie within this table, whose rows are much closer than any feature of theirs.
ABOUT_K = np.linspace(-16.0, 16.0, 1281)


class Wax(NamedTuple):
    """Liquid fractions at `above_K` above the configured melting point."""

    family: Family
    above_K: Floats
    melting: Floats
    freezing: Floats

    def put_in(self, p: ModuleParameters) -> ModuleParameters:
        curve = Curve.model_construct(
            temperature_K=tuple((p.melting_point_K + self.above_K).tolist()),
            melting=tuple(self.melting.tolist()),
            freezing=tuple(self.freezing.tolist()),
        )
        return p.model_copy(update={"curve": curve, **curve.nearest_keys()})

    def __str__(self) -> str:
        low_K, high_K = np.interp([0.02, 0.98], self.melting, self.above_K)
        lower_K = np.trapezoid(self.freezing - self.melting, self.above_K)
        return f"{self.family}, melting from {low_K:+.1f} to {high_K:+.1f} K, freezing {lower_K:.1f} K lower"


def draw_wax(family: Family, rng: Generator) -> Wax:
    melting, freezing = _CURVES[family](rng)
    mean_K = _mean_K((melting + freezing) / 2)
    return Wax(family, ABOUT_K - mean_K + rng.uniform(-SHIFT_K, SHIFT_K), melting, freezing)


def _mean_K(liquid: Floats) -> float:
    return float(ABOUT_K[-1] - np.trapezoid(liquid, ABOUT_K))


def _peak(middle_K: float, width_K: float, foot: float, head: float) -> Floats:
    """A melt whose specific heat rises as x to the power `foot`, and falls as 1 − x to the power `head`."""
    x = np.clip((ABOUT_K - middle_K) / width_K + 0.5, 0, 1)
    liquid = np.cumsum(x**foot * (1 - x) ** head)
    return np.asarray(liquid / liquid[-1])


def _paraffin(rng: Generator) -> tuple[Floats, Floats]:
    """A long foot and an abrupt end."""
    liquid = _peak(0.0, rng.uniform(2.5, 6.0), rng.uniform(1.0, 3.0), rng.uniform(0.05, 0.3))
    return liquid, liquid


def _two_peaks(rng: Generator) -> tuple[Floats, Floats]:
    """A lesser change of phase some kelvin below the melt, as in a blend."""
    share, apart_K = rng.uniform(0.15, 0.4), rng.uniform(3.0, 6.0)
    lesser = _peak(-apart_K, rng.uniform(2.0, 4.0), 2.0, 2.0)
    liquid = share * lesser + (1 - share) * _peak(0.0, rng.uniform(2.5, 5.0), 2.0, rng.uniform(1.0, 2.0))
    return liquid, liquid


def _logistic(rng: Generator) -> tuple[Floats, Floats]:
    """The paper's form, from its 8 K down to a third of that width."""
    liquid = 0.5 + 0.5 * np.tanh(4 * ABOUT_K / rng.uniform(8 / 3, 8))
    return liquid, liquid


def _data_sheet(rng: Generator) -> tuple[Floats, Floats]:
    """A main peak on a broad shoulder. It freezes up to 1.5 K lower, and sets in more abruptly."""
    shoulder, width_K = rng.uniform(0.1, 0.3), rng.uniform(3.0, 6.0)
    broad = _peak(-2.0, rng.uniform(6.0, 9.0), 2.0, 1.0)
    melting = shoulder * broad + (1 - shoulder) * _peak(0.0, width_K, 2.0, rng.uniform(1.0, 2.0))
    sharp = _peak(0.0, width_K * rng.uniform(0.6, 1.0), rng.uniform(2.0, 4.0), rng.uniform(0.2, 0.8))
    freezing = shoulder * broad + (1 - shoulder) * sharp
    lower_K = rng.uniform(0.0, 1.5) + _mean_K(freezing) - _mean_K(melting)
    # No wax freezes above its melt.
    return melting, np.maximum(np.interp(ABOUT_K + lower_K, ABOUT_K, freezing), melting)


_CURVES: dict[Family, Callable[[Generator], tuple[Floats, Floats]]] = {
    "paraffin": _paraffin,
    "two peaks": _two_peaks,
    "logistic": _logistic,
    "data sheet": _data_sheet,
}
FAMILIES = tuple(_CURVES)
