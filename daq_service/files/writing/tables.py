"""Writing tables of numbers as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
import orjson
from numpy.typing import NDArray

from daq_service.files.writing.output import atomic_output
from daq_service.samples import Samples
from daq_service.units import Quantity, si_names

# Few enough that their text stays in the processor's cache.
CELLS_PER_WRITE = 16_384


def sample_columns(quantities: Mapping[str, Quantity]) -> list[str]:
    """The header of the sample table."""
    return ["time_s", *si_names(quantities)]


def write_samples(path: Path, quantities: Mapping[str, Quantity], blocks: Iterable[Samples]) -> None:
    with CsvWriter(path, sample_columns(quantities)) as writer:
        for block in blocks:
            writer.write(np.column_stack([block.time_s, block.values]))


class CsvWriter:
    """A context manager. The file appears when it ends well; until then an older one is untouched.

    Each number is the shortest text that reads back the same. Anything not finite is an empty cell.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._path = Path(path)
        self._columns = columns

    def __enter__(self) -> Self:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(_as_text, self._columns))
        with ExitStack() as stack:
            self._file = stack.enter_context(atomic_output(self._path))
            self._file.write(header.getvalue().encode())
            self._stack = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._stack.__exit__(kind, error, trace)

    def write(self, rows: NDArray[np.float64], texts: Sequence[str] | None = None) -> None:
        """`texts` are a last column, of cells that need no quotes."""
        if rows.ndim != 2 or rows.shape[1] + (texts is not None) != len(self._columns):
            raise ValueError(f"expected rows of {len(self._columns)} columns, not shape {rows.shape}")
        step = max(1, CELLS_PER_WRITE // rows.shape[1])
        for start in range(0, len(rows), step):
            lines = _lines(np.ascontiguousarray(rows[start : start + step], dtype=np.float64))
            if texts is not None:
                pairs = zip(lines.split(b"\n"), texts[start : start + step], strict=False)
                lines = b"".join([b"%b,%b\n" % (line, text.encode()) for line, text in pairs])
            self._file.write(lines)


def _lines(rows: NDArray[np.float64]) -> bytes:
    """orjson formats floats many times faster than Python does, and its arrays are nearly CSV."""
    text = np.frombuffer(orjson.dumps(rows.ravel(), option=orjson.OPT_SERIALIZE_NUMPY), np.uint8)[1:].copy()
    text[-1] = ord(",")
    ends = np.flatnonzero(text == ord(","))
    text[ends[rows.shape[1] - 1 :: rows.shape[1]]] = ord("\n")
    keep = np.ones(len(text), np.bool_)
    whole = ends[(text[ends - 2] == ord(".")) & (text[ends - 1] == ord("0"))]
    keep[whole[:, None] - np.arange(1, len(".0") + 1)] = False
    keep[ends[text[ends - 1] == ord("l"), None] - np.arange(1, len("null") + 1)] = False
    return text[keep].tobytes()


def _as_text(name: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe leads it."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
