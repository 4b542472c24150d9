"""TDMS, as DAQmx and LabVIEW log it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import nptdms
import numpy as np
from nptdms.log import log_manager
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.formats.tdms_channels import (
    LEAST_ZERO_BYTES,
    Channel,
    describe,
    ends_in_zeros,
    is_numeric,
    noting_zeros,
)
from daq_service.files.formats.tdms_layout import (
    MISMATCH,
    TESTED_NPTDMS,
    NumericChannel,
    end_of_segments,
    in_blocks,
    map_stretches,
)
from daq_service.files.formats.tdms_segments import BoundedFile, SoundSegments, start_of_zeros
from daq_service.files.time.clock import Clock, declared_times
from daq_service.files.time.waveform import times_of
from daq_service.sheets.cells import parse_number
from daq_service.sheets.sheet import (
    Column,
    Origin,
    Place,
    Rows,
    Sheet,
    block_rows,
    quoted,
    refuse_too_wide,
    warn,
)
from daq_service.units import parse_unit

HEAD_ROWS = 50

# Its warnings name no file, and come once for each segment.
log_manager.set_level(logging.ERROR)


@dataclass(frozen=True)
class _Group:
    place: Place
    channels: dict[int, Channel]
    unfinished: bool

    def progress(self, sample: int, columns: Sequence[Column]) -> float:
        return min(1.0, int(sample) / max(self.channels[column.index].length for column in columns))


def open_tdms(path: Path, config: Config) -> list[Sheet]:
    with _damage_explained(path), BoundedFile(path) as file:
        tdms = SoundSegments(file)
        fast, bytes_left = _fast_readers(tdms, file.size)
        end = file.size - bytes_left
        unfinished = tdms.file_status.incomplete_final_segment or tdms.ended_early or bytes_left > 0
        zeros_from = start_of_zeros(file, end)
        groups = []
        for group in tdms.groups():
            place = Place(path, group.name, "sample")
            refuse_too_wide(place, len(group))
            channels = {
                k: describe(
                    k, item, group.properties, tdms.properties, fast.get(item.path), tdms.changes[item.path]
                )
                for k, item in enumerate(group.channels())
                if len(item)
            }
            if end - zeros_from >= LEAST_ZERO_BYTES:
                channels = noting_zeros(file, channels, zeros_from, config)
            groups.append(_Group(place, channels, unfinished))
    if unfinished:
        rest = f" (its last {file.size - end:,} bytes cannot be read)" if end < file.size else ""
        warn(f"{path}: the file was cut short or is still being written; it was read as far as it goes{rest}")
    return [sheet for group in groups if group.channels for sheet in _sheets(group, config.files)]


def _fast_readers(tdms: Any, size: int) -> tuple[dict[str, NumericChannel], int]:
    """By each channel's path, and the bytes after the last segment. Empty where npTDMS is not as tested."""
    if not (version := nptdms.__version__).startswith(TESTED_NPTDMS):
        warn(f"npTDMS {version} is untested, so TDMS is read slowly; install nptdms=={TESTED_NPTDMS}*")
        return {}, 0
    with suppress(*MISMATCH):
        stretches = map_stretches(tdms)
        channels = (item for group in tdms.groups() for item in group.channels() if is_numeric(item))
        fast = {item.path: NumericChannel(item, stretches) for item in channels if len(item)}
        return fast, size - end_of_segments(tdms)
    return {}, 0


@contextmanager
def _damage_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:  # npTDMS raises bare Exception, among many others.
        raise InputError(
            f"{path}: damaged TDMS ({ascii(str(error))[1:-1][:200]}); copy it again from the rig"
        ) from None


def _sheets(group: _Group, settings: Files) -> Iterator[Sheet]:
    """One sheet if the group has a time channel; else one for each rate and start among its waveforms."""
    channels = list(group.channels.values())
    columns = tuple(channel.column for channel in channels)
    peek = partial(_peek, group)
    chosen = declared_times(columns, settings)
    longest = max(channel.length for channel in channels)
    full = [channel for channel in channels if channel.length > longest / 2]
    declared = [channel for channel in full if channel.column in chosen]
    times = declared + [channel for channel in full if not channel.numeric and channel not in declared]
    if declared:
        yield Sheet(group.place, columns, partial(_read_timed, group, times, settings), peek)
        return
    tasks: list[list[Channel]] = []
    for channel in sorted(channels, key=lambda c: (c.step_s or 0, _first_s(c))):
        # A multiplexed converter starts its channels one after another, all within the first period.
        first = tasks[-1][0] if tasks else None
        if (
            first
            and first.step_s == channel.step_s
            and _first_s(channel) - _first_s(first) < (first.step_s or 1)
        ):
            tasks[-1].append(channel)
        else:
            tasks.append([channel])
    for task in tasks:
        columns = tuple(sorted((channel.column for channel in task), key=lambda column: column.index))
        if task[0].step_s:
            yield Sheet(group.place, columns, partial(_read_waveforms, group, task[0]), peek)
        else:
            yield Sheet(group.place, columns, partial(_read_timed, group, times, settings), peek)


def _peek(group: _Group, column: Column) -> NDArray[np.float64]:
    return _table(next(_blocks(group, [column], judged=False))[1])[:, 0]


def _first_s(channel: Channel) -> float:
    return (channel.start_s or 0.0) + channel.offset_s


def _read_waveforms(group: _Group, first: Channel, wanted: Sequence[Column]) -> Iterator[Rows]:
    _refuse_changed_units(group, wanted)
    origin = Origin(_first_s(first), "UTC") if first.start_s else None
    offset_s = 0.0 if origin else first.offset_s
    starts = max((group.channels[column.index].starts for column in wanted), key=len)
    if len(starts) > 1:
        warn(
            f"{group.place.at(starts[1].sample + 1)}: the task was started again or changed its rate; the "
            "times follow each segment's own wf_start_time and wf_increment"
        )
    table = np.array(starts, np.float64)
    for number, blocks in _blocks(group, wanted):
        with np.errstate(all="ignore"):
            time_s = (times_of(number - 1, table) + offset_s).round(9)
        yield Rows(number, time_s, _table(blocks), origin, group.progress(number[-1], wanted))


def _read_timed(
    group: _Group, times: Sequence[Channel], settings: Files, wanted: Sequence[Column]
) -> Iterator[Rows]:
    _refuse_changed_units(group, wanted)
    candidates = [channel.column for channel in times]
    columns = [channel.column for channel in group.channels.values()]
    head = [[""] * (columns[-1].index + 1) for _ in range(HEAD_ROWS)]
    for _, blocks in islice(_blocks(group, candidates), 1):
        for column, block in zip(candidates, blocks, strict=True):
            for row, cell in zip(head, _cells(block[:HEAD_ROWS]), strict=False):
                row[column.index] = cell
    clock = Clock(group.place, columns, head, settings)
    for number, blocks in _blocks(group, [*wanted, *clock.columns]):
        time = blocks[len(wanted) :]
        if time and time[0].dtype != np.float64:
            time_s = clock.from_cells([" ".join(cells) for cells in zip(*map(_cells, time), strict=True)])
        else:
            time_s = clock.from_numbers(blocks[-1])
        rows = Rows(
            number, time_s, _table(blocks[: len(wanted)]), clock.origin, group.progress(number[-1], wanted)
        )
        if not (timed := np.isfinite(time_s)).all():
            warn(f"{group.place}: samples that have no time were left out")
            rows = replace(rows, number=number[timed], time_s=time_s[timed], values=rows.values[timed])
        yield rows


def _cells(block: NDArray[Any]) -> list[str]:
    if block.dtype.kind == "M":
        return list(np.datetime_as_string(block, timezone="UTC").tolist())
    return [str(value) for value in block.tolist()]


def _table(blocks: Sequence[NDArray[Any]]) -> NDArray[np.float64]:
    numeric = [
        block if block.dtype == np.float64 else np.array(list(map(parse_number, _cells(block))), np.float64)
        for block in blocks
    ]
    return np.column_stack(numeric)


def _blocks(
    group: _Group, columns: Sequence[Column], judged: bool = True
) -> Iterator[tuple[NDArray[np.int64], list[NDArray[Any]]]]:
    """Sample numbers, and a block of each channel. One that ends early goes on as missing readings.

    Zeros from a power cut are left out if the channels are `judged`, which suits those of a run alone.
    """
    channels = [group.channels[column.index] for column in columns]
    lengths, cut = [channel.length for channel in channels], judged and ends_in_zeros(channels)
    if cut:
        warn(f"{group.place}: cut short, for its data end in zero bytes; it was read as far as it goes")
        lengths = [c.length if c.before_zeros is None else c.before_zeros for c in channels]
    length = (min if group.unfinished or cut else max)(filter(None, lengths), default=0)
    rows = block_rows(len(columns))
    with _damage_explained(group.place.path), group.place.path.open("rb", buffering=0) as file:
        streams = [_stream(file, group, channel, rows) for channel in channels]
        for start in range(0, length, rows):
            count = min(rows, length - start)
            blocks = [_padded(next(stream, np.empty(0))[:count], count) for stream in streams]
            if not all(lengths):
                blocks = [b if n else _padded(b[:0], count) for b, n in zip(blocks, lengths, strict=True)]
            yield start + 1 + np.arange(count), blocks


def _refuse_changed_units(group: _Group, columns: Sequence[Column]) -> None:
    for column in columns:
        units = group.channels[column.index].units
        if len(set(filter(None, map(parse_unit, units)))) > 1:
            raise InputError(
                f"{group.place}: {quoted(column.name)} is first in {quoted(units[0])} and later in "
                f"{quoted(units[-1])}; save each part as a file of its own"
            )


def _stream(file: BinaryIO, group: _Group, channel: Channel, rows: int) -> Iterator[NDArray[Any]]:
    done = 0
    if channel.fast:
        with suppress(*MISMATCH):
            for block in channel.fast.read(file, rows):
                yield block
                done += 1
            return
    yield from islice(in_blocks(_public_chunks(group, channel), rows), done, None)


def _public_chunks(group: _Group, channel: Channel) -> Iterator[NDArray[Any]]:
    with BoundedFile(group.place.path) as own:
        for chunk in SoundSegments(own)[group.place.part].channels()[channel.column.index].data_chunks():
            # An open thermocouple is far outside its polynomial's range.
            with np.errstate(all="ignore"):
                values = np.asarray(chunk[:], np.float64 if channel.numeric else None)
            yield values


def _padded(block: NDArray[Any], count: int) -> NDArray[Any]:
    if len(block) == count:
        return block
    nothing = {"f": np.nan, "M": "NaT"}.get(block.dtype.kind, "")
    return np.concatenate([block, np.full(count - len(block), nothing, block.dtype)])
