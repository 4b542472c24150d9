"""A material is a curve of enthalpy against temperature, one for melting and one for freezing."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator_core.parameters import Curve, ModuleParameters

Floats = NDArray[np.float64]

MELTING, FREEZING = 0, 1
# The paper's curve never quite ends. It is taken to begin and end this close to frozen and to molten.
TAIL = 5e-4


@dataclass(frozen=True)
class Material:
    """What stores the heat, per cubic metre, with any fins mixed in.

    Without a `curve` it melts along the paper's logistic curve, `hysteresis_K` above where it freezes.
    """

    solid_J_m3K: float
    liquid_J_m3K: float
    latent_J_m3: float
    melting_point_K: float
    melting_width_K: float
    hysteresis_K: float = 0.0
    undercooling_K: float = 0.0
    curve: Curve | None = None

    @property
    def alpha_per_K(self) -> float:
        """The paper's α: the steepness of the logistic curve."""
        return 8 / self.melting_width_K

    def liquid_fraction(self, temperature_K: ArrayLike, way: int = MELTING) -> Floats:
        if self.curve is not None:
            return np.asarray(np.interp(np.asarray(temperature_K, float), *self._table(self.curve, way)))
        above_K = np.asarray(temperature_K, float) - self._middle_K(way)
        return np.asarray(0.5 + 0.5 * np.tanh(self.alpha_per_K * above_K / 2))

    def temperature_K(self, liquid_fraction: ArrayLike, way: int = MELTING) -> Floats:
        """The inverse of `liquid_fraction`."""
        fraction = np.clip(np.asarray(liquid_fraction, float), TAIL, 1 - TAIL)
        if self.curve is None:
            return np.asarray(self._middle_K(way) + np.log(fraction / (1 - fraction)) / self.alpha_per_K)
        at_K, fractions = self._table(self.curve, way)
        return np.asarray(np.interp(fraction, fractions, at_K))

    def enthalpy_J_m3(self, temperature_K: ArrayLike) -> Floats:
        """The paper's h, midway between melting and freezing: zero at the melting point."""
        at_K = np.asarray(temperature_K, float)
        above_K = at_K - self.melting_point_K
        if self.curve is None:
            u = self.alpha_per_K * above_K
            liquid, molten_K = (
                0.5 + 0.5 * np.tanh(u / 2),
                (np.logaddexp(0, u) - math.log(2)) / self.alpha_per_K,
            )
        else:
            liquid = (self.liquid_fraction(at_K, MELTING) + self.liquid_fraction(at_K, FREEZING)) / 2
            molten_K = liquid * above_K
        sensible = self.solid_J_m3K * above_K + (self.liquid_J_m3K - self.solid_J_m3K) * molten_K
        return np.asarray(sensible + self.latent_J_m3 * (liquid - 0.5))

    def _middle_K(self, way: int) -> float:
        return self.melting_point_K + self.hysteresis_K * (0.5 if way == MELTING else -0.5)

    @staticmethod
    def _table(curve: Curve, way: int) -> tuple[Floats, Floats]:
        """From exactly 0 to exactly 1. Where a sheet has the wax freeze above its melt, the two merge."""
        both = np.maximum.accumulate(np.array([curve.melting, curve.freezing or curve.melting]), axis=1)
        both = (both - both[:, :1]) / (both[:, -1:] - both[:, :1])
        merged = np.where(both[FREEZING] < both[MELTING], both.mean(axis=0), both[way])
        return np.array(curve.temperature_K), merged


def composite(p: ModuleParameters) -> Material:
    """Wax and fins together. Heat capacity and latent heat mix by mass."""
    wax_kg_m3 = (1 - p.fins_share) * p.pcm_density_kg_m3
    fins_J_m3K = p.fins_share * p.metal_density_kg_m3 * p.metal_specific_heat_J_kgK
    return Material(
        solid_J_m3K=fins_J_m3K + wax_kg_m3 * p.solid_specific_heat_J_kgK,
        liquid_J_m3K=fins_J_m3K + wax_kg_m3 * p.liquid_specific_heat_J_kgK,
        latent_J_m3=wax_kg_m3 * p.latent_heat_J_kg * p.amount_factor,
        melting_point_K=p.melting_point_K,
        melting_width_K=p.melting_width_K,
        hysteresis_K=p.hysteresis_K,
        undercooling_K=p.undercooling_K,
        curve=p.curve,
    )
