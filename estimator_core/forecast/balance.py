"""The heat balance of a whole store on NumPy, by the laws of `heat`.

u is the store's inputs. They follow the nodes' temperatures, so that a link can begin at one.
"""

from collections.abc import Sequence
from itertools import zip_longest
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from estimator_core import heat
from estimator_core.forecast.description import StoreDescription
from estimator_core.forecast.phases import Phase
from estimator_core.materials import Floats

# A complex step this small gives a derivative that is exact to rounding.
COMPLEX_STEP = 1e-30


class Drive(NamedTuple):
    """What follows from the inputs alone. The middle three have a value for each stream."""

    u: Floats
    its_way: Any
    film: Any
    stream_W_K: Any
    source_W: Floats


class Balance:
    """`entries` and `exits` are those of each stream, and `places` has its module and its outlet's name."""

    def __init__(self, store: StoreDescription) -> None:
        modules, inputs = store.modules, store.every_input
        self.firsts: list[int] = np.cumsum([0, *(len(module.enthalpy_K) for module in modules)]).tolist()
        self.nodes = nodes = self.firsts[-1]
        self._gains, self._reversible = (
            np.array([one.gain for one in inputs]),
            np.array([i.reversible for i in inputs]),
        )
        self.capacity_J_K = np.concatenate([module.capacity_J_K for module in modules])
        self.room_W_K = np.concatenate([module.room_W_K for module in modules])
        # The heat from outside, at a node's temperature of zero: a steady part, and a part for each input.
        self._steady_W, self.by_inputs_W = np.zeros(nodes), np.zeros((nodes, len(inputs)))
        for m, own in zip(modules, map(slice, self.firsts, self.firsts[1:]), strict=True):
            self._steady_W[own] = m.room_W + self.room_W_K[own] * m.room_K * (m.room_input is None)
            if m.room_input is not None:
                self.by_inputs_W[own, m.room_input] = m.room_W_K
            if m.heater_input is not None:
                self.by_inputs_W[own, m.heater_input] = self._gains[m.heater_input] * np.array(m.heating)

        self._edges = edges = _joined([module.edges for module in modules], self.firsts[:-1], "a", "b")
        keys = [(k, s) for k, module in enumerate(modules) for s in range(len(module.streams))]
        streams, firsts = [modules[k].streams[s] for k, s in keys], [self.firsts[k] for k, _ in keys]
        self._cells = cells = _joined(streams, firsts, "fluid", "wall")
        counts = [len(stream.fluid) for stream in streams]
        self._of_cell, self.fluid = np.repeat(np.arange(len(keys)), counts), cells.fluid
        self.exits, self.places = (
            cells.fluid[np.cumsum(counts) - 1],
            [(k, modules[k].streams[s].outlet) for k, s in keys],
        )
        feeders = [modules[k].feeder(s) for k, s in keys]
        self.entries = np.array(
            [
                self.exits[keys.index(by)] if by else nodes + one.inlet_input
                for by, one in zip(feeders, streams, strict=True)
            ]
        )
        own = cells.upstream + np.repeat(firsts, counts)
        upstream = np.where(cells.upstream < 0, self.entries[self._of_cell], own).astype(int)
        bends = (
            zip_longest(*(getattr(one, key) for one in streams), fillvalue=0.0)
            for key in ("bend_at", "bend_by")
        )
        self._streams = SimpleNamespace(
            **{key: np.array([getattr(one, key) for one in streams]) for key in _NUMBERS},
            **dict(zip(("bend_at", "bend_by"), (np.array(list(rows)) for rows in bends), strict=True)),
            rest_flow_kg_s=np.array(
                [one.rest_flow_kg_s or max(store.rest_flow_kg_s, 1e-6) for one in streams]
            ),
        )

        housed = _joined([module.stream for module in modules], self.firsts[:-1], "fluid", "housing")
        lags_s = np.concatenate([[m.stream.housing_lag_s] * len(m.stream.housing) for m in modules])
        self._housing_W_K = heat.housing_W_K(housed.housing_J_K, lags_s)
        self.to, self.source = heat.links(
            edges.a, edges.b, cells.fluid, cells.wall, upstream, housed.fluid, housed.housing
        )
        # For each link, the two nodes whose melting changes it.
        rest = np.append(np.tile(cells.wall, 4), np.tile(housed.fluid, 2))
        self.melts = np.array([np.concatenate([end, end, rest]) for end in (edges.a, edges.b)])
        self.flow_inputs: list[int] = np.unique(self._streams.flow_input).tolist()

    def drive(self, u: Floats, nudged: int | None = None) -> Drive:
        """With a complex step in the input `nudged`. At rest its slope is that of the first trickle."""
        streams = self._streams
        true = (self._gains * np.where(self._reversible, u, np.maximum(u, 0)))[streams.flow_input]
        its_way = np.where(streams.share > 0, true >= 0, true < 0)
        if nudged is not None:
            true = true + COMPLEX_STEP * 1j * self._gains[nudged] * (streams.flow_input == nudged)
        flow_kg_s = streams.share * true * its_way
        film, stream_W_K = heat.film_factor(streams, flow_kg_s), flow_kg_s * streams.specific_heat_J_kgK
        return Drive(u, its_way, film, stream_W_K, self._steady_W + self.by_inputs_W @ u)

    def conductances_W_K(self, now: Phase, drive: Drive, nudges: Sequence[complex] = (0, 0)) -> Floats:
        """Of each link, with `nudges` on the liquid fraction of each of `melts`."""
        edges, cells, liquid, T, of = self._edges, self._cells, now.liquid, now.temperature_K, self._of_cell
        edge_W_K = heat.edge_W_K(
            edges, liquid[edges.a] + nudges[0], liquid[edges.b] + nudges[1], T[edges.a] > T[edges.b]
        )
        four_W_K = heat.cell_W_K(cells, drive.film[of], drive.stream_W_K[of], liquid[cells.wall] + nudges[1])
        return np.concatenate(
            [edge_W_K, edge_W_K, (np.array(four_W_K) * drive.its_way[of]).ravel(), *self._housing_W_K]
        )

    def conductance_slopes(self, now: Phase, drive: Drive) -> Floats:
        """A row against the liquid fraction of each of `melts`, then one against each of `flow_inputs`."""
        rows = [self.conductances_W_K(now, drive, nudges) for nudges in COMPLEX_STEP * 1j * np.eye(2)]
        rows += [self.conductances_W_K(now, self.drive(drive.u, nudged)) for nudged in self.flow_inputs]
        return np.array(rows).imag / COMPLEX_STEP

    def drops_K(self, temperature_K: Floats, drive: Drive) -> Floats:
        """Across each link."""
        every_K = np.concatenate([temperature_K, drive.u])
        return np.asarray(every_K[self.source] - every_K[self.to])

    def summed(self, per_link: Floats) -> Floats:
        return np.asarray(np.bincount(self.to, per_link, self.nodes))

    def heat_W(self, conductances_W_K: Floats, temperature_K: Floats, drive: Drive) -> Floats:
        """Into each node."""
        linked_W = self.summed(conductances_W_K * self.drops_K(temperature_K, drive))
        return np.asarray(linked_W + drive.source_W - self.room_W_K * temperature_K)


_NUMBERS = (
    "share",
    "flow_input",
    "specific_heat_J_kgK",
    "reference_flow_kg_s",
    "flow_exponent",
    "still_factor",
)


def _joined(parts: Sequence[BaseModel], firsts: Sequence[int], *nodes: str) -> SimpleNamespace:
    """Each list of these parts, joined. Those named in `nodes` are numbered through the whole store."""
    counts, joined = [len(getattr(part, nodes[0])) for part in parts], SimpleNamespace()
    for key, value in parts[0]:
        if isinstance(value, list) and not key.startswith("bend_"):
            lists = (getattr(part, key) or [0.0] * count for part, count in zip(parts, counts, strict=True))
            values = np.concatenate(list(lists))
            setattr(joined, key, values.astype(int) + np.repeat(firsts, counts) if key in nodes else values)
    return joined
