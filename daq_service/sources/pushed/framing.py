"""Cutting one sender's bytes into rows, however its writes were split or joined."""

import csv
import re
import struct
from collections.abc import Iterator, Sequence

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.formats.header import find_header
from daq_service.sheets.cells import parse_number
from daq_service.sheets.rows import name_columns, sniff_separator
from daq_service.sheets.sheet import Column, quoted
from daq_service.sheets.stamps import is_stamp
from daq_service.sources.pushed.table import PLACE, BadRow
from daq_service.units import name_key

MAX_LINE_BYTES = 2**18
MAX_HEADER_LINES = 100
# A frame's first four bytes are a length if they are a smaller number: as a double they would be 1e-308.
MAX_LENGTH = 2**20

# The cells of a row, and the columns that they stand under.
Cells = tuple[tuple[Column, ...], Sequence[str]]


class OutOfStep(BadRow):
    """Nothing more in this stream can be read."""


class Lines:
    """A sample table. A header may come again at any time, and then holds for the rows after it."""

    def __init__(self, config: Config) -> None:
        self.rest = b""
        self._config = config
        self._expected = set(map(name_key, (*config.channels, *config.files.channels.values())))
        self._columns = name_columns(config.pushed.names, []) if config.pushed.names else ()
        self._separator = ""
        self._header: list[str] = []

    def __str__(self) -> str:
        return f"lines with {self._separator!r} between the cells" if self._separator else "lines"

    def cut(self, received: bytes, whole: bool) -> Iterator[Cells | BadRow]:
        """`whole` says that no more of the last line will come, as with a datagram."""
        *lines, self.rest = re.split(rb"[\r\n]", self.rest + received + b"\n" * whole)
        self.rest = self.rest[: MAX_LINE_BYTES + 1]
        for line in lines:
            try:
                if cells := self._cells(line):
                    yield self._columns, cells
            except BadRow as bad:
                yield bad

    def _cells(self, line: bytes) -> list[str]:
        """Empty for a line that is no row."""
        if len(line) > MAX_LINE_BYTES:
            raise BadRow("long", f"it is over {MAX_LINE_BYTES:,} bytes long; for doubles, see pushed.format")
        text = self._decoded(line)
        if not text.strip():
            return []
        separator = self._separator or sniff_separator([text.replace("\0", "")])
        cells = _split(text, separator)
        if not (is_row := _are_values(cells)) and self._names_channels(text):
            above = [] if any(map(self._names_channels, self._header)) else self._header
            self._header, self._separator = [*above, text], ""
            return []
        if not is_row and not self._separator:
            # A title, or units. They mean something only beside a header.
            if len(self._header) < MAX_HEADER_LINES:
                self._header.append(text)
            return []
        if not is_row and text.startswith("#"):
            return []
        if self._header:
            self._read_header(cells, separator)
        self._separator = separator
        if not self._columns:
            raise BadRow(
                "header",
                f"no header came before {quoted(text)}: send the names first, or give pushed.columns",
            )
        return cells

    def _read_header(self, first: list[str], separator: str) -> None:
        lines, self._header = self._header, []
        if self._columns and not any(map(self._names_channels, lines)):
            return
        self._columns = ()
        rows = list(enumerate([*(_split(line, separator) for line in lines), first]))
        try:
            header = find_header(PLACE, rows, self._config)
        except InputError as error:
            raise BadRow("header", str(error)) from None
        self._columns = header.columns if header else ()

    def _names_channels(self, text: str) -> bool:
        for separator in "\t;|, ":
            columns = [Column(0, name.strip(' "#%')) for name in text.split(separator)]
            if (
                sum(column.key in self._expected or column.stem_key in self._expected for column in columns)
                > 1
            ):
                return True
        return False

    def _decoded(self, line: bytes) -> str:
        try:
            return line.decode(self._config.files.encoding or "utf-8-sig")
        except UnicodeError:
            return line.decode("cp1252", errors="replace")


def _split(text: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BadRow(
            "text", f"it is not a line of a table ({error}); for doubles, see pushed.format"
        ) from None


def _are_values(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell.strip()]
    values = sum(
        (not cell.startswith("#") and parse_number(cell) is not None) or is_stamp(cell) for cell in filled
    )
    return len(cells) > 1 and values > len(filled) / 2


class Doubles:
    """Frames of 8-byte numbers. LabVIEW may put a frame's length before it, which the first frame shows."""

    def __init__(self, config: Config) -> None:
        self.rest = b""
        self._columns = name_columns(config.pushed.names, [])
        self._byte_order = config.pushed.byte_order
        self._order = ">" if self._byte_order == "big" else "<"
        self._numbers = struct.Struct(f"{self._order}{len(self._columns)}d")
        self._prefix: bytes | None = None

    def __str__(self) -> str:
        lengths = ", each after its length" if self._prefix else ""
        return f"frames of {len(self._columns)} {self._byte_order}-endian doubles{lengths}"

    def cut(self, received: bytes, whole: bool) -> Iterator[Cells | BadRow]:
        """`whole` says that the bytes must end with a frame, as those of a datagram do."""
        stream, self.rest = self.rest + received, b""
        count = len(self._columns)
        if (self._prefix is None and len(stream) >= 8) or whole:
            self._prefix = self._prefix_of(stream)
        prefix = self._prefix or b""
        size = len(prefix) + self._numbers.size
        if not prefix and self._byte_order == "big" and len(stream) >= 8 and self._is_other_length(stream):
            yield OutOfStep(
                "length", f"its length is given as {int.from_bytes(stream[:4])}, {self._mismatch}"
            )
            return
        if whole and len(stream) % size:
            yield BadRow("length", f"the datagram has {len(stream)} bytes, {self._mismatch}")
            return
        stop = len(stream) - len(stream) % size
        for start in range(0, stop, size):
            if not stream.startswith(prefix, start):
                yield OutOfStep(
                    "length", f"it does not begin with its length, as the frames of {count} before did"
                )
                return
            yield self._columns, list(map(repr, self._numbers.unpack_from(stream, start + len(prefix))))
        self.rest = stream[stop:]

    @property
    def _mismatch(self) -> str:
        return f"but pushed.columns makes a frame {len(self._columns)} doubles, or {self._numbers.size} bytes"

    def _prefix_of(self, stream: bytes) -> bytes:
        """Flatten To String gives the count of doubles, and String Length the count of bytes."""
        count, size = len(self._columns), self._numbers.size
        lengths = ((size + 4, count), (size,), (count,))
        prefixes = (struct.pack(f"{self._order}{len(each)}i", *each) for each in lengths)
        return next(filter(stream.startswith, prefixes), b"")

    def _is_other_length(self, stream: bytes) -> bool:
        return 0 < int.from_bytes(stream[:4]) < MAX_LENGTH
