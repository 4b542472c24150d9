"""`tes-daq run`: starts the four processes, shows their work, and leaves none behind."""

import contextlib
import functools
import math
import os
import secrets
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence

import structlog
from rich.console import Console

from daq_service.config import Config
from daq_service.errors import InputError, ServiceError
from daq_service.processes.console.display import print_line, showing, terminal
from daq_service.processes.console.starting import showing_start
from daq_service.processes.runtime.lifecycle import COMPLAINT, MAX_WAIT_S, ORPHAN_S, SUPERVISED, Notifier
from daq_service.processes.runtime.logs import start_logging
from daq_service.steady import steady_s
from daq_service.wire.sockets import claim

ROLES = ("publisher", "daq", "estimator", "recorder")

log = structlog.get_logger()


def supervise(
    config: Config, arguments: Mapping[str, Sequence[str]], duration_s: float | None, hint: str
) -> None:
    """`arguments` are each role's command line. `duration_s` counts from when all are ready."""
    with claim(config.service.address, "run"):
        for role in ROLES:
            claim(config.service.address, role).close()
        console = terminal()
        show_line = functools.partial(print_line, console) if console.is_terminal else None
        start_logging("run", show_line)
        stop = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            # Under nohup, a hang-up is to be ignored.
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, lambda *_: stop.set())
        children: list[_Child] = []
        try:
            for role in ROLES:
                children.append(_Child(role, arguments[role], show_line))
            if _await_readiness(children, console, stop):
                log.info("running", address=config.service.address, stop_with="Ctrl-C")
                log.info(hint)
                _watch(config, children, console, duration_s or math.inf, stop)
            failed = next((child for child in children if child.has_failed()), None)
        finally:
            _stop(children)
        _raise_for(failed, children, asked=stop.is_set())


class _Child:
    def __init__(self, role: str, arguments: Sequence[str], show_line: Callable[[str], None] | None) -> None:
        self.role = role
        self.ready = False
        self.signalled = False
        self.complaint = ""
        self._dismissed = False
        self.notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        name = f"tes-daq/notify/{secrets.token_hex(8)}"
        self.notices.bind(f"\0{name}")
        environment = {key: value for key, value in os.environ.items() if not key.startswith("WATCHDOG_")}
        # Ctrl-C goes to the whole group. The children inherit this mask, and leave it to their parent.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "daq_service", role, *arguments],
                env=environment | {SUPERVISED: "1", "NOTIFY_SOCKET": f"@{name}"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE if show_line else None,
                stderr=subprocess.STDOUT if show_line else None,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._relay = threading.Thread(target=self._relay_lines, args=(show_line,), daemon=True)
        self._relay.start()

    def has_failed(self) -> bool:
        return self.process.poll() not in (None, 0)

    def is_working(self) -> bool:
        self.read_notices()
        return self.process.poll() is None and not self.signalled

    def read_notices(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while notice := self.notices.recv(65536, socket.MSG_DONTWAIT).decode(errors="replace"):
                self.ready |= notice == "READY=1"
                self.signalled |= notice == "STOPPING=1" and not self._dismissed
                if notice.startswith(COMPLAINT):
                    self.complaint = notice.removeprefix(COMPLAINT)

    def tell(self, go: bool) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            if go:
                os.write(self.process.stdin.fileno(), b"\n")
            else:
                # A child that has said it is stopping, and is gone already, was not stopped by us.
                self.read_notices()
                self._dismissed = True
                self.process.stdin.close()

    def reap(self, deadline_s: float) -> None:
        try:
            self.process.wait(max(0.0, deadline_s - steady_s()))
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._relay.join(1.0)
        self.read_notices()
        self.notices.close()

    def _relay_lines(self, show_line: Callable[[str], None] | None) -> None:
        if show_line and self.process.stdout:
            for line in self.process.stdout:
                with contextlib.suppress(OSError):
                    show_line(line.decode(errors="replace").rstrip())


def _await_readiness(children: list[_Child], console: Console, stop: threading.Event) -> bool:
    log.info("starting")
    with showing_start(console, steady_s()) as start:
        while waiting := [child.role for child in children if not child.ready]:
            if stop.is_set() or not all(child.is_working() for child in children):
                return False
            start.refresh(waiting, steady_s())
            select.select([child.notices for child in children], [], [], MAX_WAIT_S)
            for child in children:
                child.read_notices()
    for child in children:
        child.tell(go=True)
    return True


def _watch(
    config: Config, children: list[_Child], console: Console, duration_s: float, stop: threading.Event
) -> None:
    notifier = Notifier()
    notifier.send("READY=1")
    end_s = steady_s() + duration_s
    with contextlib.closing(notifier), showing(config.service.local_address, console) as display:
        while not stop.is_set() and all(child.is_working() for child in children):
            time.sleep(max(0.0, min(MAX_WAIT_S, end_s - steady_s())))
            if steady_s() >= end_s:
                return
            notifier.feed_watchdog(steady_s())
            display.refresh()


def _stop(children: list[_Child]) -> None:
    for child in children:
        child.tell(go=False)
    deadline_s = steady_s() + ORPHAN_S
    for child in children:
        child.reap(deadline_s)


def _raise_for(failed: _Child | None, children: list[_Child], asked: bool) -> None:
    """The first to fail is the one to blame."""
    if not all(child.ready for child in children) and asked:
        return
    failed = failed or next((child for child in children if child.has_failed()), None)
    if failed is None:
        # A signal to the whole group reaches the children too.
        if not asked and (role := next((child.role for child in children if child.signalled), None)):
            raise ServiceError(f"the {role} was told to stop, so the run was stopped")
        return
    status = failed.process.returncode
    if failed.complaint:
        raise (InputError if status == 2 else ServiceError)(failed.complaint)
    how = (
        f"died of signal {-status} ({signal.strsignal(-status)})"
        if status < 0
        else f"ended with status {status}"
    )
    raise ServiceError(f"the {failed.role} {how}, so the run was stopped")
