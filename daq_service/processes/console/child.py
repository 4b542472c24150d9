"""One of the processes that `tes-daq run` starts, as `run` sees it."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from daq_service.processes.runtime.lifeline import SUPERVISED, Notice, split_notice
from daq_service.steady import steady_s

# How long its last lines may take to be shown.
LAST_LINES_S = 1.0
# Windows gives a crash, such as 0xC0000005, as a status from here on.
_FIRST_CRASH_STATUS = 0x80000000


class Child:
    """Its lines go to `show_line`, or without one to our own output. `news` is set at each notice."""

    def __init__(
        self,
        role: str,
        arguments: Sequence[str],
        show_line: Callable[[str], None] | None,
        news: threading.Event,
    ) -> None:
        self.role = role
        self._show_line = show_line
        self._news = news
        self._notices: dict[Notice, str] = {}
        # Only `run` itself speaks to systemd.
        environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("WATCHDOG_", "NOTIFY_SOCKET"))
        }
        with _deaf_to_the_terminal() as flags:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "daq_service", role, *arguments],
                env=environment | {SUPERVISED: "1"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE if show_line else None,
                stderr=subprocess.PIPE,
                creationflags=flags,
            )
        self._readers = [
            threading.Thread(target=read, daemon=True) for read in (self._read_errors, self._read_output)
        ]
        for reader in self._readers:
            reader.start()

    @property
    def ready(self) -> bool:
        return Notice.READY in self._notices

    @property
    def signalled(self) -> bool:
        return Notice.SIGNALLED in self._notices

    @property
    def complaint(self) -> str:
        return self._notices.get(Notice.COMPLAINT, "")

    @property
    def ending(self) -> str:
        """How it ended, in words."""
        status = self.process.returncode
        if status < 0:
            return f"died of signal {-status} ({signal.strsignal(-status)})"
        return f"crashed ({status:#x})" if status >= _FIRST_CRASH_STATUS else f"ended with status {status}"

    def has_failed(self) -> bool:
        return self.process.poll() not in (None, 0)

    def is_working(self) -> bool:
        return self.process.poll() is None and not self.signalled

    def tell(self, go: bool) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            if go:
                os.write(self.process.stdin.fileno(), b"\n")
            else:
                self.process.stdin.close()

    def reap(self, deadline_s: float) -> None:
        try:
            self.process.wait(max(0.0, deadline_s - steady_s()))
        except subprocess.TimeoutExpired:
            # In a venv on Windows this is only a launcher, but that takes its Python with it.
            self.process.kill()
            self.process.wait()
        for reader in self._readers:
            reader.join(LAST_LINES_S)

    def _read_errors(self) -> None:
        for line in self.process.stderr or ():
            other, notice, text = split_notice(line)
            if notice:
                self._notices[notice] = text
                self._news.set()
            if other:
                self._show(other)

    def _read_output(self) -> None:
        for line in self.process.stdout or ():
            self._show(line)

    def _show(self, line: bytes) -> None:
        with contextlib.suppress(OSError):
            if self._show_line:
                self._show_line(line.decode(errors="replace").rstrip())
            else:
                os.write(sys.stderr.fileno(), line)


@contextlib.contextmanager
def _deaf_to_the_terminal() -> Iterator[int]:
    """A child that is started in here, with the flags given, leaves Ctrl-C and a closed window to `run`."""
    if sys.platform == "win32":
        # It gets a hidden console of its own. With none at all, a venv's launcher would open a window.
        yield subprocess.CREATE_NO_WINDOW
    else:
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
        try:
            yield 0
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
