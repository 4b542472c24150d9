"""What the readings alone say of each circuit's flow, for whatever holds the filter against them."""

import numpy as np

from daq_service.config import Config
from estimator_core.materials import Floats
from estimator_core.plumbing import Pass


def held(values: Floats) -> Floats:
    """Each NaN becomes the last reading of its column, if there has been one."""
    last = np.maximum.accumulate(np.where(np.isnan(values).T, 0, np.arange(len(values))).T)
    return np.take_along_axis(values, last, axis=0)


def metered_kg_s(config: Config, values: Floats) -> dict[str, Floats]:
    """By meter, with its sign. It is 0 at rest, and NaN where the meter gave no reading."""
    read = dict(zip(config.channels, values.T, strict=True))
    return {
        name: np.where(abs(read[name]) <= m.rest_kg_s, 0.0, read[name]) for name, m in config.meters.items()
    }


def circuit_flows_kg_s(config: Config, values: Floats) -> dict[Pass, Floats]:
    """The same through each module."""
    metered = metered_kg_s(config, values)
    return {at: route.share * metered[route.meter] for at, route in config.routes.items()}
