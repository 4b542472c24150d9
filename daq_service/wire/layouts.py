"""What the `layout` message says of a configuration."""

from collections.abc import Iterator
from typing import Any

from daq_service.config import Config
from daq_service.config.rig import Module
from daq_service.estimation.scales import Scale, scales_of
from daq_service.wire.messages import VERSION, CircuitLayout, Layout, ModuleLayout, NodeLayout, SpotLayout
from daq_service.wire.sections import completed
from estimator_core.shapes.dimensions import OwnNetwork

AS_CONFIGURED = {
    *("name", "display_name", "inlet", "outlet", "tc2", "tc3", "tc4", "shape", "material"),
    *("melting_point_K", "soc_basis", "soc_full_share", "reference_flow_kg_s", "heater", "ambient", "level"),
}
MIXING_NODE = "(mixed outlet)"


def layout_of(config: Config, run: str) -> Layout:
    layout = Layout(
        version=VERSION,
        run=run,
        preset=config.filter.preset,
        nx=config.grid.nx,
        ny=config.grid.ny,
        modules=list(map(_module, config.modules, scales_of(config), _circuits(config))),
        quantities=dict(config.quantities),
    )
    return completed(layout)


def _circuits(config: Config) -> Iterator[list[CircuitLayout]]:
    meters = config.meters
    for k, m in enumerate(config.modules):
        kinds = [(None, False), *((circuit.name, circuit.opposed) for circuit in m.circuits)]
        routes = [config.routes[k, j] for j in range(len(kinds))]
        yield [
            CircuitLayout(
                name=name,
                flow=route.meter,
                inlet=ends.inlet,
                outlet=ends.outlet,
                share=route.share,
                rest_flow_kg_s=meters[route.meter].rest_kg_s,
                reversible=ends.reversible,
                opposed=opposed,
                ways=_ways(m.network, name) if m.network else [],
            )
            for (name, opposed), ends, route in zip(kinds, m.ends, routes, strict=True)
        ]


def _ways(own: OwnNetwork, circuit: str | None) -> list[list[int]]:
    index = {node.name: i for i, node in enumerate(own.nodes)}
    mixing = [len(index) + own.mixed.index(circuit)] if circuit in own.mixed else []
    return [[index[name] for name in s.through] + mixing for s in own.streams if s.circuit == circuit]


def _module(m: Module, scale: Scale, circuits: list[CircuitLayout]) -> ModuleLayout:
    return ModuleLayout(
        **m.model_dump(mode="json", include=AS_CONFIGURED),
        **_dimensions(m, scale),
        **_graph(m, scale),
        has_grid=m.network is None,
        circuits=circuits,
        is_hot=m.is_hot,
        inside=[SpotLayout(name=name, **spot.model_dump()) for name, spot in m.inside.items()],
        latent_J=scale.latent_J,
        melting_s_K=scale.melting_s_K,
        step_s=scale.step_s,
    )


def _dimensions(m: Module, scale: Scale) -> dict[str, Any]:
    length_m, depth_m = scale.network.size_m
    fluid_m, wall_m = (m.channel_height_m, m.plate_thickness_m) if m.shape == "plate" else (0.0, 0.0)
    if m.tubes:
        fluid_m, wall_m = m.tubes.outer_diameter_m / 2 - m.tubes.wall_m, m.tubes.wall_m
    if m.spheres:
        wall_m = m.spheres.wall_m
    return {
        "length_m": float(length_m),
        "channel_height_m": fluid_m,
        "plate_thickness_m": wall_m,
        "pcm_height_m": float(depth_m),
    }


def _graph(m: Module, scale: Scale) -> dict[str, Any]:
    if m.network is None:
        return {}
    network, names = scale.network, [node.name for node in m.network.nodes]
    index = {name: i for i, name in enumerate(names)}
    holds = dict.fromkeys(network.storing.tolist(), "material")
    holds |= {i: "fluid" for circuit in network.circuits for i in circuit.forward.fluid.tolist()}
    return {
        "nodes": [
            NodeLayout(name=name, holds=holds.get(i, "heat"), along=along)
            for i, (name, along) in enumerate(
                zip(names + [MIXING_NODE] * len(m.network.mixed), network.positions.tolist(), strict=True)
            )
        ],
        "edges": [[index[name] for name in edge.between] for edge in m.network.edges],
        "streams": [[index[name] for name in stream.through] for stream in m.network.streams],
    }
