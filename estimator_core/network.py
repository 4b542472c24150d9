"""A store as data: nodes that hold heat, edges that conduct it, circuits of fluid, and places for sensors.

A shape builds one. The filters know nothing else of a store's geometry.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core.materials import Floats, Material
from estimator_core.parameters import Grid

Ints = NDArray[np.int64]

OUTLET = "outlet"
# A tank is a smaller share of its store than a flat module's housing is.
UNLISTED_MASS = 0.25


class Probe(NamedTuple):
    """A place for a sensor, as a weight for each node: the paper's row of C.

    `along_per_m` and `up_per_m` are how the weights change as the sensor moves with the stream, and away
    from it. `position` runs from 0 at the stream's entry to 1 at its exit. A `deep` one is well within
    the material, where a point can be far from the mean of its node.
    """

    weights: Floats
    along_per_m: Floats
    up_per_m: Floats
    position: float
    deep: bool = False


class Cells(NamedTuple):
    """One way of a fluid. Cell i is where a share of the flow enters node `fluid[i]` from `upstream[i]`.

    An `upstream` of −1 is the entry, and the last cell's node is the exit. `film` is each cell's edge to its
    wall, and `path` numbers the parallel paths.
    """

    fluid: Ints
    upstream: Ints
    flow_share: Floats
    film: Ints
    path: Ints


class Passage(NamedTuple):
    """A circuit's ways through a store: from its inlet to its outlet, and back."""

    forward: Cells
    backward: Cells
    fluid_J_kgK: float


def circuit_along(
    paths: Sequence[Ints],
    fluid_J_kgK: float,
    first_film: int = 0,
    shares: Sequence[float] = (1.0,),
    mixer: int = -1,
) -> Passage:
    """Several paths end in the node `mixer`, either way. The films go path by path, then the mixer's."""
    nodes = [*np.concatenate(paths).tolist(), mixer]

    def way(step: int) -> Cells:
        cells = [
            (node, before, shares[k], k)
            for k, path in enumerate(paths)
            for before, node in pairwise([-1, *path[::step].tolist()])
        ]
        cells += [(mixer, p[::step][-1], shares[k], len(paths) + k) for k, p in enumerate(paths) if paths[1:]]
        fluid, upstream, share, path = map(np.array, zip(*cells, strict=True))
        return Cells(fluid, upstream, share, first_film + np.array([*map(nodes.index, fluid)]), path)

    return Passage(way(1), way(-1), fluid_J_kgK)


class Rows(NamedTuple):
    """Of nodes that are on a grid. `shares` are the storing rows', of the material."""

    grid: Grid
    shares: Floats


@dataclass(frozen=True)
class Network:
    """Each edge is two halves in series, one in each of its nodes.

    A half's resistance is `fixed_K_W + 1 / conductance`, and the conductance goes linearly from `frozen_W_K`
    to `molten_W_K` as its node melts. The first edges are films: each joins a node of fluid to its wall,
    and its first half is the film, whose `frozen_W_K` is the convection coefficient times the area.
    """

    capacity_J_K: Floats  # (nodes,); of a storing node, while it is frozen
    storing: Ints  # the nodes that are of `material`, and that SOC counts
    material: Material
    edges: Ints  # (edges, 2)
    fixed_K_W: Floats  # (edges, 2), like the next three
    frozen_W_K: Floats
    molten_W_K: Floats
    convecting_W_K: Floats  # what `molten_W_K` gains for each 1 by which `melt_convection_factor` is over 1
    rising_W_K: Floats  # (edges,); besides, from a molten first node to a colder second, which is above it
    circuits: tuple[Passage, ...]  # the module's own first
    exposure: Floats  # each node's share of the heat from the room
    positions: Floats  # of each node, from 0 at the stream's entry to 1 at its exit
    probes: Mapping[str, Probe]  # `OUTLET` first
    spots: tuple[Probe, ...]  # the places that were asked for besides
    size_m: tuple[float, float]  # along the stream, and from the wall into the material
    rows: Rows | None
    unlisted_mass: float  # that it may have besides, such as a housing: over the reference module's share
    heating: Floats = field(default_factory=lambda: np.zeros(0))  # each node's share of a heater's power
    even_wall: bool = False  # it conducts so well that sensors on it can vouch for each other
    front_recedes: bool = False  # from the wall, so that heat passes ever less easily as a melt goes on

    @property
    def nodes(self) -> int:
        return len(self.capacity_J_K)

    @property
    def stream(self) -> Cells:
        """The usual way of the module's own fluid."""
        return self.circuits[0].forward

    @property
    def fluid_J_kgK(self) -> float:
        return self.circuits[0].fluid_J_kgK

    @property
    def films(self) -> int:
        return int(self.circuits[-1].forward.film.max()) + 1

    @property
    def walls(self) -> Ints:
        """The node that each cell of `stream` gives its heat to."""
        return np.asarray(self.edges[self.stream.film, 1])

    @property
    def wall_shares(self) -> Floats:
        """Each node's share of the heat capacity of those."""
        walls_J_K = np.bincount(self.walls, self.capacity_J_K[self.walls], self.nodes)
        return np.asarray(walls_J_K / walls_J_K.sum())

    @property
    def storing_m3(self) -> Floats:
        return self.capacity_J_K[self.storing] / self.material.solid_J_m3K

    def span_J(self, full_K: float, empty_K: float) -> float:
        """The energy between the material at these two temperatures."""
        return float(self.storing_m3.sum() * np.diff(self.material.enthalpy_J_m3([full_K, empty_K]))[0])
