"""Reading a recording: its samples and its configuration."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.files.recording.chunks import ChunkFile
from daq_service.files.recording.names import run_in_name
from daq_service.samples import Samples
from daq_service.units import si_names
from daq_service.wire.arrays import as_samples
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import Configuration, FilterStart, Message, Sample
from estimator_core.parameters import TICK_S

M = TypeVar("M", bound=Message)

ROWS_PER_BLOCK = 2048


class RecordingWarning(UserWarning):
    """Part of a recording was left out."""


def read_samples(
    paths: Sequence[Path], on_progress: Callable[[float], None] | None = None
) -> tuple[tuple[str, ...], Iterator[Samples]]:
    """The channels, and the samples in blocks, with the ticks that they had when live."""
    files = one_run(paths, warns=True)
    config, report = _config_of(files), on_progress or (lambda share: None)
    return config.channels, _blocks(_in_order(files, report), si_names(config.quantities))


def read_config(paths: Sequence[Path]) -> Config:
    """The configuration in force at the start."""
    return _config_of(one_run(paths))


def read_time_zero_s(paths: Sequence[Path]) -> float:
    """Seconds since 1970 UTC at tick 0, reckoned from the first sample."""
    first = next(messages_in(one_run(paths)[0], Sample))
    return first.timestamp - first.tick * TICK_S


def one_run(paths: Sequence[Path], warns: bool = False) -> list[Path]:
    """The files in order. Of a folder that holds several runs, those of the newest."""
    place = ", ".join(map(str, paths))
    runs: dict[str, list[Path]] = {}
    for path in dict.fromkeys(f for p in paths for f in (sorted(p.glob("*.mcap")) if p.is_dir() else [p])):
        run = run_in_name(path) or next((sample.run for sample in messages_in(path, Sample)), "")
        runs.setdefault(run, []).append(path)
    nameless = runs.pop("", [])
    if len(runs) > 1 and not (len(paths) == 1 and paths[0].is_dir()):
        raise InputError(f"{place}: these are of {len(runs)} runs ({', '.join(runs)}); name the files of one")
    for run in sorted(runs, reverse=True):
        firsts = {path: next(messages_in(path, Sample), None) for path in runs[run] + nameless}
        if not any(firsts.values()):
            continue
        if warns and len(runs) > 1:
            other = paths[0] / f"{max(runs.keys() - {run})}_*.mcap"
            warn(f"{place} holds {len(runs)} runs; reading the newest, {run}. For another, name {other}")
        # A file without samples goes last; it can still hold estimates, and reading it reports its damage.
        return sorted(firsts, key=lambda path: first.index if (first := firsts[path]) else math.inf)
    raise InputError(f"{place}: holds no whole chunk of samples; it is empty, or cut off too early")


def _config_of(files: Sequence[Path]) -> Config:
    # The estimator's is the one that counts, but it may not have been running.
    found = next(messages_in(files[0], FilterStart), None) or next(messages_in(files[0], Configuration), None)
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
                        warn(f"{path}: the {missing} samples before tick {sample.tick} are missing")
                    last = sample
                    yield sample
                on_progress((number + done / len(file.places)) / len(files))
        if not file.finished:
            whole = len(file.places) - file.damaged
            warn(f"{path}: unfinished (still being written, or cut off); read its {whole} whole chunks")
        if file.damaged or decoder.dropped:
            warn(f"{path}: left out {file.damaged} damaged chunks and {decoder.dropped} malformed messages")


def messages_in(path: Path, *kinds: type[M]) -> Iterator[M]:
    decoder = Decoder()
    with ChunkFile(path) as file:
        for messages in map(file.messages, file.places):
            for kind in kinds:
                yield from decoder.decode_all(kind, messages)


def warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=2)
