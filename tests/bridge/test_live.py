"""The real program, between a scripted service and a plain socket."""

import math
import re
import socket
import time
import tomllib

import numpy as np
import pytest

from tests.bridge.store import PATIENCE_S, bridged
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

LENGTH, STATUS, AGE_S, REQUEST, COUNTER, SENT_TIMESTAMP, FIELDS = *range(6), slice(6, None)


def until(status, read):
    deadline_s = time.monotonic() + PATIENCE_S
    while (frame := read())[STATUS] != status:
        assert time.monotonic() < deadline_s
    return frame


def test_frames_follow_the_service_and_never_stay_ok_without_it(default_bridge):
    service, port = default_bridge
    with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as reader, reader.makefile("rb") as stream:

        def ask():
            asked = time.time()
            reader.send(b"*")
            frame = np.frombuffer(stream.read(80), ">f8")
            assert (frame[LENGTH], frame[REQUEST]) == (10, ord("*"))
            assert asked <= frame[SENT_TIMESTAMP] <= time.time()
            assert frame[STATUS] == 4 or frame[AGE_S] <= 0.51
            return frame

        first = until(0, ask)
        assert first[FIELDS].tolist() == [0.5, 0.01, math.inf, 30]
        # It says that it is stale; it falls silent while ok; it says ok and gives no number.
        for trouble in ({"status": 4}, None, {"soc": None}):
            service.changes = trouble
            assert np.isnan(until(4, ask)[FIELDS]).all()
            service.changes = {"status": 2}
            until(2, ask)
            service.changes = {}
            assert until(0, ask)[COUNTER] > first[COUNTER]


def test_the_manuals_configuration_streams_the_labs_temperatures(tmp_path):
    table = tomllib.loads(re.search("```toml(.*?)```", (ROOT / "docs" / "bridge.md").read_text(), re.S)[1])
    with socket.socket(type=socket.SOCK_DGRAM) as reader:
        reader.bind(("127.0.0.1", 0))
        reader.settimeout(PATIENCE_S)
        travel = {"protocol": "udp", "port": reader.getsockname()[1], "rate_hz": 40, "byte_order": "little"}
        with bridged(tmp_path, **table["bridge"], **travel):
            frame = until(0, lambda: np.frombuffer(reader.recv(9999), "<f8"))
    rows_C = (0, 1, 2.5, 4.5, 6.5, 8.5)
    expected_C = [100 * m + row + column / 100 for m in range(2) for row in rows_C for column in range(3)]
    np.testing.assert_allclose(frame[FIELDS], [0.5, 0.01, *expected_C], atol=1e-9)
