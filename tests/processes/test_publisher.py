"""The publisher by itself, as a real process: who may listen, and what it lets through."""

import shutil
import stat
import subprocess
import sys
import time

import zmq
from zmq.utils.monitor import recv_monitor_message

from daq_service.client import Client
from daq_service.processes.runtime.timing import Timing
from daq_service.status import Status
from daq_service.wire.curve import issue_keys, use_keys
from daq_service.wire.messages import MAX_MESSAGE_BYTES, SensorHealth
from daq_service.wire.sockets import inner_address
from tests.processes.bench import PATIENCE_S, free_address, is_consecutive
from tests.wire import scripted
from tests.wire.scripted import estimate


def test_alone_it_says_stale_a_second_is_refused_and_bad_or_late_messages_are_dropped(bench):
    """Promises: every tick, never late, bad messages."""
    heard, health = bench.subscribe(), bench.subscribe("health")
    publisher = bench.start("publisher").ready()
    second = bench.start("publisher")
    assert second.wait() == 1
    assert "another publisher is already running" in second.log
    heard.ticks(5)
    assert is_consecutive(heard.items[-4:])
    assert {(m["status"], m["soc"], len(m["modules"])) for m in heard.items[:]} == {(Status.STALE, None, 4)}

    usual = Timing(tick_s=1 / 80, grace_s=0.1, stale_ticks=1).model_dump_json().encode()
    timing = Timing(tick_s=1e3, grace_s=1e3, stale_ticks=1).model_dump_json().encode()
    with scripted.context() as context, context.socket(zmq.XPUB) as estimator:
        estimator.bind(inner_address(bench.address, "live"))
        estimator.recv()
        bad = [
            [b"estimate"],
            [b"estimate", b"{", timing],
            [*estimate(version=2), timing],
            [b"estimate", estimate()[1] + b" " * MAX_MESSAGE_BYTES, timing],
            [b"other", b"{}", timing],
        ]
        late = [*estimate(run="late", monotonic_s=time.monotonic() - 0.401), usual]
        news = SensorHealth.pack(
            {"run": "r", "tick": 0, "timestamp": 1.0, "sensors": [], "dropped_messages": 1}
        )
        for frames in [*bad, late, [*estimate(soc=0.25), timing], [*news, timing]]:
            estimator.send_multipart(frames)
        assert health.find(bool)["dropped_messages"] == len(bad) + 1
    assert heard.find(lambda message: message["run"] == "r")["soc"] == 0.25
    assert "late" not in {message["run"] for message in heard.items[:]}
    publisher.says("message dropped")
    publisher.popen.terminate()
    assert publisher.wait() == 0


def test_a_process_refuses_an_address_beyond_loopback(bench):
    """Promises: closed by default."""
    bench.config_path.write_text('[service]\naddress = "tcp://0.0.0.0:5556"\n')
    # All four read their settings alike, and this one would open no port if it failed to refuse.
    recorder = bench.start("recorder")
    assert "allow_unencrypted" in recorder.lines.find(lambda line: "service" in line or "ready" in line)
    assert recorder.wait() == 2


def test_only_allowed_keys_get_in_over_curve(bench, tes_daq):
    """Promises: closed by default."""
    encrypted = free_address()
    bench.configure(service={"curve_address": encrypted})
    keyless = bench.start("publisher")
    assert keyless.wait() == 2
    assert "`tes-daq keys` makes keys" in keyless.log
    assert tes_daq("keys", "mpc", "--config", bench.config_path).returncode == 0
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
    assert "never overwritten" in tes_daq("keys", "mpc").stderr
    publisher.popen.terminate()
    assert publisher.wait() == 0


def test_only_the_estimator_imports_the_heavy_packages():
    light = ("publisher.loop", "recorder.loop", "daq.loop", "console.supervisor")
    modules = ", ".join(f"daq_service.processes.{module}" for module in light)
    script = f"import sys, daq_service.commands.main, {modules}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert not {"numba", "scipy", "nidaqmx", "bokeh", "nptdms"} & set(loaded.decode().split())
