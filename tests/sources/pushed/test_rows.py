"""What becomes of a sender's bytes, through real sockets."""

import contextlib
import math
import select
import socket
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from daq_service.config.reading import validated
from daq_service.errors import InputError, ServiceError
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.sources.pushed.framing import Doubles, Lines
from daq_service.sources.pushed.source import PushedSource
from tests.bridge.store import PATIENCE_S

MODULES = [{"name": "m", "inlet": "inlet", "outlet": "outlet"}]
NAMES = ["time_s", "flow_kg_s", "inlet_C", "outlet_C"]
HEADER = ",".join(NAMES).encode() + b"\n"
ROW, IN_SI = (0.5, 0.05, 20.0, 11.0), [0.05, 293.15, 284.15]
LINE = b"0.5,0.05,20,11\n"


def configured(files=None, **pushed):
    return validated({"modules": MODULES, "pushed": pushed, "files": files or {}}, "test")


class Wire:
    """A source whose clock stands still unless it is moved."""

    def __init__(self, stack, files=None, **pushed):
        self.kind = socket.SOCK_DGRAM if pushed.get("protocol") == "udp" else socket.SOCK_STREAM
        self.stack, self.now_s = stack, 0.0
        with socket.socket(type=self.kind) as probe:
            probe.bind(("127.0.0.1", 0))
            self.config = configured(files, **{"port": probe.getsockname()[1]} | pushed)
        self.source = stack.enter_context(contextlib.closing(PushedSource(self.config)))

    def sender(self, host="127.0.0.1"):
        link = self.stack.enter_context(socket.socket(type=self.kind))
        link.settimeout(PATIENCE_S)
        link.bind((host, 0))
        link.connect(("127.0.0.1", self.config.pushed.port))
        return link

    def step(self):
        assert select.select(self.source.sockets, [], [], PATIENCE_S)[0]
        return self.source.read(self.now_s)

    def rows(self, count):
        rows = []
        while len(rows) < count:
            rows += self.step()
        return rows


@pytest.fixture
def wire():
    with contextlib.ExitStack() as stack:
        yield lambda *files, **pushed: Wire(stack, *files, **pushed)


@pytest.mark.filterwarnings("ignore::daq_service.sheets.sheet.FileWarning")
@pytest.mark.parametrize("protocol", ["tcp", "udp"])
@pytest.mark.parametrize(
    ("text", "files"),
    [
        ("time_s,flow_kg_s,inlet_C,outlet_K\n0,0.05,20,284\n0.1,0.06,,285\n0.2,0.06,NaN,286\n", {}),
        (
            "\ufeffOutlet (°F)\tflow [L/min]\tnote\tinlet (°C)\tt (ms)\r\n"
            "50\t3\tok\t20\t7\r\n51\t3\tok\t21\t107\r\n",
            {},
        ),
        ("Rig 2\ntime;flow;inlet;outlet\ns;kg/h;°C;°C\n0,0;180;20,5;11,25\n0,5;181;20,5;11,5\n", {}),
        ("% time_s flow_kg_s inlet_C outlet_C\r0 5e-2 20 11\r1 5e-2 21 12\r", {}),
        (
            "Date,FM4,TC 1,TC 2,\n2024-05-20 23:59:59.9,0.05,20,11,\n2024-05-21 00:00:00.1,0.05,20,12,\n",
            {"channels": {"flow": "FM4", "inlet": "TC 1", "outlet": "column 4"}}
            | {"flow_unit": "kg/s", "temperature_unit": "C"},
        ),
        ("time,flow_kg_s,inlet_C,outlet_C\n3799000000.25,0.05,20,11\n3799000000.35,0.05,20,12\n", {}),
    ],
)
def test_lines_are_read_as_the_same_text_in_a_file_is(wire, tmp_path, protocol, text, files):
    wire = wire(files, protocol=protocol)
    (tmp_path / "run.txt").write_bytes(text.encode())
    expected = Samples.join(list(read_run([tmp_path / "run.txt"], wire.config)))
    wire.sender().send(text.encode())
    rows = wire.rows(len(expected))
    np.testing.assert_array_equal([row.values for row in rows], expected.values)
    assert np.diff([row.time_s for row in rows]) == pytest.approx(np.diff(expected.time_s))


@given(st.data())
def test_however_the_writes_are_split_or_joined_the_rows_are_the_same(data):
    rows = data.draw(st.lists(st.tuples(*[st.floats(0.001, 500)] * 4), min_size=1, max_size=6))
    order, prefix = data.draw(st.sampled_from("><")), data.draw(st.sampled_from([(), (4,), (32,), (36, 4)]))
    if data.draw(st.booleans()):
        framing, ending = Lines(configured()), data.draw(st.sampled_from(["\n", "\r\n", "\r"]))
        stream = "".join(",".join(map(str, row)) + ending for row in [NAMES, *rows]).encode()
    else:
        framing = Doubles(configured(columns=NAMES, byte_order="big" if order == ">" else "little"))
        stream = b"".join(struct.pack(f"{order}{len(prefix)}i4d", *prefix, *row) for row in rows)
    cuts = [0, *sorted(data.draw(st.lists(st.integers(0, len(stream))))), len(stream)]
    found = [row for k in range(1, len(cuts)) for row in framing.cut(stream[cuts[k - 1] : cuts[k]], False)]
    assert [tuple(map(float, cells)) for _, cells in found] == rows


@given(st.lists(st.binary(max_size=40) | st.sampled_from([HEADER, LINE, b'"', b"\n", b"1e999,1,2,3\n"])))
def test_no_bytes_stop_the_rows_that_follow_a_new_header(pieces):
    framing = Lines(configured())
    list(framing.cut(b"".join(pieces), False))
    *_, (columns, cells) = framing.cut(b"\n" + HEADER + LINE, False)
    assert ([column.name for column in columns], cells) == (NAMES, ["0.5", "0.05", "20", "11"])


def test_a_long_vector_is_picked_from_by_number(wire):
    channels = {"flow": "column 2", "inlet": "column 15", "outlet": "column 139"}
    files = {"channels": channels, "flow_unit": "kg/s", "temperature_unit": "C"}
    wire, vector = wire(files, format="doubles", columns=139), np.zeros(139, ">f8")
    vector[[1, 14, 138]] = ROW[1:]
    wire.sender().send(vector.tobytes())
    (row,) = wire.rows(1)
    assert row.values.tolist() == IN_SI and math.isnan(row.time_s)


def test_bad_rows_are_dropped_counted_and_explained_once(wire):
    wire = wire()
    bad = [b"1,0.05,20\n", b"1,0.05,20,11,7\n", b"1,0.05,2o,11\n", b"soon,0.05,20,11\n", b"hello\n"]
    with capture_logs() as logs:
        wire.sender().send(HEADER + LINE + b"".join(bad * 3) + b"\n# a remark\n" + LINE)
        rows = wire.rows(17)
    assert [row.number for row in rows if row.values is not None] == [1, 17]
    assert sorted(wire.source.dropped.values()) == [3, 3, 9]
    assert [entry["reason"][:34] for entry in logs if "reason" in entry] == [
        "it has 3 cells under 4 names",
        '"2o" in column "inlet_C" is not a ',
        '"soon" is not a time',
    ]


@pytest.mark.parametrize(
    ("pushed", "sent", "reason"),
    [
        ({}, LINE, "send the names first"),
        ({}, b"time_s,flow_kg_s,inlet_C,x\n" + LINE, "no column for outlet"),
        ({}, b"time_s,flow_kg_s,inlet,outlet\n" + LINE, "states no unit"),
        ({}, b"time,flow_kg_s,inlet_C,outlet_C\n0,0.05,20,11\n100,0.05,20,11\n", "set files.time_unit"),
        ({}, b"7" * 300_000 + b"\n", "bytes long"),
        ({"format": "doubles", "columns": NAMES}, struct.pack("<4d", 1, 0.0625, 20, 11), "pushed.byte_order"),
        ({"format": "doubles", "columns": NAMES}, struct.pack(">i5d", 5, *ROW, 0), "given as 5"),
        ({"format": "doubles", "columns": NAMES, "protocol": "udp"}, struct.pack(">5d", *ROW, 0), "40 bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wrong_stream_names_its_cause(wire, pushed, sent, reason):
    wire = wire(**pushed)
    sender = wire.sender()
    while not wire.source.dropped:
        sent = sent[sender.send(sent[:50_000]) :] if sent else b""
        wire.step()
    assert reason in next(iter(wire.source.dropped))


def test_a_new_header_holds_for_the_rows_after_it(wire):
    wire = wire(columns=NAMES)
    wire.sender().send(LINE + b"outlet_C;inlet_C;flow_kg_s\n11;20;0,05\n")
    assert [row.values.tolist() for row in wire.rows(2)] == [IN_SI, IN_SI]


def test_a_row_that_its_sender_left_unfinished_is_not_used_and_the_next_sender_needs_its_own_header(wire):
    wire = wire()
    with wire.sender() as first:
        first.send(HEADER + LINE + b"0.6,0.05,20,1")
    wire.sender().send(LINE)
    assert [row.values is None for row in wire.rows(2)] == [False, True]
    assert wire.source.dropped.total() == 2


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_second_sender_is_refused_until_the_first_has_fallen_silent(wire, protocol):
    wire = wire(protocol=protocol, columns=NAMES)
    wire.sender().send(LINE)
    (before,) = wire.rows(1)
    with capture_logs() as logs:
        wire.sender().send(LINE)
        assert wire.step() == []
    assert "only one sender" in logs[0]["reason"]
    wire.now_s += 3
    third = wire.sender()
    third.send(LINE)
    (after,) = wire.rows(1)
    wire.source.answer(before.peer, b"old")
    wire.source.answer(after.peer, b"new")
    assert (after.number, third.recv(100)) == (1, b"new")


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_only_the_named_may_send(wire, protocol):
    wire = wire(protocol=protocol, columns=NAMES, senders=["127.0.0.2"])
    wire.sender("127.0.0.3").send(LINE)
    assert wire.step() == [] and wire.source.peer is None
    wire.sender("127.0.0.2").send(LINE)
    assert wire.rows(1)[0].values.tolist() == IN_SI


def test_a_sender_that_listens_is_called_and_called_again_if_it_was_aborted(wire):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE_S)
        wire = wire(connect=True, port=server.getsockname()[1], columns=NAMES)
        assert wire.source.read(0.0) + wire.step() == []
        server.listen()
        for wire.now_s in (1.0, 10.0):
            wire.source.read(wire.now_s)
            wire.stack.enter_context(server.accept()[0]).send(LINE)
            assert wire.rows(1)[0].number == 1


def test_a_sender_that_listens_for_datagrams_is_told_where_to_send(wire):
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(PATIENCE_S)
        wire = wire(protocol="udp", connect=True, port=server.getsockname()[1], columns=NAMES)
        wire.source.read(0.0)
        server.sendto(LINE.strip(), server.recvfrom(10)[1])
        assert wire.rows(1)[0].values.tolist() == IN_SI


def test_a_port_that_is_taken_is_named(wire):
    with pytest.raises(ServiceError, match="such as a running tes-daq"):
        PushedSource(wire().config)


@pytest.mark.parametrize(
    ("pushed", "message"),
    [
        ({"host": "0.0.0.0"}, "name who may send"),
        ({"senders": ["192.0.2.7"]}, "cannot reach 127.0.0.1"),
        ({"senders": ["lab-pc"]}, "not an IP address"),
        ({"connect": True, "host": "0.0.0.0"}, "host alone names the sender"),
        ({"format": "doubles"}, "give columns"),
        ({"columns": "flow"}, "or a count"),
        ({"rig": "../x"}, "small letters"),
    ],
)
def test_unsound_settings_are_refused(pushed, message):
    with pytest.raises(InputError, match=message):
        configured(**pushed)
