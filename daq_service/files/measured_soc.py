"""A column of measured SOC, which only `fit` reads."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding, bind, named
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.timeline import arrange, follow
from daq_service.sheets.sheet import Block, columns_found, quoted
from daq_service.units import KELVIN

# A meter's noise, and a tank that is frozen past its nominal SOC of 1.
SOC_RANGE = (-0.2, 1.5)
OPTION = "--soc-column"


def read_measured_soc(
    paths: Sequence[Path], config: Config, name: str, optional: Collection[str] = ()
) -> Block:
    """The times, and the SOC at each, without the rows that have none. Raises `InputError`."""
    if any(map(is_recorded, paths)):
        raise InputError(f"--soc-column: {paths[0]} is a recording, and holds no measured SOC")
    sheets = open_sheets(paths, config)
    columns = {sheet: found[0] for sheet in sheets if (found := named(sheet.columns, name))}
    if not columns:
        place = sheets[0].place
        raise InputError(
            f"{place}: --soc-column: no column {quoted(name)}{columns_found(place, sheets[0].columns)}"
        )
    # Beside the run's own channels, so that both count their times from the same row. No unit is applied.
    bound = bind(sheets, config, optional)
    for sheet, column in columns.items():
        bound[sheet] = [*bound.get(sheet, ()), Binding(OPTION, column, KELVIN, True)]
    parts = next(chain for chain in arrange(bound, config.files) if OPTION in chain[0].channels)
    blocks = [
        (at_s, own[:, part.channels.index(OPTION)]) for part, (at_s, own) in follow(parts, config.files, None)
    ]
    time_s, soc = map(np.concatenate, zip(*blocks, strict=True))
    column = columns[parts[0].sheet]
    soc = soc / (100 if "%" in column.name + column.stated_unit else 1)
    time_s, soc = time_s[np.isfinite(soc)], soc[np.isfinite(soc)]
    if not len(soc) or soc.min() < SOC_RANGE[0] or soc.max() > SOC_RANGE[1]:
        raise InputError(
            f"{parts[0].sheet.place}: {quoted(column.name)} must run from 0 to 1, or have % in its name"
        )
    return time_s, soc
