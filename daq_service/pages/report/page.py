"""The report's words, plots and tables."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.layouts import row
from bokeh.models import Range1d
from bokeh.plotting import figure
from markupsafe import Markup
from numpy.typing import NDArray

from daq_service.amounts import duration, energy_unit, power_unit, time_unit
from daq_service.config.rig import Module
from daq_service.pages import figures
from daq_service.pages.figures import COLORS, INK, Part, heading, number, table
from daq_service.pages.report.digest import PLOTTED_MODULES, Digest
from daq_service.pages.report.events import GAP, MAX_LISTED
from daq_service.pages.report.learnt import learnt_parts
from daq_service.pages.wording import shared_meaning, soc_meaning
from daq_service.status import Status
from daq_service.units import CELSIUS
from estimator_core.learnt import Findings

MAX_TITLE_NAMES = 3
OFFSET_K = 0.1


class _Plots:
    """Plots of the digest's series that zoom together, with their lines broken at gaps."""

    def __init__(self, digest: Digest) -> None:
        self.envelope = digest.envelope
        self._unit = unit = time_unit(digest.end_s - digest.start_s)
        times = self.envelope.mean("time_s") / unit.size
        self._still = figures.zero_flow_spells(times, self.envelope.mean("flowing"), 0.0)
        # A gap that lies within one plotted point is too short to see.
        last_s = self.envelope.extremes("time_s")[1]
        self._breaks = np.flatnonzero(np.isin(last_s, digest.gap_starts_s)) + 1
        self._times = np.insert(times, self._breaks, times[self._breaks - 1])
        self._range = Range1d(
            start=digest.start_s / unit.size, end=max(digest.end_s, digest.start_s + 0.1) / unit.size
        )

    def new(self, title: str, height: int = 240) -> figure:
        plot = figures.time_plot(title, self._still, self._range, height)
        plot.xaxis.axis_label = f"Time ({self._unit.symbol})"
        return plot

    def line(self, plot: figure, values: NDArray[np.float64], label: str, color: str, **style: Any) -> None:
        style = {"line_width": 1.6} | style
        plot.line(self._times, self._broken(values), legend_label=label, color=color, **style)

    def band(
        self, plot: figure, low: NDArray[np.float64], high: NDArray[np.float64], label: str, color: str
    ) -> None:
        low, high = self._broken(low), self._broken(high)
        edges = np.flatnonzero(np.diff(np.isfinite(low + high), prepend=False, append=False))
        pieces = [slice(*piece) for piece in edges.reshape(-1, 2)]
        xs: list[Any] = [np.append(self._times[piece], self._times[piece][::-1]) for piece in pieces]
        ys: list[Any] = [np.append(low[piece], high[piece][::-1]) for piece in pieces]
        plot.patches(xs, ys, legend_label=label, fill_color=color, fill_alpha=0.2, line_color=None)

    def _broken(self, values: NDArray[np.float64]) -> NDArray[Any]:
        return np.insert(values, self._breaks, np.nan).astype(np.float32)


def render_report(
    run_files: Sequence[Path], config_file: Path | None, digest: Digest, findings: Findings | None = None
) -> bytes:
    plots, modules = _Plots(digest), digest.config.modules
    grid, shapes = digest.config.grid, ", ".join(dict.fromkeys(module.shape for module in modules))
    gridded = any(module.network is None for module in modules)
    model = f"on {grid.nx} × {grid.ny} volumes ({shapes})" if gridded else f"({shapes})"
    origin = f", configured by {config_file.name}" if config_file else ""
    intro = (
        f"Estimated with the {digest.config.filter.preset} preset {model}{origin}. "
        "Grey spells have no flow. Drag over a plot to zoom them all; click a legend entry to hide its line."
    )
    if (told := digest.config.filter).start_soc is not None:
        intro += f" It was told a first SOC of {told.start_soc:g} ± {2 * told.start_soc_std:g}."
    if len(modules) > PLOTTED_MODULES:
        intro += f" The plots show the first {PLOTTED_MODULES} of {len(modules)} modules; the tables, all."
    parts = [intro, _summary(digest), *_charge(digest, plots), *_events(digest), *_energy(digest, plots)]
    parts += learnt_parts(digest.config, findings) if findings else []
    parts += _residuals(digest)
    parts += [_temperatures(module, plots) for module in modules[:PLOTTED_MODULES]]
    names = [path.absolute().name for path in run_files]
    more = f" and {len(names) - MAX_TITLE_NAMES} more" if len(names) > MAX_TITLE_NAMES else ""
    return figures.render_document(", ".join(names[:MAX_TITLE_NAMES]) + more, parts)


def _summary(digest: Digest) -> Markup:
    rows, counts = int(digest.statuses.sum()), digest.events.counts
    gaps = sum(count for (_, kind), count in counts.items() if kind == GAP)
    subjects = sorted({subject for subject, kind in counts if kind != GAP})
    degraded = digest.statuses[Status.DEGRADED]
    lowest, highest = digest.envelope.extremes("soc")
    tiles = [
        (
            "Run",
            duration(digest.end_s - digest.start_s),
            f"{rows:,} samples{_rate(digest.spacing_s)}",
            False,
        ),
        (
            "State of charge",
            f"{number(digest.first_soc, '.3f')} → {number(digest.last_soc, '.3f')}",
            f"least {lowest.min():.3f}, greatest {highest.max():.3f}",
            False,
        ),
        (
            "Status ok",
            f"{np.floor(1000 * digest.statuses[Status.OK] / rows) / 10:g} %",
            f"{digest.statuses[Status.STARTING]:,} starting, {degraded:,} degraded",
            degraded > 0 or not digest.statuses[Status.OK],
        ),
        ("Gaps", f"{gaps:,}", f"{duration(digest.gaps_s)} in all" if gaps else "no sample is missing", gaps),
        (
            "Faults",
            f"{counts.total() - gaps:,}",
            ", ".join(subjects[:3]) + (" and more" if subjects[3:] else "") or "every sensor is healthy",
            bool(subjects),
        ),
    ]
    return Markup(figures.templates.get_template("tiles.html").render(tiles=tiles))


def _rate(spacing_s: float) -> str:
    if spacing_s > 1:
        return f", {duration(spacing_s)} apart"
    return f" at {1 / spacing_s:.3g} S/s" if spacing_s > 0 else ""


def _charge(digest: Digest, plots: _Plots) -> list[Part]:
    mean, modules = plots.envelope.mean, digest.config.modules[:PLOTTED_MODULES]
    power = power_unit(np.abs(np.nan_to_num([mean(f"{module.name} heat_W") for module in modules])).max())
    meaning = shared_meaning(modules) or " ".join(
        f"For {', '.join(m.name for m in modules if soc_meaning(m) == words)}: {words}"
        for words in dict.fromkeys(map(soc_meaning, modules))
    )
    soc = plots.new("State of charge, with ±2 standard deviations", 340)
    heat = plots.new(f"Heat rate ({power.symbol})")
    soc.y_range = Range1d(start=-0.02, end=1.02)
    for module, color in zip(modules, COLORS, strict=False):
        value, spread = mean(f"{module.name} soc"), 2 * mean(f"{module.name} soc_std")
        plots.band(soc, value - spread, value + spread, module.name, color)
        plots.line(soc, value, module.name, color)
        plots.line(heat, mean(f"{module.name} heat_W") / power.size, module.name, color)
    plots.line(soc, mean("soc"), "all", INK, line_width=2.5)
    if digest.hindsight:
        value, spread = digest.hindsight.envelope.mean("soc"), 2 * digest.hindsight.envelope.mean("soc_std")
        plots.band(soc, value - spread, value + spread, "all, in hindsight", COLORS[5])
        plots.line(soc, value, "all, in hindsight", COLORS[5], line_width=2)
    titles = {"temperature": "Inlet temperature (°C)", "flow": "Flow (kg/s)", "power": "Heater (W)"}
    if any(module.ambient for module in modules):
        titles["temperature"] = "Inlet and room temperature (°C)"
    inputs = {
        quantity: plots.new(titles[quantity], 220)
        for quantity in titles
        if quantity in digest.plotted.values()
    }
    colors = {quantity: itertools.cycle((INK, *COLORS)) for quantity in inputs}
    for name, quantity in digest.plotted.items():
        read = mean(f"read {name}") - CELSIUS.offset * (quantity == "temperature")
        if quantity in inputs:
            plots.line(inputs[quantity], read, name, next(colors[quantity]))
        else:
            plots.line(soc, read, f"{name}, as read", COLORS[1], line_width=1)
    return [
        heading("State of charge"),
        f"{meaning} The heat rate is from the fluid into a module.",
        soc,
        row(*inputs.values(), sizing_mode="stretch_width"),
        heat,
    ]


def _events(digest: Digest) -> list[Part]:
    events = digest.events
    if not events.listed:
        return [heading("Gaps and faults"), "None."]
    rows = [
        (event.subject, event.kind, f"{event.start_s:.2f}", f"{event.end_s:.2f}")
        for event in sorted(events.listed, key=lambda event: event.start_s)
    ]
    rows += [
        (subject, f"{kind}, {count - MAX_LISTED:,} more times", "", "")
        for (subject, kind), count in events.counts.items()
        if count > MAX_LISTED
    ]
    return [heading("Gaps and faults"), table(("Where", "What", "From (s)", "To (s)"), rows)]


def _energy(digest: Digest, plots: _Plots) -> list[Part]:
    labels = {"water_J": "Fluid side, measured", "heat_J": "Heat rate, integrated", "stored_J": "Stored"}
    swings_J = [float(np.ptp(plots.envelope.extremes(name))) for name in labels]
    unit = energy_unit(max(swings_J))
    plot = plots.new(f"Energy taken up by all modules ({unit.symbol})", 280)
    for (name, label), color in zip(labels.items(), (INK, *COLORS), strict=False):
        plots.line(plot, plots.envelope.mean(name) / unit.size, label, color)

    def cells(energies_J: Iterable[float]) -> list[str]:
        return [f"{energy_J / unit.size:+z.2f}" for energy_J in energies_J]

    rows = [
        (module.name, *cells(energy_J), f"±{OFFSET_K * throughput_J_K / unit.size:.2f}", duration(time_s))
        for module, energy_J, throughput_J_K, time_s in zip(
            digest.config.modules, digest.energy_J, digest.throughput_J_K, digest.balanced_s, strict=True
        )
    ]
    rows.append(("all", *cells(digest.energy_J.sum(axis=0)), "", ""))
    rows.append(("all, least to greatest", *cells(swings_J), "", ""))
    header = (f"{unit.symbol} over the run", *labels.values(), f"Effect of {OFFSET_K} K", "Time counted")
    return [
        heading("Energy balance"),
        "The fluid side is flow × specific heat × (inlet − outlet), from the sensors alone. The other two "
        "are the filter's: its heat rate, and the change in its enthalpy. The first two include any heater, "
        "but not the room. All three leave out gaps, and any "
        "time when a module is starting, or its flow, inlet or outlet is unknown. The table also shows "
        f"how far an offset of {OFFSET_K} K between two thermocouples moves the fluid side: "
        "calibrate before you trust it.",
        plot,
        table(header, rows),
    ]


def _residuals(digest: Digest) -> list[Part]:
    def cell(count: float, total_K: float, squares_K2: float) -> str:
        return f"{np.sqrt(squares_K2 / count):.3f} ({total_K / count:+.3f})" if count else "–"

    rows = [
        (module.name, ", ".join(module.places[place]), cell(*sums))
        for module, residuals in zip(digest.config.modules, digest.residuals, strict=True)
        for place, sums in residuals.items()
    ]
    return [
        heading("Temperatures and residuals"),
        "A residual is measured minus estimated, after the filter has used the measurement; the table gives "
        "the RMS and, in brackets, the mean. In standing fluid an outlet thermocouple reads its pipe, so it "
        "has no residual then. While the flow is reversed, the inlet's thermocouple stands in for it.",
        table(("Module", "Thermocouples", "Residual (K)"), rows),
    ]


def _temperatures(module: Module, plots: _Plots) -> Part:
    mean = plots.envelope.mean
    both = plots.new(f"{module.name}: estimated (thin) and measured (broad), °C", 280)
    residuals = plots.new(f"{module.name}: residuals and their range, K", 280)
    for (place, channels), color in zip(module.places.items(), itertools.cycle(COLORS)):
        name, label = f"{module.name} {place}", ", ".join(channels)
        plots.line(both, mean(f"{name} measured") - CELSIUS.offset, label, color, line_width=5, alpha=0.25)
        plots.line(both, mean(f"{name} estimated") - CELSIUS.offset, label, color, line_width=1.2)
        low, high = plots.envelope.extremes(f"{name} residual")
        plots.band(residuals, low, high, label, color)
        plots.line(residuals, mean(f"{name} residual"), label, color, line_width=1)
    return row(both, residuals, sizing_mode="stretch_width")
