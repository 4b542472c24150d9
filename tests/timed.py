"""A log of whole rows, as other loggers would have written it. Each form gives a configuration and a run."""

import numpy as np

from daq_service.config import Config
from daq_service.samples import Samples


def with_limits(config, **limits):
    return Config.model_validate(config.model_dump(exclude={"limits"}) | {"limits": limits})


def staggered(config, run):
    """Each channel in a row of its own, all within a quarter of a period."""
    count, period = len(config.channels), run.tick[1] - run.tick[0]
    values = np.full((len(run), count, count), np.nan)
    values[:, range(count), range(count)] = run.values
    ticks = run.tick[:, None] + np.arange(count) * (period // (4 * count))
    return config, Samples.at_ticks(ticks.ravel(), values.reshape(-1, count))


def on_change(config, run):
    same = np.diff(run.values, axis=0, prepend=np.nan) == 0
    return with_limits(config, on_change=True), Samples.at_ticks(run.tick, np.where(same, np.nan, run.values))


def of_whole_rows(values, run):
    """Of an estimate of either form, the values once each of the run's rows is complete."""
    return values.reshape(len(run), -1)[:, -1]
