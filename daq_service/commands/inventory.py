"""What `check` lists of the modules that it has built, to hold against a drawing and a data sheet."""

from collections.abc import Iterator, Sequence

import numpy as np

from daq_service.amounts import duration, energy_unit
from daq_service.commands.terminal import print_table
from daq_service.config import Config
from daq_service.config.relevance import idle_keys
from daq_service.config.rig import Module
from daq_service.config.writing import one_line
from daq_service.estimation.scales import Scale, scales_of
from estimator_core.materials import Floats
from estimator_core.network import Network
from estimator_core.shapes.dimensions import LAMINAR_RE, TURBULENT_RE, OwnNetwork, Spot

# The time of a melt is given for an inlet this far above it.
DRIVE_K = 10
KWH_J = 3.6e6
MAX_NAMED = 8
# About where the flow between spheres stops being laminar, and where it is turbulent.
BED_RE = (10.0, 300.0)


def print_inventory(title: str, config: Config, capacities_J: Floats) -> None:
    grid = config.grid
    volumes = "" if all(m.network for m in config.modules) else f", {grid.nx} × {grid.ny} volumes reported"
    print_table(
        f"{title}: {config.filter.preset} preset{volumes}",
        ["module", "shape", "capacity", "melts at", "inlet", "sensors"],
        (
            [m.name, m.shape, _energy(capacity_J), f"{m.melting_point_K:.2f} K", m.inlet, " ".join(m.sensors)]
            for m, capacity_J in zip(config.modules, capacities_J, strict=True)
        ),
    )
    print_table("Ports", ["module", "port", "channels", ""], _ports(config))
    if config.filter.preset == "paper":
        return
    alike: dict[int, tuple[Scale, list[Module]]] = {}
    for module, scale in zip(config.modules, scales_of(config), strict=True):
        alike.setdefault(id(scale), (scale, []))[1].append(module)
    for scale, modules in alike.values():
        names = ", ".join(m.name for m in modules[:MAX_NAMED]) + (" and more" if modules[MAX_NAMED:] else "")
        first = modules[0]
        spots = ([name, f"a sensor {_where(spot)}"] for m in modules for name, spot in m.inside.items())
        print_table(f"{names}: as built", ["what", "is"], [*_facts(first, scale), *spots])
        if first.network:
            columns = ["node", "holds", "kg", "J/K", "edges: W/K frozen (molten)"]
            print_table(f"{names}: nodes", columns, _nodes(first.network, scale.network))
        else:
            columns = ["row", "kg", "J/K", "W/K onward, frozen", "molten"]
            print_table(f"{names}: rows, each summed along the flow", columns, _rows(first, scale.network))


def _ports(config: Config) -> Iterator[list[str]]:
    for k, m in enumerate(config.modules):
        names = ["circuit", *(f"circuit {one_line(circuit.name)}" for circuit in m.circuits)]
        for j, (name, ends) in enumerate(zip(names, m.ends, strict=True)):
            route, arrow = config.routes[k, j], "↔" if ends.reversible else "→"
            way = f"{ends.inlet} {arrow} {ends.outlet or '(no thermometer)'}"
            yield [
                m.name,
                name,
                way,
                f"{100 * route.share:.3g} % of {route.meter}" + ", reversible" * ends.reversible,
            ]
        others = (
            ("heater", m.heater, _where(m.heater_at) if m.heater_at else "all along the wall"),
            ("room", m.ambient, f"{m.ambient_W_K:g} W/K to it"),
            ("gauge", m.level, "reads SOC"),
        )
        yield from ([m.name, port, channel, note] for port, channel, note in others if channel)


def _energy(energy_J: float) -> str:
    unit = energy_unit(energy_J)
    return f"{energy_J / unit.size:.2f} {unit.symbol}" + (
        f" ({_plain(energy_J / KWH_J)} kWh)" if energy_J > KWH_J / 2 else ""
    )


def _plain(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _masses_kg(m: Module, network: Network) -> Floats:
    return network.storing_m3 * (1 - m.fins_share) * m.pcm_density_kg_m3


def _facts(m: Module, scale: Scale) -> Iterator[Sequence[str]]:
    network = scale.network
    grid = f", {network.rows.grid.nx} along the flow in {network.rows.grid.ny} rows" if network.rows else ""
    yield "network", f"{network.nodes} nodes{grid}; {len(network.edges)} edges"
    if m.tubes:
        ring = f"each in a ring of material {2000 * m.tubes.reach_m:.3g} mm across"
        yield "tubes", f"{m.tubes.count} of {m.tubes.length_m:g} m, {ring}"
    if m.spheres:
        yield "spheres", f"about {m.spheres.count:,.0f}, in a bed of {_plain(1000 * m.spheres.bed_m3)} L"
    mass = f"{_plain(_masses_kg(m, network).sum())} kg" + (f" of {m.material}" if m.material else "")
    yield "material", f"{mass}, with a latent heat of {_energy(scale.latent_J)}"
    if m.soc_basis == "enthalpy":
        yield "SOC", f"by enthalpy: 1 at {m.soc_full_K:g} K, 0 at {m.soc_empty_K:g} K"
    else:
        yield "SOC", f"1 with {100 * m.soc_full_share:.4g} % of the material {m.soc_basis}, 0 with none"
    film, *further = (
        f"{_plain(network.frozen_W_K[np.unique(way.forward.film), 0].sum())} W/K" for way in network.circuits
    )
    if "convection_W_m2K" not in idle_keys(m):
        by_correlation = m.implied_by(m.model_dump()).get("convection_W_m2K")
        origin = "" if by_correlation is None else f"; the correlation gives {_plain(by_correlation)}"
        origin = ", by the correlation" if by_correlation == m.convection_W_m2K else origin
        film += f", from {_plain(m.convection_W_m2K)} W/(m² K){origin}"
    yield "film", film
    for circuit, its in zip(m.circuits, further, strict=True):
        yield f"film of {one_line(circuit.name)}", f"{its} at {circuit.reference_flow_kg_s:g} kg/s"
    for body, (laminar, turbulent) in ((m.tubes, (LAMINAR_RE, TURBULENT_RE)), (m.spheres, BED_RE)):
        if body:
            reynolds = body.reynolds(m.fluid)
            regime = (
                "laminar" if reynolds <= laminar else "turbulent" if reynolds >= turbulent else "transitional"
            )
            yield "Re", f"{_plain(reynolds)} at {m.reference_flow_kg_s:g} kg/s: {regime}"
    drive = f"at {m.reference_flow_kg_s:g} kg/s, with the inlet {DRIVE_K} K above the melt"
    yield "a melt", f"about {duration(float(f'{scale.melting_s_K / DRIVE_K:.2g}'))} {drive}"
    yield "filter's step", duration(scale.step_s)


def _where(spot: Spot) -> str:
    if spot.node:
        return f"in the node {one_line(spot.node)}"
    depth = "in the fluid" if spot.in_fluid else f"{100 * spot.depth:g} % of the way into the material"
    return f"{100 * spot.along:g} % of the way along, {depth}"


def _rows(m: Module, network: Network) -> Iterator[list[str]]:
    assert network.rows is not None
    nx, ny = network.rows.grid.nx, network.rows.grid.ny
    capacities_J_K = network.capacity_J_K[: nx * ny].reshape(ny, nx).sum(axis=1)
    masses_kg = _masses_kg(m, network).reshape(-1, nx).sum(axis=1)
    masses = [_plain(capacities_J_K[0] / m.water_specific_heat_J_kgK), "", *map(_plain, masses_kg)]
    molten_W_K = network.molten_W_K + (m.melt_convection_factor - 1) * network.convecting_W_K
    outward = network.edges[:, 0] // nx < network.edges[:, 1] // nx
    frozen, molten = (
        [
            *map(
                _plain,
                np.bincount(
                    network.edges[outward, 0] // nx,
                    1 / (network.fixed_K_W[outward] + 1 / halves_W_K[outward]).sum(axis=1),
                ),
            ),
            "",
        ]
        for halves_W_K in (network.frozen_W_K, molten_W_K)
    )
    names = ["fluid", "wall", *(f"material {k + 1}" for k in range(ny - 2))]
    return map(list, zip(names, masses, map(_plain, capacities_J_K), frozen, molten, strict=True))


def _nodes(own: OwnNetwork, network: Network) -> Iterator[list[str]]:
    edges: dict[str, list[str]] = {node.name: [] for node in own.nodes}
    for edge in own.edges:
        molten = f" ({_plain(edge.molten_W_K)})" if edge.molten_W_K else ""
        for name, other in (edge.between, edge.between[::-1]):
            edges[name].append(f"{one_line(other)} {_plain(edge.conductance_W_K)}{molten}")
    streams = {
        name: f"fluid: stream {k + 1}, place {place + 1}"
        for k, stream in enumerate(own.streams)
        for place, name in enumerate(stream.through)
    }
    for node, capacity_J_K in zip(own.nodes, network.capacity_J_K, strict=False):
        holds = streams.get(node.name, "material" if node.material_kg else "heat")
        mass_kg = node.fluid_kg or node.material_kg
        mass = _plain(mass_kg) if mass_kg else ""
        yield [one_line(node.name), holds, mass, _plain(capacity_J_K), ", ".join(edges[node.name])]
