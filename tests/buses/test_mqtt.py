"""Both ways through a real Mosquitto."""

import contextlib
import json
import signal
import socket
import subprocess
import time

import jinja2
import pytest

from daq_service.client import StaleError
from daq_service.commands.buses import check_bus
from daq_service.config import Config, load_config
from daq_service.errors import InputError, ServiceError
from daq_service.mqtt import broker as link
from daq_service.mqtt.announcing import Announcer
from daq_service.mqtt.discovery import SENSORS
from daq_service.mqtt.state import States
from daq_service.sources.buses import open_bus
from daq_service.wire import sockets
from tests.bridge.store import PATIENCE_S, estimate
from tests.buses.servers import MODULES, Mosquitto, Neighbour, program, until
from tests.conftest import ROOT
from tests.processes.bench import WarmBench

CHANNELS = {
    "flow": {"topic": "t/flow", "unit": "kg/s"},
    "inlet": {"topic": "t/both", "field": "in", "unit": "C"},
    "outlet": {"topic": "t/both", "field": "out", "unit": "C"},
}
PASSWORD = "swörd fish"


@pytest.fixture(autouse=True)
def retries_at_once(monkeypatch):
    monkeypatch.setattr(link, "RETRY_S", (0.05, 0.05))


def tables(**mqtt):
    return {"source": {"kind": "mqtt"}, "mqtt": {"channels": CHANNELS} | mqtt, "modules": MODULES}


def listen(source):
    sockets.wait([source.bell], 0.1)
    return source.read(time.monotonic())


@contextlib.contextmanager
def connected(**mqtt):
    with contextlib.closing(open_bus(Config(**tables(**mqtt)))) as source:
        until(lambda: listen(source) or not source.fault)
        yield source


def test_neither_an_old_nor_a_bad_message_is_a_reading_or_stops_the_next(broker):
    with Neighbour(broker.port) as sensor:
        sensor.say("t/both", '{"in": 1, "out": 2}', retain=True)
        with connected(port=broker.port) as source:
            for payload in (b"unavailable", b"\xff\xfe", b"", b"0.05"):
                sensor.say("t/flow", payload)
            assert until(lambda: listen(source)) == {"flow": 0.05}


def test_readings_come_again_after_the_broker_restarts(broker):
    with connected(port=broker.port) as source:
        broker.close()
        until(lambda: listen(source) or source.fault)
        broker.start()
        until(lambda: listen(source) or not source.fault)
        with Neighbour(broker.port) as sensor:
            sensor.say("t/flow", "0.05")
        assert until(lambda: listen(source)) == {"flow": 0.05}


def test_a_malformed_packet_does_not_end_the_calls():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        with contextlib.closing(open_bus(Config(**tables(port=server.getsockname()[1])))):
            for _ in range(2):
                with server.accept()[0] as caller:
                    assert b"MQTT" in caller.recv(999)
                    # Accepted; then a message too short to hold its topic's length.
                    caller.sendall(b"\x20\x02\x00\x00\x30\x01\x00")
                    while caller.recv(999):
                        pass


@pytest.mark.slow
def test_check_tells_a_retained_message_from_none(broker):
    with Neighbour(broker.port) as sensor:
        sensor.say("t/both", '{"in": 1}', retain=True)
    with pytest.raises(ServiceError) as failure:
        check_bus(Config(**tables(port=broker.port)), 1.5)
    for says in (
        "flow: nothing came",
        "inlet: only a retained message",
        "it has no field 'out', among ['in']",
    ):
        assert says in str(failure.value)


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The keys of [mqtt] for a broker that wants TLS, a certificate and a password."""
    folder = tmp_path_factory.mktemp("guarded")
    cert, key, users, password = (folder / name for name in ("cert.pem", "key.pem", "users", "password"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker"
    files = ("-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key)
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", users, "me", PASSWORD], check=True)
    password.write_text(PASSWORD + "\r\n", "utf-8-sig")
    tls = (f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", "require_certificate true")
    with Mosquitto(folder, f"password_file {users}", *tls) as broker:
        paths = {"password_file": password, "ca_file": cert, "cert_file": cert, "key_file": key}
        yield {"port": broker.port, "tls": True, "username": "me"} | {k: str(v) for k, v in paths.items()}


def test_the_password_may_come_from_a_file_or_the_environment(guarded, monkeypatch):
    monkeypatch.setenv("TES_DAQ_MQTT_PASSWORD", "wrong")
    with connected(**guarded) as source:
        assert not source.fault
    monkeypatch.setenv("TES_DAQ_MQTT_PASSWORD", PASSWORD)
    with connected(**guarded | {"password_file": None}) as source:
        assert not source.fault


@pytest.mark.parametrize(
    ("change", "error", "says"),
    [
        ({"username": "you"}, ServiceError, "it refuses us"),
        ({"ca_file": None}, ServiceError, "its certificate is not trusted"),
        ({"cert_file": None, "key_file": None}, ServiceError, "tls"),
        ({"password_file": "no such"}, InputError, "mqtt.password_file: no such: No such file"),
        ({"key_file": __file__}, InputError, "give PEM files that belong together"),
    ],
)
def test_a_refusal_is_explained_without_the_password(guarded, change, error, says):
    with pytest.raises(error, match=says) as failure:
        check_bus(Config(**tables(**guarded | change)), PATIENCE_S)
    assert PASSWORD not in str(failure.value)


def test_a_file_is_found_beside_the_configuration(tmp_path):
    (tmp_path / "rig.toml").write_text('[mqtt]\nusername = "me"\npassword_file = "secret"')
    assert load_config(tmp_path / "rig.toml").mqtt.password_file == str(tmp_path / "secret")


def with_modules(name, *pairs):
    modules = [
        estimate()
        .modules[0]
        .model_copy(update={"name": name or f"m{k}", "soc": soc, "remaining_J": 3.6e6 * kWh})
        for k, (soc, kWh) in enumerate(pairs)
    ]
    return estimate().model_copy(update={"modules": modules})


def test_the_energies_are_those_of_all_modules_and_an_empty_one_keeps_its_capacity():
    states = States(Config())
    first, second = (states.of(with_modules("", (0.25, 1), other)) for other in ((0.5, 5), (0, 0)))
    assert [(s["remaining_kWh"], s["to_full_kWh"]) for s in (first, second)] == [(6, 8), (1, 13)]


def test_a_store_that_begins_empty_lacks_its_whole_capacity():
    state = States(load_config(ROOT / "configs" / "heat-battery.toml")).of(with_modules("battery", (0, 0)))
    # 100 kg, from 20 to 70 °C, melting near 58 °C.
    assert state["to_full_kWh"] == pytest.approx(100 * (230 + 38 * 2.2 + 12 * 3.0) / 3600, rel=0.01)


def test_no_template_fails_or_is_empty_and_so_keeps_an_old_value():
    def shown(state):
        templates = (
            jinja2.Template(s["value_template"], undefined=jinja2.StrictUndefined) for s in SENSORS.values()
        )
        return [template.render(value_json=state) for template in templates]

    states = States(Config())
    assert shown(states.of(with_modules("", (0.5, 2)))) == [
        "50.0",
        "1.0",
        "2.0",
        "2.0",
        "None",
        "30.0",
        "ok",
        "none",
    ]
    assert shown(states.stale()) == [*["None"] * 6, "stale", "stale"]
    assert len(shown(states.stale() | {"reasons": ["missing:inlet"] * 50})[-1]) == 255


class Scripted:
    estimate = with_modules("", (0.5, 2))

    def latest(self):
        if self.estimate is None:
            raise StaleError("too old")
        return self.estimate


@pytest.fixture
def announced(broker):
    """Gives the service, and a way to wait for a message. Time stands still, so none is merely due."""
    client = Scripted()
    with contextlib.closing(Announcer(Config(mqtt={"port": broker.port}), client)) as announcer:

        def heard(neighbour, topic, wanted=lambda payload: True):
            def found():
                announcer.advance(0.0)
                sockets.wait([], 0.005)
                return [m for m in neighbour.items if m.topic.endswith(topic) and wanted(m.payload)]

            return until(found)[-1]

        yield client, heard


def test_a_stale_estimate_is_published_at_once_as_no_numbers_and_offline(broker, announced):
    client, heard = announced
    with Neighbour(broker.port, "tes-daq/#") as home:
        assert json.loads(heard(home, "state").payload)["soc"] == 0.5
        heard(home, "availability", b"online".__eq__)
        client.estimate = None
        heard(home, "availability", b"offline".__eq__)
        state = json.loads(heard(home, "state").payload)
    assert (state["status"], state["soc"], state["remaining_kWh"]) == (4, None, None)


def test_discovery_and_state_are_sent_again_when_home_assistant_or_the_broker_starts(broker, announced):
    _, heard = announced
    with Neighbour(broker.port, "#") as home:
        heard(home, "availability")
        home.items.clear()
        home.say("homeassistant/status", "online")
        heard(home, "tes-daq/state")
        sensor = json.loads(heard(home, "/soc/config").payload)
    assert (sensor["state_topic"], sensor["expire_after"]) == ("tes-daq/state", 10)
    broker.close()
    broker.start()
    with Neighbour(broker.port, "#") as home:
        heard(home, "/soc/config")
        heard(home, "availability", b"online".__eq__)


def test_a_clean_stop_says_offline(broker):
    with Neighbour(broker.port, "tes-daq/availability") as home:
        with contextlib.closing(Announcer(Config(mqtt={"port": broker.port}), Scripted())) as announcer:
            until(lambda: announcer.advance(0.0) or sockets.wait([], 0.005) or home.items)
        home.find(lambda message: message.payload == b"offline")
    assert home.items[0].payload == b"online"


@pytest.mark.slow
def test_from_topics_to_the_state_with_an_exact_replay_and_no_password_kept(broker, tmp_path):
    (tmp_path / "secret").write_text("hunter2")
    settings = tables(port=broker.port, period_s=0.25, username="me", password_file="secret")
    with WarmBench(tmp_path, **settings) as bench, Neighbour(broker.port, "tes-daq/#") as home:
        run, output, count = bench.start("run"), bench.start("mqtt"), 0
        run.ready()

        def states():
            return [json.loads(m.payload) for m in home.items if m.topic == "tes-daq/state"]

        def is_ok():
            nonlocal count
            wobble = (count := count + 1) % 7 / 100
            home.say("t/flow", 0.05 + wobble / 100)
            home.say("t/both", json.dumps({"in": 10 + wobble, "out": 10.05 - wobble}))
            sockets.wait([], 0.05)
            return any(state["status"] == 0 for state in states())

        until(is_ok)
        output.kill()
        home.find(lambda message: message.payload == b"offline", len(home.items) - 1)
        run.signal(signal.SIGINT)
        assert run.wait() == 0, run.log
        live = {
            e["tick"]: [(m["soc"], m["soc_std"]) for m in e["modules"]] for e in bench.recorded("estimate")
        }
        assert live == bench.replayed(exactly=True)
        kept = json.dumps([bench.recorded(topic) for topic in ("configuration", "filter")])
    assert next(state for state in states() if state["status"] == 0)["soc"] in {
        round(modules[0][0], 4) for modules in live.values()
    }
    assert "password_file" in kept and "hunter2" not in kept + run.log + output.log
