"""The recent past, in a fixed amount of memory however long the run."""

import math
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d, Range1d
from bokeh.plotting import figure
from numpy.typing import NDArray

from daq_service.amounts import Multiple, power_unit
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.figures import COLORS, INK, time_plot
from daq_service.units import CELSIUS
from daq_service.wire.messages import ModuleLayout

POINTS = 240
# The choices on the page: a length, and its unit.
WINDOWS = ((2, "min"), (15, "min"), (2, "h"), (8, "h"), (24, "h"), (7, "d"))
UNITS_S = {"min": 60, "h": 3600, "d": 86_400}
# A window suits a store if it holds a melt with the inlet this far above it.
DRIVE_K = 10.0
# A title, and the least span of the vertical axis, so that noise does not look like news.
PLOTS = {
    "soc": ("State of charge", 1.0),
    "temperature": ("Inlets and outlets (°C)", 2.0),
    "flow": ("Flow (kg/s)", 0.02),
    "heat": ("Heat rate in ({power})", 10.0),
}

# Its plot, label and colour.
Line = tuple[str, str, str]


class _Ring:
    """The means over the last POINTS equal steps of time."""

    def __init__(self, length_s: float, lines: int) -> None:
        self._step_s = length_s / POINTS
        self._steps = np.full(POINTS, np.iinfo(np.int64).min)
        self._sums, self._counts = np.zeros((2, POINTS, lines))

    def add(self, now_s: float, values: NDArray[np.float64]) -> None:
        step = math.floor(now_s / self._step_s)
        slot = step % POINTS
        if self._steps[slot] != step:
            self._steps[slot], self._sums[slot], self._counts[slot] = step, 0, 0
        self._sums[slot] += np.nan_to_num(values)
        self._counts[slot] += np.isfinite(values)

    def means(self, now_s: float) -> NDArray[np.float64]:
        """(POINTS, lines), oldest first; NaN where nothing was added."""
        steps = math.floor(now_s / self._step_s) + np.arange(1 - POINTS, 1)
        slots = steps % POINTS
        counts = self._counts[slots] * (self._steps[slots] == steps)[:, None]
        return np.asarray(self._sums[slots] / np.where(counts > 0, counts, np.nan))


class Trends:
    """Starts afresh if the service comes back with other modules."""

    def __init__(self) -> None:
        self._start([], 0.0)
        self._modules: list[ModuleLayout] = []

    def add(self, now_s: float, situation: Situation) -> None:
        if values := _values(situation):
            if list(values) != self._lines:
                self._start(list(values), now_s)
            self._modules = situation.layout.modules if situation.layout else []
            for ring in self._rings:
                ring.add(now_s, np.array(list(values.values()), dtype=float))

    def suited(self, now_s: float) -> int:
        """The shortest window that holds a melt of the slowest module, or all that there is to show."""
        melt_s = max((module.melting_s_K or 0.0 for module in self._modules), default=0.0) / DRIVE_K
        wanted_s = min(melt_s, now_s - self._since_s)
        return sum(length * UNITS_S[unit] < wanted_s for length, unit in WINDOWS[:-1])

    def window(self, now_s: float, choice: int) -> dict[str, Any]:
        """What the page puts in its plots. Times are before now, in the window's unit."""
        length, unit = WINDOWS[choice]
        plots: dict[str, list[Any]] = {name: [] for name in PLOTS}
        for (plot, label, color), means in zip(self._lines, self._rings[choice].means(now_s).T, strict=True):
            plots[plot].append({"label": label, "color": color, "values": means.round(4).tolist()})
        times = np.linspace(-length, 0, POINTS).round(4).tolist()
        return {"unit": unit, "times": times, "plots": plots, "titles": _titles(self._modules)}

    def _start(self, lines: list[Line], now_s: float) -> None:
        self._lines, self._since_s = lines, now_s
        self._rings = [_Ring(length * UNITS_S[unit], len(lines)) for length, unit in WINDOWS]


def trend_plots() -> list[figure]:
    """Empty: the page's script finds their parts by name and fills them."""
    plots, times = [], Range1d(start=-WINDOWS[0][0], end=0, name="times")
    for name, (_, least_span) in PLOTS.items():
        plot = time_plot(_titles([])[name], x_range=times, height=300)
        plot.update(name=f"{name} plot", toolbar_location=None, min_border_left=40)
        plot.toolbar.tools = []
        plot.y_range = DataRange1d(min_interval=least_span, default_span=least_span)
        if name == "soc":
            plot.y_range = Range1d(start=-0.02, end=1.02)
        source = ColumnDataSource({"xs": [], "ys": [], "color": [], "label": []}, name=name)
        plot.multi_line("xs", "ys", color="color", legend_field="label", line_width=2, source=source)
        plot.legend.update(click_policy="none", spacing=6, label_standoff=3)
        plots.append(plot)
    return plots


def _power_unit(modules: list[ModuleLayout]) -> Multiple:
    """By the heat rate of a usual melt."""
    rates_W = (DRIVE_K * m.latent_J / m.melting_s_K for m in modules if m.latent_J and m.melting_s_K)
    return power_unit(max(rates_W, default=0.0))


def _titles(modules: list[ModuleLayout]) -> dict[str, str]:
    return {name: title.format(power=_power_unit(modules).symbol) for name, (title, _) in PLOTS.items()}


def _values(situation: Situation) -> dict[Line, float | None]:
    estimate, layout = situation.usable, situation.layout
    if estimate is None or layout is None or not layout.modules:
        return {}
    values: dict[Line, float | None] = {}
    readings, power = situation.readings, _power_unit(layout.modules)
    for module, color in zip(estimate.modules, COLORS, strict=False):
        values["soc", module.name, color] = module.soc
        values["temperature", module.name, color] = module.outlet_K and module.outlet_K - CELSIUS.offset
        values["heat", module.name, color] = module.heat_W and module.heat_W / power.size
    for plot, names in _measured(layout.modules[: len(COLORS)]).items():
        # The modules take their colours from the other end.
        colors = [INK] * (plot != "soc") + [*COLORS[:: 1 if plot == "flow" else -1]]
        for name, color in zip(dict.fromkeys(filter(None, names)), colors, strict=False):
            zero, size = CELSIUS.offset * (plot == "temperature"), power.size if plot == "heat" else 1.0
            values[plot, name, color] = (readings.get(name, math.nan) - zero) / size
    values["soc", "all", INK] = estimate.soc
    return values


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
