"""From the chains of a run's files to its rows, in SI units."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.dropouts import Dropouts, blank_stand_ins
from daq_service.files.channels.matching import in_si
from daq_service.files.channels.totals import as_rates, refuse_other_states
from daq_service.files.time.holding import Held, shared_times
from daq_service.files.time.order import gap_error
from daq_service.files.time.timeline import (
    Follower,
    Part,
    Progress,
    follow,
    is_sampled_with,
    last_of_each_time,
    leads,
)
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sheets.sheet import Block

PartsBlocks = Iterator[tuple[Part, Block]]


def join(
    chains: Sequence[Sequence[Part]], config: Config, on_progress: Progress | None = None
) -> Iterator[Samples]:
    """The run has the rows of the first chain, and of those that were not sampled with it."""
    column_of = {name: k for k, name in enumerate(config.channels)}
    lead, askable = chains[0][0], _askable(chains, config, on_progress)
    others = [(other, [column_of[name] for name in channels]) for channels, other in askable.items()]
    held = [other for other in askable.values() if isinstance(other, Held)]
    rows = _without_readings(held, config) if held else _in_si(chains[0], config, on_progress)
    leading, origin_s = [] if held else [column_of[name] for name in lead.channels], None
    for time_s, own in rows:
        values = np.full((len(time_s), len(column_of)), np.nan)
        values[:, leading] = own
        for other, columns in others:
            values[:, columns] = other.at(time_s)
        origin_s = float(time_s[0]) if origin_s is None else origin_s
        yield Samples.at_times(np.ascontiguousarray(time_s), values, origin_s)
    for other, _ in others:
        other.finish()


def _askable(
    chains: Sequence[Sequence[Part]], config: Config, on_progress: Progress | None
) -> dict[tuple[str, ...], Held | Follower]:
    """The chains, by their channels; without the first, if the run has just its rows."""
    lead, instruments = chains[0][0], {name: config.instrument(name) for name in config.channels}
    timed = {name for name, own in instruments.items() if own.on_change or own.max_age_s}
    sampled = [
        part is not lead and is_sampled_with(part, lead) and timed.isdisjoint(part.channels)
        for part, *_ in chains
    ]
    askable: dict[tuple[str, ...], Held | Follower] = {}
    for parts, nearest, led in zip(chains, sampled, leads(chains), strict=True):
        part = parts[0]
        if nearest:
            askable[part.channels] = Follower(_in_si(parts, config), part.sheet.place, part.channels)
        elif sampled.count(False) > 1:
            blocks = _in_si(parts, config, on_progress if part is lead else None, held=True)
            askable[part.channels] = Held(blocks, part, [name in timed for name in part.channels], led)
    return askable


def _without_readings(held: Sequence[Held], config: Config) -> Iterator[Block]:
    """One point may be silent for as long as it likes, but not all at once."""
    last_s = None
    for time_s in shared_times(held):
        gaps_s = np.diff(time_s, prepend=time_s[0] if last_s is None else last_s)
        if gaps_s.max() > config.files.max_gap_s:
            where = f"{held[0].part.sheet.place}, before {time_s[gaps_s.argmax()]:.10g} s"
            raise gap_error(where, gaps_s.max(), config.files)
        last_s = time_s[-1]
        yield time_s, np.empty((len(time_s), 0))


def _in_si(
    parts: Sequence[Part], config: Config, on_progress: Progress | None = None, held: bool = False
) -> Iterator[Block]:
    dropouts = Dropouts(config.limits)
    settings = config.files.model_copy(update={"max_gap_s": math.inf}) if held else config.files
    blocks = (
        (part, (time_s, blank_stand_ins(part.sheet.place, part.bindings, own, settings.no_reading)))
        for part, (time_s, own) in last_of_each_time(follow(parts, settings, on_progress))
    )
    on_change = np.array([config.instrument(name).on_change for name in parts[0].channels])
    for part, (time_s, own) in _with_rates(blocks, parts, on_change | (held and not parts[0].period_s)):
        refuse_other_states(part.sheet.place, part.bindings, own)
        values = in_si(own, part.bindings)
        dropouts.blank(part.sheet.place, part.bindings, time_s, own, values)
        if on_change.any():
            # There, a missing reading would pass for an unchanged one.
            values[np.isinf(own) & on_change] = OPEN_CIRCUIT_K
        yield time_s, values


def _with_rates(blocks: PartsBlocks, parts: Sequence[Part], on_change: Iterable[bool]) -> PartsBlocks:
    place = parts[0].sheet.place
    totals = {tuple(b.unit if b.unit.total else None for b in part.bindings) for part in parts}
    if len(totals) > 1:
        raise InputError(
            f"{place}: a running total has another unit in another part of this log; read each alone"
        )
    if not any(totals.pop()):
        return blocks
    owners, whole = zip(*blocks, strict=True)
    return zip(owners, as_rates(place, parts[0].bindings, whole, on_change), strict=True)
