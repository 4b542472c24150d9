"""Joining modules' networks, their housings and their instruments into one network."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core import heat
from estimator_core.compiling import Floats, Ints, Records
from estimator_core.filters.interface import Store
from estimator_core.filters.refined import layout
from estimator_core.network import OUTLET, Cells, Probe
from estimator_core.numerics.sparse import Pattern, pattern_of
from estimator_core.pace import pipe_s, usual_power_W
from estimator_core.parameters import ModuleParameters
from estimator_core.wiring import Meter, Sensor, outlet_name

# The film follows its correlation between these shares of the reference flow.
BEND_FLOWS = (0.03, 4.0)
# The film goes by the logarithm of a flow that is never less than this.
LEAST_REST_KG_S = 1e-6


class Joined(NamedTuple):
    """Nodes, in order: each module's own and its housing's, then the inlets, then the sensors.

    A sensor is a node whose heat capacity is its lag, with taps on the nodes that it reads. `taps` has three
    rows: their weights, and how those change along and up. `probes` has the same three for each module
    and place, and `places` averages over the sensors at each. `thermocouples` has the inlets' first; one at
    the end of a reversible circuit is there twice. `positions` are the sensors' along their modules.
    """

    model: layout.Model
    pattern: Pattern
    capacity_J_K: Floats
    wall_shares: Floats
    taps: Floats
    probes: Floats
    places: Floats
    thermocouples: list[Sensor]
    meters: list[Meter]
    positions: Floats
    node_positions: Floats
    deep: NDArray[np.bool_]

    def work(self) -> layout.Work:
        model, count = self.model, len(self.model.nodes)
        return layout.Work(
            self.pattern,
            edges=model.edges.copy(),
            cells=model.cells.copy(),
            streams=model.streams.copy(),
            drives=np.zeros(len(model.meters)),
            directions=np.ones(len(model.meters)),
            rooms_K=model.modules["ambient_K"].copy(),
            links_W_K=np.zeros(model.links.shape[1]),
            conductance_W_K=np.zeros((count, count)),
            heat_W=np.zeros(count),
            segments=np.zeros((len(model.storing), 2), np.int64),
        )


class Way(NamedTuple):
    """A circuit through a module in one direction, with the thermometers at its entry and its exit."""

    module: int
    circuit: int
    sign: int
    cells: Cells
    entry: Sensor
    exit: Sensor | None


class _Placed(NamedTuple):
    module: int
    place: str
    sensor: Sensor
    probe: Probe
    stream: int = -1


def ways_of(stores: Sequence[Store]) -> Iterator[Way]:
    for k, (wired, network, *_, routes) in enumerate(stores):
        for j, (port, passage, route) in enumerate(zip(wired.ports, network.circuits, routes, strict=True)):
            yield Way(k, j, 1, passage.forward, port.inlet, port.outlet)
            if route.reversible and port.outlet:
                # A thermometer that several circuits share then reads their mixture.
                yield Way(k, j, -1, passage.backward, port.outlet, None if route.branches else port.inlet)


def join(stores: Sequence[Store], with_sensors: bool = True) -> Joined:
    firsts = np.cumsum([0, *(network.nodes + len(network.stream.fluid) for _, network, *_ in stores)])
    ways = list(ways_of(stores))
    exits = [int(firsts[way.module] + way.cells.fluid[-1]) for way in ways]
    # Fluid comes from the way whose exit its entry's thermometer is at, or else from outside.
    feeders = {(way.exit.column, way.sign): node for way, node in zip(ways, exits, strict=True) if way.exit}
    inlets = list({w.entry.column: w.entry for w in ways if (w.entry.column, w.sign) not in feeders}.values())
    outside = {sensor.column: firsts[-1] + i for i, sensor in enumerate(inlets)}
    entries = [feeders.get((way.entry.column, way.sign)) or outside[way.entry.column] for way in ways]
    references = {
        r.meter: ref / r.share for s in stores[::-1] for r, ref in zip(s.routes, _flows_kg_s(s), strict=True)
    }
    flows = list(dict.fromkeys(route.meter for store in stores for route in store.routes))
    heaters = {s.wired.heater: usual_power_W(s.wired.parameters, s.network) for s in stores if s.wired.heater}
    meters = [*flows, *heaters]
    streams = np.concatenate([_stream(stores[way.module], way, meters) for way in ways])
    streams["entry"], streams["exit"] = entries, exits
    streams["cells_to"] = np.cumsum([len(way.cells.fluid) for way in ways])
    streams["cells_from"][1:] = streams["cells_to"][:-1]

    placed = list(_sensors(stores, ways)) if with_sensors else []
    sensors = _records(
        layout.SENSOR,
        node=firsts[-1] + len(inlets) + np.arange(len(placed)),
        column=[one.sensor.column for one in placed],
        module=[one.module for one in placed],
        stream=[one.stream for one in placed],
    )
    taps, tap_weights = _taps(sensors, [one.probe for one in placed], firsts)
    count = firsts[-1] + len(inlets) + len(placed)
    nodes, capacity_J_K, wall_shares = np.zeros(count, layout.NODE), np.ones(count), np.zeros(count)
    along = np.full(count, 0.5)
    modules, storing, edges, housings = list[Records](), list[Records](), [], []
    for k, store in enumerate(stores):
        network, first = store.network, firsts[k]
        own, fluid = slice(first, first + network.nodes), network.stream.fluid
        nodes["module"][first:], nodes["exposure"][own] = k, network.exposure
        nodes["heating"][own] = network.heating if store.wired.heater else 0.0
        capacity_J_K[own], wall_shares[own], along[own] = (
            network.capacity_J_K,
            network.wall_shares,
            network.positions,
        )
        modules.append(_module(store, first, sum(map(len, storing)), meters))
        shares = network.storing_m3 / network.storing_m3.sum()
        storing.append(_records(layout.STORING, share=shares, node=first + network.storing, module=k))
        edges.append(_edges(store, first, k))
        shares, node = (
            network.capacity_J_K[fluid] / network.capacity_J_K[fluid].sum(),
            own.stop + np.arange(len(fluid)),
        )
        housings.append(_records(layout.HOUSING, share=shares, fluid=first + fluid, node=node, module=k))

    every_edge, housing = np.concatenate(edges), np.concatenate(housings)
    cells = np.concatenate(
        [_cells(stores[way.module], way, firsts[way.module], entries[s], s) for s, way in enumerate(ways)]
    )
    links = heat.links(
        every_edge["a"],
        every_edge["b"],
        cells["fluid"],
        cells["wall"],
        cells["upstream"],
        housing["fluid"],
        housing["node"],
    )
    links = np.hstack([links, [taps["sensor"], taps["node"]]])
    filled = np.zeros((count, count), bool)
    filled[links[0], links[1]] = True
    reversible = {route.meter for store in stores for route in store.routes if route.reversible}
    model = layout.Model(
        np.concatenate(modules),
        nodes,
        np.concatenate(storing),
        every_edge,
        cells,
        streams,
        housing,
        links.astype(np.uint32),
        taps,
        _records(
            layout.METER,
            rest=[meter.rest for meter in meters],
            reference=[(references | heaters)[meter] for meter in meters],
            column=[meter.column for meter in meters],
            reversible=[meter in reversible for meter in meters],
        ),
        _records(
            layout.INLET,
            noise_K=[sensor.variance_K2**0.5 for sensor in inlets],
            pipe_s=[streams["pipe_s"][streams["entry"] == node].max() for node in outside.values()],
            node=list(outside.values()),
            column=list(outside),
            meter=[streams["meter"][streams["entry"] == node][0] for node in outside.values()],
        ),
        sensors,
        min(store.step_ticks for store in stores),
    )
    every = np.array([[probe[:3] for probe in network.probes.values()] for _, network, *_ in stores])
    places = np.zeros((*every.shape[:2], len(placed)))
    for s, (k, place, *_) in enumerate(placed):
        places[k, list(stores[k].network.probes).index(place), s] = 1
    places /= np.maximum(places.sum(axis=2, keepdims=True), 1)
    return Joined(
        model,
        pattern_of(filled),
        capacity_J_K,
        wall_shares,
        tap_weights,
        every,
        places,
        inlets + [one.sensor for one in placed],
        meters,
        np.array([one.probe.position for one in placed]),
        along,
        np.array([one.probe.deep for one in placed], bool),
    )


def _records(dtype: np.dtype[np.void], **fields: Any) -> Records:
    records = np.zeros(np.broadcast(*fields.values()).shape or 1, dtype)
    for name, value in fields.items():
        records[name] = value
    return records


def _flows_kg_s(store: Store) -> list[float]:
    p = store.wired.parameters
    return [p.reference_flow_kg_s, *(circuit.reference_flow_kg_s for circuit in p.circuits)]


def _module(store: Store, first: int, storing_from: int, meters: list[Meter]) -> Records:
    wired, p, network = store.wired, store.wired.parameters, store.network
    return _records(
        layout.MODULE,
        ambient_K=p.ambient_K,
        housing_lag_s=p.housing_lag_s,
        pipe_lag_s=p.pipe_lag_s,
        zero_K=network.material.melting_point_K,
        zero_J=network.storing_m3.sum() * network.material.latent_J_m3 / 2,
        storing_J_K=network.capacity_J_K[network.storing].sum(),
        soc_weight=store.soc_weight,
        liquid_when_full=p.liquid_when[0],
        liquid_when_empty=p.liquid_when[1],
        soc_by_share=p.soc_basis != "enthalpy",
        first=first,
        nodes=network.nodes,
        storing_from=storing_from,
        storing_to=storing_from + len(network.storing),
        heater=meters.index(wired.heater) if wired.heater else -1,
        room_column=-1 if wired.room is None else wired.room,
        gauge_column=wired.gauge.column if wired.gauge else -1,
    )


def _edges(store: Store, first: int, module: int) -> Records:
    network, solid = store.network, slice(store.network.films, None)
    halves = {
        f"{kind}_{end}_W_K": getattr(network, f"{kind}_W_K")[solid, k]
        for kind in ("frozen", "molten", "convecting")
        for k, end in enumerate("ab")
    }
    a, b = first + network.edges[solid].T
    fixed_K_W, rising_W_K = network.fixed_K_W[solid].sum(axis=1), network.rising_W_K[solid]
    return _records(
        layout.EDGE, **halves, fixed_K_W=fixed_K_W, rising_W_K=rising_W_K, a=a, b=b, module=module
    )


def _stream(store: Store, way: Way, meters: list[Meter]) -> Records:
    p, network, route = store.wired.parameters, store.network, store.routes[way.circuit]
    flow_kg_s, fluid_J_kgK = _flows_kg_s(store)[way.circuit], network.circuits[way.circuit].fluid_J_kgK
    stream = _records(
        layout.STREAM,
        share=way.sign * route.share,
        specific_heat_J_kgK=fluid_J_kgK,
        reference_flow_kg_s=flow_kg_s,
        rest_flow_kg_s=max(route.share * route.meter.rest, LEAST_REST_KG_S),
        flow_exponent=p.circuits[way.circuit - 1].flow_exponent if way.circuit else p.flow_exponent,
        still_factor=1.0,
        pipe_s=pipe_s(network.capacity_J_K[np.unique(way.cells.fluid)].sum() / fluid_J_kgK, flow_kg_s),
        module=way.module,
        circuit=way.circuit,
        meter=meters.index(route.meter),
        probe=list(network.probes).index(outlet_name(way.circuit)),
    )
    if not way.circuit:
        stream["bend_at"], stream["bend_by"] = _bends(p)
    return stream


def _bends(p: ModuleParameters) -> tuple[Floats, Floats]:
    """Where the film's power of the flow changes, as logarithms of the flow's share, and by how much."""
    tried = np.log(np.geomspace(*BEND_FLOWS, 200))
    film = np.log([p.film_bend(p.reference_flow_kg_s * share) for share in np.exp(tried)])
    chosen = [0, len(tried) - 1]
    while len(chosen) < layout.BENDS:
        chosen = sorted([*chosen, int(np.abs(np.interp(tried, tried[chosen], film[chosen]) - film).argmax())])
    slopes = np.diff(film[chosen]) / np.maximum(np.diff(tried[chosen]), 1e-9)
    return tried[chosen], np.diff(slopes, prepend=0, append=0)


def _cells(store: Store, way: Way, first: int, entry: int, stream: int) -> Records:
    network, (fluid, upstream, flow_share, film, path) = store.network, way.cells
    on_path, held_J_K = path[:, None] == path, network.capacity_J_K[fluid]
    ends = np.tril(on_path) @ held_J_K / (on_path @ held_J_K)
    return _records(
        layout.CELL,
        film_W_K=network.frozen_W_K[film, 0],
        fixed_K_W=network.fixed_K_W[film].sum(axis=1),
        frozen_W_K=network.frozen_W_K[film, 1],
        molten_W_K=network.molten_W_K[film, 1],
        begins=np.maximum(ends - held_J_K / (on_path @ held_J_K), 0),
        ends=ends,
        flow_share=flow_share,
        fluid=first + fluid,
        wall=first + network.edges[film, 1],
        upstream=np.where(upstream < 0, entry, first + upstream),
        stream=stream,
    )


def _sensors(stores: Sequence[Store], ways: Sequence[Way]) -> Iterator[_Placed]:
    for k, (wired, network, *_) in enumerate(stores):
        for s, way in enumerate(ways):
            if way.module == k and way.exit:
                at_exit = 1.0 * (np.arange(network.nodes) == way.cells.fluid[-1])
                probe = Probe(at_exit, 0 * at_exit, 0 * at_exit, float(way.sign > 0))
                yield _Placed(k, outlet_name(way.circuit), way.exit, probe, s)
        for place, sensor in wired.sensors:
            if place != OUTLET:
                yield _Placed(k, str(place), sensor, network.probes[str(place)])


def _taps(sensors: Records, probes: Sequence[Probe], firsts: Ints) -> tuple[Records, Floats]:
    taps, weights = [np.zeros(0, layout.TAP)], [np.zeros((3, 0))]
    for sensor, probe in zip(sensors, probes, strict=True):
        rows = np.array([probe.weights, probe.along_per_m, probe.up_per_m])
        read = np.flatnonzero((np.abs(rows) > 1e-9).any(axis=0))
        taps.append(_records(layout.TAP, sensor=sensor["node"], node=firsts[sensor["module"]] + read))
        weights.append(rows[:, read])
    return np.concatenate(taps), np.hstack(weights)
