"""Writing tables as TDMS and MAT, which keep each column under its name."""

import math
import tempfile
from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, cast

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.files.writing.table_writer import TableWriter

FORMAT_VERSION = 1
TDMS_GROUP = "samples"
ROWS_PER_SEGMENT = 4096
MAX_MAT_NAME = 63
# LabVIEW's own start for a waveform whose times are relative.
NO_DATE = np.datetime64("1904-01-01", "us")


def refuse_repeated(names: Sequence[str], place: object) -> None:
    for name in (name for name, count in Counter(names).items() if count > 1):
        raise InputError(f"{place}: two columns would be {name}: rename that channel or its module")


class _ByColumn(TableWriter):
    """Gathers rows into segments of some thousands, each transposed to hold a column in a row."""

    def __init__(self, path: Path, columns: Sequence[str], texts: Sequence[str] = ()) -> None:
        super().__init__(path, columns, texts)
        refuse_repeated(["tes_daq_version", *columns, *texts], path)
        self._held: list[NDArray[np.float64]] = []
        self._held_cells: list[list[str]] = [[] for _ in texts]
        self._held_rows = 0

    def _add(self, rows: NDArray[np.float64], texts: Sequence[Sequence[str]]) -> None:
        self._held.append(np.array(rows.T, np.float64))
        self._held_rows += len(rows)
        for held, cells in zip(self._held_cells, texts, strict=True):
            held += cells
        if self._held_rows >= ROWS_PER_SEGMENT:
            self._flush()

    def _flush(self) -> None:
        if self._held:
            self._add_segment(np.ascontiguousarray(np.hstack(self._held)), self._held_cells)
        self._held, self._held_cells, self._held_rows = [], [[] for _ in self._texts], 0

    @abstractmethod
    def _add_segment(self, table: NDArray[np.float64], texts: Sequence[list[str]]) -> None: ...


class TdmsWriter(_ByColumn):
    """One group, with a channel for each column. Evenly timed numbers are waveforms too.

    `time_zero_s` is the date of `time_s` 0, in seconds since 1970 UTC.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        texts: Sequence[str],
        units: Mapping[str, str],
        time_zero_s: float | None,
    ) -> None:
        super().__init__(path, columns, texts)
        self._units, self._time_zero_s, self._spacing = units, time_zero_s, _Spacing()

    def _begin(self, stack: ExitStack) -> None:
        import nptdms

        self._writer = stack.enter_context(nptdms.TdmsWriter(self._file))
        self._channel = partial(nptdms.ChannelObject, TDMS_GROUP)
        root = nptdms.RootObject({"tes_daq_version": FORMAT_VERSION})
        self._writer.write_segment([root, nptdms.GroupObject(TDMS_GROUP)])

    def _add_segment(self, table: NDArray[np.float64], texts: Sequence[list[str]]) -> None:
        self._spacing.see(table[0])
        columns = [*table, *(np.array(cells, object) for cells in texts)]
        self._writer.write_segment([*map(self._channel, [*self._columns, *self._texts], columns)])

    def _finish(self) -> None:
        self._flush()
        timing = self._spacing.properties(self._time_zero_s)
        self._writer.write_segment(
            [
                self._channel(name, np.empty(0), {"unit_string": self._units[name], **timing})
                for name in self._columns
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


class MatWriter(_ByColumn):
    """A column vector for each column, and a cell array for a text. Only one is in memory at a time."""

    def __init__(self, path: Path, columns: Sequence[str], texts: Sequence[str] = ()) -> None:
        super().__init__(path, columns, texts)
        if long := [name for name in columns if len(name) > MAX_MAT_NAME]:
            raise InputError(
                f"{path}: MATLAB's names end at {MAX_MAT_NAME} characters: shorten {long[0]}, or use CSV"
            )
        self._lengths: list[int] = []

    def _begin(self, stack: ExitStack) -> None:
        def spool() -> IO[bytes]:
            return stack.enter_context(tempfile.TemporaryFile(dir=self._path.parent))

        self._numbers, self._lines = spool(), [spool() for _ in self._texts]

    def _add_segment(self, table: NDArray[np.float64], texts: Sequence[list[str]]) -> None:
        self._numbers.write(table.tobytes())
        self._lengths.append(table.shape[1])
        for spool, cells in zip(self._lines, texts, strict=True):
            spool.write("\n".join([*cells, ""]).encode())

    def _finish(self) -> None:
        from scipy.io import savemat

        self._flush()
        # savemat takes open files, though its type stubs do not say so.
        save = partial(savemat, cast(Path, self._file), oned_as="column")
        save({"tes_daq_version": FORMAT_VERSION})
        # Past the start of a file, savemat adds variables and no second header.
        for index, name in enumerate(self._columns):
            save({name: _column(self._numbers, self._lengths, index, len(self._columns))})
        for name, spool in zip(self._texts, self._lines, strict=True):
            spool.seek(0)
            save({name: np.array([line[:-1].decode() for line in spool], np.object_)})


def _column(spool: IO[bytes], lengths: Sequence[int], index: int, width: int) -> NDArray[np.float64]:
    column = np.empty(sum(lengths))
    start = 0
    for length in lengths:
        spool.seek((start * width + index * length) * column.itemsize)
        column[start : start + length] = np.frombuffer(spool.read(length * column.itemsize))
        start += length
    return column
