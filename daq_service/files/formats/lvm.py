"""LabVIEW measurement files that have their header. One without is just a delimited table."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

from daq_service.config import Config
from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.formats.grid import GridParser
from daq_service.files.formats.header import Header
from daq_service.files.time.clock import Clock, declared_times
from daq_service.files.time.witness import DRIFT, SLACK_S
from daq_service.sheets.cells import cell_at, is_number, parse_number
from daq_service.sheets.rows import Row, name_columns
from daq_service.sheets.sheet import Column, Origin, Place, Rows, Sheet, quoted, refuse_too_wide, warn
from daq_service.sheets.stamps import StampReader
from daq_service.sheets.text import Lines, read_lines

TIME = "X_Value"
HEADER_KEY = re.compile(
    r"Channels|Samples|Date|Time|X0|Delta_X|Notes|Operator|Description|Project|Multi_Headings|Time_Pref"
    r"|(Decimal_)?Separator|\w+_Version|(X|Y|Test|UUT)_[\w/]+|\*+End_of_Header\*+|LabVIEW Measurement"
)


@dataclass
class _Segment:
    """A header's lines by their first cell. A channel's entries stand in that channel's column."""

    lines: dict[str, list[str]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)

    def entry(self, key: str, index: int) -> str:
        return cell_at(self.lines.get(key, []), index)

    def number(self, key: str, index: int) -> float:
        number = parse_number(self.entry(key, index))
        return math.nan if number is None else number

    def time_index(self, index: int) -> int:
        return max((k for k in range(index) if self.names[k] == TIME), default=0)

    def columns(self) -> list[Column]:
        units = [self.entry("Y_Unit_Label", k) for k in range(len(self.names))]
        return [column for column in name_columns(self.names, units) if column.name not in (TIME, "Comment")]


def open_lvm(path: Path, config: Config) -> list[Sheet]:
    place = Place(path)
    head = list(islice(_rows(place, read_lines(path, config.files.encoding)), 20))
    if not head:
        return []
    segment = head[0][0]
    refuse_too_wide(place, len(segment.names))
    groups: dict[tuple[str, ...], list[Column]] = {}
    for column in segment.columns():
        at = segment.time_index(column.index)
        timing = tuple(cell_at(cells, at) for _, (_, cells) in head)
        if not timing[0]:
            timing = tuple(segment.entry(key, column.index) for key in ("Date", "Time", "X0", "Delta_X"))
        groups.setdefault(timing, []).append(column)
    peek = Header((), head[0][1][0], [cells for _, (_, cells) in head]).peek
    own_time = declared_times(segment.columns(), config.files)[:1]
    read = partial(_read, place, config.files, own_time)
    return [Sheet(place, tuple(group), read, peek) for group in groups.values()]


def _rows(place: Place, blocks: Iterable[Lines]) -> Iterator[tuple[_Segment, Row]]:
    """Each row of data, with the header that is in force."""
    separator = ""
    header, segment, special = _Segment(), None, False
    width = 0
    for lines in blocks:
        for number, text in enumerate(lines.texts, lines.first):
            if not separator and number > 1:
                separator = next((mark for mark in "\t,;" if mark in text), "")
            cells = text.split(separator or "\t")
            key = cells[0].strip()
            if special or key == "***Start_Special***":
                special = key != "***End_Special***"
            elif key == TIME:
                segment = _Segment(header.lines, [cell.strip() for cell in cells])
                header = _Segment()
            elif HEADER_KEY.fullmatch(key) or (header.lines and key[:1].isalpha()):
                header.lines[key] = cells
            elif segment and "".join(cells).strip():
                if header.lines:
                    segment, header = _Segment(header.lines, segment.names), _Segment()
                if not lines.ended and len(cells) < width:
                    warn(f"{place.at(number)}: cut short or still being written, so left out")
                    return
                if len(cells) > len(segment.names) + 1 and all(
                    map(is_number, cells[len(segment.names) - 1 : -1])
                ):
                    warn(f"{place.at(number)}: two rows run together, as after a power cut, so left out")
                    continue
                width = min(len(cells), len(segment.names) - segment.names.count("Comment"))
                yield segment, (number, cells)


class _Timing:
    """Seconds since the first segment's stamp, whether X runs on across segments or starts again in each."""

    def __init__(self, place: Place, settings: Files) -> None:
        self._place = place
        self._stamps = StampReader(place, settings.date_order)
        self._last_x = -math.inf
        self._shift_s = 0.0
        self._restart_s = math.nan
        self._x0 = self._delta_x = math.nan
        self._rows = 0
        self._stamped: tuple[float, float] | None = None
        self._warned = False

    def origin(self) -> Origin | None:
        return self._stamps.origin()

    def begin(self, segment: _Segment, index: int) -> None:
        self._restart_s = self._stamps.seconds(
            f"{segment.entry('Date', index)} {segment.entry('Time', index)}"
        )
        if segment.lines:
            self._x0, self._delta_x = segment.number("X0", index), segment.number("Delta_X", index)
            self._rows = 0

    def seconds(self, cell: str) -> float:
        x = parse_number(cell) if cell.strip() else self._x0 + self._rows * self._delta_x
        self._rows += 1
        if x is None or not math.isfinite(x):
            return math.nan
        if x <= self._last_x and math.isfinite(self._restart_s):
            self._shift_s = self._restart_s
        if math.isfinite(self._restart_s):
            self._compare(self._restart_s, self._shift_s + x)
        self._last_x, self._restart_s = x, math.nan
        return round(self._shift_s + x, 9)

    def _compare(self, stamp_s: float, time_s: float) -> None:
        """A segment's stamp may simply repeat the first one's. If it moves, X should keep up with it."""
        (stamp_before_s, before_s), self._stamped = self._stamped or (stamp_s, time_s), (stamp_s, time_s)
        apart_s = abs((stamp_s - stamp_before_s) - (time_s - before_s))
        if (
            stamp_s != stamp_before_s
            and apart_s > SLACK_S + DRIFT * abs(time_s - before_s)
            and not self._warned
        ):
            self._warned = True
            warn(
                f"{self._place}: at {time_s:g} s a segment's stamp and {TIME} disagree by {apart_s:g} s, "
                f"as after a pause; went by {TIME}"
            )


def _read(
    place: Place, settings: Files, own_time: Sequence[Column], wanted: Sequence[Column]
) -> Iterator[Rows]:
    """Reorder each row as its time, then the wanted cells. `own_time` is a channel that holds it, if any."""
    timing = _Timing(place, settings)
    progress = 0.0

    def watched_lines() -> Iterator[Lines]:
        nonlocal progress
        for lines in read_lines(place.path, settings.encoding):
            progress = lines.progress
            yield lines

    def timed_rows() -> Iterator[Row]:
        current = None
        for segment, (number, cells) in _rows(place, watched_lines()):
            if segment is not current:
                indexes = _find(place.at(number), segment, [*own_time, *wanted])
                current, time_index = segment, segment.time_index(indexes[0])
                timing.begin(segment, indexes[0])
            cells += [""] * (len(segment.names) - len(cells))
            picked = [cells[index] for index in indexes]
            time_s = timing.seconds(cells[time_index])
            # Where a faster channel has more rows, the slower ones are padded with empty cells.
            if own_time:
                yield number, picked
            elif any(picked) or cells[time_index]:
                yield number, [repr(time_s) if math.isfinite(time_s) else cells[time_index], *picked]

    rows = timed_rows()
    head = list(islice(rows, 20))
    time = replace(own_time[0], index=0) if own_time else Column(0, TIME)
    clock = Clock(place, [time], [cells for _, cells in head], settings)
    parser = GridParser(place, clock, [replace(column, index=k + 1) for k, column in enumerate(wanted)])
    for block in parser.blocks(chain(head, rows)):
        yield replace(block, origin=clock.origin or timing.origin(), progress=progress)


def _find(where: str, segment: _Segment, wanted: Sequence[Column]) -> list[int]:
    """A later segment may have the channels in another order."""
    columns = segment.columns()
    by_index = {column.index: column for column in columns}
    by_name = {column.name: column for column in columns}
    indexes = []
    for column in wanted:
        same = by_index.get(column.index)
        found = same if same and same.name == column.name else by_name.get(column.name)
        if found is None or found.stated_unit not in ("", column.stated_unit):
            raise InputError(
                f"{where}: this segment lacks {quoted(column.name)}, or has it in another unit; "
                "split the file here"
            )
        indexes.append(found.index)
    return indexes
