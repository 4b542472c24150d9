"""Lines from a text file, in whatever encoding and with whatever line ends it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from daq_service.errors import InputError
from daq_service.sheets.sheet import Place, warn

MAX_LINE_CHARACTERS = 2**20
CHARACTERS_PER_READ = 2**19
# Fewer zero bytes together are a string's end or a glitch on a serial line, not a hole in the file.
_HOLE = "\0" * 4
_HOLES = re.compile(f"{_HOLE}+")
_CONTROL = re.compile("[\x01-\x08\x0e-\x1f\x7f]")


@dataclass(frozen=True)
class Lines:
    """`first` is the number of the first line. `ended` is false if the file stops without a line end."""

    first: int
    texts: list[str]
    ended: bool = True
    progress: float = 1.0


def read_lines(path: Path, encoding: str | None) -> Iterator[Lines]:
    """A byte-order mark outranks `encoding`. With neither: UTF-8, and Windows-1252 where it is not that."""
    number, rest, whole, size = 1, "", "", path.stat().st_size
    with path.open("rb") as binary, ExitStack() as stack:
        encoding = _marked_encoding(binary.peek()[:4096]) or encoding
        errors = "replace" if encoding else "tes-daq-western"
        file = stack.enter_context(io.TextIOWrapper(binary, encoding or "utf-8", errors))
        while text := _read(file, path):
            # Joined files leave byte-order marks, and DOS ends with Ctrl-Z.
            text = rest + text.replace("\ufeff", "").replace("\x1a", "")
            zeros = "\0" in text
            *texts, rest = (_HOLES.sub(_HOLE, text) if zeros else text).split("\n")
            if zeros:
                texts = _without_holes(Place(path), number, texts, whole)
            whole = texts[-1] if texts else whole
            if len(texts[0] if texts else rest) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{path}, line {number}: longer than the limit of {MAX_LINE_CHARACTERS} characters; "
                    "a table has one row on each line"
                )
            if texts:
                yield Lines(number, texts, progress=binary.tell() / max(size, binary.tell()))
            number += len(texts)
    if rest := _without_holes(Place(path), number, [rest], whole)[0]:
        yield Lines(number, [rest], ended=False)


def _without_holes(place: Place, first: int, texts: list[str], whole: str) -> list[str]:
    """A power cut leaves part of a row and then zeros, after which the logger may go on with a whole row.

    `whole` is the line before these, to show what a whole row is like.
    """
    # Some loggers pad every line or cell with zeros.
    padded = sum(_HOLE in text for text in texts) > 2 + len(texts) / 2
    kept = []
    for number, text in enumerate(texts, first):
        if _HOLE in text and not padded:
            before, _, text = text.rpartition(_HOLE)
            separator = next((mark for mark in "\t;|," if mark in whole), " ")
            torn = bool(before.strip("\0 "))
            if torn and text.count(separator) != whole.count(separator):
                text = ""
            if torn:
                warn(
                    f"{place.at(number)}: a row was cut short by zero bytes, as in a power cut, and left out"
                )
        kept.append(text.replace("\0", ""))
        whole = kept[-1] or whole
    return kept


def without_junk(place: Place, lines: Lines) -> Lines:
    """After a crash, a file may hold blocks of other files. From the first such line, only rows are kept."""

    def is_junk(text: str) -> bool:
        # A terminal frames or colours sound rows with a few kinds of control character.
        return len(set(_CONTROL.findall(text))) > 2

    def is_row(text: str) -> bool:
        return not is_junk(text) and sum(map(str.isdigit, text)) > 3 + len(text) / 5

    first = next((k for k, text in enumerate(lines.texts) if is_junk(text)), None)
    if first is None:
        return lines
    warn(f"{place}: part of it is not text, as after a crash; the rows around that were read")
    rest = [text if is_row(text) else "" for text in lines.texts[first:]]
    return replace(lines, texts=lines.texts[:first] + rest)


def is_text(start: bytes) -> bool:
    """True if it is text throughout or, being damaged further on, in its first lines."""
    text = start.decode(_marked_encoding(start) or "latin-1", errors="replace").rstrip("\0")
    text = _HOLES.sub("", text) if "\n" in text.partition(_HOLE)[0] else text
    if _CONTROL.split(text, 1)[0].partition("\0")[0].count("\n") > 4:
        return True
    return sum(character < "\t" or "\r" < character < " " for character in text) <= 1 + len(text) / 50


def _read(file: io.TextIOBase, path: Path) -> str:
    try:
        return file.read(CHARACTERS_PER_READ)
    except UnicodeError as error:
        raise InputError(f"{path}: cannot decode it ({error}); check files.encoding") from None


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    # Without a mark, UTF-16 shows in the zeros of every other byte.
    start = start.rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("tes-daq-western", _as_western)
