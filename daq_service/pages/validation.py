"""The studies as one page of tables and figures."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from daq_service.pages import figures
from daq_service.studies.validation.results import COLUMNS, Study

MAX_POINTS = 6000


def write_validation_page(path: Path, studies: Sequence[Study], rest_flow_kg_s: float) -> None:
    parts: list[figures.Part] = ["Grey bands mark standing water."]
    for study in studies:
        parts += [
            figures.heading(study.title),
            study.method,
            figures.table(COLUMNS, (c.cells for c in study.claims)),
            *study.notes,
        ]
        for figure in study.figures:
            plot = figures.time_plot(
                figure.title, figures.zero_flow_spells(figure.time_s, figure.flow_kg_s, rest_flow_kg_s)
            )
            rows = slice(None, None, -(-len(figure.time_s) // MAX_POINTS))
            for (name, line), color in zip(figure.lines.items(), cycle(figures.COLORS)):
                plot.line(figure.time_s[rows], line[rows].astype(np.float32), color=color, legend_label=name)
            parts.append(plot)
    figures.write_page(path, "tes-daq validation", parts)
