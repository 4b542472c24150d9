"""The range within which a store will be empty or full, from the doubt of its SOC and of its pace."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from daq_service.config import Config
from daq_service.estimation.scales import scales_of
from estimator_core.forecast.times import DONE_SHARE

# Of the logarithm of the pace. The filter sees the present one, but little of how it slows toward an end.
PACE_STD = 0.3
KEYS = ("time_to_empty_low_s", "time_to_empty_high_s", "time_to_full_low_s", "time_to_full_high_s")


def time_range_s(time_s: float, way: float, soc_std: float) -> tuple[float, float]:
    """Two deviations either side. The time is the `way` still to go, as a share of a melt, over the pace."""
    if not time_s > 0:
        return time_s, time_s
    doubt = 2 * soc_std / max(way, 1e-6)
    sooner = math.hypot(math.log1p(-doubt), 2 * PACE_STD) if doubt < 1 else math.inf
    later = math.hypot(math.log1p(doubt), 2 * PACE_STD)
    return round(time_s * math.exp(-sooner), 3), round(time_s * math.exp(later), 3)


class TimeRanges:
    def __init__(self, config: Config) -> None:
        capacities_J = [scale.capacity_J for scale in scales_of(config)]
        self._scales = [
            (capacity_J / sum(capacities_J), *module.liquid_when)
            for capacity_J, module in zip(capacities_J, config.modules, strict=True)
        ]

    def add_to(self, whole: dict[str, Any], modules: Sequence[dict[str, Any]]) -> None:
        """Each has the keys of an estimate, and gets `KEYS` too."""
        all_spent = 0.0
        for module, (weight, full, empty) in zip(modules, self._scales, strict=True):
            spent = (module["melt_fraction"] - full) / (empty - full)
            all_spent += weight * spent
            module.update(zip(KEYS, _ranges_s(module, spent), strict=True))
        whole.update(zip(KEYS, _ranges_s(whole, all_spent), strict=True))


def _ranges_s(state: Mapping[str, Any], spent: float) -> tuple[float, ...]:
    return (
        *time_range_s(state["time_to_empty_s"], DONE_SHARE - spent, state["soc_std"]),
        *time_range_s(state["time_to_full_s"], DONE_SHARE - 1 + spent, state["soc_std"]),
    )
