"""The plant's view of a network that its user has written out: node for node, and edge for edge."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.parameters import ModuleParameters
from estimator_core.plant.mesh import FACE, VOLUME, Mesh, entrance, lay_stream
from estimator_core.plant.taps import OnWall
from estimator_core.shapes.dimensions import OwnNetwork, Spot


def own_mesh(p: ModuleParameters, own: OwnNetwork) -> Mesh:
    """A fluid node's first edge to a node that is not fluid is its film."""
    numbers, volumes = {node.name: i for i, node in enumerate(own.nodes)}, np.zeros(len(own.nodes), VOLUME)
    for volume, node in zip(volumes, own.nodes, strict=True):
        volume["material_m3"] = (node.material_kg or 0.0) / p.pcm_density_kg_m3
        volume["capacity_J_K"] = node.capacity_J_K or 0.0
    volumes["exposure"] = volumes["material_m3"] / volumes["material_m3"].sum()
    fluids = {None: p.water_specific_heat_J_kgK} | {one.name: one.specific_heat_J_kgK for one in p.circuits}
    along, films = dict[int, float](), dict[int, Floats]()
    for stream in own.streams:
        way = [numbers[name] for name in stream.through]
        whole = sum(other.flow_share for other in own.streams if other.circuit == stream.circuit)
        lay_stream(volumes, np.array(way), list(fluids).index(stream.circuit), stream.flow_share / whole)
        volumes["capacity_J_K"][way] = [(own.nodes[i].fluid_kg or 0.0) * fluids[stream.circuit] for i in way]
        better = np.ones(len(way)) if stream.circuit else entrance(p, len(way))
        films |= {node: better[[k, -1 - k]] for k, node in enumerate(way)}
        along |= {node: (k + 0.5) / len(way) for k, node in enumerate(way) if not stream.circuit}

    faces, walls = np.zeros(len(own.edges), FACE), dict[int, int]()
    for face, edge in zip(faces, own.edges, strict=True):
        a, b = sorted((numbers[name] for name in edge.between), key=lambda node: node not in films)
        face["a"], face["b"] = a, b
        frozen_K_W, molten_K_W = 1 / edge.conductance_W_K, 1 / (edge.molten_W_K or edge.conductance_W_K)
        if a in films and b not in films and a not in walls:
            walls[a] = b
            # What changes as the material melts is not the film.
            film_K_W = min(frozen_K_W, molten_K_W)
            face["film_K_W"], face["back_K_W"] = film_K_W / films[a]
            face["frozen_b_K_W"], face["molten_b_K_W"] = frozen_K_W - film_K_W, molten_K_W - film_K_W
            continue
        sides = [side for side, node in (("a", a), ("b", b)) if volumes["material_m3"][node]]
        face["fixed_K_W"] = 0.0 if sides else frozen_K_W / p.conduction_factor
        for side in sides:
            face[f"frozen_{side}_K_W"] = frozen_K_W / len(sides) / p.conduction_factor
            face[f"molten_{side}_K_W"] = molten_K_W / len(sides) / p.conduction_factor
    walls = {fluid: walls[fluid] for fluid in along if fluid in walls}

    def place(at: Spot | OnWall) -> Floats:
        if isinstance(at, Spot):
            node = numbers[str(at.node)]
        else:
            node = walls[min(walls, key=lambda f: abs(along[f] - at.along))]
        return np.asarray(np.arange(len(volumes)) == node, float)

    return Mesh(volumes, faces, np.unique(list(walls.values())), np.arange(len(volumes)), place)
