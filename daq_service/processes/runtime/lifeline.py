"""The two pipes between `tes-daq run` and each of its children, and the child's end of them.

On the child's standard input a byte means go, and the end means stop, so the death of `run` is a stop too.
On its standard error, among whatever else is written there, go its notices.
"""

import contextlib
import json
import os
import threading
from collections.abc import Callable
from enum import StrEnum

# Set to 1 in each child's environment.
SUPERVISED = "TES_DAQ_SUPERVISED"

_STDIN, _STDERR = 0, 2
_MARK = b"\0tes-daq notice "


class Notice(StrEnum):
    READY = "ready"
    # Somebody other than `run` has told it to stop.
    SIGNALLED = "signalled"
    # It leaves it to `run` to say what went wrong.
    COMPLAINT = "complaint"


def notify(notice: Notice, text: str = "") -> None:
    with contextlib.suppress(OSError):
        os.write(_STDERR, _MARK + json.dumps([notice, text]).encode() + b"\n")


def split_notice(line: bytes) -> tuple[bytes, Notice | None, str]:
    """Of a line of a child's standard error: what is no notice, the notice, and its text."""
    other, _, encoded = line.partition(_MARK)
    try:
        notice, text = json.loads(encoded)
    except ValueError:
        return line, None, ""
    return other, Notice(notice), text


def hold(on_go: Callable[[], None], on_end: Callable[[], None]) -> None:
    """Listen to `run`, on a thread of its own."""
    # On Windows, a library that is being loaded asks what standard input is, and would wait for our read.
    pipe, nothing = os.dup(_STDIN), os.open(os.devnull, os.O_RDONLY)
    os.dup2(nothing, _STDIN)
    os.close(nothing)

    def listen() -> None:
        with contextlib.suppress(OSError):
            while os.read(pipe, 1):
                on_go()
        on_end()

    threading.Thread(target=listen, daemon=True).start()
