import os
import shutil

import pytest

CHROMIUM_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    # No name resolves, so a page that needed the internet would fail here as it would on the rig.
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1440,1040",
)


@pytest.fixture(scope="session")
def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not program or not driver:
        pytest.skip("needs chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in CHROMIUM_FLAGS + (("--no-sandbox",) if os.geteuid() == 0 else ()):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


class Browser:
    def __init__(self, chromium):
        self.open, self.run, self._chromium = chromium.get, chromium.execute_script, chromium
        self.reload = chromium.refresh

    def texts(self, selector):
        """Of the elements that a person can see."""
        return self.run(
            """return [...document.querySelectorAll(arguments[0])]
                .filter((element) => element.checkVisibility({visibilityProperty: true}))
                .map((element) => (element.innerText ?? "").replace(/\\s+/g, " ").trim())""",
            selector,
        )

    def resize(self, width):
        """0 is the window's own."""
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self._chromium.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def until(self, condition, timeout_s=60):
        from selenium.webdriver.support.wait import WebDriverWait

        return WebDriverWait(self._chromium, timeout_s, poll_frequency=0.1).until(lambda _: condition())

    def until_drawn(self):
        self.until(lambda: self.run("return Bokeh.documents[0]?.is_idle"))

    def errors(self):
        """Since the last call."""
        return [entry["message"] for entry in self._chromium.get_log("browser")]


@pytest.fixture(scope="module")
def browser(chromium):
    browser = Browser(chromium)
    browser.errors()
    yield browser
    browser.open("about:blank")
    browser.resize(0)


@pytest.fixture
def words_only(monkeypatch):
    """Pages have their words, tables and legends but no plots, which are two thirds of their cost."""
    monkeypatch.setattr("daq_service.pages.figures.components", lambda plots, theme: ("", [""] * len(plots)))
