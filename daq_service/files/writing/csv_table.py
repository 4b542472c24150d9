"""Writing tables as CSV."""

import csv
import io
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import orjson
from numpy.typing import NDArray

from daq_service.files.writing.table_writer import TableWriter

# Few enough that their text stays in the processor's cache.
CELLS_PER_WRITE = 16_384


class CsvWriter(TableWriter):
    """Each number is the shortest text that reads back the same. Anything not finite is an empty cell."""

    def __init__(
        self, path: Path, columns: Sequence[str], texts: Sequence[str] = (), separator: str = ","
    ) -> None:
        super().__init__(path, columns, texts)
        self._separator = separator

    def _begin(self, stack: ExitStack) -> None:
        header, names = io.StringIO(), map(_as_text, [*self._columns, *self._texts])
        csv.writer(header, delimiter=self._separator, lineterminator="\n").writerow(names)
        self._file.write(header.getvalue().encode())

    def _add(self, rows: NDArray[np.float64], texts: Sequence[Sequence[str]]) -> None:
        step = max(1, CELLS_PER_WRITE // rows.shape[1])
        for start in range(0, len(rows), step):
            lines = _lines(np.ascontiguousarray(rows[start : start + step], dtype=np.float64))
            if texts:
                tails = map(",".join, zip(*(cells[start : start + step] for cells in texts), strict=True))
                pairs = zip(lines.split(b"\n"), tails, strict=False)
                lines = b"".join([b"%b,%b\n" % (line, tail.encode()) for line, tail in pairs])
            self._file.write(
                lines if self._separator == "," else lines.replace(b",", self._separator.encode())
            )

    def _finish(self) -> None:
        """Every row is in the file already."""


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
