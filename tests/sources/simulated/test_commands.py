"""The simulated rig under a controller's commands, over a real socket but in one process."""

import contextlib
import json
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from structlog.testing import capture_logs

from daq_service.config.reading import revised
from daq_service.errors import InputError, ServiceError
from daq_service.processes.daq.loop import make_source
from daq_service.samples import Samples
from daq_service.simulator import RefusedError, Simulator, UnreachableError, loopback_endpoint
from daq_service.sources.simulated.commanded import CommandedSource
from tests.processes.bench import PATIENCE_S, ROOT, free_command_address
from tests.rigs import one_module, simulate
from tests.stores import store_config

REST_K = 280.3


def commanded(address, **keys):
    return revised(one_module(), "test", simulated={"command_address": address} | keys)


class Desk:
    """A source whose steady clock stands still, and a sender that uses only a socket."""

    def __init__(self, max_pause_s, **keys):
        self.address, self.now_s, self.blocks = free_command_address(), 0.0, []
        self.config = commanded(self.address, **keys)
        self.source = CommandedSource(self.config, self.address, max_pause_s, lambda: self.now_s)
        self.source.open()

    def read(self, times=1):
        self.blocks += [self.source.read() for _ in range(times)]
        return Samples.join(self.blocks)

    def send(self, message=None, **fields):
        with socket.socket(type=socket.SOCK_DGRAM) as link:
            link.settimeout(PATIENCE_S)
            link.sendto(json.dumps(fields).encode() if fields else message, loopback_endpoint(self.address))
            self.read()
            return json.loads(link.recv(4096))

    def followed(self, spells):
        """Whether the samples so far are exactly those of a rig that was driven through these spells."""
        expected = simulate(self.config, spells, every=1, initial_K=REST_K).samples
        return np.array_equal(self.read(0).values, expected.values)


@pytest.fixture
def desk():
    with contextlib.ExitStack() as stack:

        def make(max_pause_s=0.0, **keys):
            made = Desk(max_pause_s, **keys)
            stack.callback(made.source.close)
            return made

        yield make


def test_the_rig_rests_then_obeys_from_the_tick_it_names_and_stops_the_flow_after_a_silence(desk):
    rig = desk(command_timeout_s=2.0)
    rig.read(20)
    first = rig.send(inlet_K=300, flow_kg_s=0.1)
    rig.read(19)
    second = rig.send(inlet_K=285.5, flow_kg_s=0.05, step_s=0.5)
    with capture_logs() as logs:
        rig.read(59)
    assert first == {"accepted": True, "reason": "", "tick": 80, "due_tick": 80, "refused": 0}
    assert (second["tick"], second["due_tick"]) == (160, 198)
    assert rig.followed([(1, REST_K, 0), (1, 300, 0.1), (2, 285.5, 0.05), (1, 285.5, 0)])
    assert [(entry["log_level"], entry["tick"]) for entry in logs] == [("warning", 320)]


def test_a_slow_store_obeys_too():
    address = free_command_address()
    config = store_config("hot bed", rig="ideal")
    source = CommandedSource(config, address, 0.0)
    source.open()
    with contextlib.closing(source), socket.socket(type=socket.SOCK_DGRAM) as link:
        link.sendto(b'{"inlet_K": 345, "flow_kg_s": 0.15}', loopback_endpoint(address))
        found = Samples.join([source.read() for _ in range(100)])
    expected = simulate(config, [(5, 345, 0.15)], every=1, initial_K=318.6).samples
    np.testing.assert_allclose(found.values, expected.values, atol=1e-9)


BAD = {
    b"": "not a JSON object",
    b"300 0.1": "not a JSON object",
    b"[300, 0.1]": "not a JSON object",
    b"[" * 500: "not a JSON object",
    b'{"inlet_K": 300,5, "flow_kg_s": 0,1}': "decimal points",
    '{"inlet_K": 300, "flow_kg_s": 0.1}'.encode("utf-16"): "UTF-8",
    b'{"inlet_K": 300}': "flow_kg_s is missing",
    b'{"inlet_C": 27, "flow_kg_s": 0.1}': "'inlet_C' is not a key",
    b'{"inlet_K": 27, "flow_kg_s": 0.1}': "253.15 to 393.15 (in kelvin",
    b'{"inlet_K": 394, "flow_kg_s": 0.1}': "limits.min_K and max_K",
    b'{"inlet_K": 300, "flow_kg_s": -0.01}': "0 to 0.25",
    b'{"inlet_K": 300, "flow_kg_s": 0.26}': "limits.max_flow_kg_s",
    b'{"inlet_K": NaN, "flow_kg_s": 0.1}': "inlet_K is NaN: give a finite number",
    b'{"inlet_K": 1%s, "flow_kg_s": 0.1}' % (b"0" * 400): "finite",
    b'{"inlet_K": null, "flow_kg_s": 0.1}': "inlet_K is null",
    b'{"inlet_K": "300", "flow_kg_s": 0.1}': "without quotes",
    b'{"inlet_K": 300, "flow_kg_s": false}': "flow_kg_s is false",
    b'{"inlet_K": 300, "flow_kg_s": 0.1, "step_s": 0}': "step_s is 0.0",
    b'{"inlet_K": 300, "flow_kg_s": 0.1, "step_s": 11}': "command_timeout_s",
    b'{"inlet_K": 300, "flow_kg_s": 0.1}' + b" " * 5000: "over 512 bytes",
}


def test_a_bad_command_is_refused_with_its_reason_counted_and_changes_nothing(desk):
    rig = desk()
    assert rig.send(b'\xef\xbb\xbf{"flow_kg_s": 5e-2, "inlet_K": 290}\r\n')["accepted"]
    with capture_logs() as logs:
        for count, (message, reason) in enumerate(BAD.items(), 1):
            reply = rig.send(message)
            assert (reply["accepted"], reply["refused"]) == (False, count)
            assert reason in reply["reason"]
        rig.read(39 - len(BAD))
        rig.source.close()
    assert rig.followed([(2, 290, 0.05)])
    assert [entry["refused"] for entry in logs] == [*range(1, 9), 16, len(BAD)]


@pytest.mark.slow
@pytest.mark.parametrize("inlet_K", [253.15, 393.15])
def test_the_plant_holds_at_the_ends_of_the_limits(desk, inlet_K):
    rig = desk(command_timeout_s=60.0)
    assert rig.send(inlet_K=inlet_K, flow_kg_s=0.25)["accepted"]
    assert rig.read(1000).values[-1, 1:] == pytest.approx(inlet_K, abs=1.5)


def test_a_sped_up_rig_waits_at_the_end_of_a_step_but_not_for_ever(desk):
    rig = desk(max_pause_s=0.8)
    rig.send(inlet_K=300, flow_kg_s=0.1, step_s=0.125)
    assert len(rig.read(10)) == 10
    rig.now_s += 0.7
    assert rig.send(inlet_K=290, flow_kg_s=0.1, step_s=0.125)["tick"] == 10
    rig.read(5)
    rig.now_s += 0.7
    assert len(rig.read(5)) == 20
    rig.now_s += 0.2
    with capture_logs() as logs:
        rig.read(5)
    assert rig.followed([(0.125, 300, 0.1), (0.375, 290, 0.1)])
    assert ["lower --speed" in entry["event"] for entry in logs] == [True]


def test_the_sender_gives_the_receipt_or_raises_the_reason(desk):
    rig = desk(max_pause_s=1.0)
    sender = Simulator(rig.address.replace("127.0.0.1", "localhost"), timeout_s=PATIENCE_S)
    rig.send(inlet_K=300, flow_kg_s=0.1, step_s=0.1)

    def command(*arguments):
        with ThreadPoolExecutor(1) as pool:
            sent = pool.submit(sender.command, *arguments)
            while not sent.done():
                rig.read()
            return sent.result()

    with pytest.raises(RefusedError, match="inlet_K is NaN"):
        command(np.nan, 0.1)
    assert command(np.float32(300), 0.1, 1) == (8, 86, 1)


def test_a_port_that_is_taken_is_named(desk):
    rig = desk()
    with pytest.raises(ServiceError, match=r"already in use; set another simulated\.command_address"):
        make_source(rig.config, []).open()


@pytest.mark.parametrize(
    ("address", "complaint"),
    [
        ("udp://0.0.0.0:5570", "not on IPv4 loopback"),
        ("udp://192.0.2.1:5570", "not on IPv4 loopback"),
        ("udp://127.0.0.1.invalid:5570", "not on IPv4 loopback"),
        ("tcp://127.0.0.1:5570", "write it like"),
        ("udp://127.0.0.1:70000", "write it like"),
    ],
)
def test_an_address_off_loopback_is_refused_before_any_socket_exists(address, complaint):
    with pytest.raises(InputError, match=rf"simulated\.command_address: .*{complaint}"):
        commanded(address)
    with pytest.raises(InputError, match=complaint):
        Simulator(address)


@pytest.mark.parametrize(("kind", "replay"), [("ni", []), ("simulated", [ROOT / "run.csv"])])
def test_neither_the_hardware_nor_a_replayed_file_takes_commands(kind, replay):
    address = free_command_address()
    with capture_logs() as logs:
        source = make_source(revised(commanded(address), "test", source={"kind": kind}), replay)
    assert type(source).__name__ == ("RecordedSource" if replay else "NiSource")
    assert "only the simulated rig takes commands" in logs[0]["event"]
    with pytest.raises(UnreachableError, match="no simulated rig answers"):
        Simulator(address).command(300, 0.1)


@pytest.mark.slow
def test_the_sender_imports_nothing_heavy():
    code = (
        "import sys, daq_service.simulator; print({'numba', 'numpy', 'pydantic', 'zmq'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"
