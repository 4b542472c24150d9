"""Which files make up one run, by the channels that they hold and by when they were recorded."""

import warnings
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import bind
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.timeline import arrange, follow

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
    # A task that holds no channel is passed over beside the others. A damaged file is refused either way.
    if rest := [path for path in paths if not files[path]]:
        joined = next((runs[lead] for lead in order if not needed <= lead.channels), None)
        groups.append(rest) if joined is None else joined.extend(rest)
    return groups


def _surveyed(path: Path, config: Config) -> _Log | None:
    """None for a file that cannot be read, or that holds no channel."""
    try:
        if is_recorded(path):
            return _recorded(path, config)
        chains = arrange(bind(open_sheets([path], config), config, config.channels), config.files)
        time_s = np.concatenate([time_s for _, (time_s, _) in follow(chains[0], config.files, None)])
    except InputError:
        return None
    origin, channels = chains[0][0].origin, frozenset(name for chain in chains for name in chain[0].channels)
    clock, zero_s = (str(origin.kind), origin.clock_s) if origin else ("its own seconds", 0.0)
    if clock == "local time" and config.files.utc_offset_h is not None:
        clock, zero_s = "UTC", zero_s - config.files.utc_offset_h * 3600
    return _Log((path,), channels, clock, zero_s + time_s[0], zero_s + time_s[-1], _period_s(time_s))


def _recorded(path: Path, config: Config) -> _Log:
    """Its clock is the ticks of its run. A folder is a run by itself."""
    from daq_service.files.recording.reading import messages_in, read_samples
    from daq_service.wire.messages import Sample

    if path.is_dir():
        return _Log((path,), frozenset(config.channels), str(path.resolve()), 0.0, 0.0, 0.0)
    time_s = np.concatenate([block.time_s for block in read_samples([path])[1]])
    run = next(messages_in(path, Sample)).run
    return _Log((path,), frozenset(config.channels), run, time_s[0], time_s[-1], _period_s(time_s))


def _period_s(time_s: np.ndarray) -> float:
    steps_s = np.diff(np.unique(time_s))
    return float(np.median(steps_s)) if len(steps_s) else 0.0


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
    if config.files.align == "clock" and all(lead.clock == log.clock for lead in leads):
        return [lead for lead in leads if lead.start_s <= log.end_s and log.start_s <= lead.end_s]
    if len(leads) < 2:
        return list(leads)
    # Two clocks that disagree still put the runs in the same order.
    peers = [other for other in logs if other.channels == log.channels]
    if len(peers) == len(leads) and all(one.clock in DATED for one in (*peers, *leads)):
        return [leads[peers.index(log)]]
    raise InputError(
        f"{log.paths[0]}: its times do not tell whether it goes with {leads[0].paths[0]} or with "
        f"{leads[1].paths[0]}: give every file of each run, or join each run's files with `tes-daq export`"
    )
