"""The sockets that readers use. None of them ever waits, so no reader holds up another."""

import contextlib
import ipaddress
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from daq_service.bridge.frame import refuse_too_long
from daq_service.bridge.registers import answer_first
from daq_service.config.bridge import Bridge
from daq_service.errors import InputError, ServiceError

# Well under the 512 sockets that select() takes on Windows.
MAX_READERS = 64
_RECEIVE_BYTES = 2**16
_MAX_UNANSWERED_BYTES = 2**10

# Gives the present frame, marked with the byte that asked for it.
FrameMaker = Callable[[int], bytes]


class Outlet(Protocol):
    @property
    def sockets(self) -> list[socket.socket]:
        """`serve` has work when one of these can be read."""

    def serve(self, frame: FrameMaker, stream_due: bool) -> None: ...
    def close(self) -> None: ...


def open_outlet(settings: Bridge, frame_bytes: int) -> Outlet:
    refuse_too_long(frame_bytes, settings.protocol)
    address = ipaddress.ip_address(settings.host)
    if settings.sends_unasked_udp and address.is_unspecified:
        raise InputError(f"a UDP stream cannot go to {address}: set [bridge] host to the reader's address")
    family = socket.AF_INET6 if address.version == 6 else socket.AF_INET
    try:
        if settings.protocol != "udp":
            return (_Tcp if settings.protocol == "tcp" else _ModbusTcp)(settings, family, frame_bytes)
        return _UdpStream(settings, family) if settings.sends_unasked_udp else _UdpReplies(settings, family)
    except OSError as error:
        raise ServiceError(
            f"cannot use {settings.host} port {settings.port}: {error.strerror}; "
            "stop what holds it, or see host and port under [bridge]"
        ) from None


@dataclass
class _Reader:
    """Holds no queue: at most the rest of one frame, and the wish for the next."""

    request: int | None = None
    unsent: bytes = b""
    # Only over Modbus, where every request gets its own answer.
    unanswered: bytes = b""


class _Tcp:
    def __init__(self, settings: Bridge, family: socket.AddressFamily, frame_bytes: int) -> None:
        self._listener = socket.create_server((settings.host, settings.port), family=family)
        self._listener.setblocking(False)
        self._streams = settings.rate_hz is not None
        self._frame_bytes = frame_bytes
        # The one that was served longest ago comes first.
        self._readers: dict[socket.socket, _Reader] = {}

    @property
    def sockets(self) -> list[socket.socket]:
        return [self._listener, *self._readers]

    def serve(self, frame: FrameMaker, stream_due: bool) -> None:
        with contextlib.suppress(OSError):
            self._admit(self._listener.accept()[0])
        for connection, reader in list(self._readers.items()):
            try:
                self._listen(connection, reader)
                if stream_due:
                    reader.request = 0
                self._send(connection, reader, frame)
            except OSError:
                self._drop(connection)

    def close(self) -> None:
        for each in self.sockets:
            each.close()

    def _admit(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # By default the kernel would keep megabytes of old frames for a reader that has stalled.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, self._frame_bytes)
        if len(self._readers) >= MAX_READERS:
            # An aborted VI leaves its connection open, and must not lock out the next one.
            self._drop(next(iter(self._readers)))
        self._readers[connection] = _Reader()

    def _listen(self, connection: socket.socket, reader: _Reader) -> None:
        with contextlib.suppress(BlockingIOError):
            if not (received := connection.recv(_RECEIVE_BYTES)):
                raise ConnectionResetError
            if not self._streams:
                # One frame for all of it, or a request of several bytes would build a backlog.
                reader.request = received[-1]

    def _send(self, connection: socket.socket, reader: _Reader, frame: FrameMaker) -> None:
        with contextlib.suppress(BlockingIOError):
            if reader.unsent:
                reader.unsent = reader.unsent[connection.send(reader.unsent) :]
            if not reader.unsent and reader.request is not None:
                # A frame of which no byte goes out is not kept: the next try makes a newer one.
                newest = frame(reader.request)
                reader.unsent, reader.request = newest[connection.send(newest) :], None
                self._readers[connection] = self._readers.pop(connection)

    def _drop(self, connection: socket.socket) -> None:
        del self._readers[connection]
        connection.close()


class _ModbusTcp(_Tcp):
    def _listen(self, connection: socket.socket, reader: _Reader) -> None:
        with contextlib.suppress(BlockingIOError):
            received = connection.recv(_RECEIVE_BYTES)
            reader.unanswered += received
            if not received or len(reader.unanswered) > _MAX_UNANSWERED_BYTES:
                raise ConnectionResetError

    def _send(self, connection: socket.socket, reader: _Reader, frame: FrameMaker) -> None:
        with contextlib.suppress(BlockingIOError):
            while True:
                if not reader.unsent:
                    reader.unsent, reader.unanswered = answer_first(reader.unanswered, lambda: frame(0))
                if not reader.unsent:
                    return
                reader.unsent = reader.unsent[connection.send(reader.unsent) :]
                self._readers[connection] = self._readers.pop(connection)


class _Udp:
    def __init__(self, family: socket.AddressFamily) -> None:
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)

    def close(self) -> None:
        self._socket.close()


class _UdpReplies(_Udp):
    def __init__(self, settings: Bridge, family: socket.AddressFamily) -> None:
        super().__init__(family)
        self._socket.bind((settings.host, settings.port))
        self.sockets = [self._socket]

    def serve(self, frame: FrameMaker, stream_due: bool) -> None:
        # Windows also reports here that an earlier reply found nobody.
        with contextlib.suppress(OSError):
            for _ in range(MAX_READERS):
                received, sender = self._socket.recvfrom(_RECEIVE_BYTES)
                self._socket.sendto(frame(received[-1] if received else 0), sender)


class _UdpStream(_Udp):
    def __init__(self, settings: Bridge, family: socket.AddressFamily) -> None:
        super().__init__(family)
        self._reader = (settings.host, settings.port)
        self.sockets: list[socket.socket] = []

    def serve(self, frame: FrameMaker, stream_due: bool) -> None:
        if stream_due:
            # The reader or the network may yet come up.
            with contextlib.suppress(OSError):
                self._socket.sendto(frame(0), self._reader)
