"""Following a plan from where a tracker stands, as rows of estimates."""

from collections.abc import Iterator

import numpy as np

from daq_service.estimation.estimates import Estimates
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from estimator_core.forecast.model import StoreModel
from estimator_core.materials import Floats
from estimator_core.verdict import doubt_ahead

BLOCK_ROWS = 500
# A forecast has no step of no length, so a row at the same time as the last takes this one.
INSTANT_S = 1e-6
SAME_NAMES = ("heat_W", "stored_J", "remaining_J", "melt_fraction")


def follow_plan(tracker: Tracker, last: Estimates, plan: Samples, states: bool) -> Iterator[Estimates]:
    """`last` ends with the tracker's newest row. The inputs of a plan's row hold until the next row's time.

    Its columns are the tracker's inputs, and one that is NaN stays as it is now.
    So a row's state owes nothing to its own inputs, but its times to empty and full are at those inputs.
    """
    model = StoreModel(tracker.description)
    steps_s = np.maximum(np.diff(plan.time_s, prepend=0.0), INSTANT_S)
    values = np.where(np.isnan(plan.values), list(model.inputs.values()), plan.values)
    held = np.vstack([values[:1], values[:-1]])
    grid = (tracker.grid.nx, tracker.grid.ny) if states else None
    for first in range(0, len(plan), BLOCK_ROWS):
        rows = slice(first, first + BLOCK_ROWS)
        others = dict(list(zip(model.inputs, held[rows].T, strict=True))[2:])
        ahead = model.forecast(held[rows, 0], held[rows, 1], steps_s[rows], others=others, grid=grid)
        model, count = ahead.model, len(ahead.soc)
        modules, overall = np.repeat(last.modules[-1:], count, axis=0), np.repeat(last.overall[-1:], count)
        modules["soc"], modules["soc_std"] = ahead.module_soc, ahead.module_soc_std
        for name in SAME_NAMES:
            modules[name] = getattr(ahead, name)
        for place, values_K in ahead.probes_K.items():
            modules[f"{place}_K"] = values_K
        doubt_ahead(modules, tracker.max_soc_std)
        starts = zip(ahead.state, ahead.melting_share, *values[rows].T, strict=True)
        times_s = np.array([tracker.times_ahead(*start) for start in starts])
        overall["soc_std"] = ahead.soc_std
        for way, name in enumerate(("time_to_empty_s", "time_to_full_s")):
            modules[name], overall[name] = times_s[:, :-1, way], times_s[:, -1, way]
        yield Estimates(
            plan.tick[rows],
            plan.time_s[rows],
            ahead.soc,
            modules["status"].max(axis=1),
            modules,
            np.repeat(last.health[-1:], count, axis=0),
            _padded(ahead.temperatures_K, tracker.volumes) if states else None,
            overall,
        )


def _padded(temperatures_K: Floats, volumes: list[int]) -> Floats:
    padded = np.full((len(temperatures_K), len(volumes), max(volumes)), np.nan)
    padded[:, np.arange(max(volumes)) < np.array(volumes)[:, None]] = temperatures_K
    return padded
