"""The report's words, plots and tables."""

import itertools
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from bokeh.models import Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from daq_service.amounts import duration, power_unit, time_unit
from daq_service.changes import Changes
from daq_service.config.rig import Module
from daq_service.files.writing.dates import Dates
from daq_service.pages import figures
from daq_service.pages.figures import COLORS, INK, NOT_OK, Part, heading, table
from daq_service.pages.report.digest import PLOTTED_MODULES, Digest
from daq_service.pages.report.learnt import learnt_parts
from daq_service.pages.report.spells import date_at, spell_parts
from daq_service.pages.report.verdict import opening
from daq_service.pages.units import energy_unit
from daq_service.pages.wording import shared_meaning, soc_meaning
from daq_service.status import Status
from daq_service.units import CELSIUS
from estimator_core.learnt import Change, Findings
from estimator_core.parameters import TICK_S

MAX_TITLE_NAMES = 3
OFFSET_K = 0.1
HINDSIGHT, METER, GAUGE = COLORS[0], COLORS[2], COLORS[3]


class _Plots:
    """Plots of the digest's series that zoom together, with their lines broken at gaps."""

    def __init__(self, digest: Digest, dates: Dates | None) -> None:
        self.envelope = digest.envelope
        self._unit = unit = time_unit(digest.end_s - digest.start_s)
        self._axis = f"Time ({unit.symbol})" + (f" from {date_at(dates, 0.0)}" if dates else "")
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
        plot.xaxis.axis_label = self._axis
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

    def mark_spells(self, plot: figure) -> None:
        """A ribbon above SOC 1, on which the shortest spell is still a line."""
        troubled = self.envelope.extremes("status")[1] != Status.OK
        starts, stops = np.flatnonzero(np.diff(troubled, prepend=False, append=False)).reshape(-1, 2).T
        first, last = np.divide(self.envelope.extremes("time_s"), self._unit.size)
        if troubled.any():
            plot.quad(
                first[starts], last[stops - 1], 1.09, 1.03, color=NOT_OK, line_width=2, legend_label="not ok"
            )

    def _broken(self, values: NDArray[np.float64]) -> NDArray[Any]:
        return np.insert(values, self._breaks, np.nan).astype(np.float32)


def render_report(
    run_files: Sequence[Path],
    config_file: Path | None,
    digest: Digest,
    findings: Findings | None = None,
    changes: Iterable[Change] = (),
    dates: Dates | None = None,
) -> bytes:
    plots, modules = _Plots(digest, dates), digest.config.modules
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
    found = [
        (digest.end_s + (tick - digest.last_tick) * TICK_S, words)
        for tick, words in Changes(digest.config).news(changes)
    ]
    parts = [opening(digest), intro, *_charge(digest, plots), *spell_parts(digest, dates, found)]
    parts += _energy(digest, plots)
    parts += learnt_parts(digest.config, findings) if findings else []
    parts += _residuals(digest)
    parts += [_temperatures(module, plots) for module in modules[:PLOTTED_MODULES]]
    names = [path.absolute().name for path in run_files]
    more = f" and {len(names) - MAX_TITLE_NAMES} more" if len(names) > MAX_TITLE_NAMES else ""
    return figures.render_document(", ".join(names[:MAX_TITLE_NAMES]) + more, parts)


def _whole_store(digest: Digest, plots: _Plots) -> tuple[figure, str]:
    """Its plot, and what the lines on that are."""
    plot = plots.new("State of charge of the whole store, with ±2 standard deviations", 340)
    plot.y_range = Range1d(start=-0.02, end=1.1)
    words = "The live estimate knows only the rows before it."
    estimates = {"live estimate": (digest.envelope, INK)}
    if digest.hindsight:
        estimates["in hindsight"] = digest.hindsight.envelope, HINDSIGHT
        words += " The one in hindsight knows the whole run."
    for label, (envelope, color) in estimates.items():
        value, spread = envelope.mean("soc"), 2 * envelope.mean("soc_std")
        plots.band(plot, value - spread, value + spread, label, color)
        plots.line(plot, value, label, color, line_width=2)
    if np.isfinite(metered := digest.envelope.mean("metered")).any():
        plots.line(plot, metered, "heat meter", METER, line_width=2, line_dash="dotted")
        words += " The heat meter only adds the measured heat to the first SOC, so it drifts with each "
        words += "sensor's error, and with any loss that is not configured."
    else:
        words += " There is no heat meter, for an outlet has no thermometer."
    plots.mark_spells(plot)
    return plot, words


def _charge(digest: Digest, plots: _Plots) -> list[Part]:
    mean, modules = plots.envelope.mean, digest.config.modules[:PLOTTED_MODULES]
    power = power_unit(np.abs(np.nan_to_num([mean(f"{module.name} heat_W") for module in modules])).max())
    meaning = shared_meaning(modules) or " ".join(
        f"For {', '.join(m.title for m in modules if soc_meaning(m) == words)}: {words}"
        for words in dict.fromkeys(map(soc_meaning, modules))
    )
    whole, words = _whole_store(digest, plots)
    soc = plots.new("Each module's live estimate", 280)
    heat = plots.new(f"Heat rate from the fluid, estimated ({power.symbol})")
    soc.y_range = Range1d(start=-0.02, end=1.02)
    for module, color in zip(modules, COLORS, strict=False):
        value, spread = mean(f"{module.name} soc"), 2 * mean(f"{module.name} soc_std")
        plots.band(soc, value - spread, value + spread, module.title, color)
        plots.line(soc, value, module.title, color)
        plots.line(heat, mean(f"{module.name} heat_W") / power.size, module.title, color)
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
            plots.line(
                soc if modules[1:] else whole, read, f"{name}, as read", GAUGE, line_width=1, level="underlay"
            )
    return [
        heading("State of charge"),
        f"{meaning} {words}",
        whole,
        *([soc] if modules[1:] else []),
        [*inputs.values()],
        heat,
    ]


def _energy(digest: Digest, plots: _Plots) -> list[Part]:
    if not digest.balanced_s.any():
        return [
            heading("Energy balance"),
            "Nothing could be counted, so there is no balance. It needs a module that is past starting, "
            "with a sound flow, inlet and outlet, in two rows running.",
        ]
    labels = {"water_J": "Fluid side, measured", "heat_J": "Heat rate, integrated", "stored_J": "Stored"}
    swings_J = [float(np.ptp(plots.envelope.extremes(name))) for name in labels]
    unit = energy_unit(max(swings_J))
    plot = plots.new(f"Energy taken up by all modules ({unit.symbol})", 280)
    for (name, label), color in zip(labels.items(), (INK, *COLORS), strict=False):
        plots.line(plot, plots.envelope.mean(name) / unit.size, label, color)

    def cells(energies_J: Iterable[float]) -> list[str]:
        return [f"{energy_J / unit.size:+z.2f}" for energy_J in energies_J]

    rows = [
        (module.title, *cells(energy_J), f"±{OFFSET_K * throughput_J_K / unit.size:.2f}", duration(time_s))
        if time_s
        else (module.title, *["–"] * (len(labels) + 1), "nothing could be counted")
        for module, energy_J, throughput_J_K, time_s in zip(
            digest.config.modules, digest.energy_J, digest.throughput_J_K, digest.balanced_s, strict=True
        )
    ]
    rows.append(
        (
            "all" if digest.balanced_s.all() else "all that were counted",
            *cells(digest.energy_J.sum(axis=0)),
            "",
            "",
        )
    )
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
        (module.title, ", ".join(module.places[place]), cell(*sums))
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
    both = plots.new(f"{module.title}: estimated (thin) and measured (broad), °C", 280)
    residuals = plots.new(f"{module.title}: residuals and their range, K", 280)
    for (place, channels), color in zip(module.places.items(), itertools.cycle(COLORS)):
        name, label = f"{module.name} {place}", ", ".join(channels)
        plots.line(both, mean(f"{name} measured") - CELSIUS.offset, label, color, line_width=5, alpha=0.25)
        plots.line(both, mean(f"{name} estimated") - CELSIUS.offset, label, color, line_width=1.2)
        low, high = plots.envelope.extremes(f"{name} residual")
        plots.band(residuals, low, high, label, color)
        plots.line(residuals, mean(f"{name} residual"), label, color, line_width=1)
    return [both, residuals]
