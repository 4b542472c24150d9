import importlib.util
import subprocess
import sys
import threading
import time

import pytest

from daq_service import client as module
from daq_service.client import Client, StaleError, Status
from daq_service.errors import InputError
from tests.conftest import ROOT
from tests.wire import scripted
from tests.wire.scripted import estimate

PATIENCE_S = 60


class Service:
    """Publishes on a thread of its own, by a steady clock that has nothing in common with the client's."""

    def __init__(self, context):
        self.socket, self.address = scripted.listening(context)
        self.fields, self.tick, self.lag_s = {}, 0, 0.0
        self.silent = threading.Event()
        self.thread = threading.Thread(target=self.publish)
        self.thread.start()

    def publish(self):
        while not self.silent.wait(0.002):
            steady_s = module.steady_s() + 1e6 - self.lag_s
            self.socket.send_multipart(estimate(self.tick, monotonic_s=steady_s, **self.fields))
            self.tick += 1

    def fall_silent(self):
        self.silent.set()
        self.thread.join()


@pytest.fixture
def service():
    with scripted.context() as context:
        service = Service(context)
        yield service
        service.fall_silent()


@pytest.fixture
def skip(monkeypatch):
    """Lets time pass for the client and the service."""
    skipped = []
    monkeypatch.setattr(module, "steady_s", lambda: time.monotonic() + sum(skipped))
    return skipped.append


def until(client, condition):
    deadline_s = time.monotonic() + PATIENCE_S
    while not (client.estimate and condition(client.estimate)):
        assert time.monotonic() < deadline_s
        client.poll(1)


def test_a_controller_that_stalled_gets_the_present_and_not_the_backlog(service, skip):
    """Promises: no backlog."""
    with Client(service.address) as client, Client(service.address) as witness:
        first = client.latest(PATIENCE_S)
        until(witness, lambda newest: newest.tick > first.tick + 50)
        skip(100)
        assert client.latest(PATIENCE_S).tick >= witness.estimate.tick


@pytest.mark.parametrize("away_s", [1, 100])
def test_what_a_dead_service_left_in_the_queue_is_stale(service, skip, away_s):
    with Client(service.address) as client, Client(service.address) as witness:
        first = client.latest(PATIENCE_S)
        until(witness, lambda newest: newest.tick > first.tick + 5)
        service.fall_silent()
        skip(away_s)
        with pytest.raises(StaleError, match="s old"):
            client.latest()
        assert client.age_s > 0.9 * away_s


def test_a_queue_is_not_trusted_before_any_estimate_was_seen_to_arrive(service, skip):
    with Client(service.address) as client:
        assert client._socket.poll(1000 * PATIENCE_S)
        service.fall_silent()
        skip(1)
        with pytest.raises(StaleError, match="fallen silent"):
            client.latest()


def test_estimates_held_up_on_the_way_are_stale_though_they_keep_coming(service):
    with Client(service.address) as client:
        client.latest(PATIENCE_S)
        service.lag_s, tick = 30.0, service.tick
        until(client, lambda newest: newest.tick > tick + 1)
        with pytest.raises(StaleError, match="s old"):
            client.latest()


def test_the_services_verdict_counts_and_its_wall_clock_does_not(service):
    with Client(service.address) as client:
        service.fields = {"status": Status.COASTING, "timestamp": 5.0}
        until(client, lambda newest: newest.status == Status.COASTING)
        assert client.latest(PATIENCE_S).timestamp == 5.0
        service.fields = {"version": 2}
        while not client.dropped_messages:
            client.poll(0.01)
        service.fields = {"status": Status.STALE}
        until(client, lambda newest: newest.status == Status.STALE)
        with pytest.raises(StaleError):
            client.latest()


@pytest.mark.slow
def test_an_unsure_estimate_is_refused_only_on_request(service):
    service.fields = {"soc_std": 0.2, "status": Status.STARTING}
    with Client(service.address) as trusting, Client(service.address, max_soc_std=0.05) as careful:
        until(trusting, lambda newest: newest.soc_std == 0.2)
        assert trusting.latest(PATIENCE_S).soc_std == 0.2
        until(careful, lambda newest: newest.soc_std == 0.2)
        for ask in (careful.latest, careful.model):
            with pytest.raises(StaleError):
                ask()
        service.fields = {"soc_std": 0.05}
        assert careful.latest(PATIENCE_S).soc_std == 0.05
        with pytest.raises(StaleError, match="sends no model"):
            careful.model(PATIENCE_S / 600)
    with pytest.raises(InputError, match="max_soc_std"):
        Client(max_soc_std=float("nan"))


def test_mistakes_in_the_address_or_keys_are_named(tmp_path):
    with pytest.raises(InputError, match="is not an address"):
        Client("localhost:5556")
    with pytest.raises(InputError, match=r"client\.key_secret: missing"):
        Client(keys=tmp_path)


@pytest.mark.slow
def test_it_imports_nothing_heavy():
    script = "import sys, daq_service.client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"numba", "nidaqmx", "numpy", "scipy", "rich", "structlog"} & set(loaded.stdout.split())


def test_the_example_closes_a_loop_and_plays_safe_when_the_service_dies(service):
    spec = importlib.util.spec_from_file_location("controller", ROOT / "docs" / "controller.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))
    service.fields, switches = {"soc": 0.9}, []

    def heater(on):
        if on != (len(switches) % 2 == 1):
            switches.append(service.fields["soc"])
        if len(switches) == 3:
            service.fall_silent()
        elif len(switches) == 4:
            raise KeyboardInterrupt
        elif client.estimate and client.estimate.soc == service.fields["soc"]:
            service.fields = {"soc": service.fields["soc"] + (-0.03 if on else 0.03)}

    with Client(service.address) as client, pytest.raises(KeyboardInterrupt):
        client.latest(PATIENCE_S)
        example.control(client, heater, period_s=0.001)
    assert switches == pytest.approx([0.9, 0.3, 0.8, 0.8], abs=0.07)


def test_an_estimate_holds_for_as_long_as_it_says_that_the_next_may_take(service, skip):
    service.fields = {"next_within_s": 800.0}
    with Client(service.address) as client:
        until(client, lambda newest: newest.next_within_s)
        client.latest(PATIENCE_S)
        service.fall_silent()
        skip(400)
        assert client.latest().next_within_s == 800
        skip(401)
        with pytest.raises(StaleError, match="s old"):
            client.latest()
