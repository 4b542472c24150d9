"""Telling a file's format from its first bytes. Each format's library is imported only when it is needed."""

from collections.abc import Sequence
from pathlib import Path

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.sheets.sheet import Sheet, listed, quoted
from daq_service.sheets.text import is_text, read_lines
from daq_service.units import name_key

MCAP_MAGIC = b"\x89MCAP"
_NOT_READ = {
    b"TDSh": "a TDMS index: give the .tdms file beside it",
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"MATLAB": "a MAT file, which is for MATLAB alone: give the run as CSV or TDMS",
}


def is_recorded(path: Path) -> bool:
    """True of a recording or a folder of them. Unlike `is_recording`, this does not import their reader."""
    if path.is_dir() and not any(path.glob("*.mcap")):
        raise InputError(f"{path}: a folder with no recording in it; name the run's files instead")
    return path.is_dir() or path.suffix.lower() == ".mcap" or _start_of(path).startswith(MCAP_MAGIC)


def open_sheets(paths: Sequence[Path], config: Config) -> list[Sheet]:
    """Every sheet with data in these files; in a file that has `files.sheet`, that one alone."""
    sheets: list[Sheet] = []
    for path in {path.resolve(): path for path in paths}.values():
        found = _open(path, config)
        if not found:
            raise InputError(f"{path}: found no samples in it")
        wanted = name_key(config.files.sheet or "")
        parts = list(dict.fromkeys(sheet.place.part for sheet in found))
        if wanted and len(parts) > 1:
            found = [sheet for sheet in found if name_key(sheet.place.part) == wanted]
            if not found:
                sheet = quoted(config.files.sheet or "")
                raise InputError(f"{path}: files.sheet is {sheet}, but the file has {listed(parts)}")
        sheets += found
    return sheets


def _start_of(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not an ordinary file; save the run to one first")
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None


def _open(path: Path, config: Config) -> list[Sheet]:
    start = _start_of(path)
    if not start.strip(b"\0"):
        raise InputError(f"{path}: the file is empty")
    for magic, reason in _NOT_READ.items():
        if start.startswith(magic) and not is_text(start):
            raise InputError(f"{path} is {reason}")
    if start.startswith(b"TDSm"):
        from daq_service.files.formats.tdms import open_tdms

        return open_tdms(path, config)
    if start.startswith(b"PK\x03\x04"):
        from daq_service.files.formats.xlsx import open_xlsx

        return open_xlsx(path, config)
    if not is_text(start):
        raise InputError(
            f"{path}: not a format that can be read: give CSV, TSV, TDMS, LVM, xlsx or a recording"
        )
    top = next(read_lines(path, config.files.encoding), None)
    if top and top.texts[0].lstrip('" ').lower().startswith("labview measurement"):
        from daq_service.files.formats.lvm import open_lvm

        return open_lvm(path, config)
    from daq_service.files.formats.delimited import open_delimited

    return open_delimited(path, config)
