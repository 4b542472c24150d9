"""A column of measured SOC, which only `fit` reads."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding, named
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.timeline import arrange, follow
from daq_service.sheets.sheet import Block, columns_found, quoted
from daq_service.units import KELVIN

# A meter's noise, and a tank that is frozen past its nominal SOC of 1.
SOC_RANGE = (-0.2, 1.5)


def read_measured_soc(paths: Sequence[Path], config: Config, name: str) -> Block:
    """The times, and the SOC at each, without the rows that have none. Raises `InputError`."""
    if any(map(is_recorded, paths)):
        raise InputError(f"--soc-column: {paths[0]} is a recording, and holds no measured SOC")
    sheets = open_sheets(paths, config)
    # The unit is not applied.
    bound = {s: [Binding(name, found[0], KELVIN, True)] for s in sheets if (found := named(s.columns, name))}
    if not bound:
        place = sheets[0].place
        raise InputError(
            f"{place}: --soc-column: no column {quoted(name)}{columns_found(place, sheets[0].columns)}"
        )
    parts = arrange(bound, config.files)[0]
    time_s, soc = map(
        np.concatenate, zip(*(block for _, block in follow(parts, config.files, None)), strict=True)
    )
    column = parts[0].bindings[0].column
    soc = soc[:, 0] / (100 if "%" in column.name + column.stated_unit else 1)
    time_s, soc = time_s[np.isfinite(soc)], soc[np.isfinite(soc)]
    if not len(soc) or soc.min() < SOC_RANGE[0] or soc.max() > SOC_RANGE[1]:
        raise InputError(
            f"{parts[0].sheet.place}: {quoted(column.name)} must run from 0 to 1, or have % in its name"
        )
    return time_s, soc
