"""Reading a recording: its samples, its configuration, and where its filters began."""

import math
import warnings
from base64 import b64decode
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.files.recording.chunks import ChunkFile
from daq_service.files.recording.names import run_in_name
from daq_service.files.recording.starts import joined
from daq_service.samples import Samples
from daq_service.units import si_names
from daq_service.wire.arrays import as_samples
from daq_service.wire.decoding import Decoder
from daq_service.wire.learning import unpack_learning
from daq_service.wire.messages import Configuration, FilterStart, Message, Sample
from daq_service.wire.state import State, unpack_state
from estimator_core.learnt import Learnt
from estimator_core.parameters import TICK_S

M = TypeVar("M", bound=Message)

ROWS_PER_BLOCK = 2048


class RecordingWarning(UserWarning):
    """Part of a recording was left out."""


class Filters(Protocol):
    @property
    def fingerprint(self) -> str: ...
    @property
    def learnt(self) -> list[Learnt]: ...
    def adopt(self, learnt: Learnt) -> None: ...
    def snapshot(self) -> State: ...
    def restore(self, snapshot: State) -> None: ...


def read_samples(
    paths: Sequence[Path], on_progress: Callable[[float], None] | None = None
) -> tuple[tuple[str, ...], Iterator[Samples]]:
    """The channels, and the samples in blocks, with the ticks that they had when live."""
    files = _one_run(paths, warn=True)
    config, report = _config_of(files), on_progress or (lambda share: None)
    return config.channels, _blocks(_in_order(files, report), si_names(config.quantities))


def read_config(paths: Sequence[Path]) -> Config:
    """The configuration in force at the start."""
    return _config_of(_one_run(paths))


def read_time_zero_s(paths: Sequence[Path]) -> float:
    """Seconds since 1970 UTC at tick 0, reckoned from the first sample."""
    first = next(_messages(_one_run(paths)[0], Sample))
    return first.timestamp - first.tick * TICK_S


def as_live(paths: Sequence[Path], blocks: Iterable[Samples], filters: Filters) -> Iterator[Samples]:
    """Pass a recording's blocks on to unused `filters`, putting those in the live ones' state on the way.

    A replay then repeats the live estimates from any file on, also where the estimator had to start afresh.
    Filters of another version begin from what the live ones had learnt, and forget where those did.
    Filters with other settings than the live ones are left alone.
    """
    unused, fingerprint = filters.snapshot(), filters.fingerprint
    starts = _filter_starts(_one_run(paths))
    start, begun = next(starts, None), False
    for block in blocks:
        while start and start.tick <= block.tick[-1]:
            row = int(np.searchsorted(block.tick, start.tick))
            exact, at_first = start.fingerprint == fingerprint, not (begun or row)
            afresh = (at_first and start.learnt) or (not at_first and start.state is None)
            if block.tick[row] == start.tick and (
                exact or (afresh and _only_version_differs(start, filters))
            ):
                if row:
                    yield block[:row]
                block, begun = block[row:], begun or row > 0
                try:
                    filters.restore(
                        unpack_state(b64decode(start.state)) if exact and start.state is not None else unused
                    )
                    if start.learnt and not exact:
                        _adopt(start, start.learnt, filters)
                except ValueError as error:
                    _warn(f"{paths[0]}: left out the filters' state at tick {start.tick}: {error}")
            start = next(starts, None)
        yield block
        begun = True


def _only_version_differs(start: FilterStart, filters: Filters) -> bool:
    # Here, for the recorder imports this package and must not load the filters.
    from daq_service.estimation.tracker import Tracker

    try:
        return Tracker(validated(start.config, "")).fingerprint == filters.fingerprint
    except InputError:
        return False


def _adopt(start: FilterStart, packed: str, filters: Filters) -> None:
    config, spans = validated(start.config, ""), [learnt.modules for learnt in filters.learnt]
    for group in unpack_learning(b64decode(packed)):
        if reason := group.objection(config, spans):
            raise ValueError(reason)
        filters.adopt(group.learnt_for(config))


def _filter_starts(files: Sequence[Path]) -> Iterator[FilterStart]:
    before = None
    for path in files:
        for start in joined(_messages(path, FilterStart)):
            if before not in (None, start.fingerprint):
                _warn(
                    f"{path}: the estimator's settings or version changed at tick {start.tick}, "
                    "and one replay can repeat the live estimates on only one side of that"
                )
            before = start.fingerprint
            yield start


def _one_run(paths: Sequence[Path], warn: bool = False) -> list[Path]:
    """The files in order. Of a folder that holds several runs, those of the newest."""
    place = ", ".join(map(str, paths))
    runs: dict[str, list[Path]] = {}
    for path in dict.fromkeys(f for p in paths for f in (sorted(p.glob("*.mcap")) if p.is_dir() else [p])):
        run = run_in_name(path) or next((sample.run for sample in _messages(path, Sample)), "")
        runs.setdefault(run, []).append(path)
    nameless = runs.pop("", [])
    if len(runs) > 1 and not (len(paths) == 1 and paths[0].is_dir()):
        raise InputError(f"{place}: these are of {len(runs)} runs ({', '.join(runs)}); name the files of one")
    for run in sorted(runs, reverse=True):
        firsts = {path: next(_messages(path, Sample), None) for path in runs[run] + nameless}
        if not any(firsts.values()):
            continue
        if warn and len(runs) > 1:
            other = paths[0] / f"{max(runs.keys() - {run})}_*.mcap"
            _warn(f"{place} holds {len(runs)} runs; reading the newest, {run}. For another, name {other}")
        # A file without samples goes last; it can still hold estimates, and reading it reports its damage.
        return sorted(firsts, key=lambda path: first.index if (first := firsts[path]) else math.inf)
    raise InputError(f"{place}: holds no whole chunk of samples; it is empty, or cut off too early")


def _config_of(files: Sequence[Path]) -> Config:
    # The estimator's is the one that counts, but it may not have been running.
    found = next(_messages(files[0], FilterStart), None) or next(_messages(files[0], Configuration), None)
    if found is None:
        raise InputError(f"{files[0]}: its configuration is damaged; leave this file out")
    return validated(found.config, f"{files[0]}: recorded configuration")


def _blocks(samples: Iterator[Sample], keys: Sequence[str]) -> Iterator[Samples]:
    while block := list(islice(samples, ROWS_PER_BLOCK)):
        yield as_samples(block, keys)


def _in_order(files: Sequence[Path], on_progress: Callable[[float], None]) -> Iterator[Sample]:
    last = None
    for number, path in enumerate(files):
        decoder = Decoder()
        with ChunkFile(path) as file:
            for done, place in enumerate(file.places, 1):
                for sample in decoder.decode_all(Sample, file.messages(place)):
                    if last and (sample.index <= last.index or sample.tick < last.tick):
                        continue
                    if last and (missing := sample.index - last.index - 1):
                        _warn(f"{path}: the {missing} samples before tick {sample.tick} are missing")
                    last = sample
                    yield sample
                on_progress((number + done / len(file.places)) / len(files))
        if not file.finished:
            whole = len(file.places) - file.damaged
            _warn(f"{path}: unfinished (still being written, or cut off); read its {whole} whole chunks")
        if file.damaged or decoder.dropped:
            _warn(f"{path}: left out {file.damaged} damaged chunks and {decoder.dropped} malformed messages")


def _messages(path: Path, kind: type[M]) -> Iterator[M]:
    decoder = Decoder()
    with ChunkFile(path) as file:
        for place in file.places:
            yield from decoder.decode_all(kind, file.messages(place))


def _warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=2)
