"""A process's dealings with whoever started it: systemd, `tes-daq run`, or a shell."""

import contextlib
import gc
import math
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator, Sequence

import structlog
import zmq

from daq_service.config import Config
from daq_service.errors import InputError, ServiceError
from daq_service.processes.runtime import lifeline
from daq_service.processes.runtime.lifeline import SUPERVISED, Notice
from daq_service.processes.runtime.logs import start_logging
from daq_service.processes.runtime.timers import sharpen_timers
from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.decoding import Decoder

# After a stop, how long a process waits for the others to finish, and how long it may take at all.
DRAIN_S = 3.0
ORPHAN_S = 8.0
# No wait is longer, so that a signal is acted on soon. With a slow source, waking is most of the work.
MAX_WAIT_S, SLOW_MAX_WAIT_S = 0.05, 0.5
# Python's usual one, with which a collection is too short to delay a tick. `tes-daq` starts with more.
WORKING_GC_THRESHOLD = 700

if sys.platform == "win32":
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
else:
    STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)

log = structlog.get_logger()


class Notifier:
    """The sd_notify protocol. Does nothing where nobody listens."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket: socket.socket | None = None
        if sys.platform != "win32" and address:
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.setblocking(False)
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        mine = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.every_s = min(1.0, int(watchdog_us) / 4e6) if mine and watchdog_us.isdecimal() else math.inf
        self._due_s = 0.0 if math.isfinite(self.every_s) else math.inf

    def send(self, message: str) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.sendto(message.encode(errors="replace"), self._address)

    def feed_watchdog(self, now_s: float) -> None:
        if now_s >= self._due_s:
            self._due_s = now_s + self.every_s
            self.send("WATCHDOG=1")

    def close(self) -> None:
        if self._socket:
            self._socket.close()


class Lifecycle:
    def __init__(self) -> None:
        self.supervised = os.environ.get(SUPERVISED) == "1"
        self.may_start = not self.supervised
        self.notifier = Notifier()
        self.context: sockets.Context = zmq.Context()
        self.decoder = Decoder(log.warning)
        self._ready = False
        self._max_wait_s = MAX_WAIT_S
        self._stop_s = math.inf
        if self.supervised:
            lifeline.hold(self._go, self._on_dismissal)

    def ready(self, **facts: object) -> None:
        """Until now a signal ends the process at once; from now on it asks the work loop to finish."""
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: self._on_signal())
        self._ready = True
        # What exists by now lives for ever, and looking through it would stall a tick for 50 ms.
        gc.freeze()
        gc.set_threshold(WORKING_GC_THRESHOLD)
        log.info("ready", **facts)
        self.notifier.send("READY=1")
        if self.supervised:
            lifeline.notify(Notice.READY)

    def beat(self) -> float:
        """Call in each round of the work loop, so that a hung one starves the watchdog. Gives the time."""
        now_s = steady_s()
        self.notifier.feed_watchdog(now_s)
        return now_s

    @property
    def stopping(self) -> bool:
        return math.isfinite(self._stop_s)

    @property
    def drains(self) -> bool:
        """Under `run` the end passes down the chain, behind the last sample. Otherwise each stands alone."""
        return self.supervised and self.may_start

    def stopped_for(self, seconds: float) -> bool:
        return steady_s() - self._stop_s >= seconds

    def should_end(self, upstream_ended: bool) -> bool:
        return (upstream_ended or self.stopped_for(DRAIN_S)) if self.drains else self.stopping

    def keep_pace(self, period_s: float | None) -> None:
        """Wake less often, if the source is slow."""
        self._max_wait_s = longest_wait_s(period_s)

    def wait(self, receivers: Sequence[sockets.Receiver], until_s: float = math.inf) -> None:
        began_s = steady_s()
        timeout_s = max(0.0, min(until_s - began_s, self._max_wait_s, self.notifier.every_s))
        sockets.wait(receivers, timeout_s)
        if steady_s() - began_s > timeout_s + MAX_WAIT_S:
            # The whole machine may have stalled. Give the others their turn before calling them late.
            sockets.wait(receivers, MAX_WAIT_S)

    def _request_stop(self) -> None:
        if not self.stopping:
            self._stop_s = steady_s()
            self.notifier.send("STOPPING=1")

    def _on_signal(self) -> None:
        if self.supervised and not self.stopping:
            lifeline.notify(Notice.SIGNALLED)
        self._request_stop()

    def _go(self) -> None:
        self.may_start = True

    def _on_dismissal(self) -> None:
        if self._ready:
            self._request_stop()
            time.sleep(ORPHAN_S)
        os._exit(1)


def longest_wait_s(period_s: float | None) -> float:
    return min(max((period_s or 0.0) / 4, MAX_WAIT_S), SLOW_MAX_WAIT_S)


@contextlib.contextmanager
def process(role: str, config: Config) -> Iterator[Lifecycle]:
    """Be the service's one `role`, with logging, and close every socket afterwards."""
    with sockets.claim(config.service.address, role):
        start_logging(role)
        sharpen_timers()
        life = Lifecycle()
        life.keep_pace(config.source_period_s)
        try:
            yield life
        except (InputError, ServiceError) as error:
            if not life.supervised:
                raise
            lifeline.notify(Notice.COMPLAINT, str(error))
            raise SystemExit(2 if isinstance(error, InputError) else 1) from None
        finally:
            life.context.destroy()
            life.notifier.close()
        log.info("stopped")
