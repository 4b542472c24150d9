"""A network of the user's own as shapes to draw: the fluid at the bottom, the rest above it."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from daq_service.pages.dashboard.field import HEIGHT, UNKNOWN_COLOR, WIDTH, Disc, Field, colors_of
from daq_service.wire.messages import ModuleLayout

LARGEST_RADIUS = 9.0
# The width of a letter of a name, at most.
LETTER = 5.0


def draw_graph(module: ModuleLayout, temperatures_K: Sequence[float]) -> Field:
    nodes, levels = module.nodes, _levels(module)
    known = len(temperatures_K) == len(nodes)
    colors = (
        colors_of(np.array(temperatures_K) - module.melting_point_K)
        if known
        else [UNKNOWN_COLOR] * len(nodes)
    )
    drawn, step_y = Field(), HEIGHT / len(levels)
    spots = _spots(module, levels)
    radius = min(LARGEST_RADIUS, 0.4 * step_y, 0.4 * WIDTH / max(map(len, levels)))
    for level in levels:
        for i in level:
            (x, y), name = spots[i], nodes[i].name
            size = radius * (1 if nodes[i].holds == "material" else 0.7)
            drawn.discs.append(Disc(x, y, size, colors[i], name))
            if LETTER * len(name) < WIDTH / len(level) / 2 - radius - 3 and step_y > 10:
                drawn.labels.append((x + radius + 3 + LETTER * len(name) / 2, y - 5, name))
    drawn.links = [(*spots[a], *spots[b], "edge") for a, b in module.edges]
    for k, circuit in enumerate(module.circuits):
        ends_y = HEIGHT - step_y * (k + 0.5) / len(module.circuits)
        for way in circuit.ways:
            points = [(0.0, ends_y), *(spots[i] for i in way), (float(WIDTH), ends_y)]
            drawn.links += [(*a, *b, "stream") for a, b in pairwise(points)]
        drawn.add_sensors([(0, ends_y, circuit.inlet), (WIDTH, ends_y, circuit.outlet)])
    at = {node.name: spots[i] for i, node in enumerate(nodes)}
    drawn.add_sensors(
        [(at[s.node][0] - radius, at[s.node][1], s.name) for s in module.sensors if s.node in at]
    )
    return drawn


def _spots(module: ModuleLayout, levels: list[list[int]]) -> dict[int, tuple[float, float]]:
    """Each stream has a height of its own, and each other node is about above one that it is joined to."""
    step_y, spots = HEIGHT / len(levels), {}
    lanes = {i: (k + 0.5) / len(module.streams) for k, stream in enumerate(module.streams) for i in stream}
    wanted = {i: module.nodes[i].along for i in levels[0]}
    for depth, level in enumerate(levels):
        for k, i in enumerate(sorted(level, key=wanted.__getitem__)):
            spots[i] = WIDTH * (k + 0.5) / len(level), HEIGHT - step_y * (depth + lanes.get(i, 0.5))
        wanted = {b: spots[a][0] for edge in module.edges for a, b in (edge, edge[::-1]) if a in spots}
    return spots


def _levels(module: ModuleLayout) -> list[list[int]]:
    """The nodes by how many edges lie between them and the fluid."""
    neighbours: list[list[int]] = [[] for _ in module.nodes]
    for a, b in module.edges:
        neighbours[a].append(b)
        neighbours[b].append(a)
    levels = [[i for i, node in enumerate(module.nodes) if node.holds == "fluid"]]
    placed = set(levels[0])
    while further := list(dict.fromkeys(j for i in levels[-1] for j in neighbours[i] if j not in placed)):
        levels.append(further)
        placed.update(further)
    return levels
