"""What the readings alone say of each circuit's flow, for whatever holds the filter against them."""

import numpy as np

from daq_service.config import Config
from estimator_core.materials import Floats
from estimator_core.plumbing import Pass


def held(values: Floats) -> Floats:
    """Each NaN becomes the last reading of its column, if there has been one."""
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, last, axis=0)


def circuit_flows_kg_s(config: Config, values: Floats) -> dict[Pass, Floats]:
    """Through each module, with its sign. It is 0 at rest, and NaN where the meter gave no reading."""
    column, meters, flows_kg_s = {name: k for k, name in enumerate(config.channels)}, config.meters, {}
    for at, route in config.routes.items():
        read_kg_s = values[:, column[route.meter]]
        flows_kg_s[at] = np.where(
            abs(read_kg_s) <= meters[route.meter].rest_kg_s, 0.0, route.share * read_kg_s
        )
    return flows_kg_s
