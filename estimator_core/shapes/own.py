"""A network that its user has written out. Its nodes keep their order; mixing nodes may follow them."""

from collections.abc import Sequence

import numpy as np

from estimator_core.materials import composite
from estimator_core.network import OUTLET, UNLISTED_MASS, Network, Passage, Probe, circuit_along
from estimator_core.parameters import ModuleParameters
from estimator_core.shapes.dimensions import PERFECT, Edge, OwnNetwork, Spot
from estimator_core.shapes.rows import PLACES

# Where streams meet, this share of their fluid mixes. Fluid that has no edge gets this one.
MIXING_SHARE, NO_FILM_W_K = 1e-3, 1e-9


def own_network(p: ModuleParameters, own: OwnNetwork, spots: Sequence[Spot]) -> Network:
    index, material = {node.name: i for i, node in enumerate(own.nodes)}, composite(p)
    fluid_kg, material_kg, other_J_K = (
        np.array([getattr(node, key) or 0.0 for node in own.nodes])
        for key in ("fluid_kg", "material_kg", "capacity_J_K")
    )
    fluids = {None: p.water_specific_heat_J_kgK} | {one.name: one.specific_heat_J_kgK for one in p.circuits}
    capacity_J_K = np.append(material_kg * p.solid_specific_heat_J_kgK + other_J_K, np.zeros(len(own.mixed)))
    circuits, fluid, along = list[Passage](), list[int](), list[float]()
    for name, fluid_J_kgK in fluids.items():
        streams = [stream for stream in own.streams if stream.circuit == name]
        paths = [np.array([index[node] for node in stream.through]) for stream in streams]
        shares = [stream.flow_share / sum(other.flow_share for other in streams) for stream in streams]
        mixer = len(index) + own.mixed.index(name) if name in own.mixed else -1
        circuits.append(circuit_along(paths, fluid_J_kgK, len(fluid), shares, mixer))
        for path in paths:
            capacity_J_K[path] = fluid_kg[path] * fluid_J_kgK
            fluid += path.tolist()
            along += ((np.arange(len(path)) + 0.5) / len(path)).tolist()
        if name in own.mixed:
            capacity_J_K[mixer] = MIXING_SHARE * capacity_J_K[np.concatenate(paths)].sum()
            fluid, along = [*fluid, mixer], [*along, 1.0]
    nodes, storing = np.arange(len(capacity_J_K)), np.flatnonzero(material_kg)

    every = [(index[edge.between[0]], index[edge.between[1]], edge) for edge in own.edges]
    filming = film_edges(own)
    film_of = {end: every[k] for k in filming for end in every[k][:2] if end in fluid}
    rest, films, halves = [one for k, one in enumerate(every) if k not in filming], [], []
    for node in fluid:
        a, b, film = film_of.get(node, (node, storing[0], None))
        films.append((node, a + b - node))
        halves.append(_film_halves(film) if film else [[NO_FILM_W_K, 1.0]] * 2)
    for a, b, edge in rest:
        melts = np.isin([a, b], storing)
        factors = (2.0, 2.0) if melts[0] == melts[1] else np.where(melts, 1.0, PERFECT)
        halves.append(
            np.outer([edge.conductance_W_K, edge.molten_W_K or edge.conductance_W_K], factors).tolist()
        )
    edges = np.array(films + [one[:2] for one in rest])
    frozen_W_K, molten_W_K = np.array(halves).swapaxes(0, 1)
    positions = _positions(len(nodes), np.array([one[:2] for one in every]), np.array(fluid), np.array(along))

    def probe(node: int) -> Probe:
        return Probe(
            1.0 * (nodes == node), np.zeros(len(nodes)), np.zeros(len(nodes)), float(positions[node])
        )

    stream = circuits[0].forward
    walls, passed = edges[stream.film, 1], positions[stream.fluid]
    named = {place: probe(walls[np.abs(passed - position).argmin()]) for place, position in PLACES.items()}
    return Network(
        capacity_J_K=capacity_J_K,
        storing=storing,
        material=material,
        edges=edges,
        fixed_K_W=np.zeros(edges.shape),
        frozen_W_K=frozen_W_K,
        molten_W_K=molten_W_K,
        convecting_W_K=molten_W_K * np.isin(edges, storing),
        rising_W_K=np.zeros(len(edges)),
        circuits=tuple(circuits),
        exposure=np.pad(material_kg, (0, len(nodes) - len(index))) / material_kg.sum(),
        positions=positions,
        probes={OUTLET: probe(stream.fluid[-1])._replace(position=1.0)} | named,
        spots=tuple(probe(index[str(spot.node)]) for spot in spots),
        unlisted_mass=UNLISTED_MASS,
        size_m=(0.0, 0.0),
        rows=None,
    )


def film_edges(own: OwnNetwork, only_own: bool = False) -> set[int]:
    """A fluid node's first edge to a node that is not fluid is its film, which follows the flow.

    `only_own` leaves out those of further circuits.
    """
    flowing, first = {name for stream in own.streams for name in stream.through}, dict[str, int]()
    for k, edge in enumerate(own.edges):
        if len(wetted := flowing.intersection(edge.between)) == 1:
            first.setdefault(wetted.pop(), k)
    others = {name for stream in own.streams if stream.circuit for name in stream.through}
    return {k for name, k in first.items() if not (only_own and name in others)}


def _film_halves(edge: Edge) -> list[list[float]]:
    """The film has what does not change with melting, and the node behind it has the rest."""
    ends_W_K = (edge.conductance_W_K, edge.molten_W_K or edge.conductance_W_K)
    film_W_K = max(ends_W_K) * (1 + 1 / PERFECT if ends_W_K[0] == ends_W_K[1] else 2)
    return [[film_W_K, 1 / (1 / whole_W_K - 1 / film_W_K)] for whole_W_K in ends_W_K]


def _positions(count: int, edges: np.ndarray, fluid: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Each node is as far along as the fluid that is fewest edges away."""
    positions = np.full(count, np.nan)
    positions[fluid] = along
    a, b = np.concatenate([edges, edges[:, ::-1]]).T
    while (reached := np.isnan(positions[b]) & ~np.isnan(positions[a])).any():
        positions[b[reached]] = positions[a[reached]]
    return positions
