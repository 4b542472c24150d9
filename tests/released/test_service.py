"""The service as after an upgrade: on the release's keys and checkpoint, and for its subscribers."""

import contextlib
import hashlib
import http.client
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pytest
import zmq

from daq_service.client import Client, Estimate, StaleError, Status
from tests.released.programs import free_ports
from tests.released.stored import FILES, RECORDING, facts, recorded

ROOT = Path(__file__).resolve().parents[2]
# Only against a hang. The first start compiles the filter.
PATIENCE_S = 280
TOPICS = {"estimate": "Estimate", "health": "SensorHealth", "layout": "Layout"}
ROUTES = {"/": "text/html", "/panel": "text/html"} | {f"/trends/{k}": "application/json" for k in range(4)}


@contextlib.contextmanager
def running(folder, *roles):
    children = {}
    try:
        for role in roles:
            children[role] = subprocess.Popen(
                [sys.executable, "-m", "daq_service", role, "--config", "rig.toml"],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(ROOT)},
                stdout=subprocess.PIPE,
                text=True,
            )
        yield children
    finally:
        for child in children.values():
            child.terminate()
        for child in children.values():
            try:
                child.wait(30)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()
            child.stdout.close()


def lines_until(child, words):
    lines = []
    for line in child.stdout:
        lines.append(line)
        if words in line:
            return lines
    pytest.fail(f"{child.args} ended without saying {words!r}:\n{''.join(lines)}")


def one_of_each_topic(address):
    heard = {}
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo, subscriber.linger = PATIENCE_S * 1000, 0
        subscriber.subscribe(b"")
        subscriber.connect(address)
        for _ in range(PATIENCE_S * 80):
            topic, payload = subscriber.recv_multipart()
            heard[topic.decode()] = json.loads(payload)
            if heard.keys() >= TOPICS.keys() and heard["estimate"]["status"] != Status.STALE:
                return heard
    pytest.fail(f"heard only {list(heard)}, or only stale estimates")


def fetched(port, route):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
        connection.request("GET", route)
        reply = connection.getresponse()
        return SimpleNamespace(status=reply.status, kind=reply.getheader("Content-Type"), body=reply.read())


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """All that the tests look at, from one short run."""
    pytest.importorskip("bokeh")
    folder = tmp_path_factory.mktemp("service")
    *ports, page_port = free_ports(3)
    address, curve_address = (f"tcp://127.0.0.1:{port}" for port in ports)
    (folder / "rig.toml").write_text(
        f"{(FILES / 'small.toml').read_text()}\n[dashboard]\nport = {page_port}\n"
        f'[service]\naddress = "{address}"\ncurve_address = "{curve_address}"\n'
    )
    shutil.copytree(FILES / "keys", folder / "keys")
    # The name that the release gave it at this address.
    checkpoint = (
        folder / "state" / f"estimator-{hashlib.sha256(address.encode()).hexdigest()[:12]}.checkpoint"
    )
    checkpoint.parent.mkdir()
    shutil.copy(FILES / "estimator.checkpoint", checkpoint)

    seen = SimpleNamespace(folder=folder)
    with running(folder, "daq", "estimator", "publisher", "recorder", "dashboard") as children:
        lines_until(children["daq"], "ready")
        lines_until(children["publisher"], "ready")
        seen.log = lines_until(children["estimator"], "following the daq")
        lines_until(children["recorder"], ".mcap")
        lines_until(children["dashboard"], f"127.0.0.1:{page_port}")
        seen.published = one_of_each_topic(address)
        with Client(curve_address, max_age_s=PATIENCE_S, keys=FILES / "throwaway-keys") as seen.client:
            seen.estimate = seen.client.latest(timeout_s=PATIENCE_S)
        seen.pages = {route: fetched(page_port, route) for route in ROUTES}
    return seen


def test_the_checkpoint_is_set_aside_with_a_warning_and_estimates_go_on(seen):
    assert any("warning" in line and "checkpoint set aside" in line for line in seen.log)
    (kept,) = (seen.folder / "state").glob("*.rejected")
    assert kept.read_bytes() == (FILES / "estimator.checkpoint").read_bytes()
    assert 0 <= seen.published["estimate"]["soc"] <= 1


def test_a_controller_gets_in_with_its_keys(seen):
    assert isinstance(seen.estimate, Estimate) and isinstance(seen.estimate.status, Status)
    assert 0 <= seen.estimate.modules[0].soc <= 1
    assert {"address", "max_age_s", "estimate", "health", "layout"} <= set(dir(seen.client))


def test_a_controller_without_a_service_is_told_so(tmp_path):
    with Client(f"ipc://{tmp_path}/none") as client, pytest.raises(StaleError):
        client.latest()


@pytest.mark.parametrize("topic", TOPICS)
def test_published_messages_meet_the_released_schema(seen, topic):
    schema = {"$defs": facts("wire.schema")["$defs"], "$ref": f"#/$defs/{TOPICS[topic]}"}
    jsonschema.Draft202012Validator(schema).validate(seen.published[topic])


def keys_in(schema, place=""):
    inner = schema.get("items", schema)
    for key, value in (inner.get("properties", {}) | inner.get("patternProperties", {})).items():
        yield f"{place}/{key}", value.get("type")
        yield from keys_in(value, f"{place}/{key}")


def test_a_new_recording_has_the_released_topics_and_keys(seen):
    old_messages, old_schemas = recorded(RECORDING.glob("*.mcap"))
    messages, schemas = recorded((seen.folder / "recordings").glob("*.mcap"))
    for topic, schema in old_schemas.items():
        assert set(keys_in(schema)) <= set(keys_in(schemas[topic])), topic
    for topic in old_messages:
        jsonschema.Draft202012Validator(old_schemas[topic]).validate(messages[topic][0])


def test_the_dashboard_keeps_its_routes(seen):
    for route, kind in ROUTES.items():
        page = seen.pages[route]
        assert page.status == 200 and page.kind.startswith(kind), route
        if kind == "application/json":
            trends = json.loads(page.body)
            assert trends.keys() >= {"unit", "times", "plots"}
            assert trends["plots"].keys() >= {"soc", "temperature", "flow", "heat"}
