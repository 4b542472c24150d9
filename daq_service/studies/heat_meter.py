"""The SOC that a plain heat meter would give: the baseline that a filter has to beat."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from daq_service.config import Config
from daq_service.estimation.flows import held, metered_kg_s
from daq_service.estimation.scales import scales_of
from daq_service.samples import Samples
from estimator_core.compiling import Floats


class Metered(NamedTuple):
    """The SOC of the whole store by row, and of each module by row and module."""

    soc: Floats
    modules: Floats


class HeatMeter:
    """Sums the measured heat of every port, less the configured loss, over the configured capacity.

    `start_soc` is one value, or one for each module. The sum is held from 0 to 1. A channel keeps its last
    sound reading until it has another. A module with a circuit whose outlet nothing reads has a SOC of NaN.
    """

    def __init__(self, config: Config, start_soc: ArrayLike) -> None:
        self._config = config
        self._on_change = any(config.instrument(name).on_change for name in config.channels)
        self._capacities_J = np.array([scale.capacity_J for scale in scales_of(config)])
        self._per_J = np.where([m.is_hot for m in config.modules], 1, -1) / self._capacities_J
        self._outlets = {
            (k, j): config.modules[k].ends[j].outlet
            or (config.modules[route.sink[0]].ends[route.sink[1]].inlet if route.sink else None)
            for (k, j), route in config.routes.items()
        }
        self._soc = np.full(len(config.modules), start_soc, float)
        self._soc[[k for (k, _), outlet in self._outlets.items() if outlet is None]] = np.nan
        self._last_s, self._last = np.nan, np.full(len(config.channels), np.nan)

    def step(self, samples: Samples) -> Metered:
        """The heat flow goes straight from row to row. If readings come only on change, it steps."""
        time_s, readings = np.append(self._last_s, samples.time_s), self._held(samples.values)
        heat_W = self._heat_W(readings)
        mean_W = heat_W[:-1] if self._on_change else (heat_W[:-1] + heat_W[1:]) / 2
        gains = np.nan_to_num(self._per_J * mean_W * np.diff(time_s)[:, None])
        socs = np.transpose(
            [
                [*accumulate(own, lambda soc, gain: min(max(soc + gain, 0.0), 1.0), initial=start)]
                for own, start in zip(gains.T.tolist(), self._soc.tolist(), strict=True)
            ]
        )
        self._last_s, self._last, self._soc = time_s[-1], readings[-1], socs[-1]
        return Metered(socs[1:] @ self._capacities_J / self._capacities_J.sum(), socs[1:])

    def _held(self, values: Floats) -> Floats:
        """The last block's last row, and then these."""
        least, most = np.transpose([*self._config.ranges.values()])
        rows = np.vstack([self._last, values])
        return held(np.where((least <= rows) & (rows <= most), rows, np.nan))

    def _heat_W(self, readings: Floats) -> Floats:
        """Into each module. A port gives none until each of its channels has been read."""
        config, read = self._config, dict(zip(self._config.channels, readings.T, strict=True))
        read |= {n: read[n] - config.thermocouple(n).offset_K for n in config.channels_of("temperature")}
        read |= {n: read[n] * config.instrument(n).gain for n in config.channels_of("power")}
        read |= {n: flow * config.meters[n].gain for n, flow in metered_kg_s(config, readings).items()}
        heat_W = np.zeros((len(config.modules), len(readings)))
        for into, m in zip(heat_W, config.modules, strict=True):
            room_K = np.nan_to_num(read[m.ambient], nan=m.ambient_K) if m.ambient else m.ambient_K
            into += m.ambient_W + m.ambient_W_K * (room_K - m.melting_point_K)
            into += np.nan_to_num(read[m.heater]) if m.heater else 0.0
        for (k, j), route in config.routes.items():
            if outlet := self._outlets[k, j]:
                m = config.modules[k]
                fluid_J_kgK = m.circuits[j - 1].specific_heat_J_kgK if j else m.water_specific_heat_J_kgK
                fall_K = read[m.ends[j].inlet] - read[outlet]
                heat_W[k] += np.nan_to_num(route.share * read[route.meter] * fluid_J_kgK * fall_K)
        return heat_W.T
