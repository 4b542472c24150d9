"""The real command in a real browser, mostly on a scripted publisher."""

import contextlib
import http.client
import os
import signal
import socket
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

import pytest

from daq_service.status import Health, Status
from tests.pages.scripted import Publisher, estimate, health, layout, learnt
from tests.processes import warm
from tests.processes.bench import WarmBench, plates

pytestmark = pytest.mark.slow


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@dataclass
class Dashboard:
    config: Path
    port: int
    process: subprocess.Popen | None = None

    @classmethod
    def on(cls, address, folder):
        config, port = folder / "rig.toml", free_port()
        config.write_text(f'service.address = "{address}"\ndashboard.port = {port}\n')
        return cls(config, port)

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    def start(self):
        command = [sys.executable, "-m", "daq_service", "dashboard", "--config", self.config]
        notify = uuid.uuid4().hex
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
            systemd.bind(f"\0{notify}")
            systemd.settimeout(120)
            env = os.environ | {"NOTIFY_SOCKET": f"@{notify}", "WATCHDOG_USEC": "400000"}
            self.process = warm.Popen(
                command, env=env, cwd=self.config.parent, stdout=subprocess.PIPE, text=True
            )
            assert [systemd.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
        assert self.url in self.process.stdout.readline()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def status_of(self, method, path, host):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, headers={"Host": host})
            return connection.getresponse().status


@pytest.fixture(scope="module")
def publisher():
    with contextlib.closing(Publisher()) as publisher:
        yield publisher


@pytest.fixture(scope="module")
def dashboard(publisher, tmp_path_factory):
    dashboard = Dashboard.on(publisher.address, tmp_path_factory.mktemp("dashboard"))
    dashboard.start()
    yield dashboard
    dashboard.kill()


@pytest.fixture
def page(browser, dashboard, publisher):
    """Loading takes seconds, so it stays open from one test to the next."""
    publisher.script = lambda: [layout(), health(), estimate()]
    browser.errors()
    if browser.run("return location.origin") != dashboard.url:
        browser.open(dashboard.url)
    until_banner(browser, "good", "OK")
    return browser


def until_banner(page, level, words):
    def shown():
        banners = page.texts(".banner")
        return len(banners) == 1 and words in banners[0] and page.texts(f".banner.{level}")

    page.until(shown)


def test_the_page_shows_the_rig_and_needs_no_network(page):
    page.until(lambda: page.texts(".soc b") == ["0.500", "0.200", "0.400", "0.600", "0.800"])
    assert page.texts(".soc span") == ["± 0.008"] * 4
    assert page.texts(".rig dd") == ["+1000 W", "50.0 kJ", "never", "at this inlet and flow"]
    sensors = page.texts("li.healthy")
    assert len(sensors) == 26
    assert {"flow 0.080 kg/s", "f0 11.0 °C", "m4_tc4b 35.0 °C"} <= set(sensors)
    assert [len(page.texts(shape)) for shape in (".cell", ".front", "circle")] == [4 * 21, 1, 4 * 7]

    page.until_drawn()
    lines = "const {label, ys} = Bokeh.documents[0].get_model_by_name(arguments[0]).data;"
    newest = lines + "return label.map((name, k) => [name, ys[k].findLast(Number.isFinite)])"
    page.until(lambda: dict(page.run(newest, "soc")).get("all") == 0.5)
    assert dict(page.run(newest, "flow")) == {"flow": 0.08}
    assert dict(page.run(newest, "heat"))["m3"] == 300
    assert dict(page.run(newest, "temperature")).items() >= {"m1": 14.85, "f0": 11}.items()
    assert page.texts("#temperature-caption .legend") == ["Estimated: m1 m2 m3 m4", "Measured: f0"]
    assert page.errors() == []


def test_the_window_and_the_units_outlast_a_reload(page):
    choose = "for (const value of arguments) document.querySelector(`[value='${value}']`).click()"
    page.run(choose, "5", "F")
    page.reload()
    page.until(lambda: "f0 51.8 °F" in page.texts("li.healthy"))
    page.until(lambda: page.run("return Bokeh.documents[0]?.get_model_by_name('times').start") == -7)
    page.run(choose, "auto", "C")
    page.until(lambda: "f0 11.0 °C" in page.texts("li.healthy"))


def test_a_selection_lasts_while_other_numbers_change(page, publisher):
    page.until(lambda: page.texts(".rig .soc b") == ["0.500"])
    page.run("getSelection().selectAllChildren(document.querySelector('.module .soc b'))")
    publisher.script = lambda: [layout(), health(), estimate(soc=0.7)]
    page.until(lambda: page.texts(".rig .soc b") == ["0.700"])
    assert page.run("return getSelection().toString()") == "0.200"


def test_nothing_spills_from_its_card_on_a_phone_or_a_laptop(page, publisher):
    whole = {"soc_std": 0.123, "time_to_empty_s": 6000.0}
    publisher.script = lambda: [layout(), health(), estimate().model_copy(update=whole)]
    page.until(lambda: "100.0 min" in page.texts(".rig dd"))
    spilt = "return [...document.querySelectorAll('html, .card')].some((e) => e.scrollWidth > e.clientWidth)"
    for width in (390, 1280):
        page.resize(width)
        page.until(lambda: not page.run(spilt))
    page.resize(0)


def test_each_waxs_learnt_curves_stand_beside_the_configured_one_but_not_under_paper(page, publisher):
    publisher.script = lambda: [layout(preset="refined"), estimate(), learnt(["m1", "m2"], ["<img src=x>"])]
    page.until(
        lambda: page.texts(".wax figcaption") == ["Liquid fraction: m1, m2", "Liquid fraction: <img src=x>"]
    )
    starts = "return [...document.querySelector('.wax').querySelectorAll('polyline')]"
    x = dict(page.run(starts + ".map((line) => [line.className.baseVal, line.points[0].x])"))
    assert x["melting"] - x["configured"] == pytest.approx(x["configured"] - x["freezing"], abs=0.2)
    assert x["melting"] > x["configured"]
    assert len(page.texts(".wax polygon")) == 4

    publisher.script = lambda: [layout(), estimate()]
    page.until(lambda: not page.texts(".wax"))


def test_the_banner_follows_the_service_down_and_back(page, publisher):
    publisher.script = lambda: [health(m2_tc3=Health.OPEN), estimate(Status.DEGRADED)]
    until_banner(page, "caution", "DEGRADED m2_tc3 is open")
    assert page.texts("li.faulty") == ["m2_tc3 open"]
    assert "What to do: Mend the broken wire" in page.texts(".advice li")[0]

    publisher.script = lambda: [estimate(Status.COASTING)]
    until_banner(page, "danger", "COASTING")
    assert page.texts("li.healthy") == []

    for script, words in ((lambda: [estimate(Status.STALE)], "STALE"), (list, "SERVICE GONE")):
        publisher.script = script
        until_banner(page, "danger", words)
        assert page.texts(".soc b") == ["–"] * 5

    publisher.script = lambda: [health(), estimate()]
    until_banner(page, "good", "OK")
    page.until(lambda: {"m2_tc3 is open", "the service is silent"} <= set(page.texts("#past td")))


def test_the_page_says_when_its_own_server_hangs_or_dies_and_recovers(page, dashboard):
    dashboard.process.send_signal(signal.SIGSTOP)
    until_banner(page, "danger", "DASHBOARD GONE")
    assert page.texts(".soc b") == []
    dashboard.process.send_signal(signal.SIGCONT)
    until_banner(page, "good", "OK")

    dashboard.process.terminate()
    dashboard.process.communicate(timeout=60)
    assert dashboard.process.returncode == 0
    until_banner(page, "danger", "DASHBOARD GONE")
    dashboard.start()
    until_banner(page, "good", "OK")


def test_names_from_the_wire_stay_text(page, publisher):
    name = "<img src=x>$$x$$"
    publisher.script = lambda: [layout(name), health(), estimate(first_name=name, misfit=1)]
    until_banner(page, "caution", f"the model does not fit {name}")
    assert page.texts("img") == []


def test_the_page_shows_the_real_service(page, publisher, tmp_path):
    with (
        publisher.away(),
        WarmBench(tmp_path, modules=plates(2), service={"address": publisher.address}) as bench,
    ):
        service = bench.start("run").ready()
        page.until(lambda: len(page.texts("li.healthy")) == len(bench.config.channels))
        until_banner(page, "good", "OK")
        page.until(lambda: [0 <= float(soc) <= 1 for soc in page.texts(".soc b") if soc != "–"] == [True] * 3)
        page.until(lambda: len(page.texts(".cell")) == 2 * bench.config.grid.nx * bench.config.grid.ny)
        page.until(lambda: page.texts(".wax figcaption") == ["Liquid fraction: m1, m2"])
        service.signal(signal.SIGTERM)
        assert service.wait() == 0
        until_banner(page, "danger", "SERVICE GONE")


def test_it_is_read_only_and_answers_only_to_loopback_names(dashboard):
    assert dashboard.status_of("GET", "/panel", "localhost:8000") == 200
    assert dashboard.status_of("POST", "/panel", "localhost") == 405
    assert dashboard.status_of("GET", "/panel", "localhost.example") == 404


def test_a_port_in_use_is_named(dashboard, tmp_path):
    result = warm.tes_daq(tmp_path, "dashboard", "--config", dashboard.config)
    assert result.returncode == 1
    assert f"{dashboard.url}: Address already in use" in result.stderr


@pytest.mark.parametrize("arguments", [["dashboard"], ["report", "run.csv", "--out", "run.html"]])
def test_without_the_extra_the_command_says_what_to_install(arguments):
    program = "import sys; sys.modules['bokeh'] = None; import daq_service.__main__"
    result = warm.run([sys.executable, "-c", program, *arguments])
    assert result.returncode == 2
    assert "pip install 'bokeh" in result.stderr
