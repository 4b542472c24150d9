"""The habits of libzmq that the design works around. If one of these fails, a workaround may be obsolete."""

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from daq_service.errors import ServiceError
from daq_service.wire import sockets
from tests.wire.scripted import estimate, listening, subscribed


@pytest.mark.slow
def test_a_stalled_subscriber_gets_the_oldest_messages_far_beyond_its_high_water_mark(context):
    server, address = listening(context, sndhwm=10, xpub_nodrop=1, sndtimeo=500)
    client = subscribed(context, address, rcvhwm=10)
    server.recv()
    sent = 0
    with pytest.raises(zmq.Again):
        while True:
            server.send_multipart(estimate(sent))
            sent += 1
    assert sent > 60 * 80
    assert b'"tick":0,' in client.recv_multipart()[1]


def test_what_is_sent_before_the_subscription_arrives_is_lost(context):
    server, address = listening(context)
    server.send(b"early")
    client = subscribed(context, address)
    assert server.recv() == b"\x01"
    server.send(b"awaited")
    assert client.recv() == b"awaited"


def test_conflate_breaks_a_message_of_two_frames(context):
    server = context.socket(zmq.XPUB)
    server.bind("inproc://conflated")
    client = subscribed(context, "inproc://conflated", conflate=1)
    server.recv()
    server.send_multipart([b"topic", b"body"])
    assert client.recv_multipart() == [b"body"]


def test_a_second_bind_steals_an_ipc_path_unless_it_is_ours(context, tmp_path, monkeypatch):
    """Promises: one instance."""
    monkeypatch.chdir(tmp_path)
    first, thief, ours = (context.socket(zmq.XPUB) for _ in range(3))
    first.bind("ipc://live")
    with pytest.raises(ServiceError, match="already in use"):
        sockets.bind(ours, "ipc://live")
    thief.bind("ipc://live")
    with subscribed(context, "ipc://live"):
        assert thief.recv() == b"\x01"
        assert not first.poll(0)


def test_one_message_over_maxmsgsize_leaves_a_subscriber_dead_until_it_reconnects(context):
    server, address = listening(context)
    client = subscribed(context, address, maxmsgsize=100, reconnect_ivl=1)
    server.recv()
    server.send(bytes(200))
    assert server.recv() == b"\x00"
    assert not client.poll(100)
    assert not server.poll(0)
    with subscribed(context, address) as again:
        server.recv()
        server.send(b"small")
        assert again.recv() == b"small"
        assert not client.poll(0)


def test_curve_without_an_authenticator_admits_anyone_with_the_servers_public_key(context):
    public, secret = zmq.curve_keypair()
    server, address = listening(context, curve_secretkey=secret, curve_server=True)
    monitor = server.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED)
    own_public, own_secret = zmq.curve_keypair()
    keys = {"curve_serverkey": public, "curve_publickey": own_public, "curve_secretkey": own_secret}
    with subscribed(context, address, **keys) as stranger:
        server.recv()
        server.send(b"estimate")
        assert stranger.recv() == b"estimate"
    assert recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED
