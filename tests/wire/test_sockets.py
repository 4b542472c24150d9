import socket

import pytest
import zmq

from daq_service.wire import sockets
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
