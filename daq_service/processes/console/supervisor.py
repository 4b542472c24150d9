"""`tes-daq run`: starts the four processes, shows their work, and leaves none behind."""

import contextlib
import functools
import math
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence

import structlog
from rich.console import Console

from daq_service.config import Config
from daq_service.errors import InputError, ServiceError
from daq_service.processes.console.child import Child
from daq_service.processes.console.display import print_line, showing, terminal
from daq_service.processes.console.starting import showing_start
from daq_service.processes.runtime.lifecycle import (
    MAX_WAIT_S,
    ORPHAN_S,
    STOP_SIGNALS,
    Notifier,
    longest_wait_s,
)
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
        stop, news = _stop_on_signals(), threading.Event()
        children: list[Child] = []
        try:
            for role in ROLES:
                children.append(Child(role, arguments[role], show_line, news))
            if _await_readiness(children, console, stop, news):
                log.info("running", address=config.service.address, stop_with="Ctrl-C")
                log.info(hint)
                _watch(config, children, console, duration_s or math.inf, stop)
            failed = next((child for child in children if child.has_failed()), None)
        finally:
            _stop(children)
        _raise_for(failed, children, asked=stop.is_set())


def _stop_on_signals() -> threading.Event:
    stop, numbers = threading.Event(), list(STOP_SIGNALS)
    # Under nohup, a hang-up is to be ignored.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: stop.set())
    return stop


def _await_readiness(
    children: list[Child], console: Console, stop: threading.Event, news: threading.Event
) -> bool:
    log.info("starting")
    with showing_start(console, steady_s()) as start:
        while waiting := [child.role for child in children if not child.ready]:
            if stop.is_set() or not all(child.is_working() for child in children):
                return False
            start.refresh(waiting, steady_s())
            news.wait(MAX_WAIT_S)
            news.clear()
    for child in children:
        child.tell(go=True)
    return True


def _watch(
    config: Config, children: list[Child], console: Console, duration_s: float, stop: threading.Event
) -> None:
    notifier = Notifier()
    notifier.send("READY=1")
    end_s = steady_s() + duration_s
    with contextlib.closing(notifier), showing(config.service.local_address, console) as display:
        while not stop.is_set() and all(child.is_working() for child in children):
            time.sleep(max(0.0, min(longest_wait_s(display.period_s), notifier.every_s, end_s - steady_s())))
            if steady_s() >= end_s:
                return
            notifier.feed_watchdog(steady_s())
            display.refresh()


def _stop(children: list[Child]) -> None:
    for child in children:
        child.tell(go=False)
    deadline_s = steady_s() + ORPHAN_S
    for child in children:
        child.reap(deadline_s)


def _raise_for(failed: Child | None, children: list[Child], asked: bool) -> None:
    """The first to fail is the one to blame."""
    if not all(child.ready for child in children) and asked:
        return
    failed = failed or next((child for child in children if child.has_failed()), None)
    if failed is None:
        # A signal to the whole group reaches the children too.
        if not asked and (role := next((child.role for child in children if child.signalled), None)):
            raise ServiceError(f"the {role} was told to stop, so the run was stopped")
        return
    if failed.complaint:
        raise (InputError if failed.process.returncode == 2 else ServiceError)(failed.complaint)
    raise ServiceError(f"the {failed.role} {failed.ending}, so the run was stopped")
