"""The one reader of recorded runs, whatever their format."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from daq_service.config import Config, load_config
from daq_service.errors import InputError
from daq_service.files.channels.dropouts import Dropouts, blank_stand_ins
from daq_service.files.channels.matching import bind, in_si
from daq_service.files.channels.plausibility import check_readings
from daq_service.files.channels.totals import as_rates, refuse_other_states
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.holding import Held, shared_times
from daq_service.files.time.order import gap_error
from daq_service.files.time.timeline import (
    Follower,
    Part,
    Progress,
    arrange,
    follow,
    is_sampled_with,
    last_of_each_time,
    leads,
)
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sheets.sheet import Block, listed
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
    blocks = _join(chains, config, on_progress)
    first = next(blocks)
    sources = {b.channel: (parts[0].sheet.place, b) for parts in chains for b in parts[0].bindings}
    check_readings(first, lambda: _join(chains, config), sources, config)
    return chain([first], blocks)


def _are_recordings(paths: Sequence[Path]) -> bool:
    if not paths:
        raise InputError("give the files of a run")
    recorded = [path for path in paths if is_recorded(path)]
    if 0 < len(recorded) < len(paths):
        raise InputError(f"{recorded[0]} is a recording, and cannot be joined with other files")
    return bool(recorded)


def _join(
    chains: Sequence[Sequence[Part]], config: Config, on_progress: Progress | None = None
) -> Iterator[Samples]:
    """The run has the rows of the first chain, and of those that were not sampled with it."""
    column_of = {name: k for k, name in enumerate(config.channels)}
    lead, place = chains[0][0], chains[0][0].sheet.place
    timed = {n: bool((own := config.instrument(n)).on_change or own.max_age_s) for n in config.channels}
    sampled = [
        part is not lead and is_sampled_with(part, lead) and not any(map(timed.get, part.channels))
        for part, *_ in chains
    ]
    others: list[tuple[Held | Follower, list[int]]] = []
    for parts, nearest, led in zip(chains, sampled, leads(chains), strict=True):
        part, told = parts[0], on_progress if parts is chains[0] else None
        columns = [column_of[name] for name in part.channels]
        if nearest:
            others.append((Follower(_in_si(parts, config), part.sheet.place, part.channels), columns))
        elif sampled.count(False) > 1:
            # A point may be silent for as long as it likes, while others speak.
            blocks = _in_si(parts, config, told, math.inf)
            others.append((Held(blocks, part, [timed[name] for name in part.channels], led), columns))
    if held := [chain for chain, _ in others if isinstance(chain, Held)]:
        rows: Iterator[Block] = ((time_s, np.array(np.nan)) for time_s in shared_times(held))
    else:
        rows = _in_si(chains[0], config, on_progress)
    leading, origin_s, last_s = [column_of[name] for name in lead.channels], math.nan, math.nan
    for time_s, own in rows:
        if math.isnan(origin_s):
            origin_s = last_s = float(time_s[0])
        if held and (gaps_s := np.diff(time_s, prepend=last_s)).max() > config.files.max_gap_s:
            raise gap_error(f"{place}, before {time_s[gaps_s.argmax()]:.10g} s", gaps_s.max(), config.files)
        values, last_s = np.full((len(time_s), len(column_of)), np.nan), time_s[-1]
        values[:, leading] = own
        for other, columns in others:
            values[:, columns] = other.at(time_s)
        yield Samples.at_times(np.ascontiguousarray(time_s), values, origin_s)
    for other, _ in others:
        other.finish()


def _in_si(
    parts: Sequence[Part], config: Config, on_progress: Progress | None = None, max_gap_s: float = 0.0
) -> Iterator[Block]:
    dropouts = Dropouts(config.limits)
    settings = config.files.model_copy(update={"max_gap_s": max_gap_s or config.files.max_gap_s})
    blocks = (
        (part, (time_s, blank_stand_ins(part.sheet.place, part.bindings, own, settings.no_reading)))
        for part, (time_s, own) in last_of_each_time(follow(parts, settings, on_progress))
    )
    on_change = np.array([config.instrument(name).on_change for name in parts[0].channels])
    for part, (time_s, own) in _with_rates(
        blocks, parts, on_change | (max_gap_s > 0 and not parts[0].period_s)
    ):
        refuse_other_states(part.sheet.place, part.bindings, own)
        values = in_si(own, part.bindings)
        dropouts.blank(part.sheet.place, part.bindings, time_s, own, values)
        if on_change.any():
            # There, no reading would pass for an unchanged one.
            values[np.isinf(own) & on_change] = OPEN_CIRCUIT_K
        yield time_s, values


def _with_rates(
    blocks: Iterator[tuple[Part, Block]], parts: Sequence[Part], on_change: Iterable[bool]
) -> Iterator[tuple[Part, Block]]:
    totals = {tuple(b.unit if b.unit.total else None for b in part.bindings) for part in parts}
    if len(totals) > 1:
        raise InputError(
            f"{parts[0].sheet.place}: the parts of this log differ in their totals or their units"
        )
    if not any(totals.pop()):
        return blocks
    owners, whole = zip(*blocks, strict=True)
    return zip(owners, as_rates(parts[0].sheet.place, parts[0].bindings, whole, on_change), strict=True)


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
