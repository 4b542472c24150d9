"""A short run of the service on the files of a release, and what its subscribers and controllers see."""

import contextlib
import hashlib
import http.client
import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
import tomlkit
import zmq

import daq_service
from daq_service.client import Client, Status
from tests.released.programs import free_ports, install_learning

# Of the code that is under test, which for write_files.py is a release's.
ROOT = Path(daq_service.__file__).resolve().parents[1]
# Only against a hang. The first start compiles the filter.
PATIENCE_S = 280
ROUTES = {"/": "text/html", "/panel": "text/html"} | {f"/trends/{k}": "application/json" for k in range(4)}
ROLES = ("daq", "estimator", "publisher", "recorder", "dashboard")


@contextlib.contextmanager
def running(folder, commands, popen):
    children = {}
    try:
        for name, command in commands.items():
            children[name] = popen(
                [sys.executable, "-m", "daq_service", *command],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(ROOT)},
                stdout=subprocess.PIPE,
                text=True,
            )
        yield children
    finally:
        # The daq goes first and alone, or it would wait for followers that have gone.
        for child in list(children.values())[:1]:
            child.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(30)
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


def one_of_each_topic(address, topics):
    heard = {}
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.rcvtimeo, subscriber.linger = PATIENCE_S * 1000, 0
        subscriber.subscribe(b"")
        subscriber.connect(address)
        for _ in range(PATIENCE_S * 80):
            topic, payload = subscriber.recv_multipart()
            heard[topic.decode()] = json.loads(payload)
            if heard.keys() >= topics and heard["estimate"]["status"] != Status.STALE:
                return heard
    pytest.fail(f"heard only {list(heard)}, or only stale estimates")


def fetched(port, route):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE_S)) as connection:
        connection.request("GET", route)
        reply = connection.getresponse()
        return SimpleNamespace(status=reply.status, kind=reply.getheader("Content-Type"), body=reply.read())


def fresh_frame(settings, request):
    """As the manual's readers do it. Gives the doubles of the first frame that is not stale."""
    kind = socket.SOCK_DGRAM if settings.get("protocol") == "udp" else socket.SOCK_STREAM
    order, deadline_s = "<" if settings.get("byte_order") == "little" else ">", time.monotonic() + PATIENCE_S
    with socket.socket(type=kind) as link:
        link.settimeout(PATIENCE_S)
        link.connect(("127.0.0.1", settings["port"]))
        with link.makefile("rb", 65536) as replies:
            while time.monotonic() < deadline_s:
                link.send(bytes([request]))
                (length,) = struct.unpack(f"{order}d", replies.read(8))
                frame = [
                    length,
                    *struct.unpack(f"{order}{int(length) - 1}d", replies.read(8 * int(length) - 8)),
                ]
                if frame[1] != Status.STALE:
                    return frame
    pytest.fail("the bridge sent only stale frames")


def sent(command, port):
    """The simulated rig's reply to a plain datagram."""
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.settimeout(PATIENCE_S)
        link.sendto(command, ("127.0.0.1", port))
        return json.loads(link.recv(4096))


def control(seen, client, command_port):
    """Ask for the model of the frozen rig, and then warm it."""
    from daq_service.simulator import RefusedError, Simulator

    seen.model = client.model(timeout_s=PATIENCE_S)
    seen.temperatures_K = client.temperatures_K(3, 6, timeout_s=PATIENCE_S)
    rig = Simulator(f"udp://127.0.0.1:{command_port}", timeout_s=PATIENCE_S)
    with pytest.raises(RefusedError):
        rig.command(20.0, 0.05)
    seen.reply = sent(b'{"inlet_K": 300, "flow_kg_s": 0.05, "step_s": 1}', command_port)
    seen.receipt = rig.command(300.0, flow_kg_s=0.05, step_s=0.5)
    rig.wait(client, seen.receipt.due_tick)
    seen.waited_until = client.estimate.tick
    deadline_s = time.monotonic() + PATIENCE_S
    while client.latest(timeout_s=PATIENCE_S).sample_tick < seen.receipt.due_tick:
        assert client.poll(PATIENCE_S) and time.monotonic() < deadline_s
    seen.warmed = client.estimate


def free_udp_ports(count):
    with contextlib.ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind(("127.0.0.1", 0))
        return [probe.getsockname()[1] for probe in probes]


def visit(files, folder, taught=True, popen=subprocess.Popen):
    """All that the tests look at. A release with stores/ also had learning, a bridge and a rig to command."""
    controls = (files / "stores").exists()
    *ports, page_port, bridge_port = free_ports(4)
    address, curve_address = (f"tcp://127.0.0.1:{port}" for port in ports)
    rig = tomllib.loads((files / "small.toml").read_text())
    rig |= {"dashboard": {"port": page_port}, "service": {"address": address, "curve_address": curve_address}}
    commands, topics = (
        {role: (role, "--config", "rig.toml") for role in ROLES},
        {"estimate", "health", "layout"},
    )
    shutil.copytree(files / "keys", folder / "keys")
    (folder / "state").mkdir()
    # The name that the release gave it at this address.
    instance = hashlib.sha256(address.encode()).hexdigest()[:12]
    shutil.copy(files / "estimator.checkpoint", folder / "state" / f"estimator-{instance}.checkpoint")

    bridges = {}
    if controls:
        command_port, udp_port = free_udp_ports(2)
        rig["simulated"] |= {"command_address": f"udp://127.0.0.1:{command_port}", "command_timeout_s": 600}
        every_field = tomllib.loads((files / "stores" / "bridge.toml").read_text())["bridge"]
        bridges = {"default": {"port": bridge_port}, "every field": every_field | {"port": udp_port}}
        topics |= {"learnt", "model"}
        if taught:
            install_learning(files, "small", folder)
    for name, settings in bridges.items():
        (folder / f"{name}.toml").write_text(tomlkit.dumps(rig | {"bridge": settings}))
        commands[name] = ("bridge", "--config", f"{name}.toml")
    (folder / "rig.toml").write_text(tomlkit.dumps(rig))

    seen = SimpleNamespace(folder=folder)
    with running(folder, commands, popen) as children:
        lines_until(children["daq"], "ready")
        if controls:
            # Hold it as it starts. At rest it would warm up for as long as the others take.
            assert sent(b'{"inlet_K": 280.1, "flow_kg_s": 0.1}', command_port)["accepted"]
        for name in ("publisher", *bridges):
            lines_until(children[name], "ready")
        seen.log = lines_until(children["estimator"], "following the daq")
        lines_until(children["recorder"], ".mcap")
        lines_until(children["dashboard"], f"127.0.0.1:{page_port}")
        seen.published = one_of_each_topic(address, topics)
        seen.frames = {name: fresh_frame(settings, request=7) for name, settings in bridges.items()}
        with Client(curve_address, max_age_s=PATIENCE_S, keys=files / "throwaway-keys") as seen.client:
            seen.estimate = seen.client.latest(timeout_s=PATIENCE_S)
            if controls:
                control(seen, seen.client, command_port)
        seen.pages = {route: fetched(page_port, route) for route in ROUTES}
    return seen
