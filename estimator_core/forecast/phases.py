"""Temperature and liquid fraction from enthalpy, for every node of a store at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core.forecast.description import ModuleDescription, Table
from estimator_core.materials import FREEZING, MELTING, Floats

# The tables are laid end to end, so far apart that one search serves all the nodes.
APART_K = 1e5
_SENSIBLE = Table(enthalpy_K=[0.0, 1.0], temperature_K=[0.0, 1.0], liquid_fraction=[0.0, 0.0])


class Phase(NamedTuple):
    """Of each node. The slopes are against enthalpy, with `melting_share` held."""

    enthalpy_K: Floats
    melting_share: Floats
    temperature_K: Floats
    slope: Floats
    liquid: Floats
    liquid_per_K: Floats


class Phases:
    def __init__(self, modules: Sequence[ModuleDescription], firsts: Sequence[int]) -> None:
        tables = [_SENSIBLE, *(table for module in modules for table in (module.melting, module.freezing))]
        self._offsets_K = np.zeros((2, firsts[-1]))
        for k, (module, first) in enumerate(zip(modules, firsts, strict=False)):
            self._offsets_K[:, first + np.array(module.storing)] = APART_K * (2 * k + np.array([[1], [2]]))
        begins, lines = [], []
        for number, table in enumerate(tables):
            at_K, values = np.array(table.enthalpy_K), np.array([table.temperature_K, table.liquid_fraction])
            slopes = np.diff(values) / np.diff(at_K)
            begins.append(number * APART_K + np.append(-APART_K / 2, at_K[1:-1]))
            lines.append(np.vstack([values[:, :-1] - slopes * at_K[:-1], slopes]))
        self._begins_K = np.concatenate(begins)[1:]
        self._table = np.hstack(lines)
        self._zero_K, _, self._slope, _ = self._table

    def at(self, enthalpy_K: Floats, melting_share: Floats) -> Phase:
        melting, freezing = self._table.take(self._lines(enthalpy_K), axis=1).swapaxes(0, 1)
        zero_K, zero_liquid, slope, liquid_per_K = melting_share * melting + (1 - melting_share) * freezing
        temperature_K, liquid = zero_K + slope * enthalpy_K, zero_liquid + liquid_per_K * enthalpy_K
        return Phase(enthalpy_K, melting_share, temperature_K, slope, liquid, liquid_per_K)

    def reached(self, start: Phase, enthalpy_K: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """The temperature, its slope, and which nodes are between their curves, where heat is sensible."""
        lines = self._lines(enthalpy_K)
        slopes = self._slope[lines]
        melts_K, freezes_K = self._zero_K[lines] + slopes * enthalpy_K
        sensible_K = start.temperature_K + (enthalpy_K - start.enthalpy_K)
        melting, freezing = np.maximum(sensible_K, freezes_K) >= melts_K, sensible_K <= freezes_K
        slope = np.where(melting, slopes[MELTING], np.where(freezing, slopes[FREEZING], 1.0))
        return np.minimum(np.maximum(sensible_K, freezes_K), melts_K), slope, ~(melting | freezing)

    def after(self, start: Phase, enthalpy_K: Floats, temperature_K: Floats) -> Phase:
        """For what `reached` gave."""
        lines = self._lines(enthalpy_K)
        melts_K, freezes_K = self._zero_K[lines] + self._slope[lines] * enthalpy_K
        gap_K, warmed = melts_K - freezes_K, 1.0 * (enthalpy_K > start.enthalpy_K)
        return self.at(enthalpy_K, np.divide(temperature_K - freezes_K, gap_K, warmed, where=gap_K > 1e-9))

    def _lines(self, enthalpy_K: Floats) -> NDArray[np.intp]:
        return self._begins_K.searchsorted(enthalpy_K + self._offsets_K, "right")
