"""A subscriber must outlive a connection that dies without a word, and its own full queue."""

import select
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress

import pytest
import zmq

from daq_service.client import Client
from daq_service.wire import sockets
from tests.conftest import ROOT
from tests.wire import scripted

# The manual's values, twenty times as fast.
EVERY_MS, TIMEOUT_MS = 3000 // 20, 2500 // 20


def relay(source, sink, cut):
    with suppress(OSError):
        while (data := source.recv(4096)) and not cut.is_set():
            sink.sendall(data)


def linked(proxy, address, links):
    """Join the proxy's next caller to the address, until the event is set."""
    near = links.enter_context(proxy.accept()[0])
    far = links.enter_context(socket.create_connection(("127.0.0.1", int(address.rsplit(":")[2]))))
    cut = threading.Event()
    for ends in ((near, far), (far, near)):
        threading.Thread(target=relay, args=(*ends, cut), daemon=True).start()
    return cut


def test_with_heartbeats_a_subscriber_connects_again_after_the_rig_loses_power(context):
    with socket.create_server(("127.0.0.1", 0)) as proxy, ExitStack() as links:
        proxy.settimeout(30)
        subscriber = context.socket(zmq.SUB)
        subscriber.heartbeat_ivl, subscriber.heartbeat_timeout = EVERY_MS, TIMEOUT_MS
        subscriber.subscribe(b"")
        sockets.connect(subscriber, f"tcp://127.0.0.1:{proxy.getsockname()[1]}")
        for life in (b"before", b"after"):
            publisher, address = scripted.listening(context)
            cut = linked(proxy, address, links)
            # A subscriber repeats its subscriptions only while it is being read.
            while not publisher.poll(10):
                subscriber.poll(0)
            publisher.send(life)
            assert subscriber.recv() == life
            # Both sockets stay open, and nothing passes.
            cut.set()


STALLED = f"""
import zmq
from zmq.utils.monitor import recv_monitor_message
from daq_service.wire import sockets

rig = zmq.Context()
publisher, subscriber = rig.socket(zmq.XPUB), zmq.Context().socket(zmq.SUB)
subscriber.rcvhwm, subscriber.heartbeat_ivl, subscriber.heartbeat_timeout = 1, {EVERY_MS}, {TIMEOUT_MS}
subscriber.subscribe(b"")
lost = subscriber.get_monitor_socket(zmq.EVENT_DISCONNECTED)
sockets.connect(subscriber, f"tcp://127.0.0.1:{{publisher.bind_to_random_port('tcp://127.0.0.1')}}")
publisher.recv()
for _ in range(10):
    publisher.send(b"unread")
rig.destroy(linger=1000)
recv_monitor_message(lost)
subscriber.close()
"""


@pytest.mark.slow
def test_libzmq_does_not_abort_a_stalled_subscriber_whose_service_stops():
    done = subprocess.run([sys.executable, "-c", STALLED], cwd=ROOT, capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.slow
def test_the_client_needs_none():
    with socket.create_server(("127.0.0.1", 0)) as dead, scripted.context() as context:
        dead.settimeout(30)
        with Client(f"tcp://127.0.0.1:{dead.getsockname()[1]}") as client, ExitStack() as links:
            for run in ("before", "after"):
                publisher, address = scripted.listening(context)
                while not select.select([dead], [], [], 0)[0]:
                    client.poll(0.05)
                cut = linked(dead, address, links)
                while not (client.estimate and client.estimate.run == run):
                    publisher.send_multipart(scripted.estimate(run=run))
                    client.poll(0.01)
                cut.set()
