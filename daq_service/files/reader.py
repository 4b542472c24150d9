"""The one reader of recorded runs, whatever their format."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from daq_service.config import Config, load_config
from daq_service.errors import InputError
from daq_service.files.channels.matching import bind
from daq_service.files.channels.plausibility import check_readings
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.joining import join
from daq_service.files.time.order import gap_error
from daq_service.files.time.timeline import (
    Progress,
    arrange,
)
from daq_service.samples import Samples
from daq_service.sheets.sheet import listed
from estimator_core.parameters import TICK_S


def config_for(paths: Sequence[Path], config_path: Path | None) -> Config:
    """The configuration to read a run with: the given file, else a recording's own, else the default."""
    paths = [Path(path) for path in paths]
    if config_path is None and _are_recordings(paths):
        from daq_service.files.recording import read_config

        return read_config(paths)
    return load_config(config_path)


def read_run(
    paths: Sequence[Path],
    config: Config,
    optional: Collection[str] = (),
    *,
    on_progress: Progress | None = None,
) -> Iterator[Samples]:
    """Blocks of `config.channels` in SI units, in order of time and never empty.

    The first row is tick 0, except in recordings, which keep their ticks. Channels in `optional` may be
    absent, and are then NaN. Raises `InputError`: at once for what the files' first rows show, and for the
    rest when it is reached. Warns with `FileWarning`. `on_progress` is told about how much of the run has
    been read, from 0 to 1.
    """
    paths = [Path(path) for path in paths]
    if _are_recordings(paths):
        blocks = _read_recording(paths, config, optional, on_progress)
        return chain([next(blocks)], blocks)
    chains = arrange(bind(open_sheets(paths, config), config, optional), config.files)
    blocks = join(chains, config, on_progress)
    first = next(blocks)
    sources = {b.channel: (parts[0].sheet.place, b) for parts in chains for b in parts[0].bindings}
    check_readings(first, lambda: join(chains, config), sources, config)
    return chain([first], blocks)


def _are_recordings(paths: Sequence[Path]) -> bool:
    if not paths:
        raise InputError("give the files of a run")
    recorded = [path for path in paths if is_recorded(path)]
    if 0 < len(recorded) < len(paths):
        raise InputError(f"{recorded[0]} is a recording, and cannot be joined with other files")
    return bool(recorded)


def _read_recording(
    paths: list[Path], config: Config, optional: Collection[str], on_progress: Progress | None
) -> Iterator[Samples]:
    from daq_service.files.recording import read_samples

    recorded, blocks = read_samples(paths, on_progress)
    column_of = {name.lower(): k for k, name in enumerate(recorded)}
    absent = np.array([name.lower() not in column_of for name in config.channels])
    if missing := [n for n in config.channels if n.lower() not in column_of and n not in optional]:
        raise InputError(
            f"{paths[0]}: the recording has no {listed(missing)}: leave out --config to use its own "
            f"configuration, or mend [[modules]].\n  Channels found: {listed(recorded)}"
        )
    columns = [column_of.get(name.lower(), 0) for name in config.channels]
    last_tick = None
    for block in filter(len, blocks):
        gaps_s = np.diff(block.tick, prepend=block.tick[0] if last_tick is None else last_tick) * TICK_S
        if gaps_s.max() > config.files.max_gap_s:
            raise gap_error(f"{paths[0]}, tick {block.tick[gaps_s.argmax()]}", gaps_s.max(), config.files)
        last_tick = block.tick[-1]
        values = block.values.take(columns, axis=1)
        values[:, absent] = np.nan
        yield Samples(block.tick, block.time_s, values)
    if last_tick is None:
        raise InputError(f"{paths[0]}: the recording holds no samples")


def read_whole(paths: Sequence[Path], config: Config, optional: Collection[str] = ()) -> Samples:
    return Samples.join(list(read_run(paths, config, optional)))
