"""Which files make up one run, by the channels that they hold and by when they were recorded."""

import math
import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import bind
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.recording.names import run_in_name
from daq_service.files.time.timeline import arrange, follow
from estimator_core.parameters import TICK_S

DATED = ("UTC", "local time")


@dataclass(frozen=True)
class _Log:
    """Consecutive files with the same channels. Only times by one `clock` can be compared."""

    paths: tuple[Path, ...]
    channels: frozenset[str]
    clock: str
    start_s: float
    end_s: float
    period_s: float


def grouped(
    paths: Sequence[Path], config: Config, optional: Collection[str], pause_s: Callable[[float], float]
) -> list[list[Path]]:
    """The files of each run. `pause_s` gives the longest pause within a run, from its sample period.

    Files that belong to no run are a group of their own, so that reading it says what is wrong with them.
    """
    paths = list({path.resolve(): path for path in reversed([*map(Path, paths)])}.values())[::-1]
    if len(paths) < 2:
        return [paths]
    # Reading the runs themselves gives the same warnings.
    with warnings.catch_warnings(action="ignore"):
        files = {path: _surveyed(path, config) for path in paths}
    needed = frozenset(config.channels).difference(optional)
    logs = _end_to_end([*filter(None, files.values())], needed, config, pause_s)
    runs: dict[_Log, list[Path]] = {}
    for log in sorted(logs, key=lambda log: (-len(log.channels), sorted(log.channels))):
        leads = _beside(log, [lead for lead in runs if not lead.channels & log.channels], logs, config)
        for lead in leads or [log]:
            runs.setdefault(lead, []).extend(log.paths)
    by_date = all(lead.clock in DATED for lead in runs)
    order = sorted(runs, key=lambda lead: lead.start_s if by_date else paths.index(lead.paths[0]))
    groups = [runs[lead] for lead in order]
    # Beside the files of a run, a task that holds no channel is passed over, as is an empty recording.
    for path in (path for path in paths if not files[path]):
        fellows = (
            lead
            for lead in order
            if (lead.clock == run_in_name(path) if is_recorded(path) else not needed <= lead.channels)
        )
        if fellow := next(fellows, None):
            runs[fellow].append(path)
        else:
            groups.append([path])
    return groups


def _surveyed(path: Path, config: Config) -> _Log | None:
    """None for a file that gives no channel."""
    if is_recorded(path):
        return _recorded(path, config)
    sheets = open_sheets([path], config)
    try:
        bound = bind(sheets, config, config.channels)
    except InputError:
        return None
    # Whether a gap is too long shows when the run is read.
    settings = config.files.model_copy(update={"max_gap_s": math.inf})
    chains = arrange(bound, settings)
    time_s = np.unique(np.concatenate([t for chain in chains for _, (t, _) in follow(chain, settings, None)]))
    steps_s = np.diff(time_s)
    period_s = float(np.median(steps_s)) if len(steps_s) else 0.0
    origin, channels = chains[0][0].origin, frozenset(name for chain in chains for name in chain[0].channels)
    clock, zero_s = (str(origin.kind), origin.clock_s) if origin else ("its own seconds", 0.0)
    if clock == "local time" and config.files.utc_offset_h is not None:
        clock, zero_s = "UTC", zero_s - config.files.utc_offset_h * 3600
    return _Log((path,), channels, clock, zero_s + time_s[0], zero_s + time_s[-1], period_s)


def _recorded(path: Path, config: Config) -> _Log | None:
    """Its clock is the ticks of its run, which no pause ends. A folder is a run by itself."""
    from daq_service.files.recording.reading import messages_in
    from daq_service.wire.messages import Sample

    channels = frozenset(config.channels)
    if path.is_dir():
        return _Log((path,), channels, str(path.resolve()), 0.0, 0.0, math.inf)
    samples = messages_in(path, Sample)
    if (first := next(samples, None)) is None:
        return None
    last_tick = max((sample.tick for sample in samples), default=first.tick)
    return _Log(
        (path,), channels, run_in_name(path) or first.run, first.tick * TICK_S, last_tick * TICK_S, math.inf
    )


def _end_to_end(
    files: Sequence[_Log], needed: frozenset[str], config: Config, pause_s: Callable[[float], float]
) -> list[_Log]:
    logs: list[_Log] = []
    for file in sorted(files, key=lambda file: file.start_s):
        # Without dates, whole files that overlap are runs that each count from zero.
        may_overlap = config.files.time_backwards != "refuse" and (
            file.clock in DATED or not needed <= file.channels
        )
        for k, log in enumerate(logs):
            gap_s, period_s = file.start_s - log.end_s, max(log.period_s, file.period_s)
            alike = (log.channels, log.clock) == (file.channels, file.clock)
            goes_on = may_overlap or (gap_s > -period_s / 2 and file.start_s > log.start_s)
            if alike and goes_on and gap_s <= min(pause_s(period_s), config.files.max_gap_s):
                logs[k] = replace(log, paths=log.paths + file.paths, end_s=max(log.end_s, file.end_s))
                break
        else:
            logs.append(file)
    return logs


def _beside(log: _Log, leads: Sequence[_Log], logs: Sequence[_Log], config: Config) -> list[_Log]:
    """Of `leads`, which hold other channels, those that were recorded with it. All are in order of time."""
    peers = [other for other in logs if other.channels == log.channels]
    if len(leads) == len(peers) == 1:
        return list(leads)
    if config.files.align == "clock" and all(lead.clock == log.clock for lead in leads):
        return [lead for lead in leads if lead.start_s <= log.end_s and log.start_s <= lead.end_s]
    if len(leads) < 2:
        return list(leads)
    # Two clocks that disagree still put the runs in the same order.
    if len(peers) == len(leads) and all(one.clock in DATED for one in (*peers, *leads)):
        return [leads[peers.index(log)]]
    raise InputError(
        f"{log.paths[0]}: its times do not tell whether it goes with {leads[0].paths[0]} or with "
        f"{leads[1].paths[0]}: give every file of each run, or join each run's files with `tes-daq export`"
    )
