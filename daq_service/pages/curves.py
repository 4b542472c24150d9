"""A wax's learnt curves beside its configured ones, as a drawing for either page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from daq_service.pages.figures import COLORS, number, templates
from daq_service.pages.units import Units
from daq_service.wire.messages import WaxCurves

MAX_DRAWN = len(COLORS)
MAX_NAMED = 4
# Room for the axes' labels.
LEFT, RIGHT, TOP, BOTTOM = 30, 10, 8, 40
TICK_SPACING = 45
TICK_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
MARGIN_K = 0.5


@dataclass(frozen=True)
class Drawing:
    """In the box's own units, y downward. Shapes are SVG point lists, by the class that styles them."""

    title: str
    bands: dict[str, str]
    lines: dict[str, str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def render_curves(
    waxes: Sequence[WaxCurves], width: int, height: int, titles: Mapping[str, str], units: Units | None = None
) -> Markup:
    """A card for each of the first few waxes."""
    units = units or Units.of([])
    drawings = [_draw(wax, width, height, titles, units) for wax in waxes[:MAX_DRAWN] if _is_whole(wax)]
    box = {"left": LEFT, "right": width - RIGHT, "top": TOP, "bottom": height - BOTTOM}
    template = templates.get_template("curves.html")
    return Markup(
        template.render(drawings=drawings, width=width, height=height, degrees=units.degrees, **box)
    )


def _is_whole(wax: WaxCurves) -> bool:
    given = wax.configured
    learnt = {len(column) for column in (wax.liquid_fraction, wax.melting_K, wax.freezing_K, wax.std_K)}
    configured = {len(column) for column in (given.liquid_fraction, given.melting_K, given.freezing_K)}
    return len(learnt) == len(configured) == 1 and 0 not in learnt | configured


def _draw(wax: WaxCurves, width: int, height: int, titles: Mapping[str, str], units: Units) -> Drawing:
    given, fractions, spread_K = wax.configured, wax.liquid_fraction, 2 * np.array(wax.std_K)
    every_K = np.concatenate([wax.melting_K, wax.freezing_K, given.melting_K, given.freezing_K])
    ends = units.per_K * np.array([every_K.min() - MARGIN_K, every_K.max() + MARGIN_K]) + units.at_zero_K

    def x(degrees: ArrayLike) -> list[float]:
        return list(np.interp(np.asarray(degrees, float), ends, (LEFT, width - RIGHT)).round(1))

    def y(fraction: ArrayLike) -> list[float]:
        return list(np.interp(np.asarray(fraction, float), (0, 1), (height - BOTTOM, TOP)).round(1))

    def points(temperature_K: ArrayLike, fraction: ArrayLike) -> str:
        across = x(units.per_K * np.asarray(temperature_K, float) + units.at_zero_K)
        return " ".join(f"{a:g},{b:g}" for a, b in zip(across, y(fraction), strict=True))

    learnt = {"freezing": wax.freezing_K, "melting": wax.melting_K}
    # The two curves move together, so the melting one's deviation serves for both.
    bands = {
        way: points(np.append(at_K - spread_K, (at_K + spread_K)[::-1]), fractions + fractions[::-1])
        for way, at_K in learnt.items()
    }
    lines = {way: points(at_K, fractions) for way, at_K in learnt.items()}
    lines["configured"] = points(given.melting_K, given.liquid_fraction)
    if given.freezing_K != given.melting_K:
        lines["configured cooling"] = points(given.freezing_K, given.liquid_fraction)

    least = (ends[1] - ends[0]) * TICK_SPACING / width
    step = next((one for one in TICK_STEPS if one >= least), least)
    ticks, shares = np.arange(np.ceil(ends[0] / step), ends[1] / step) * step, np.arange(6) / 5
    names = [titles.get(name, name) for name in wax.modules]
    return Drawing(
        ", ".join(names) if len(names) <= MAX_NAMED else f"{names[0]} and {len(names) - 1} more",
        bands,
        lines,
        [(at, number(tick, "zg")) for at, tick in zip(x(ticks), ticks, strict=True)],
        [(at, number(share, "g")) for at, share in zip(y(shares), shares, strict=True)],
    )
