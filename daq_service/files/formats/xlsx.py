"""Excel workbooks, including those that NI's TDM importer makes from a TDMS file."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from daq_service.config import Config
from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.formats.grid import GridParser
from daq_service.files.formats.groups import by_clock
from daq_service.files.formats.header import Header, find_header, head_of
from daq_service.files.formats.points import layout_of, open_points
from daq_service.files.time.clock import Clock, declared_times
from daq_service.sheets.cells import cell_at, parse_number
from daq_service.sheets.marks import Marks, Typed
from daq_service.sheets.rows import Row
from daq_service.sheets.sheet import Column, Place, Rows, Sheet, listed, quoted
from daq_service.sheets.stamps import StampReader
from daq_service.units import unit_among

# Everything but the worksheets is held in memory whole.
MAX_PART_BYTES = 2**27
MAX_COMPRESSION = 200
MAX_ROWS = 2**20

# A channel's properties, by its name.
Properties = dict[str, dict[str, str]]


def open_xlsx(path: Path, config: Config) -> list[Sheet]:
    sheets = []
    groups: dict[str, Properties] = {}
    with _workbook(path) as workbook:
        for worksheet in workbook.worksheets:
            place = Place(path, worksheet.title, "row")
            head = head_of(_rows(worksheet))
            if head and head[0][1][0] == "Root Name":
                groups = _imported_groups(_rows(worksheet))
            elif header := find_header(place, head, config):
                properties = _properties_of(header, groups)
                units = {name: unit_among(entries) for name, entries in properties.items()}
                named = (
                    replace(c, stated_unit=c.stated_unit or units.get(c.name, "")) for c in header.columns
                )
                sheets += _sheets(place, replace(header, columns=tuple(named)), properties, config)
    return sheets


def _sheets(place: Place, header: Header, properties: Properties, config: Config) -> list[Sheet]:
    def body(_: Sequence[str] = ()) -> Iterator[Row]:
        with _workbook(place.path) as workbook:
            yield from (row for row in _rows(workbook[place.part]) if row[0] >= header.first_row)

    marks = Marks(place, enumerate(header.head), config.files.decimal_mark, point_is_usual=True)
    header = replace(header, head=marks.plain_head(header.head))
    if layout := layout_of(place, header, config):
        return [open_points(place, header, layout, body, marks, config.files)]
    return [
        Sheet(
            place,
            columns,
            partial(_read, place, header, columns, properties, marks, config.files),
            header.peek,
        )
        for columns in by_clock(place, header)
    ]


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            parts = zipfile.ZipFile(file).infolist()
            if not any(part.filename.startswith(("xl/", "[Content_Types]")) for part in parts):
                names = [part.filename for part in parts]
                if "content.xml" in names:
                    raise InputError(f"{path} is an OpenDocument file: save it as .xlsx or CSV")
                raise InputError(f"{path} is a zip archive: unpack it first, and give {listed(names)}")
            for part in parts:
                streamed = "worksheets/" in part.filename
                limit = max(MAX_PART_BYTES, streamed * MAX_COMPRESSION * part.compress_size)
                if part.file_size > limit:
                    raise InputError(
                        f"{path}: {quoted(part.filename)} unpacks to too much; save the run as CSV"
                    )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They are about styles and extensions.
                workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            yield workbook
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl passes on whatever the zip and XML parsers raise.
        raise InputError(
            f"{path}: not a sound .xlsx workbook ({quoted(str(error))}); save it again, as .xlsx or CSV"
        ) from None


def _rows(worksheet: Any) -> Iterator[Row]:
    # Programs other than Excel often state a sheet's size wrongly.
    worksheet.reset_dimensions()
    for number, values in zip(range(1, MAX_ROWS + 1), worksheet.iter_rows(values_only=True), strict=False):
        cells = [_text(value) for value in values]
        if "".join(cells).strip():
            yield number, cells


def _text(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return Typed(value)
    return "" if value is None else str(value)


def _imported_groups(rows: Iterator[Row]) -> dict[str, Properties]:
    """The importer's first sheet has, for each group, its name and then a table of its channels."""
    groups: dict[str, Properties] = {}
    above, keys = "", None
    channels: Properties = {}
    for _, cells in rows:
        if cells[:2] == ["Channel", "Datatype"]:
            keys, channels = cells, groups.setdefault(above, {})
        elif keys and cell_at(cells, 1).startswith("DT_"):
            channels[" ".join(cells[0].split())] = dict(zip(keys, cells, strict=False))
        above = cells[0]
    return groups


def _properties_of(header: Header, groups: dict[str, Properties]) -> Properties:
    """Sheets get renamed and their names cut short, so a group is known by its channels."""
    names = {column.name for column in header.columns}
    return max(groups.values(), key=lambda channels: len(names & channels.keys()), default={})


def _read(
    place: Place,
    header: Header,
    columns: Sequence[Column],
    properties: Properties,
    marks: Marks,
    settings: Files,
    wanted: Sequence[Column],
) -> Iterator[Rows]:
    waveform = properties.get(wanted[0].name, {})
    step_s = parse_number(waveform.get("wf_increment", "")) or np.nan
    stamps = StampReader(place, None)
    if 1e-5 <= step_s <= 1e3 and not declared_times(columns, settings):
        settings = settings.model_copy(update={"rate_Hz": 1 / step_s})
        stamps.seconds(waveform.get("wf_start_time", ""))
    parser = GridParser(place, Clock(place, columns, header.head, settings), wanted, marks)
    with _workbook(place.path) as workbook:
        worksheet = workbook[place.part]
        length = worksheet.max_row or MAX_ROWS
        for rows in parser.blocks(row for row in _rows(worksheet) if row[0] >= header.first_row):
            progress = min(1.0, rows.number.max(initial=0) / length)
            yield replace(rows, origin=rows.origin or stamps.origin(), progress=progress)
