"""The pieces of some runs that a fit goes by, and which of them it holds back to check itself."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.estimation.flows import circuit_flows_kg_s, held
from daq_service.estimation.scales import scales_of
from daq_service.samples import Samples
from daq_service.studies.runs import unbroken
from estimator_core.materials import Floats
from estimator_core.parameters import TICK_RATE_HZ

# A slow store's log seldom holds a whole melt, so it need last only so many response times.
MIN_STRETCH_S, MIN_STRETCH_RESPONSES = 30, 7.5
# By the fluid that passes, so that a rest at the end is not all that is held back.
HELD_BACK = 1 / 3


class Stretch(NamedTuple):
    """`soc` has the measured SOC in the row nearest to each of its readings, and NaN in the others."""

    samples: Samples
    soc: Floats
    start_soc: float | None

    def started(self, config: Config) -> Config:
        return revised(config, "fit", filter={"start_soc": self.start_soc})


def least_s(config: Config) -> int:
    return round(max(MIN_STRETCH_S, MIN_STRETCH_RESPONSES * min(s.response_s for s in scales_of(config))))


def stretches_of(
    runs: Sequence[Samples], measured: Sequence[tuple[Floats, Floats]], config: Config
) -> Iterator[Stretch]:
    """Between the gaps. A SOC that is measured in a stretch's first row overrules the configured start."""
    least_ticks = least_s(config) * TICK_RATE_HZ
    for k, run in enumerate(runs):
        for samples in unbroken(run, config):
            if samples.tick[-1] - samples.tick[0] >= least_ticks:
                soc = np.full(len(samples), np.nan)
                if measured:
                    rows = np.interp(measured[k][0], samples.time_s, np.arange(len(soc)), np.nan, np.nan)
                    soc[np.rint(rows[np.isfinite(rows)]).astype(int)] = measured[k][1][np.isfinite(rows)]
                given = config.filter.start_soc if samples.tick[0] == run.tick[0] else None
                yield Stretch(samples, soc, float(soc[0].clip(0, 1)) if np.isfinite(soc[0]) else given)


def rows_to_fit(stretches: Sequence[Stretch], config: Config) -> list[int]:
    """How many of each one's first rows are not held back."""
    passed = [
        np.nansum(np.abs([*circuit_flows_kg_s(config, held(one.values)).values()]), axis=0)
        * np.diff(one.tick, prepend=one.tick[0])
        for one, *_ in stretches
    ]
    so_far = np.cumsum(np.concatenate(passed))
    count, firsts = so_far.searchsorted((1 - HELD_BACK) * so_far[-1]), np.cumsum([0, *map(len, passed)])
    return [int(rows) for rows in np.clip(count - firsts[:-1], 0, np.diff(firsts))]
