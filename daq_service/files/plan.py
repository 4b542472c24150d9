"""A plan: a store's inputs against time, in any form that a recorded run may have."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import NoColumn
from daq_service.files.reader import read_whole
from daq_service.samples import Samples
from daq_service.units import si_names
from estimator_core.forecast.present import Declared


def read_plan(path: Path, config: Config, inputs: Sequence[Declared]) -> Samples:
    """Its columns are these inputs. One that it leaves out is NaN, but it must have every flow and power.

    A reversed flow has the temperature of its outlet's column, if that has one.
    """
    channels, limits, meters = config.channels, config.limits, config.meters
    # The run's own way of telling time is not the plan's.
    own = {"time_column": None, "rate_Hz": None, "time_unit": None, "sheet": None, "max_gap_s": 604_800.0}
    files = config.files.model_copy(update={**own, "no_reading": ()})
    config = config.model_copy(update={"files": files})
    needed = {channels[one.column] for k, one in enumerate(inputs) if not k or one.kind in ("flow", "power")}
    try:
        whole = read_whole([path], config, set(channels) - needed)
    except NoColumn as error:
        names = (
            key for name, key in zip(channels, si_names(config.quantities), strict=True) if name in needed
        )
        mend = f"A plan needs time_s, {', '.join(names)}, in these or other units. Write 0 for what rests."
        raise NoColumn(error.args[0], mend, error.args[2]) from None
    time_s, values = whole.time_s, whole.values[:, [one.column for one in inputs]]
    if not 0 <= time_s[0] <= config.files.max_gap_s:
        raise InputError(f"{path}: it starts at {time_s[0]:g} s; count time_s from 0 at the end of the run")
    for one, column in zip(inputs, values.T, strict=True):
        name, low, high, unit = channels[one.column], limits.min_K, limits.max_K, "K"
        if one.kind == "inlet":
            flow_kg_s, back_K = values[:, one.flow], whole.values[:, one.back_column]
            np.copyto(column, back_K, where=(flow_kg_s < 0) & np.isfinite(back_K))
        elif one.kind == "flow":
            high, unit = meters[name].max_kg_s, "kg/s"
            low = -high if one.reversible else -one.rest
        elif one.kind == "power":
            low, high, unit = 0.0, config.instrument(name).max_W, "W"
        excused = name not in needed and (
            one.kind == "room" or abs(values[:, one.flow]) <= inputs[one.flow].rest
        )
        for row in np.flatnonzero(~((column >= low) & (column <= high)) & ~(np.isnan(column) & excused))[:1]:
            fault = "has no value" if math.isnan(column[row]) else f"is {column[row]:g} {unit}"
            raise InputError(
                f"{path}: at {time_s[row]:g} s {name} {fault}; every row needs one from "
                f"{low if one.reversible else max(low, 0):g} to {high:g} {unit}, as in [limits]"
            )
    return Samples(whole.tick, time_s, values)
