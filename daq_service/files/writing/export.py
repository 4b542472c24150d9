"""Writing a run as a sample table that other programs open: CSV, TDMS or MAT."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, cast

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.files.writing.output import atomic_output
from daq_service.files.writing.tables import sample_columns, write_samples
from daq_service.samples import Samples
from daq_service.units import SI_SYMBOLS, Quantity

FORMAT_VERSION = 1
TDMS_GROUP = "samples"
ROWS_PER_SEGMENT = 4096
MAX_MAT_NAME = 63
# LabVIEW's own start for a waveform whose times are relative.
NO_DATE = np.datetime64("1904-01-01", "us")

Writer = Callable[[Path, Mapping[str, Quantity], Iterable[Samples]], None]


def writer_for(path: Path, time_zero_s: Callable[[], float | None] = lambda: None) -> Writer:
    """`time_zero_s` is called only for a format that holds a date."""
    writers: dict[str, Writer] = {
        ".csv": write_samples,
        ".tdms": lambda path, quantities, blocks: write_tdms(path, quantities, blocks, time_zero_s()),
        ".mat": write_mat,
    }
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: the name's ending chooses the format: use .csv, .tdms or .mat")
    return writers[path.suffix.lower()]


def write_tdms(
    path: Path,
    quantities: Mapping[str, Quantity],
    blocks: Iterable[Samples],
    time_zero_s: float | None = None,
) -> None:
    """One group, with a channel for each column of the sample table. Evenly timed ones are waveforms too.

    `time_zero_s` is the date of `time_s` 0, in seconds since 1970 UTC.
    """
    from nptdms import ChannelObject, GroupObject, RootObject, TdmsWriter

    names = sample_columns(quantities)
    units = ["s", *(SI_SYMBOLS[quantity] for quantity in quantities.values())]
    spacing = _Spacing()
    with atomic_output(path) as file, TdmsWriter(file) as writer:
        writer.write_segment([RootObject({"tes_daq_version": FORMAT_VERSION}), GroupObject(TDMS_GROUP)])
        for table in _tables(blocks):
            spacing.see(table[0])
            writer.write_segment(
                [ChannelObject(TDMS_GROUP, n, row) for n, row in zip(names, table, strict=True)]
            )
        writer.write_segment(
            [
                ChannelObject(
                    TDMS_GROUP, name, np.empty(0), {"unit_string": unit, **spacing.properties(time_zero_s)}
                )
                for name, unit in zip(names, units, strict=True)
            ]
        )


class _Spacing:
    """Whether times are evenly spaced, and how."""

    def __init__(self) -> None:
        self._first_s = self._step_s = math.nan
        self._rows = 0
        self._even = True

    def see(self, time_s: NDArray[np.float64]) -> None:
        if not self._rows and len(time_s) > 1:
            self._first_s, self._step_s = float(time_s[0]), round(float(time_s[1] - time_s[0]), 9)
        expected_s = self._first_s + (self._rows + np.arange(len(time_s))) * self._step_s
        self._even &= bool((abs(time_s - expected_s) < 1e-6).all())
        self._rows += len(time_s)

    def properties(self, time_zero_s: float | None) -> dict[str, float | str | np.datetime64]:
        """What LabVIEW and DIAdem ask of a waveform. With a gap, any of it would misplace samples."""
        if not (self._even and self._step_s > 0):
            return {}
        return {
            "wf_xname": "Time",
            "wf_xunit_string": "s",
            "wf_start_time": NO_DATE
            if time_zero_s is None
            else np.datetime64(round(time_zero_s * 1e6), "us"),
            "wf_start_offset": self._first_s,
            "wf_increment": self._step_s,
            "wf_samples": self._rows,
        }


def write_mat(path: Path, quantities: Mapping[str, Quantity], blocks: Iterable[Samples]) -> None:
    """A column vector for each column of the sample table, one in memory at a time."""
    from scipy.io import savemat

    names = sample_columns(quantities)
    if long := [name for name in names if len(name) > MAX_MAT_NAME]:
        raise InputError(
            f"{path}: MATLAB's names end at {MAX_MAT_NAME} characters: shorten {long[0]}, or use CSV"
        )
    with atomic_output(path) as file, tempfile.TemporaryFile(dir=path.parent) as spool:
        lengths = []
        for table in _tables(blocks):
            spool.write(table.tobytes())
            lengths.append(table.shape[1])
        # savemat takes open files, though its type stubs do not say so.
        save = partial(savemat, cast(Path, file), oned_as="column")
        save({"tes_daq_version": FORMAT_VERSION})
        for index, name in enumerate(names):
            # Past the start of a file, savemat adds variables and no second header.
            save({name: _column(spool, lengths, index, len(names))})


def _column(spool: IO[bytes], lengths: Sequence[int], index: int, width: int) -> NDArray[np.float64]:
    column = np.empty(sum(lengths))
    start = 0
    for length in lengths:
        spool.seek((start * width + index * length) * column.itemsize)
        column[start : start + length] = np.frombuffer(spool.read(length * column.itemsize))
        start += length
    return column


def _tables(blocks: Iterable[Samples]) -> Iterator[NDArray[np.float64]]:
    """The sample table in pieces of some thousand rows, each transposed to hold a column in a row."""
    held: list[NDArray[np.float64]] = []
    rows = 0
    for block in blocks:
        held.append(np.vstack([block.time_s, block.values.T]))
        rows += len(block)
        if rows >= ROWS_PER_SEGMENT:
            yield np.ascontiguousarray(np.hstack(held))
            held, rows = [], 0
    if rows:
        yield np.ascontiguousarray(np.hstack(held))
