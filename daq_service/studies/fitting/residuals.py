"""How far the model alone, driven by the measured inputs, is from each thermocouple.

The model runs without updates because a filter would hide a wrong parameter by following the sensors.
"""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.estimation.filters import build_filters
from daq_service.estimation.flows import circuit_flows_kg_s, held
from daq_service.samples import Samples
from daq_service.studies.fitting.stretches import Stretch
from daq_service.studies.runs import bin_means, bin_starts
from estimator_core.compiling import Floats
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.wiring import outlet_name

# Faster data is averaged down to this, or to a share of a slow store's response time. Residuals are averaged
# over a longer share.
SAMPLE_S, SAMPLE_SHARE, BIN_SHARE = 0.1, 1 / 320, 0.5
# In parts of a pipe's time. The model starts from the first readings, which say little of the wax above them.
WARM_UP, FLUSH = 10, 3


class Residuals:
    """Gives reading minus model: a row per frame, a column per sensor, NaN where unscored."""

    def __init__(self, stretches: Sequence[Stretch], config: Config) -> None:
        column, filters = {name: k for k, name in enumerate(config.channels)}, build_filters(config)
        sensors = [
            (k, f"{place}_K", column[name])
            for k, module in enumerate(config.modules)
            for place, names in module.places.items()
            for name in names
        ]
        if not sensors:
            raise InputError("a fit needs a thermocouple: give a module an outlet")
        self.modules, self._fields, self.columns = map(np.array, zip(*sensors, strict=True))
        self.is_outlet = self._fields == "outlet_K"
        self._bin_ticks = round(BIN_SHARE * filters.response_s * TICK_RATE_HZ)
        sample_ticks = round(max(SAMPLE_S, SAMPLE_SHARE * filters.response_s) * TICK_RATE_HZ)
        self.stretches = [_thinned(one.samples, sample_ticks) for one in stretches]
        self._whole = stretches
        self._unflushed = [
            self._stale_rows(one, config, filters.pipe_s * TICK_RATE_HZ) for one in self.stretches
        ]
        self._warm = [
            one.tick >= one.tick[0] + WARM_UP * filters.pipe_s * TICK_RATE_HZ for one in self.stretches
        ]

    def _stale_rows(self, stretch: Samples, config: Config, pipe_ticks: float) -> np.ndarray:
        """An outlet says nothing of the module unless fluid leaves by it, nor until the pipe is flushed."""
        reach = int(FLUSH * pipe_ticks / np.median(np.diff(stretch.tick)))
        flows_kg_s, stale = (
            circuit_flows_kg_s(config, held(stretch.values)),
            np.zeros((len(stretch), len(self.columns)), bool),
        )
        for (k, j), flow_kg_s in flows_kg_s.items():
            standing = maximum_filter1d((~(flow_kg_s > 0)).astype(np.int8), reach + 1, origin=reach // 2)
            stale[:, (self.modules == k) & (self._fields == f"{outlet_name(j)}_K")] = standing[:, None]
        return stale

    def has_standing_outlets(self, config: Config) -> bool:
        """Whether any outlet was read while the water stood."""
        outlets = self.columns[self.is_outlet]
        return any(
            np.isfinite(one.values[circuit_flows_kg_s(config, held(one.values))[0, 0] == 0][:, outlets]).any()
            for one in self.stretches
        )

    def from_rows(self, rows: Sequence[int]) -> np.ndarray:
        """Which frames come after so many rows of their stretch."""
        return np.concatenate(
            [
                one.tick[bin_starts(one.tick, self._bin_ticks)]
                >= np.append(whole.samples.tick, np.inf)[count]
                for one, whole, count in zip(self.stretches, self._whole, rows, strict=True)
            ]
        )

    def __call__(self, config: Config, pipes: bool = False) -> Floats:
        """With `pipes`, only what is otherwise left out of the outlets is scored."""
        offsets_K = [config.thermocouple(name).offset_K for name in config.channels]
        parts = []
        for stretch, stale, warm, whole in zip(
            self.stretches, self._unflushed, self._warm, self._whole, strict=True
        ):
            readings = stretch.values - offsets_K
            out = build_filters(whole.started(config), "model").step(stretch.tick, readings).modules
            model_K = np.column_stack(
                [out[field][:, k] for k, field in zip(self.modules, self._fields, strict=True)]
            )
            scored = warm[:, None] & ~stale
            if pipes:
                scored = ~scored & self.is_outlet & ~(circuit_flows_kg_s(config, readings)[0, 0] < 0)[:, None]
            errors_K = np.where(scored, readings[:, self.columns] - model_K, np.nan)
            parts.append(bin_means(errors_K, bin_starts(stretch.tick, self._bin_ticks)))
        return np.concatenate(parts)


def _thinned(stretch: Samples, width_ticks: int) -> Samples:
    starts = bin_starts(stretch.tick, width_ticks)
    ticks = np.rint(bin_means(stretch.tick.astype(np.float64), starts)).astype(np.int64)
    return Samples.at_ticks(ticks, bin_means(stretch.values, starts))


def rms(errors_K: Floats) -> Floats:
    """Of each column; NaN for an empty one."""
    return np.asarray(np.sqrt(bin_means(errors_K**2, np.zeros(1, np.intp))[0]))
