import errno
import socket
from types import SimpleNamespace
from unittest import mock

import pytest
import zmq

from daq_service.errors import InputError, ServiceError
from daq_service.wire import sockets
from tests.processes.bench import free_address
from tests.wire import scripted

# Longer than any test may take.
FOR_EVER_S = 3600


def test_a_plain_socket_ends_a_wait_beside_a_silent_zeromq_one():
    ours, theirs = socket.socketpair()
    with ours, theirs, scripted.context() as context, context.socket(zmq.PULL) as silent:
        theirs.send(b"row")
        sockets.wait([silent, ours], FOR_EVER_S)
        assert ours.recv(10) == b"row"


def test_a_wait_for_no_socket_still_takes_its_time(monkeypatch):
    slept_s = []
    monkeypatch.setattr("time.sleep", slept_s.append)
    sockets.wait([], 0.05)
    assert slept_s == [pytest.approx(0.05)]


def test_a_role_is_claimed_only_while_its_lock_is_held():
    address = free_address()
    with sockets.claim(address, "daq"):
        assert (sockets.is_claimed(address, "daq"), sockets.is_claimed(address, "recorder")) == (True, False)
    assert not sockets.is_claimed(address, "daq")


def test_a_claim_outlasts_another_program_that_only_looks(monkeypatch):
    address = free_address()
    looking = sockets.claim(address, "daq")
    monkeypatch.setattr("time.sleep", lambda _: looking.close())
    with sockets.claim(address, "daq"):
        assert sockets.is_claimed(address, "daq")


def test_on_windows_no_two_ports_give_services_that_share_an_inner_address(monkeypatch):
    monkeypatch.setattr(sockets, "sys", SimpleNamespace(platform="win32"))
    names, ports = ("samples", "estimates", "live"), range(5000, 7000)
    inner = {sockets.inner_address(f"tcp://127.0.0.1:{port}", name) for port in ports for name in names}
    assert len(inner) == len(names) * len(ports)
    assert all(address.startswith("tcp://127.") for address in inner)


@pytest.mark.parametrize(
    ("number", "kind", "words"),
    [
        (zmq.EADDRINUSE, ServiceError, "already in use"),
        (zmq.EADDRNOTAVAIL, ServiceError, "cannot listen"),
        (errno.ENODEV, ServiceError, "cannot listen"),
        (zmq.EPROTONOSUPPORT, InputError, "cannot listen"),
    ],
)
def test_only_an_address_that_can_never_be_bound_is_bad_input(number, kind, words):
    server = mock.Mock(**{"bind.side_effect": zmq.ZMQError(number)})
    with pytest.raises(kind, match=words):
        sockets.bind(server, "tcp://127.0.0.1:5556")
