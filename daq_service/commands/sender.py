"""The pushed half of `tes-daq check`: listen for a moment, and show what the service would make of it."""

import contextlib
import math
import time

import numpy as np
import typer

from daq_service.bridge.frame import frame_format, refuse_too_long
from daq_service.commands.readings import fault_of, shown
from daq_service.commands.terminal import print_table
from daq_service.config import Config
from daq_service.errors import ServiceError
from daq_service.sheets.sheet import listed
from daq_service.sources.pushed.source import PushedSource, Row
from daq_service.sources.pushed.table import Table
from daq_service.steady import steady_s
from daq_service.wire import sockets

LISTEN_S = 3.0
# Over so short a time, the jitter of a sound sender passes for a drift of a few per cent.
CLOCK_TOLERANCE = 0.2


def check_sender(config: Config, wait_s: float) -> None:
    """Print the findings. Raises `ServiceError` if the service could not rely on the sender."""
    with contextlib.closing(PushedSource(config)) as source:
        verb = "Calling" if config.pushed.connect else "Listening on"
        typer.echo(f"{verb} {config.pushed.place} for up to {wait_s:g} s: start the sender now.")
        heard = _listen(source, config, wait_s)
    problems = [f"{count} of its rows were dropped: {reason}" for reason, count in source.dropped.items()]
    good = [(time_s, row) for time_s, row in heard if row.values is not None]
    if good and source.table:
        for label, finding in _findings(source, source.table, good).items():
            typer.echo(f"{label:<8}{finding}")
        problems += _print_channels(source.table, [row for _, row in good], config)
    elif source.peer and not problems:
        problems.append(
            f"{source.peer} is there, but sent no whole row, and {len(source.framing.rest)} bytes of one: "
            "end each line with a line feed, or see pushed.format and pushed.columns"
        )
    elif not problems:
        problems.append(f"no row came: check that the sender runs, and uses {config.pushed.place}")
    if problems:
        raise ServiceError("the check of the sender failed:\n  " + "\n  ".join(problems))
    typer.echo("The sender is ready.")


def _listen(source: PushedSource, config: Config, wait_s: float) -> list[tuple[float, Row]]:
    """Each row with its arrival. A sender that waits for answers gets stale ones, and so goes on."""
    form = frame_format(config)
    if config.pushed.reply:
        refuse_too_long(form.size_bytes, config.pushed.protocol)
    heard: list[tuple[float, Row]] = []
    end_s = steady_s() + wait_s
    while (now_s := steady_s()) < end_s and not (heard and source.peer is None):
        for row in source.read(now_s):
            end_s = end_s if heard else now_s + LISTEN_S
            heard.append((now_s, row))
            if config.pushed.reply:
                source.answer(row.peer, form.pack(form.stale(math.inf), row.number, len(heard), time.time()))
        sockets.wait(source.sockets, 0.05)
    return heard


def _findings(source: PushedSource, table: Table, good: list[tuple[float, Row]]) -> dict[str, str]:
    arrivals_s, (_, first), (_, last) = np.array([time_s for time_s, _ in good]), good[0], good[-1]
    span_s, rows, timing = float(np.ptp(arrivals_s)), str(len(good)), "none, so rows are stamped on arrival"
    if span_s:
        longest_ms = 1000 * np.diff(arrivals_s).max()
        rows += f" at {(len(good) - 1) / span_s:.3g} a second; the longest wait was {longest_ms:.0f} ms"
    if table.clock:
        own_s = last.time_s - first.time_s
        timing = f"from {listed([column.name for column in table.clock.columns])}"
        timing += f", which moved {own_s:.3g} s in {span_s:.3g} s of this computer's"
        if abs(own_s - span_s) > CLOCK_TOLERANCE * max(span_s, 1.0):
            timing += ": check its unit, unless the rows come in bursts"
    return {"Sender": str(last.peer), "Sends": str(source.framing), "Rows": rows, "Time": timing}


def _print_channels(table: Table, rows: list[Row], config: Config) -> list[str]:
    """Returns what is wrong with them. One that has not spoken may only be slow."""
    readings = [row.values for row in rows if row.values is not None]
    lines, problems, ranges = [], [], config.ranges
    for binding, column in zip(table.bindings, np.transpose(readings), strict=True):
        name, quantity, last, fault = binding.channel, binding.unit.quantity, "none yet", ""
        for value in column[np.isfinite(column)][-1:].tolist():
            last, fault = shown(quantity, value), fault_of(quantity, value, *ranges[name], "column")
        lines.append((name, binding.column.name, binding.unit.symbol, last, fault))
        problems += [f"{name}: {fault}"] if fault else []
    print_table("", ("channel", "column", "sent in", "last value", ""), lines)
    return problems if np.isfinite(readings).any() else ["no channel has a reading"]
