"""What a filter has learnt of its rig: whole, for another filter, and in the configuration's terms."""

from typing import NamedTuple

import numpy as np

from estimator_core.materials import Floats
from estimator_core.parameters import Curve


class Learnt(NamedTuple):
    """The unknowns of some modules that learn together, which mean nothing under another configuration.

    A later release takes over those whose names it knows.
    """

    modules: range
    names: tuple[str, ...]
    mean: Floats
    covariance: Floats


class Left(NamedTuple):
    """A module as a filter left it. `soc` is not held from 0 to 1, and `enthalpy_K` may be empty.

    That has the state of each node, which says where the melt is. `resting` is true if nothing flowed.
    """

    soc: float
    soc_std: float
    resting: bool
    enthalpy_K: Floats


class Change(NamedTuple):
    """A key of a module, or of the instrument in a column, that turned out to be no longer as it was.

    With the key "soc", `before` is a SOC that was given, kept or counted, and that the sensors overruled.
    """

    tick: int
    module: int | None
    column: int | None
    key: str
    before: float
    now: float


class Finding(NamedTuple):
    """A value, with its standard deviation now and before any data."""

    value: float
    std: float
    prior_std: float


class Wax(NamedTuple):
    """Where each liquid fraction melts and freezes, undercooling apart, and how unsure the first is."""

    liquid_fraction: Floats
    melting_K: Floats
    freezing_K: Floats
    std_K: Floats

    def as_curve(self) -> Curve:
        # A table needs a temperature of its own for each row, even where the wax melts at just one.
        rising_K = np.maximum.accumulate(np.round([self.melting_K, self.freezing_K], 3), axis=1)
        rising_K += 1e-3 * np.arange(len(self.liquid_fraction))
        at_K = np.unique(rising_K.round(3))
        melting, freezing = (np.interp(at_K, one, self.liquid_fraction).round(4).tolist() for one in rising_K)
        return Curve(temperature_K=tuple(at_K.tolist()), melting=tuple(melting), freezing=tuple(freezing))


class Findings(NamedTuple):
    """`modules` and `waxes` have an entry for each module; `sensors`, for each instrument's column.

    The inner keys are those of `ModuleParameters`, `Sensor`, `Meter` and `Gauge`, and "offset_K", which adds
    to any offset that was taken off the readings.
    `curve_std_K` is the setting that would leave the curve this unsure.
    """

    modules: list[dict[str, Finding]]
    waxes: list[Wax]
    curve_std_K: list[float]
    sensors: dict[int, dict[str, Finding]]
    flow_gain: Finding
