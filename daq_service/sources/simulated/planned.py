"""A plan's inputs, as the simulated rig's ports take them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from daq_service.config import Config
from daq_service.estimation.flows import held
from daq_service.samples import Samples
from estimator_core.compiling import Floats, Ints
from estimator_core.forecast.present import Declared
from estimator_core.parameters import TICK_RATE_HZ


class PlannedInputs(NamedTuple):
    """Each row holds from its `tick` until the next, and the first from the start. Rows are the last axis.

    `inlets_K` and `rates` are by port: the flow meters, then the heaters. `rooms_K` is by module.
    A temperature that is NaN is left to the rig.
    """

    tick: Ints
    inlets_K: Floats
    rates: Floats
    rooms_K: Floats

    @classmethod
    def of(cls, plan: Samples, inputs: Sequence[Declared], config: Config) -> Self:
        """The plan's columns are the `inputs`. Raises `ValueError` for one that the plant cannot follow."""
        given = {
            config.channels[one.column]: column for one, column in zip(inputs, plan.values.T, strict=True)
        }
        unknown, inlets_K, rates = np.full(len(plan), np.nan), [], []
        for name, meter in config.meters.items():
            first, *others = _supplies(config, name)
            for other in others:
                if not np.array_equal(given[first], given[other], equal_nan=True):
                    raise ValueError(
                        f"the simulated rig feeds all that {name} measures at one temperature: "
                        f"give {first} and {other} the same values"
                    )
            inlets_K.append(held(given[first]))
            rates.append(given[name] if meter.reversible else np.maximum(given[name], 0.0))
        heaters = [given[module.heater] for module in config.modules if module.heater]
        return cls(
            np.rint(plan.time_s * TICK_RATE_HZ).astype(np.int64),
            np.array(inlets_K + [unknown] * len(heaters)),
            np.array(rates + heaters),
            np.array([held(given.get(module.ambient or "", unknown)) for module in config.modules]),
        )

    def at(self, ticks: Ints) -> tuple[Floats, Floats, Floats]:
        rows = np.maximum(np.searchsorted(self.tick, ticks, "right") - 1, 0)
        return self.inlets_K[:, rows], self.rates[:, rows], self.rooms_K[:, rows]


def _supplies(config: Config, meter: str) -> list[str]:
    """The inlets at which this meter's fluid first enters the rig."""
    inlets = []
    for at in (at for at, route in config.routes.items() if route.meter == meter):
        while source := config.routes[at].source:
            at = source
        inlets.append(config.modules[at[0]].ends[at[1]].inlet)
    return list(dict.fromkeys(inlets))
