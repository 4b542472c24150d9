"""Real servers on loopback: Mosquitto, and a Modbus device made with libmodbus."""

import contextlib
import os
import shutil
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.bridge.store import PATIENCE_S, free_port
from tests.processes.bench import Stream

MODULES = [{"name": "m", "inlet": "inlet", "outlet": "outlet"}]
# As in device.c.
MEMORY = np.dtype(
    [("holding", "u2", 64), ("input", "u2", 64)]
    + [(name, "u2") for name in ("late", "drop", "curt", "ignored", "functions")]
)


def program(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or pytest.skip(f"needs {name}")


def until(found):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (result := found()):
        assert time.monotonic() < deadline_s
    return result


class Server:
    """Has started once it has printed `sign`."""

    def __init__(self, command, sign):
        self._command, self._sign = list(map(str, command)), sign
        self.start()

    def start(self):
        self._process = subprocess.Popen(
            self._command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )
        said = []
        while not (said and self._sign in said[-1]):
            said.append(self._process.stdout.readline())
            assert said[-1], said

    def close(self):
        self._process.kill()
        self._process.wait()
        self._process.stdout.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.close()


class Mosquitto(Server):
    def __init__(self, folder, *settings):
        self.port = free_port()
        lines = (f"listener {self.port} 127.0.0.1", "user root", "connection_messages false")
        settings = settings or ("allow_anonymous true", "set_tcp_nodelay true")
        (folder / "mosquitto.conf").write_text("\n".join((*lines, *settings, "")))
        super().__init__([program("mosquitto"), "-c", folder / "mosquitto.conf"], " running")


class Neighbour(Stream):
    """Another client of the broker. Its items are the messages of `topic`."""

    def __init__(self, port, topic="nothing"):
        super().__init__()
        self.client, subscribed = Client(CallbackAPIVersion.VERSION2), Stream()
        self.client.on_connect = lambda client, *_: client.subscribe(topic)
        self.client.on_subscribe = lambda *_: subscribed.add(True)
        self.client.on_message = lambda client, data, message: self.add(message)
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        subscribed.find(bool)

    def say(self, topic, payload, retain=False):
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.client.disconnect()
        self.client.loop_stop()


def build_device(folder):
    if not Path("/usr/include/modbus").exists():
        pytest.skip("needs libmodbus-dev")
    source = Path(__file__).with_name("device.c")
    subprocess.run([program("gcc"), source, "-o", folder / "device", "-lmodbus"], check=True)
    return folder / "device"


@contextlib.contextmanager
def device(built, folder, link="tcp"):
    """Gives its memory, and the keys of [modbus] that reach it: over "tcp", "serial" or "rtu_over_tcp"."""
    memory, port = np.memmap(folder / "memory", MEMORY, "w+", shape=1)[0], free_port()
    ours, its = folder / "our-end", folder / "its-end"
    with contextlib.ExitStack() as stack:
        if link != "tcp":
            ends = (f"pty,rawer,link={end}" for end in (ours, its))
            stack.enter_context(Server([program("socat"), "-d", "-d", *ends], "starting data transfer"))
        if link == "rtu_over_tcp":
            gateway = f"tcp-listen:{port},bind=127.0.0.1,reuseaddr,fork,max-children=1", f"open:{ours},rawer"
            stack.enter_context(Server([program("socat"), "-d", "-d", "-t0", *gateway], "listening"))
        stack.enter_context(Server([built, folder / "memory", port if link == "tcp" else its], "ready"))
        serial = {"serial_port": str(ours), "baud_rate": 19200}
        yield memory, serial if link == "serial" else {"port": port, "rtu_over_tcp": link != "tcp"}
