"""Opening sockets, and naming those between the processes."""

import errno
import hashlib
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import zmq

from daq_service.errors import InputError, ServiceError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]
Receiver = Socket | socket.socket

RECONNECT_MS = 20
CLAIM_TRIES, CLAIM_AGAIN_S = 5, 0.02
# Below those that the system hands out, and that Hyper-V reserves.
INNER_PORTS = range(20_000, 32_000)
# As plain integers: arithmetic on pyzmq's enums costs as much as the send itself.
_MORE, _NO_WAIT, _READABLE = int(zmq.SNDMORE), int(zmq.DONTWAIT), int(zmq.POLLIN)


def instance_name(address: str) -> str:
    """A service is known by its public address, so moving that one address moves all of it."""
    if address.startswith("ipc://") and not address.startswith("ipc://@"):
        address = str(Path(address.removeprefix("ipc://")).resolve())
    return hashlib.sha256(address.encode()).hexdigest()[:12]


def inner_address(address: str, name: str) -> str:
    """Only this computer can reach it, and it goes with its process."""
    if sys.platform == "win32":
        return "tcp://{}:{}".format(*_loopback_place(address, name))
    return f"ipc://@{_abstract_name(address, name)}"


def claim(address: str, role: str) -> socket.socket:
    """Be the only `role` of the service at `address`, until the result is closed or the process dies."""
    if sys.platform not in ("linux", "win32"):
        raise ServiceError(
            "the live service needs Linux or Windows; its client and the offline commands do not"
        )
    # More than once, for `is_claimed` holds the lock for an instant.
    for _ in range(CLAIM_TRIES):
        if lock := _lock(address, role):
            return lock
        time.sleep(CLAIM_AGAIN_S)
    raise ServiceError(
        f"another {role} is already running for {address}: stop it, or set another [service] address"
    )


def is_claimed(address: str, role: str) -> bool:
    if sys.platform not in ("linux", "win32"):
        return False
    if lock := _lock(address, role):
        lock.close()
    return lock is None


def _lock(address: str, role: str) -> socket.socket | None:
    """A socket that is bound and never read. None if another has its name."""
    place: str | tuple[str, int]
    if sys.platform == "win32":
        lock, place = socket.socket(type=socket.SOCK_DGRAM), _loopback_place(address, f"{role}.lock")
    else:
        lock, place = socket.socket(socket.AF_UNIX), "\0" + _abstract_name(address, f"{role}.lock")
    try:
        lock.bind(place)
    except OSError:
        lock.close()
        return None
    return lock


def _abstract_name(address: str, name: str) -> str:
    """In Linux's abstract namespace, where a name cannot be stolen."""
    return f"tes-daq/{instance_name(address)}/{name}"


def _loopback_place(address: str, name: str) -> tuple[str, int]:
    """Windows has no such namespace, but all of 127.x.y.z is loopback: with the port, 10^11 places."""
    digest = hashlib.sha256(_abstract_name(address, name).encode()).digest()
    host = ".".join(str(1 + byte % 254) for byte in digest[:3])
    return f"127.{host}", INNER_PORTS[int.from_bytes(digest[3:7]) % len(INNER_PORTS)]


def bind(server: Socket, address: str) -> Socket:
    if address.startswith("ipc://") and _is_taken(address.removeprefix("ipc://")):
        raise _in_use(address)
    server.ipv6 = "[" in address
    try:
        server.bind(address)
    except zmq.ZMQError as error:
        # On Windows, ZeroMQ's numbers are not those of `errno`.
        if error.errno == zmq.EADDRINUSE:
            raise _in_use(address) from None
        reason = f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; see the [service] table"
        # An interface may yet come up, so that is no reason to stop trying.
        late = error.errno in (zmq.EADDRNOTAVAIL, errno.ENODEV)
        raise (ServiceError if late else InputError)(reason) from None
    return server


def connect(client: Socket, address: str) -> Socket:
    client.linger = 0
    client.reconnect_ivl = RECONNECT_MS
    client.ipv6 = "[" in address
    client.connect(address)
    return client


def send(sender: Socket, frames: Sequence[bytes]) -> None:
    """Never waits: raises `zmq.Again` where the socket would."""
    for frame in frames[:-1]:
        sender.send(frame, _MORE | _NO_WAIT)
    sender.send(frames[-1], _NO_WAIT)


def waiting(receiver: Socket, most: int = 1000) -> Iterator[list[bytes]]:
    """The messages that have arrived; at most so many, so that a flood cannot hold up the caller."""
    for _ in range(most):
        try:
            frames = [receiver.recv(_NO_WAIT, copy=False)]
        except zmq.Again:
            return
        while frames[-1].more:
            frames.append(receiver.recv(copy=False))
        yield [frame.bytes for frame in frames]


def wait(receivers: Sequence[Receiver], timeout_s: float) -> None:
    """Until one of them has a message, bytes or a caller, or the time is up."""
    if not receivers:
        # ZeroMQ would return at once.
        time.sleep(max(0.0, timeout_s))
        return
    zmq.zmq_poll([(receiver, _READABLE) for receiver in receivers], max(0, int(timeout_s * 1000 + 0.999)))


def _is_taken(path: str) -> bool:
    """ZeroMQ would delete whatever is at an ipc path, a live socket too, and take its subscribers."""
    if sys.platform == "win32" or path.startswith("@") or not Path(path).exists():
        return False
    with socket.socket(socket.AF_UNIX) as probe:
        return not Path(path).is_socket() or probe.connect_ex(path) == 0


def _in_use(address: str) -> ServiceError:
    return ServiceError(f"{address} is already in use: stop what uses it, or set another [service] address")
