"""Messages and sockets for tests that play one side of the wire."""

import contextlib
import time

import zmq

from daq_service.wire.messages import STATUS_TEXT, Estimate, ModuleEstimate

TIMEOUT_MS = 60_000
ZEROS = dict.fromkeys(ModuleEstimate.model_fields, 0) | {"reasons": []}


def estimate(tick=0, *, status=0, soc=0.5, monotonic_s=None, run="r", **changes):
    module = ZEROS | {"name": "m1", "status": status, "soc": soc}
    return Estimate.pack(
        {
            "run": run,
            "tick": tick,
            "timestamp": 1e9 + tick / 80,
            "monotonic_s": time.monotonic() if monotonic_s is None else monotonic_s,
            "sample_tick": tick,
            "sample_index": tick,
            "status": status,
            "status_text": STATUS_TEXT[status],
            "soc": soc,
            "modules": [module | {"temperatures_K": [290.0]}],
        }
        | changes
    )


@contextlib.contextmanager
def context():
    """Its sockets fail instead of waiting for ever."""
    made = zmq.Context()
    made.rcvtimeo, made.linger = TIMEOUT_MS, 0
    try:
        yield made
    finally:
        made.destroy()


def listening(context, kind=zmq.XPUB, **options):
    server = context.socket(kind)
    for name, value in options.items():
        setattr(server, name, value)
    return server, f"tcp://127.0.0.1:{server.bind_to_random_port('tcp://127.0.0.1')}"


def subscribed(context, address, **options):
    client = context.socket(zmq.SUB)
    for name, value in options.items():
        setattr(client, name, value)
    client.subscribe(b"")
    client.connect(address)
    return client
