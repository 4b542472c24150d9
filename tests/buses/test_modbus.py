"""The source against libmodbus, and the bridge's registers against mbpoll."""

import contextlib
import math
import re
import socket
import struct
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.bridge.frame import Reading
from daq_service.bridge.registers import RegisterFormat, answer_first
from daq_service.commands.buses import check_bus
from daq_service.config import Config
from daq_service.errors import ServiceError
from daq_service.sources.buses import open_bus
from daq_service.sources.modbus.doubts import doubt_of
from daq_service.sources.modbus.source import Poller
from daq_service.wire import sockets
from tests.bridge.store import PATIENCE_S, bridged, free_port
from tests.buses.servers import MODULES, device, program, until

RIGHT = {"flow": 0.05, "inlet": 267.65, "outlet": 294.65}


def config_with(link=None, **inlet):
    channels = {
        "flow": {"register": 0, "scale": 0.001, "unit": "kg/s"},
        "inlet": {"register": 1, "scale": 0.1, "unit": "C"} | inlet,
        "outlet": {"register": 20, "scale": 0.1, "unit": "C"},
    }
    return Config(source={"kind": "modbus"}, modbus={"channels": channels} | (link or {}), modules=MODULES)


@pytest.fixture
def meter(built, tmp_path, request):
    with device(built, tmp_path, getattr(request, "param", "tcp")) as (memory, link):
        memory["holding"][[0, 1, 20]] = 50, 2**16 - 55, 215
        yield memory, link | {"timeout_s": PATIENCE_S}


def poller_of(config):
    return contextlib.closing(Poller(config, time.sleep))


@pytest.mark.parametrize(
    ("point", "words", "inlet_K"),
    [
        ({"type": "uint16", "scale": 0.01, "unit": "K"}, [40_000], 400.0),
        ({"type": "int32"}, [0xFFFF, 0xFFC9], 267.65),
        ({"type": "uint32", "scale": 0.001, "word_order": "little"}, [0, 1], 338.686),
        ({"type": "float32", "scale": 1}, [0x41AC, 0], 294.65),
        ({"type": "float32", "scale": 1, "word_order": "little", "table": "input"}, [0, 0x41AC], 294.65),
        ({"type": "float64", "scale": 1, "unit": "F"}, [0x4040, 0, 0, 0], 273.15),
        ({"no_sensor": 0x8000}, [0x8000], None),
        ({"no_sensor": [-3000]}, [2**16 - 3000], None),
        ({"type": "float32", "no_sensor": [-999.9]}, [0xC479, 0xF99A], None),
        ({"type": "float32"}, [0x7FC0, 0], None),
        ({"register": 64}, [], None),
    ],
)
def test_each_type_is_read_and_nothing_is_written(meter, point, words, inlet_K):
    memory, link = meter
    memory[point.get("table", "holding")][1 : 1 + len(words)] = words
    with poller_of(config_with(link, **point)) as poller:
        readings = dict(poller.poll())
    assert (readings.get("inlet"), readings["outlet"]) == (pytest.approx(inlet_K), RIGHT["outlet"])
    assert int(memory["functions"]) | 0b11000 == 0b11000


@pytest.mark.slow
@pytest.mark.parametrize("meter", ["tcp", "serial", "rtu_over_tcp"], indirect=True)
def test_a_late_reply_never_passes_for_another_register(meter):
    memory, link = meter
    memory["late"] = 1
    with poller_of(config_with(link | {"timeout_s": 0.3})) as poller:

        def is_whole():
            readings = dict(poller.poll())
            assert readings.items() <= RIGHT.items()
            return readings == RIGHT

        assert not is_whole()
        until(is_whole)


@pytest.mark.parametrize("habit", ["drop", "curt"])
def test_a_device_that_hangs_up_loses_no_reading(meter, habit):
    memory, link = meter
    with poller_of(config_with(link)) as poller:
        dict(poller.poll())
        memory[habit] = 1
        assert [dict(poller.poll()) for _ in range(3)] == [RIGHT] * 3


def test_a_register_that_is_never_answered_does_not_shut_out_the_others(meter):
    memory, link = meter
    memory["ignored"] = 1
    with poller_of(config_with(link | {"timeout_s": 0.2})) as poller:
        until(lambda: dict(poller.poll()).keys() == {"inlet", "outlet"})
    assert "no sound reply" in poller.refusals.newest["flow"]


def test_the_source_waits_for_a_device_that_is_not_there_yet(built, tmp_path, monkeypatch):
    port, readings = free_port(), {}
    monkeypatch.setattr("tests.buses.servers.free_port", lambda: port)
    with contextlib.closing(open_bus(config_with({"port": port, "period_s": 0.05}))) as source:

        def listen():
            sockets.wait([source.bell], 0.02)
            readings.update(source.read(0.0))

        until(lambda: listen() or source.fault)
        assert "Connection refused" in source.fault and not readings
        with device(built, tmp_path):
            until(lambda: listen() or len(readings) == 3)
            assert not source.fault


@pytest.mark.parametrize(
    ("point", "words", "says"),
    [
        ({}, [215], ""),
        ({"type": "float32", "scale": 1}, [0, 0], ""),
        ({"type": "float32", "scale": 1}, [0, 0x41AC], 'try word_order = "little", which reads 21.5 C'),
        ({"type": "int32"}, [215, 0], 'try word_order = "little", which reads 21.5 C'),
        ({"type": "uint16"}, [2**16 - 55], 'wrong sign; try type = "int16", which reads -5.5 C'),
        ({"type": "int32"}, [0x4357, 0], 'try type = "float32", which reads 21.5 C'),
        ({}, [2150], "try scale = 0.01, which reads 21.5 C"),
        ({}, [0x8000], "set no_sensor = [0x8000]"),
    ],
)
def test_a_likely_slip_is_pointed_out(point, words, says):
    doubt = doubt_of(config_with(**point), "inlet", words)
    assert doubt.endswith(says) and bool(doubt) == bool(says)


def test_check_shows_each_raw_and_scaled_value(meter, capsys):
    check_bus(config_with(meter[1]), 0)
    assert re.search(
        r"inlet +device 1, holding register 1 +0xFFC9 +-55 as int16 +-5.50 °C", capsys.readouterr().out
    )


def test_check_fails_for_a_refused_register(meter):
    with pytest.raises(
        ServiceError, match=r"inlet: device 1, holding register 40001: it has no such register"
    ):
        check_bus(config_with(meter[1], register=40001), 0)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    port = free_port()
    with bridged(tmp_path_factory.mktemp("registers"), protocol="modbus", port=port, max_age_s=2) as service:
        yield service, port


def mbpoll(port, options, *values):
    command = [
        program("mbpoll"),
        "-1",
        "-0",
        "-B",
        "-o",
        "10",
        "-p",
        str(port),
        *options.split(),
        "127.0.0.1",
    ]
    result = subprocess.run([*command, *values], capture_output=True, text=True, timeout=PATIENCE_S)
    return result.stderr or [float(text) for text in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.M)]


@pytest.mark.slow
def test_mbpoll_reads_the_fields_and_sees_them_go_stale(served):
    service, port = served
    service.changes = {}
    length, status, counter, _ = until(lambda: (header := mbpoll(port, "-r 0 -c 4"))[3] and header)
    assert (length, status) == (14, 0)
    until(lambda: mbpoll(port, "-r 6 -c 4 -t 3:float") == [0.5, 0.01, math.inf, 30])
    service.changes = {"status": 4}
    _, _, later, is_ok = until(lambda: (header := mbpoll(port, "-r 0 -c 4"))[1] == 4 and header)
    assert later > counter and not is_ok
    assert [*map(math.isnan, mbpoll(port, "-r 6 -c 4 -t 4:float"))] == [True] * 4


@pytest.mark.slow
def test_a_write_and_a_read_past_the_end_are_refused(served):
    assert "Illegal function" in mbpoll(served[1], "-r 1", "0")
    assert "Illegal data address" in mbpoll(served[1], "-r 13 -c 2")


@pytest.mark.slow
def test_split_and_joined_requests_are_answered_beside_a_reader_that_stalls_or_leaves(served):
    requests = b"".join(struct.pack(">HHHBBHH", number, 0, 6, 7, 3, 0, 1) for number in (1, 2))
    with contextlib.ExitStack() as stack:
        stalled, gone, reader = (
            stack.enter_context(socket.create_connection(("127.0.0.1", served[1]), PATIENCE_S))
            for _ in range(3)
        )
        stalled.sendall(requests[:5])
        gone.sendall(requests)
        gone.close()
        reader.sendall(requests)
        answers = b"".join(struct.pack(">HHHBBBH", number, 0, 5, 7, 3, 2, 14) for number in (1, 2))
        assert stack.enter_context(reader.makefile("rb")).read(22) == answers
        stalled.sendall(requests[5:12])
        assert stalled.recv(11) == answers[:11]


def test_the_low_word_may_come_first_and_a_huge_number_is_infinite():
    form = RegisterFormat(Config(bridge={"protocol": "modbus", "word_order": "little", "fields": ["soc"]}))
    registers = struct.unpack(">8H", form.pack(Reading(2, 1e300, [21.5]), 0, 2**16 + 5, 0.0))
    assert registers == (8, 2, 5, 0, 0, 0x7F80, 0, 0x41AC)


@given(st.binary(min_size=2, max_size=12))
def test_any_request_gets_an_answer_with_its_number_and_device(request):
    answer, rest = answer_first(struct.pack(">HHH", 9, 0, len(request)) + request + b"!", lambda: bytes(28))
    assert (answer[:7], rest) == (struct.pack(">HHHB", 9, 0, len(answer) - 6, request[0]), b"!")
