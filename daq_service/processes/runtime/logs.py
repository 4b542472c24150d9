"""Log lines on standard output, written so that a stuck terminal or a full disk holds up nobody."""

import atexit
import contextlib
import os
import queue
import sys
import threading
from collections.abc import Callable

import structlog
from structlog.typing import EventDict, Processor

from daq_service.processes.runtime import journal

MAX_WAITING_LINES = 1000
FLUSH_TIMEOUT_S = 1.0
SYSLOG_PRIORITY = {"error": journal.ERROR, "warning": journal.WARNING}


def start_logging(process: str, write: Callable[[str], None] | None = None) -> None:
    def name_process(logger: object, level: str, event: EventDict) -> EventDict:
        return {**event, "logger": process}

    render = structlog.dev.ConsoleRenderer(colors=False, sort_keys=False, pad_event_to=0)

    def for_journal(logger: object, level: str, event: EventDict) -> str:
        return journal.at_level(SYSLOG_PRIORITY.get(level, journal.INFO), render(logger, level, event))

    processors: list[Processor] = [structlog.processors.add_log_level, name_process]
    if journal.is_journal(sys.stdout):
        processors.append(for_journal)
    else:
        processors += [structlog.processors.TimeStamper("%Y-%m-%d %H:%M:%S", utc=False), render]
    writer = _BackgroundWriter(write or write_line)
    structlog.configure(processors=processors, logger_factory=lambda *_: writer)


def flush_log() -> None:
    """Let the waiting lines out, so that what is written next comes after them."""
    if isinstance(writer := structlog.get_config()["logger_factory"](), _BackgroundWriter):
        writer.flush()


def write_line(line: str) -> None:
    # In one call, so that the lines of several processes do not mix.
    os.write(sys.stdout.fileno(), f"{line}\n".encode(errors="backslashreplace"))


class _BackgroundWriter:
    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._lines: queue.Queue[str | threading.Event] = queue.Queue(MAX_WAITING_LINES)
        threading.Thread(target=self._work, daemon=True).start()
        atexit.register(self.flush)

    def info(self, line: str | threading.Event) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    warning = error = info

    def _work(self) -> None:
        while True:
            line = self._lines.get()
            with contextlib.suppress(OSError):
                self._write(line) if isinstance(line, str) else line.set()

    def flush(self) -> None:
        self.info(reached := threading.Event())
        reached.wait(FLUSH_TIMEOUT_S)
