"""A running service in the terminal: a live table, or log lines where there is no terminal."""

import contextlib
import math
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import structlog
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from daq_service.advice import advice_on
from daq_service.amounts import Multiple, between, duration, power_unit
from daq_service.client import Client, StaleError
from daq_service.playback import Playback
from daq_service.processes.runtime.lifecycle import longest_wait_s
from daq_service.processes.runtime.logs import start_logging
from daq_service.status import Health, Status
from daq_service.steady import steady_s
from daq_service.wire.messages import STATUS_TEXT, Estimate, Layout, ModuleEstimate, SensorHealth, times_of
from estimator_core.parameters import TICK_S

REDRAW_EVERY_S = 0.25
LINE_EVERY_S = 1.0
BAR_CELLS = 16
MAX_METERS = MAX_REASONS = 8
FINISHED = "The replay has finished"
ZERO_C_K = 273.15
STYLES = ("green", "cyan", "yellow", "bold yellow", "bold white on red")

log = structlog.get_logger()


class Display:
    def __init__(self, client: Client, live: Live | None) -> None:
        self._client = client
        self._live = live
        self._due_s = self._shown_s = -math.inf
        self._shown: object = None
        self._playback = Playback()
        self._explained: list[str] = []

    @property
    def period_s(self) -> float | None:
        """Of the source, if it is slow."""
        return self._client.estimate.period_s if self._client.estimate else None

    def refresh(self) -> None:
        if (now_s := steady_s()) < self._due_s:
            return
        self._due_s = now_s + (REDRAW_EVERY_S if self._live else LINE_EVERY_S)
        objection = ""
        try:
            self._client.latest()
        except StaleError as error:
            objection = str(error)
        estimate, layout = self._client.estimate, self._client.layout
        self._playback.note(estimate)
        finished = bool(estimate and layout and layout.finished and layout.run == estimate.run)
        playing = FINISHED if finished else self._playback.words
        if not self._has_news(objection, now_s):
            return
        if self._live:
            shown = render(estimate, self._client.health, "" if finished else objection, layout, playing)
            self._live.update(shown, refresh=True)
        elif finished:
            log.info(FINISHED)
        elif objection or estimate is None:
            log.warning("no usable estimate", reason=objection)
        else:
            socs = {module.name + "_soc": round(module.soc or 0.0, 4) for module in estimate.modules[:8]}
            soc = round(estimate.soc or 0.0, 4)
            why = {"reasons": _reasons(estimate)} if estimate.reasons else {}
            why |= {"playing": playing} if playing else {}
            log.info("estimate", tick=estimate.tick, status=estimate.status_text, soc=soc, **socs, **why)
            for advice in advice_on(
                (code for code in estimate.reasons if code not in self._explained), layout
            ):
                log.info(advice.what, means=advice.meaning, do=advice.action)
            self._explained = estimate.reasons

    def _has_news(self, objection: str, now_s: float) -> bool:
        """A slow source is shown with each sample, when the verdict changes, and else once in a period."""
        if (estimate := self._client.estimate) is None or estimate.period_s is None:
            return True
        verdict = "".join(filter(str.isalpha, objection)), estimate.reasons, self._client.health is None
        news = estimate.sample_index, verdict
        if news == self._shown and now_s < self._shown_s + estimate.period_s + LINE_EVERY_S:
            return False
        self._shown, self._shown_s = news, now_s
        return True


@contextlib.contextmanager
def showing(address: str, console: Console, keys: Path | None = None) -> Iterator[Display]:
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(Client(address, max_age_s=2.0, keys=keys))
        live = stack.enter_context(Live(console=console, auto_refresh=False)) if console.is_terminal else None
        yield Display(client, live)


def terminal() -> Console:
    """FORCE_COLOR must not put a live table into a log file."""
    return Console(force_terminal=None if sys.stdout.isatty() else False)


def watch_service(address: str, keys: Path | None, duration_s: float | None) -> None:
    start_logging("watch")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    end_s = math.inf if duration_s is None else steady_s() + duration_s
    with contextlib.suppress(KeyboardInterrupt), showing(address, terminal(), keys) as display:
        display.refresh()
        while steady_s() < end_s:
            time.sleep(longest_wait_s(display.period_s))
            display.refresh()


def print_line(console: Console, line: str) -> None:
    """Above the table, if there is one."""
    style = "bold red" if "[error" in line[:30] else "yellow" if "[warning" in line[:30] else ""
    console.print(Text(line, style), soft_wrap=True)


def render(
    estimate: Estimate | None,
    health: SensorHealth | None,
    objection: str,
    layout: Layout | None = None,
    playing: str = "",
) -> Group:
    parts: list[Text | Table] = [Text(playing, "bold magenta")] if playing else []
    if objection:
        parts.append(Text(f" DO NOT USE: {objection} ", STYLES[Status.STALE]))
    if estimate and estimate.soc is not None:
        status = Status.STALE if objection else estimate.status
        parts += [
            _headline(estimate, status),
            _table(estimate, Status.STALE if objection else Status.OK, layout),
        ]
        parts += [Text(f"reasons: {_reasons(estimate)}", "yellow")] if estimate.reasons else []
        parts += [
            Text.assemble((f"{advice.what}: ", "yellow"), f"{advice.meaning} {advice.action}")
            for advice in advice_on(estimate.reasons, layout)[:MAX_REASONS]
        ]
    if health and not objection:
        meters = [
            f"{s.name} {_number(s.reading, 'z.0f' if s.unit == 'W' else 'z.3f')} {s.unit}".rstrip() + "   "
            for s in health.sensors
            if s.unit != "K"
        ]
        faults = [f"{s.name} {s.health_text}" for s in health.sensors if s.health > Health.WITHHELD]
        sensors = Text(", ".join(faults), "yellow") if faults else Text("all ok")
        parts.append(Text.assemble(*meters[:MAX_METERS], "sensors: ", sensors))
    return Group(*parts)


def _reasons(estimate: Estimate) -> str:
    return " ".join(estimate.reasons[:MAX_REASONS]) + " ..." * (len(estimate.reasons) > MAX_REASONS)


def _headline(estimate: Estimate, status: Status) -> Text:
    ahead = times_of(estimate) if status < Status.STALE else {}
    return Text.assemble(
        (f"SOC {_number(estimate.soc, '.3f')} ± {_number(estimate.soc_std, '.3f')}   ", "bold"),
        (STATUS_TEXT[status], STYLES[status]),
        *(
            f"   {end} in {duration(max(round(time_s), 1))}"
            + (f" ({between(low_s, time_s, high_s)})" if high_s else "")
            if time_s
            else f"   {end}"
            for end, (time_s, low_s, high_s) in ahead.items()
            if time_s is not None
        ),
        f"   {duration(round(estimate.tick * TICK_S, 1))} into run {estimate.run}",
    )


def _table(estimate: Estimate, at_least: Status, layout: Layout | None) -> Table:
    titles = layout.titles if layout else {}
    table = Table("module", "SOC", "", header_style="bold")
    power = power_unit(max((abs(module.heat_W or 0.0) for module in estimate.modules), default=0.0))
    for heading in ("outlet °C", f"heat {power.symbol}"):
        table.add_column(heading, justify="right")
    table.add_column("status")
    for module in estimate.modules:
        status = max(module.status, at_least)
        table.add_row(
            Text(titles.get(module.name, module.name)),
            *_cells(module, power),
            Text(STATUS_TEXT[status], STYLES[status]),
        )
    return table


def _cells(module: ModuleEstimate, power: Multiple) -> list[Text]:
    filled = round(BAR_CELLS * min(max(module.soc or 0.0, 0.0), 1.0))
    outlet_C = None if module.outlet_K is None else module.outlet_K - ZERO_C_K
    return [
        Text(f"{_number(module.soc, '.3f')} ± {_number(module.soc_std, '.4f')}"),
        Text("█" * filled + "░" * (BAR_CELLS - filled), "blue"),
        Text(_number(outlet_C, ".2f")),
        Text(_number(module.heat_W and module.heat_W / power.size, "z.0f" if power.size == 1 else "z.1f")),
    ]


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
