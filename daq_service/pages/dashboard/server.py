"""Serving the page. It keeps nothing for a browser, which so picks up again after either end restarts."""

import asyncio
import ipaddress
import signal
from collections.abc import Callable

import tornado.web
from pydantic_core import to_json

from daq_service.client import Client
from daq_service.config.dashboard import Dashboard
from daq_service.errors import ServiceError
from daq_service.pages.curves import render_curves
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import WINDOWS, Trends, trend_plots
from daq_service.pages.figures import render_page
from daq_service.steady import steady_s
from daq_service.wire.sections import completed

LISTEN_EVERY_S = 0.1
CURVE_WIDTH, CURVE_HEIGHT = 256, 256
# Another site could otherwise read the page, by pointing a name of its own at this machine.
LOOPBACK_NAMES = r"localhost|127(\.\d+){3}|\[::1\]"
POLICY = "default-src 'unsafe-inline' data:; connect-src 'self'"


class _Reply(tornado.web.RequestHandler):
    def initialize(self, content_type: str, body: Callable[..., str | bytes]) -> None:
        self._content_type, self._body = content_type, body

    def get(self, *groups: str) -> None:
        self.set_header("Content-Type", f"{self._content_type}; charset=utf-8")
        self.set_header("Content-Security-Policy", POLICY)
        self.set_header("Cache-Control", "no-store")
        self.write(self._body(*groups))


async def serve(
    settings: Dashboard, client: Client, on_ready: Callable[[], None], on_beat: Callable[[float], None]
) -> None:
    """Until SIGINT or SIGTERM."""
    trends = Trends()
    page = render_page("dashboard.html", trend_plots(), title="tes-daq", windows=WINDOWS)

    def situation() -> Situation:
        client.poll()
        layout = client.layout and completed(client.layout)
        return Situation(client.address, client.age_s, client.estimate, client.health, layout, client.learnt)

    def window(choice: str) -> bytes:
        now_s = steady_s()
        chosen = trends.suited(now_s) if choice == "auto" else int(choice)
        return to_json(trends.window(now_s, chosen), inf_nan_mode="null")

    routes = {
        "/": ("text/html", lambda: page),
        "/panel": ("text/html", lambda: render_panel(situation())),
        "/curves": ("text/html", lambda: render_curves(situation().waxes, CURVE_WIDTH, CURVE_HEIGHT)),
        f"/trends/([0-{len(WINDOWS) - 1}]|auto)": ("application/json", window),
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
        trends.add(steady_s(), situation())
        on_beat(steady_s())
        await asyncio.sleep(LISTEN_EVERY_S)
    server.stop()
    await server.close_all_connections()
