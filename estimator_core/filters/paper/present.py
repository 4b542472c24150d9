"""The paper's temperatures as a forecast takes them: enthalpies, in a module that is as configured."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import LEAST_RATE_STD, Present, Store
from estimator_core.filters.refined import curves, layout
from estimator_core.materials import FREEZING, MELTING


class AsConfigured:
    def __init__(self, store: Store) -> None:
        p, network = store.wired.parameters, store.network
        material, fractions = network.material, curves.FRACTIONS
        per_frozen = np.array([material.latent_J_m3, material.liquid_J_m3K]) / material.solid_J_m3K
        tables = np.zeros((1, 2, 3, curves.KNOTS + 2))
        for way in (MELTING, FREEZING):
            table = tables[0, way]
            table[curves.TEMPERATURE, 1:-1] = material.temperature_K(fractions, way)
            table[curves.LIQUID, 1:-1] = fractions
            curves.complete(table, per_frozen[0], per_frozen[1] - 1, material.melting_point_K)
        # The table is too coarse to give the paper's SOC from a temperature, so that goes by a finer one.
        self._at_K = material.melting_point_K + material.melting_width_K * np.sinh(np.linspace(-7, 7, 1401))
        self._enthalpy_K = material.enthalpy_J_m3(self._at_K) / material.solid_J_m3K
        self._enthalpy_K += material.melting_point_K + per_frozen[0] / 2
        self._storing, self._nodes = (
            network.storing,
            np.append(np.arange(network.nodes), network.stream.fluid),
        )
        full_K, empty_K = np.interp([p.soc_full_K, p.soc_empty_K], self._at_K, self._enthalpy_K)
        self._present = Present(
            enthalpy_K=np.zeros(0),
            melting_share=np.ones(len(self._nodes)),
            capacity_J_K=np.append(network.capacity_J_K, np.ones(len(network.stream.fluid))),
            values=np.zeros(layout.MODULE_VALUES),
            tables=tables[0],
            probes=np.array([probe.weights for probe in network.probes.values()]),
            full_K=full_K,
            empty_K=empty_K,
            junction_K=0.0,
            curve_std_K=p.curve_std_K,
            rate_std=LEAST_RATE_STD,
        )

    def at(self, temperatures_K: Floats) -> Present:
        x = temperatures_K[self._nodes]
        x[self._storing] = np.interp(x[self._storing], self._at_K, self._enthalpy_K)
        return Present(x, *self._present[1:])
