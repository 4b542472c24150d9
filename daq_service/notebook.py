"""For notebooks and scripts: a run's readings and its estimates, as NumPy arrays by name.

`pandas.DataFrame` takes either. The estimates are those of `tes-daq replay`.
"""

import os
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq_service import config as configuration
from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.estimation.reasons import Reasons
from daq_service.estimation.summary import Summary
from daq_service.estimation.table import REASONS_COLUMN, estimate_columns, estimate_rows, reason_cells
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import config_for, read_whole
from daq_service.files.writing.binary_tables import refuse_repeated
from daq_service.files.writing.dates import DATE_COLUMN, dates_of
from daq_service.files.writing.tables import sample_columns
from daq_service.samples import Samples
from daq_service.studies.replaying import FinishedRun, estimates_of
from estimator_core.parameters import TICK_S

__all__ = ["InputError", "Run", "estimate", "load_config", "load_run"]

_File = str | os.PathLike[str]
_BLOCK_ROWS = 2048


class Run(dict[str, NDArray[Any]]):
    """The sample table's columns, from `load_run`. `config` is what it was read with.

    `estimate` uses the arrays as they are then, so readings can be mended, and rows cut from all columns.
    """

    def __init__(
        self, columns: Mapping[str, NDArray[Any]], config: Config, paths: list[Path], origin_s: float
    ) -> None:
        super().__init__(columns)
        self.config, self._paths, self._origin_s = config, paths, origin_s


def load_config(path: _File | None = None) -> Config:
    """A TOML configuration; with no path, the reference rig. Raises `InputError`."""
    return configuration.load_config(None if path is None else Path(path).expanduser())


def load_run(
    files: _File | Iterable[_File], config: Config | _File | None = None, *, optional: Collection[str] = ()
) -> Run:
    """The raw readings of one run in SI units, and its `date_time` if the log is dated.

    With no `config`, a recording has its own, and other files the reference rig's. Channels in `optional`
    may be absent, and are then NaN. Raises `InputError`.
    """
    given = [files] if isinstance(files, str | os.PathLike) else files
    paths, optional = [Path(file).expanduser() for file in given], _names(optional)
    if not isinstance(config, Config):
        config = config_for(paths, None) if config is None else load_config(config)
    whole = read_whole(paths, config, optional)
    columns: dict[str, NDArray[Any]] = dict(
        zip(sample_columns(config.quantities), [whole.time_s, *whole.values.T.copy()], strict=True)
    )
    if dates := dates_of(paths, config, optional):
        columns[DATE_COLUMN] = dates.at(whole.time_s)
    return Run(columns, config, [path.absolute() for path in paths], whole.time_s[0] - whole.tick[0] * TICK_S)


def estimate(
    run: Run,
    *,
    start_soc: float | None = None,
    start_soc_std: float | None = None,
    withhold: Collection[str] = (),
    states: bool = False,
    smooth: bool = False,
) -> dict[str, NDArray[Any]]:
    """The estimate table's columns, with a row for each of the run's. The options are those of `replay`.

    What `replay` warns of comes as Python warnings. Raises `InputError`.
    """
    if not isinstance(run, Run):
        raise TypeError(f"estimate takes what load_run returns, not a {type(run).__name__}")
    start = {"start_soc": start_soc, "start_soc_std": start_soc_std}
    start = {key: value for key, value in start.items() if value is not None}
    config = revised(run.config, "estimate", filter=start) if start else run.config
    names, samples = estimate_columns(config, states), _samples(run)
    refuse_repeated(names, "estimate")

    def read() -> Iterator[Samples]:
        return (samples[row : row + _BLOCK_ROWS] for row in range(0, len(samples), _BLOCK_ROWS))

    numbers, cells = np.empty((len(names), len(samples))), list[str]()
    tracker, summary, reasons = Tracker(config, _names(withhold)), Summary(config), Reasons(config)
    for block in estimates_of(FinishedRun(run._paths, config, read), tracker, states, smooth):
        numbers[:, len(cells) : len(cells) + len(block)] = estimate_rows(config, block).T
        cells += reason_cells(reasons, block)
        summary.add(block)
    for warning in summary.warnings():
        warnings.warn(warning, stacklevel=2)
    dated = {DATE_COLUMN: np.array(run[DATE_COLUMN])} if DATE_COLUMN in run else {}
    return dict(zip(names, numbers, strict=True)) | {REASONS_COLUMN: np.array(cells, object)} | dated


def _names(given: Collection[str]) -> tuple[str, ...]:
    """A lone text is a name, or several with commas, and not its letters."""
    names = given.split(",") if isinstance(given, str) else given
    return tuple(dict.fromkeys(filter(None, (name.strip() for name in names))))


def _samples(run: Run) -> Samples:
    names = sample_columns(run.config.quantities)
    for name in [*names, *run.keys() & {DATE_COLUMN}]:
        if name not in run or np.shape(run[name]) != (np.size(run["time_s"]),):
            raise InputError(f"the run needs a column {name}, with a value for each of time_s")
    time_s, *values = (np.array(run[name], np.float64) for name in names)
    if not (np.isfinite(time_s).all() and (np.diff(time_s, prepend=run._origin_s - TICK_S / 2) >= 0).all()):
        raise InputError("the run's time_s must not run backwards, nor begin before that of its files")
    return Samples.at_times(time_s, np.column_stack(values), run._origin_s)
