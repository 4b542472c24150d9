"""The publisher by itself, as a real process: who may listen, and what it lets through."""

import shutil
import stat
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from daq_service.client import Client
from daq_service.processes.runtime.timing import Timing
from daq_service.status import Status
from daq_service.wire.curve import issue_keys, use_keys
from daq_service.wire.messages import MAX_MESSAGE_BYTES, SensorHealth
from daq_service.wire.sockets import inner_address
from tests.processes import warm
from tests.processes.bench import PATIENCE_S, WarmBench, free_address, is_consecutive, plates
from tests.wire import scripted
from tests.wire.scripted import estimate

pytestmark = pytest.mark.slow

USUAL = Timing(tick_s=1 / 80, grace_s=0.1, stale_ticks=1).model_dump_json().encode()
PATIENT = Timing(tick_s=1e3, grace_s=1e3, stale_ticks=1).model_dump_json().encode()
BAD = [
    [b"estimate"],
    [b"estimate", b"{", PATIENT],
    [*estimate(version=2), PATIENT],
    [b"estimate", estimate()[1] + b" " * MAX_MESSAGE_BYTES, PATIENT],
    [b"other", b"{}", PATIENT],
]


def test_alone_it_says_stale(bench):
    """Promises: every tick."""
    bench.configure(modules=plates(4))
    heard = bench.subscribe()
    bench.start("publisher").ready()
    heard.ticks(5)
    assert is_consecutive(heard.items[-4:])
    assert {(m["status"], m["soc"], len(m["modules"])) for m in heard.items[:]} == {(Status.STALE, None, 4)}


def test_a_second_is_refused_and_the_first_goes_on(bench):
    """Promises: one instance."""
    heard = bench.subscribe()
    bench.start("publisher").ready()
    second = bench.start("publisher")
    assert second.wait() == 1
    assert "another publisher is already running" in second.log
    heard.ticks(5)


@pytest.fixture(scope="module")
def fed(tmp_path_factory):
    """A publisher that was sent bad messages, a late estimate, and then a good one and its health."""
    with WarmBench(tmp_path_factory.mktemp("fed")) as bench, scripted.context() as context:
        heard, health = bench.subscribe(), bench.subscribe("health")
        publisher = bench.start("publisher").ready()
        heard.ticks(5)
        with context.socket(zmq.XPUB) as estimator:
            estimator.bind(inner_address(bench.address, "live"))
            estimator.recv()
            late = [*estimate(run="late", monotonic_s=time.monotonic() - 0.401), USUAL]
            news = SensorHealth.pack(
                {"run": "r", "tick": 0, "timestamp": 1.0, "sensors": [], "dropped_messages": 1}
            )
            for frames in [*BAD, late, [*estimate(soc=0.25), PATIENT], [*news, PATIENT]]:
                estimator.send_multipart(frames)
            health.find(bool)
        heard.find(lambda message: message["run"] == "r")
        bench.stop_all()
    return SimpleNamespace(log=publisher.log, heard=heard.items, health=health.items[0])


def test_bad_messages_are_counted_and_dropped(fed):
    """Promises: bad messages."""
    assert fed.health["dropped_messages"] == len(BAD) + 1
    assert "message dropped" in fed.log
    assert next(message["soc"] for message in fed.heard if message["run"] == "r") == 0.25


def test_a_late_estimate_is_dropped(fed):
    """Promises: never late."""
    assert "late" not in {message["run"] for message in fed.heard}


def test_a_process_refuses_an_address_beyond_loopback(bench):
    """Promises: closed by default."""
    bench.config_path.write_text('[service]\naddress = "tcp://0.0.0.0:5556"\n')
    # All four read their settings alike, and this one would open no port if it failed to refuse.
    recorder = bench.start("recorder")
    assert "allow_unencrypted" in recorder.lines.find(lambda line: "service" in line or "ready" in line)
    assert recorder.wait() == 2


def test_only_allowed_keys_get_in_over_curve(bench):
    """Promises: closed by default."""
    encrypted = free_address()
    bench.configure(service={"curve_address": encrypted})
    keyless = bench.start("publisher")
    assert keyless.wait() == 2
    assert "`tes-daq keys` makes keys" in keyless.log
    bench.command("keys", "mpc")
    keys, folder = bench.folder / "mpc-keys", bench.folder / "keys"
    assert stat.S_IMODE((keys / "client.key_secret").stat().st_mode) == 0o600
    assert stat.S_IMODE((folder / "server.key_secret").stat().st_mode) == 0o600
    publisher = bench.start("publisher").ready()
    with Client(encrypted, keys=keys) as client:
        assert client.poll(PATIENCE_S)

    issue_keys(folder, "revoked", bench.folder / "revoked").unlink()
    with scripted.context() as context:
        for secret in (bench.folder / "revoked", None):
            with context.socket(zmq.SUB) as outsider:
                if secret:
                    use_keys(outsider, secret)
                monitor = outsider.get_monitor_socket(zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED)
                outsider.connect(encrypted)
                assert recv_monitor_message(monitor)["event"] == zmq.EVENT_DISCONNECTED
    publisher.says("subscriber refused")
    shutil.rmtree(keys)
    assert "never overwritten" in warm.tes_daq(bench.folder, "keys", "mpc").stderr
    publisher.popen.terminate()
    assert publisher.wait() == 0


def test_only_the_estimator_imports_the_heavy_packages():
    light = ("publisher.loop", "recorder.loop", "daq.loop", "console.supervisor")
    modules = ", ".join(f"daq_service.processes.{module}" for module in light)
    script = f"import sys, daq_service.commands.main, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert not {"numba", "scipy", "nidaqmx", "bokeh", "nptdms"} & set(loaded.decode().split())
