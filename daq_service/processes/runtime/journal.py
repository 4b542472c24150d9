"""Levels for systemd's journal, which takes each line as a message and reads its level from a prefix."""

import contextlib
import io
import os
import re
import sys
from typing import TextIO

ERROR, WARNING, INFO = 3, 4, 6

_PREFIX = re.compile(r"<[0-7]>")


def is_journal(stream: TextIO | None) -> bool:
    """The variable alone proves nothing: a terminal inherits it from the desktop's unit."""
    with contextlib.suppress(OSError, ValueError):
        if stream is not None:
            found = os.fstat(stream.fileno())
            return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"
    return False


def at_level(level: int, text: str) -> str:
    return re.sub(r"(?m)^(?=.)", f"<{level}>", text)


def level_standard_streams() -> None:
    """Make each line that is printed to the journal news, or on standard error an error."""
    if isinstance(sys.stdout, io.TextIOWrapper) and is_journal(sys.stdout):
        sys.stdout = _Levelled(sys.stdout, INFO)
    if isinstance(sys.stderr, io.TextIOWrapper) and is_journal(sys.stderr):
        sys.stderr = _Levelled(sys.stderr, ERROR)


class _Levelled(io.TextIOWrapper):
    """Gives its level to each line that has none."""

    def __init__(self, stream: io.TextIOWrapper, level: int) -> None:
        super().__init__(stream.buffer, stream.encoding, stream.errors, line_buffering=True)
        self._level = level
        self._mid_line = False

    def write(self, text: str) -> int:
        # click writes bytes to see whether a stream is binary, and this raises the TypeError that it expects.
        for line in re.findall(r".*\n|.+", text):
            super().write(line if self._mid_line or _PREFIX.match(line) else at_level(self._level, line))
            self._mid_line = not line.endswith("\n")
        return len(text)
