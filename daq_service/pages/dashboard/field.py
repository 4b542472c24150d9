"""A module's temperatures as shapes to draw, with the flow from left to right."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import contourpy
import numpy as np
from bokeh.palettes import RdBu9, interp_palette

from daq_service.wire.messages import CircuitLayout, ModuleLayout, SectionLayout
from estimator_core.materials import Floats

WIDTH, HEIGHT = 240, 104
# Either side of the melting point.
COLOR_SPAN_K = 16
PALETTE = interp_palette(RdBu9, 97)
UNKNOWN_COLOR = "#ffffff"
# A wall is drawn at least this share of the way from a tube's axis, or a sphere's centre, to its rim.
LEAST_WALL = 0.06
# From one further circuit to the next.
LANE = 11

# The heights of the module's own fluid, and of the first further one.
Lanes = tuple[float, float]


class Disc(NamedTuple):
    x: float
    y: float
    radius: float
    color: str
    name: str = ""


@dataclass
class Field:
    """In a box of WIDTH by HEIGHT, y downward. `cells` are (x, y, width, height, colour).

    `rules` are the heights of lines across the box. `labels` are (x, y, text), `sensors` (x, y, channel), and
    `links` (x, y, x, y, kind). `discs` and `rings` are drawn again at each of the heights in `repeats`.
    """

    cells: list[tuple[float, float, float, float, str]] = field(default_factory=list)
    fronts: list[list[list[float]]] = field(default_factory=list)
    rules: list[float] = field(default_factory=list)
    discs: list[Disc] = field(default_factory=list)
    rings: list[tuple[float, float, float]] = field(default_factory=list)
    repeats: list[float] = field(default_factory=list)
    links: list[tuple[float, float, float, float, str]] = field(default_factory=list)
    labels: list[tuple[float, float, str]] = field(default_factory=list)
    sensors: list[tuple[float, float, str]] = field(default_factory=list)

    def add_sensors(self, spots: Sequence[tuple[float, float, str | None]]) -> None:
        """Those at one spot go side by side."""
        together: dict[tuple[float, float], list[str]] = {}
        for x, y, name in spots:
            together.setdefault((x, y), []).extend([name] if name else [])
        for (x, y), names in together.items():
            self.sensors += [(x + 10 * k - 5 * (len(names) - 1), y, name) for k, name in enumerate(names)]

    def add_ends(self, circuit: CircuitLayout, y: float) -> None:
        inlet_x = WIDTH * circuit.opposed
        self.add_sensors([(inlet_x, y, circuit.inlet), (WIDTH - inlet_x, y, circuit.outlet)])


def colors_of(excess_K: Floats) -> list[str]:
    """The square root spends most of them near the melting point, where the material spends its time."""
    warmth = np.sign(excess_K) * np.sqrt(np.abs(excess_K) / COLOR_SPAN_K)
    return [PALETTE[k] for k in np.rint(np.interp(warmth, (-1, 1), (0, len(PALETTE) - 1))).astype(int).flat]


def draw_field(
    module: ModuleLayout, nx: int, ny: int, temperatures_K: Sequence[float], backward: Collection[str] = ()
) -> Field:
    """Of a module that has a grid. With no temperatures, or too few or many for it, only the outline.

    `backward` has the meters whose flow is reversed.
    """
    assert module.section
    known = len(temperatures_K) == nx * ny
    excess_K = np.reshape(temperatures_K, (ny, nx)) - module.melting_point_K if known else None
    draw = _bed if module.section.form == "within" else _layers
    drawn, lanes_y = draw(module, module.section, nx, ny, excess_K)
    for k, circuit in enumerate(module.circuits):
        y, name = (
            lanes_y[0] if k == 0 else lanes_y[1] - LANE * (k - 1),
            circuit.name or module.section.captions[0],
        )
        leftward = circuit.opposed != (circuit.flow in backward)
        drawn.labels.append((WIDTH * (0.7 if k else 1 / 3), y, f"← {name}" if leftward else f"{name} →"))
        drawn.add_ends(circuit, y)
    return drawn


def _layers(
    module: ModuleLayout, section: SectionLayout, nx: int, ny: int, excess_K: Floats | None
) -> tuple[Field, Lanes]:
    """The fluid is at the bottom; or along the middle, with the material on both sides."""
    fluid, wall, base, sides = section.fluid, section.wall, float(HEIGHT), [-1]
    if section.form == "around":
        fluid, wall, base, sides = max(fluid, 2 * LEAST_WALL), max(wall, LEAST_WALL), HEIGHT / 2, [-1, 1]
    tops = np.append([0, fluid], np.add(fluid + wall, section.depths))
    tops *= base / tops[-1]
    x, drawn = np.linspace(0, WIDTH, nx + 1), Field()
    for side in sides:
        y = base + side * tops
        drawn.rules += [y[2], y[1]]
        if excess_K is None:
            continue
        drawn.cells += [
            (WIDTH * column / nx, min(y[row : row + 2]), WIDTH / nx, abs(y[row] - y[row + 1]), color)
            for (row, column), color in zip(np.ndindex(ny, nx), colors_of(excess_K), strict=True)
        ]
        # Known at the volumes' centres; the wall's temperature stands for the material that touches it.
        centres_x = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
        centres_y = np.concatenate([y[2:3], (y[2:-1] + y[3:]) / 2, y[-1:]])
        padded_K = np.pad(excess_K[1:], ((0, 1), (1, 1)), mode="edge")
        lines = contourpy.contour_generator(centres_x, centres_y, padded_K, line_type="Separate").lines(0.0)
        drawn.fronts += [np.round(np.asarray(line), 1).tolist() for line in lines]
    fluid_y, wall_y = base - (0 if sides[1:] else tops[1] / 2), base - tops[2]
    heights = (base - (tops[1] + tops[2]) / 2, 10)
    drawn.labels = [
        (WIDTH / 3, y, word) for y, word in zip(heights, section.captions[1:], strict=True) if word
    ]
    drawn.add_sensors(
        [
            (WIDTH * spot.along, fluid_y if spot.in_fluid else max(wall_y * (1 - spot.depth), 4), spot.name)
            for spot in module.sensors
        ]
    )
    return drawn, (fluid_y, min(heights[0], fluid_y - LANE))


def _bed(
    module: ModuleLayout, section: SectionLayout, nx: int, ny: int, excess_K: Floats | None
) -> tuple[Field, Lanes]:
    """Each column is its fluid, with spheres in it that are cut through the middle."""
    pitch = min(WIDTH / nx, HEIGHT)
    count, radius = int(HEIGHT // pitch), 0.47 * pitch
    xs, first_y = (np.arange(nx) + 0.5) * WIDTH / nx, HEIGHT / count / 2
    inner = (1 - LEAST_WALL) * radius
    radii = np.append(radius, inner * np.subtract(1, section.depths))
    colors = np.reshape([UNKNOWN_COLOR] * (nx * ny) if excess_K is None else colors_of(excess_K), (ny, nx))
    drawn = Field(repeats=[k * HEIGHT / count for k in range(1, count)])
    for column, x in enumerate(xs):
        drawn.cells.append((WIDTH * column / nx, 0, WIDTH / nx, HEIGHT, colors[0, column]))
        drawn.discs += [
            Disc(x, first_y, r, color) for r, color in zip(radii, colors[1:, column], strict=False)
        ]
        if excess_K is not None:
            centres, own_K = (radii[:-1] + radii[1:]) / 2, excess_K[1:, column]
            for k in np.flatnonzero((own_K[:-1] > 0) != (own_K[1:] > 0)):
                share = own_K[k] / (own_K[k] - own_K[k + 1])
                drawn.rings.append((x, first_y, centres[k] + share * (centres[k + 1] - centres[k])))
    between_y, centre_y = max(HEIGHT / count * (count // 2), 6), first_y + HEIGHT / count * (count // 2)
    drawn.add_sensors(
        [
            (WIDTH * spot.along, between_y, spot.name)
            if spot.in_fluid
            else (xs[min(int(spot.along * nx), nx - 1)], centre_y + inner * (1 - spot.depth), spot.name)
            for spot in module.sensors
        ]
    )
    lane_y = HEIGHT / count if count > 1 else 6
    return drawn, (lane_y, HEIGHT - lane_y)
