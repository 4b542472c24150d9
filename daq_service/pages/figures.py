"""The pieces that every page is made of: time plots, tables, and a page that needs no network."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
from bokeh.embed import components
from bokeh.models import DataRange1d, Range
from bokeh.plotting import figure
from bokeh.resources import Resources
from bokeh.themes import Theme
from markupsafe import Markup
from numpy.typing import NDArray

from daq_service.files.writing.output import atomic_output

# Okabe and Ito's colours, which readers with any kind of colour blindness can tell apart.
COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#8c7a00", "#777777")
INK, NOT_OK = "#1c2530", "#ffb000"
_MUTED = "#5b6775"
_FONT = "system-ui, Segoe UI, Liberation Sans, sans-serif"
_THEME = Theme(
    json={
        "attrs": {
            "Plot": {"outline_line_color": None, "min_border_left": 56, "min_border_right": 14},
            "Grid": {"grid_line_color": "#e9edf1"},
            "Axis": {
                "axis_line_color": "#c5cdd6",
                "major_tick_line_color": "#c5cdd6",
                "minor_tick_line_color": None,
                "major_label_text_font": _FONT,
                "major_label_text_color": _MUTED,
                "major_label_text_font_size": "12px",
                "axis_label_text_font": _FONT,
                "axis_label_text_color": _MUTED,
                "axis_label_text_font_style": "normal",
            },
        }
    }
)

templates = jinja2.Environment(
    loader=jinja2.PackageLoader("daq_service.pages", "assets"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)

Spell = tuple[float, float]
# A list of plots goes side by side, where there is room.
Part = str | figure | list[figure]


class Key(NamedTuple):
    """An entry of a legend. `ids` are of the renderers that a click on it hides."""

    label: str
    color: str
    style: str
    ids: list[str]


class Caption(NamedTuple):
    """A plot's title and legend. As HTML they wrap on a narrow screen, and stay text."""

    title: str
    keys: list[Key]


def zero_flow_spells(
    time_s: NDArray[np.float64], flow_kg_s: NDArray[np.float64], rest_flow_kg_s: float
) -> list[Spell]:
    """The start and end of each stretch in which the water stands."""
    edges = np.flatnonzero(np.diff(flow_kg_s <= rest_flow_kg_s, prepend=False, append=False))
    return [(float(time_s[start]), float(time_s[stop - 1])) for start, stop in edges.reshape(-1, 2)]


def time_plot(
    title: str, still: Sequence[Spell] = (), x_range: Range | None = None, height: int = 240
) -> figure:
    """An empty plot against seconds, with the `still` spells shaded. Put the unit in the title.

    Plots that are given the same `x_range` zoom together. Lines with a `legend_label` are listed above it.
    """
    plot = figure(
        title=title,
        height=height,
        sizing_mode="stretch_width",
        x_range=x_range or DataRange1d(range_padding=0),
        x_axis_label="Time (s)",
        tools="box_zoom,xpan,reset,save",
    )
    plot.toolbar.update(logo=None, autohide=True)
    if still:
        starts_s, ends_s = zip(*still, strict=True)
        plot.vstrip(x0=starts_s, x1=ends_s, fill_color=_MUTED, fill_alpha=0.13, line_color=None)
    return plot


def number(value: float | None, style: str) -> str:
    """A dash where there is none."""
    return "–" if value is None or not np.isfinite(value) else format(value, style).replace("-", "−")


def heading(text: str) -> Markup:
    return Markup("<h2>{}</h2>").format(text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Markup:
    """Every cell stays text."""
    return Markup(templates.get_template("table.html").render(header=header, rows=rows))


def _take_caption(plot: Any) -> Caption:
    keys = []
    for legend in list(plot.legend):
        plot.center.remove(legend)
        for item in legend.items:
            glyph = item.renderers[-1].glyph
            style = "area" if hasattr(glyph, "fill_color") else "dashed" if glyph.line_dash else ""
            keys.append(Key(item.label.value, glyph.line_color, style, [one.id for one in item.renderers]))
    title, plot.title = plot.title.text, None
    plot.tags = [title]
    return Caption(title, keys)


def render_page(template: str, plots: Sequence[figure], **values: Any) -> str:
    """Fill a template that extends page.html. It gets `plot_tags` and `captions`, one for each of `plots`."""
    values["captions"] = list(map(_take_caption, plots))
    script, tags = components(list(plots), theme=_THEME) if plots else ("", ())
    library = Resources("inline", components=["bokeh"], log_level="error").render_js() if plots else ""
    return templates.get_template(template).render(
        scripts=Markup(library + script), plot_tags=[Markup(tag) for tag in tags], **values
    )


def render_document(title: str, parts: Sequence[Part]) -> bytes:
    """A self-contained page. A part is plots, a `heading`, a `table`, or plain text for a paragraph."""
    rows = [part if isinstance(part, list) else [part] for part in parts if not isinstance(part, str)]
    plots = [plot for row in rows for plot in row]
    # A file name that is not UTF-8 reaches us as lone surrogates.
    return render_page("document.html", plots, title=title, parts=parts).encode(errors="replace")


def write_page(path: Path, title: str, parts: Sequence[Part]) -> None:
    with atomic_output(path) as file:
        file.write(render_document(title, parts))
