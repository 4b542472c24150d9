"""Serving the page. It keeps nothing for a browser, which so picks up again after either end restarts."""

import asyncio
import ipaddress
import signal
import time
from collections.abc import Callable

import tornado.web
from pydantic_core import to_json

from daq_service.client import Client
from daq_service.config.dashboard import Dashboard
from daq_service.errors import ServiceError
from daq_service.pages.curves import render_curves
from daq_service.pages.dashboard.memory import Memory
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.past import render_past, since
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import PLOTS, WINDOWS, trend_plots
from daq_service.pages.figures import NOT_OK, render_page
from daq_service.pages.units import Units
from daq_service.playback import Playback
from daq_service.steady import steady_s
from daq_service.wire.sections import completed

LISTEN_EVERY_S = 0.1
# Of each such time, this much may go to reading the recordings.
RECALL_S = 0.05
CURVE_WIDTH, CURVE_HEIGHT = 256, 256
# Another site could otherwise read the page, by pointing a name of its own at this machine.
LOOPBACK_NAMES = r"localhost|127(\.\d+){3}|\[::1\]"
POLICY = "default-src 'unsafe-inline' data:; connect-src 'self'"
CHOICES = ("window", "degrees", "energy")


class _Reply(tornado.web.RequestHandler):
    def initialize(self, content_type: str, body: Callable[[dict[str, str]], str | bytes]) -> None:
        self._content_type, self._body = content_type, body

    def get(self, **in_path: str) -> None:
        self.set_header("Content-Type", f"{self._content_type}; charset=utf-8")
        self.set_header("Content-Security-Policy", POLICY)
        self.set_header("Cache-Control", "no-store")
        self.write(self._body({name: self.get_argument(name, "") for name in CHOICES} | in_path))


async def serve(
    settings: Dashboard,
    client: Client,
    memory: Memory,
    on_ready: Callable[[], None],
    on_beat: Callable[[float], None],
) -> None:
    """Until SIGINT or SIGTERM."""
    page = render_page(
        "dashboard.html", trend_plots(), title="tes-daq", windows=WINDOWS, names=PLOTS, not_ok=NOT_OK
    )

    playback = Playback()

    def situation() -> Situation:
        client.poll()
        layout = client.layout and completed(client.layout)
        playback.note(client.estimate)
        messages = client.estimate, client.health, layout, client.learnt
        now = Situation(client.address, client.age_s, *messages, playback.words)
        memory.take(time.time(), now)
        return now

    def units(chosen: dict[str, str]) -> Units:
        return Units.of(memory.layout.modules, chosen["degrees"] == "F", chosen["energy"] == "tons")

    def window(chosen: dict[str, str]) -> bytes:
        numbers = {str(number): number for number in range(len(WINDOWS))}
        choice = numbers.get(chosen["window"], memory.trends.suited(memory.now_s))
        return to_json(
            memory.trends.window(memory.now_s, choice, units(chosen), bool(memory.played)),
            inf_nan_mode="null",
        )

    routes: dict[str, tuple[str, Callable[[dict[str, str]], str | bytes]]] = {
        "/": ("text/html", lambda _: page),
        "/panel": ("text/html", lambda chosen: render_panel(situation(), units(chosen), since(memory))),
        "/curves": (
            "text/html",
            lambda chosen: render_curves(
                situation().waxes, CURVE_WIDTH, CURVE_HEIGHT, memory.layout.titles, units(chosen)
            ),
        ),
        "/past": ("text/html", lambda _: render_past(memory)),
        "/trends": ("application/json", window),
        f"/trends/(?P<window>[0-{len(WINDOWS) - 1}]|auto)": ("application/json", window),
    }
    application = tornado.web.Application(log_function=lambda _: None)
    application.add_handlers(
        f"({LOOPBACK_NAMES})" if ipaddress.ip_address(settings.host).is_loopback else ".*",
        [(path, _Reply, {"content_type": kind, "body": body}) for path, (kind, body) in routes.items()],
    )
    try:
        server = application.listen(settings.port, settings.host, max_body_size=0)
    except OSError as error:
        raise ServiceError(
            f"cannot serve the page at {settings.url}: {error.strerror}; give --port, or see [dashboard]"
        ) from None
    stop = asyncio.Event()
    for signal_number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(signal_number, lambda *_: stop.set())
    on_ready()
    while not stop.is_set():
        situation()
        on_beat(began_s := steady_s())
        while steady_s() < began_s + RECALL_S and memory.recall():
            pass
        await asyncio.sleep(max(began_s + LISTEN_EVERY_S - steady_s(), LISTEN_EVERY_S - RECALL_S))
    memory.save()
    server.stop()
    await server.close_all_connections()
