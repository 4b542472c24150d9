"""The sockets to the one sender. None of them ever waits, and time is an argument."""

import contextlib
import math
import select
import socket
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import structlog

from daq_service.config.pushed import Pushed
from daq_service.errors import ServiceError

RECEIVE_BYTES = 2**16
# So that a flood cannot hold up the daq's other work.
MAX_READS_AT_ONCE = 64
MAX_UNSENT_BYTES = 2**20
CALL_EVERY_S = 0.5
CALL_TIMEOUT_S = 3.0
# An aborted VI leaves its connection open, so a sender that is silent this much longer than usual may be
# replaced.
PATIENCE_S = 2.0

log = structlog.get_logger()


@dataclass(eq=False)
class Peer:
    """One connection, or over UDP one address. Nothing carries over from one peer to the next."""

    address: tuple[str, int]
    heard_s: float
    silences_s: deque[float] = field(default_factory=lambda: deque([0.0], maxlen=100))

    def __str__(self) -> str:
        return f"{self.address[0]} port {self.address[1]}"

    def hear(self, now_s: float) -> None:
        self.silences_s.append(now_s - self.heard_s)
        self.heard_s = now_s

    def may_be_replaced(self, now_s: float) -> bool:
        """The second longest silence counts, for the longest may have been a fault."""
        return now_s - self.heard_s > PATIENCE_S + 2 * sorted(self.silences_s)[-2:][0]


class Link:
    """`peer` is the sender, while there is one."""

    def __init__(self, settings: Pushed) -> None:
        self.peer: Peer | None = None
        self._settings = settings
        self._family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        self._call_at_s = -math.inf
        self._refusal = ""

    @property
    def sockets(self) -> list[socket.socket]:
        """`receive` has work when one of these can be read."""
        raise NotImplementedError

    def receive(self, now_s: float) -> Iterator[tuple[Peer, bytes]]:
        """What has come: over TCP all of it at once, and over UDP each datagram."""
        raise NotImplementedError

    def send(self, message: bytes) -> None:
        """To `peer`, whole or not at all."""
        raise NotImplementedError

    def hang_up(self, why: str) -> None:
        if self.peer:
            log.warning("the sender is gone", sender=str(self.peer), reason=why)
        self.peer = None

    def close(self) -> None:
        for each in self.sockets:
            each.close()

    def _admits(self, address: tuple[str, int], now_s: float) -> bool:
        """If so, it is `peer` from now on."""
        if not (self._settings.connect or self._settings.allows(address[0])):
            why = f"{address[0]} is not among pushed.senders"
        elif self.peer and not self.peer.may_be_replaced(now_s):
            why = f"{self.peer} is sending, and there can be only one sender"
        else:
            self.hang_up("it has fallen silent, and another has come")
            self.peer = Peer(address, now_s)
            log.info("a sender has come", sender=str(self.peer))
            return True
        if why != self._refusal:
            log.warning("refused a sender", sender=f"{address[0]} port {address[1]}", reason=why)
        self._refusal = why
        return False


def open_link(settings: Pushed) -> Link:
    try:
        if settings.protocol == "udp":
            return _Udp(settings)
        return _Calling(settings) if settings.connect else _Listening(settings)
    except OSError as error:
        raise ServiceError(
            f"cannot use {settings.place}: {error.strerror}; stop what holds it, such as a running tes-daq, "
            "or see host and port under [pushed]"
        ) from None


class _Tcp(Link):
    def __init__(self, settings: Pushed) -> None:
        super().__init__(settings)
        self._connection: socket.socket | None = None
        # Where the next sender will come from.
        self._door: socket.socket | None = None
        self._unsent = bytearray()
        self._clogged = False

    @property
    def sockets(self) -> list[socket.socket]:
        return list(filter(None, (self._connection, self._door)))

    def receive(self, now_s: float) -> Iterator[tuple[Peer, bytes]]:
        if self._connection and self.peer:
            self.send(b"")
            received = b""
            try:
                while len(received) < RECEIVE_BYTES and (more := self._connection.recv(RECEIVE_BYTES)):
                    received += more
                ending = "it closed the connection"
            except OSError as error:
                ending = "" if isinstance(error, BlockingIOError) else str(error.strerror)
            if received:
                self.peer.hear(now_s)
                yield self.peer, received
                if ending:
                    # The end, if that is what it was, shows again. Until then a successor must wait.
                    return
            elif ending:
                self.hang_up(ending)
        self._look_for_sender(now_s)

    def send(self, message: bytes) -> None:
        if len(self._unsent) < MAX_UNSENT_BYTES:
            self._unsent += message
        elif not self._clogged:
            self._clogged = True
            log.warning("the sender does not read its answers, so some are dropped; see pushed.reply")
        if self._connection and self._unsent:
            # A broken connection shows when it is read.
            with contextlib.suppress(OSError):
                del self._unsent[: self._connection.send(self._unsent)]

    def hang_up(self, why: str) -> None:
        super().hang_up(why)
        if self._connection:
            self._connection.close()
        self._connection, self._unsent, self._clogged = None, bytearray(), False

    def _look_for_sender(self, now_s: float) -> None:
        raise NotImplementedError

    def _take(self, connection: socket.socket, address: tuple[str, int], now_s: float) -> None:
        if not self._admits(address, now_s):
            connection.close()
            return
        self._connection = connection
        with contextlib.suppress(OSError):
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class _Listening(_Tcp):
    def __init__(self, settings: Pushed) -> None:
        super().__init__(settings)
        self._door = socket.create_server((settings.host, settings.port), family=self._family)
        self._door.setblocking(False)

    def _look_for_sender(self, now_s: float) -> None:
        assert self._door
        with contextlib.suppress(OSError):
            connection, address = self._door.accept()
            self._take(connection, address[:2], now_s)


class _Calling(_Tcp):
    """A silent sender is called again, and keeps its first connection until it speaks on the second."""

    def _look_for_sender(self, now_s: float) -> None:
        address = (self._settings.host, self._settings.port)
        wanted = self.peer is None or self.peer.may_be_replaced(now_s)
        try:
            if self._door and wanted:
                if self._has_answered(self._door, now_s):
                    connection, self._door = self._door, None
                    self._take(connection, address, now_s)
            elif self._door:
                raise ConnectionAbortedError
            elif wanted and now_s >= self._call_at_s:
                self._call_at_s = now_s + CALL_EVERY_S
                self._door = socket.socket(self._family)
                self._door.setblocking(False)
                self._door.connect_ex(address)
        except OSError:
            if self._door:
                self._door.close()
            self._door = None

    def _has_answered(self, call: socket.socket, now_s: float) -> bool:
        """Raises `OSError` if the call has failed."""
        readable, writable, failed = select.select([call], [call], [call], 0)
        if failed or (readable and not call.recv(1, socket.MSG_PEEK)):
            raise ConnectionRefusedError
        if not writable and now_s > self._call_at_s + CALL_TIMEOUT_S:
            raise TimeoutError
        # With nobody listening, the system may give our end that very port.
        if writable and call.getsockname() == call.getpeername():
            raise ConnectionRefusedError
        return bool(readable if self.peer else writable)


class _Udp(Link):
    def __init__(self, settings: Pushed) -> None:
        super().__init__(settings)
        self._socket = socket.socket(self._family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            (self._socket.connect if settings.connect else self._socket.bind)((settings.host, settings.port))
        except OSError:
            self._socket.close()
            raise

    @property
    def sockets(self) -> list[socket.socket]:
        return [self._socket]

    def receive(self, now_s: float) -> Iterator[tuple[Peer, bytes]]:
        for _ in range(MAX_READS_AT_ONCE):
            try:
                received, address = self._socket.recvfrom(RECEIVE_BYTES)
            except ConnectionError:
                # This is how we hear that an earlier datagram of ours found nobody.
                continue
            except OSError:
                break
            if (self.peer and self.peer.address == address[:2]) or self._admits(address[:2], now_s):
                assert self.peer
                self.peer.hear(now_s)
                yield self.peer, received
        if self._settings.connect and now_s >= self._call_at_s:
            self._call_at_s = now_s + CALL_EVERY_S
            if self.peer is None or self.peer.may_be_replaced(now_s):
                # It tells a sender that listens where we are.
                with contextlib.suppress(OSError):
                    self._socket.send(b"\n")

    def send(self, message: bytes) -> None:
        if self.peer:
            with contextlib.suppress(OSError):
                self._socket.sendto(message, self.peer.address)
