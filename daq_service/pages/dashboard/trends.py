"""The recent past, in a fixed amount of memory however long the run."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from bokeh.models import BasicTicker, ColumnDataSource, DataRange1d, Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from daq_service.pages.figures import COLORS, INK, NOT_OK, time_plot
from daq_service.pages.units import DRIVE_K, Units
from daq_service.status import Status
from daq_service.wire.messages import Estimate, Layout, ModuleLayout

POINTS = 240
# The choices on the page: a length, and its unit.
WINDOWS = ((2, "min"), (15, "min"), (2, "h"), (8, "h"), (24, "h"), (7, "d"))
UNITS_S = {"min": 60, "h": 3600, "d": 86_400}
LONGEST_S = WINDOWS[-1][0] * UNITS_S[WINDOWS[-1][1]]
# A title, and the least span of the vertical axis, so that noise does not look like news.
PLOTS = {
    "soc": ("State of charge", 1.0),
    "temperature": ("Inlets and outlets ({units.degrees})", 2.0),
    "flow": ("Flow (kg/s)", 0.02),
    "heat": ("Heat rate in ({units.power.symbol})", 10.0),
}
# What each plot shows of a module's estimate.
ESTIMATED = {"soc": "soc", "temperature": "outlet_K", "heat": "heat_W"}
# The weight of a single look.
INSTANT_S = 1e-3


class Line(NamedTuple):
    """`name` is a channel's if it is `measured`, else a module's, or empty for the whole store."""

    plot: str
    name: str
    color: str
    measured: bool = False


class _Ring:
    """The means over the last POINTS equal steps of time."""

    def __init__(self, length_s: float, lines: int) -> None:
        self._step_s = length_s / POINTS
        self._steps = np.full(POINTS, np.iinfo(np.int64).min)
        # Sums and their weights.
        self._totals = np.zeros((POINTS, 2, lines))

    def add(self, start_s: float, end_s: float, weighed: NDArray[np.float64], now_s: float) -> None:
        first = max(math.floor(start_s / self._step_s), math.floor(now_s / self._step_s) + 1 - POINTS)
        for step in range(first, math.floor(end_s / self._step_s) + 1):
            slot = step % POINTS
            if self._steps[slot] != step:
                self._steps[slot], self._totals[slot] = step, 0
            within_s = min(end_s, (step + 1) * self._step_s) - max(start_s, step * self._step_s)
            self._totals[slot] += max(within_s, INSTANT_S) * weighed

    def means(self, now_s: float) -> NDArray[np.float64]:
        """(POINTS, lines), oldest first; NaN where nothing was added."""
        steps = math.floor(now_s / self._step_s) + np.arange(1 - POINTS, 1)
        slots = steps % POINTS
        weights = self._totals[slots, 1] * (self._steps[slots] == steps)[:, None]
        return np.asarray(self._totals[slots, 0] / np.where(weights > 0, weights, np.nan))


class Trends:
    def __init__(self, layout: Layout) -> None:
        self.lines, self.modules = lines_of(layout), layout.modules
        self._since_s = math.inf
        # After the lines come the whole store's soc_std, and whether it was not ok.
        self._rings = [_Ring(length * UNITS_S[unit], len(self.lines) + 2) for length, unit in WINDOWS]

    def add(
        self, start_s: float, end_s: float, estimate: Estimate, readings: Mapping[str, float], now_s: float
    ) -> None:
        """These held from start to end, which may be long before now."""
        states = {"": estimate} | {module.name: module for module in estimate.modules}
        found = [
            readings.get(name) if measured else getattr(states.get(name), ESTIMATED[plot], None)
            for plot, name, _, measured in self.lines
        ]
        values = np.array([*found, estimate.soc_std, estimate.status != Status.OK], float)
        weighed = np.array([np.nan_to_num(values), np.isfinite(values)])
        self._since_s = min(self._since_s, start_s)
        for ring in self._rings:
            ring.add(start_s, end_s, weighed, now_s)

    def suited(self, now_s: float) -> int:
        """The shortest window that holds a melt of the slowest module, or all that there is to show."""
        melt_s = max((module.melting_s_K or 0.0 for module in self.modules), default=0.0) / DRIVE_K
        wanted_s = min(melt_s, now_s - self._since_s)
        return sum(length * UNITS_S[unit] < wanted_s for length, unit in WINDOWS[:-1])

    def window(self, now_s: float, choice: int, units: Units, played: bool = False) -> dict[str, Any]:
        """What the page puts in its plots. Times are before now, or if `played` since the run began."""
        length, unit = WINDOWS[choice]
        now_s = max(now_s, length * UNITS_S[unit]) if played else now_s
        *columns, soc_std, troubled = self._rings[choice].means(now_s).T
        scales = {"temperature": (units.per_K, units.at_zero_K), "heat": (1 / units.power.size, 0.0)}
        labels = {"": "all"} | {module.name: module.title for module in self.modules}
        plots: dict[str, list[Any]] = {name: [] for name in PLOTS}
        for (plot, name, color, measured), means in zip(self.lines, columns, strict=True):
            gain, zero = scales.get(plot, (1.0, 0.0))
            label = (
                name if measured else labels[name] + " outlet" * (plot == "temperature" and len(labels) == 2)
            )
            values = (gain * means + zero).round(4).tolist()
            plots[plot].append({"label": label, "color": color, "measured": measured, "values": values})
        times = (np.linspace(-length, 0, POINTS) + played * now_s / UNITS_S[unit]).round(4)
        return {
            "axis": f"The store's time ({unit})" if played else f"Time from now ({unit})",
            "unit": unit,
            "times": times.tolist(),
            "plots": plots,
            "titles": {name: title.format(units=units) for name, (title, _) in PLOTS.items()},
            "band": {
                "low": (columns[-1] - 2 * soc_std).round(4).tolist(),
                "high": (columns[-1] + 2 * soc_std).round(4).tolist(),
            },
            "troubled": times[troubled > 0].tolist(),
        }


def trend_plots() -> list[figure]:
    """Empty: the page's script finds their parts by name and fills them."""
    plots, times = [], Range1d(start=-WINDOWS[0][0], end=0, name="times")
    for name, (_, least_span) in PLOTS.items():
        plot = time_plot(name, x_range=times, height=250)
        plot.update(name=f"{name} plot", toolbar_location=None, min_border_left=40)
        plot.toolbar.tools = []
        plot.xaxis.ticker = BasicTicker(desired_num_ticks=4)
        plot.y_range = DataRange1d(min_interval=least_span, default_span=least_span)
        if name == "soc":
            plot.y_range = Range1d(start=-0.02, end=1.08)
            band = ColumnDataSource({"xs": [], "ys": []}, name="band")
            plot.patches("xs", "ys", fill_color=INK, fill_alpha=0.15, line_color=None, source=band)
            troubled = ColumnDataSource({"x": []}, name="troubled")
            plot.segment("x", 1.03, "x", 1.08, color=NOT_OK, line_width=3, source=troubled)
        source = ColumnDataSource({"xs": [], "ys": [], "color": [], "dash": [], "label": []}, name=name)
        plot.multi_line("xs", "ys", color="color", line_dash="dash", line_width=2, source=source)
        plots.append(plot)
    return plots


def lines_of(layout: Layout) -> list[Line]:
    """The whole store's SOC is the last. With one module it is the only estimate on its plot."""
    modules = layout.modules[: len(COLORS)]
    lines = [
        Line(plot, module.name, color)
        for module, color in zip(modules, COLORS, strict=False)
        for plot in ESTIMATED
        if plot != "soc" or modules[1:]
    ]
    for plot, names in _measured(modules).items():
        # The modules take their colours from the other end.
        colors = [INK] * (plot != "soc") + [*COLORS[:: 1 if plot == "flow" else -1][plot != "flow" :]]
        lines += [
            Line(plot, name, color, measured=True)
            for name, color in zip(dict.fromkeys(filter(None, names)), colors, strict=False)
        ]
    return [*lines, Line("soc", "", INK)]


def _measured(modules: list[ModuleLayout]) -> dict[str, list[str | None]]:
    """The channels of each plot. An inlet that is a module's outlet is shown by that module's line."""
    outlets = {module.outlet for module in modules}
    ends = [end for m in modules for c in m.circuits for end in (c.inlet, c.outlet) if end not in outlets]
    return {
        "soc": [module.level for module in modules],
        "temperature": [*ends, *(module.ambient for module in modules)],
        "flow": [circuit.flow for module in modules for circuit in module.circuits],
        "heat": [module.heater for module in modules],
    }
