"""Modules joined by their plumbing, and what is noted of them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import NamedTuple, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator_core.compiling import Floats, Ints
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plant import balance
from estimator_core.plant.meshed import MeshedModule
from estimator_core.plant.taps import PLATE_POSITIONS, OnWall, Place
from estimator_core.plant.uneven import Unevenness
from estimator_core.plumbing import Ends, Pass, Route, routes_of
from estimator_core.shapes.dimensions import Spot

FINE_GRID = Grid(nx=21, ny=22)
# Without a plate, which is stepped on every tick, more volumes can be afforded.
FINER_GRID = Grid(nx=24, ny=32)
_BAD_INPUTS = "inlet_K and flow_kg_s must be finite, one value per tick, and every and hold at least 1"


def fine_grid(modules: Sequence[ModuleParameters]) -> Grid:
    """The one that the simulated rig uses."""
    return FINE_GRID if any(p.shape == "plate" for p in modules) else FINER_GRID


class _Noted(NamedTuple):
    temperatures_K: Floats
    plate_K: Floats
    soc: Floats
    melt_fraction: Floats
    stored_J: Floats
    water_J: Floats
    ambient_J: Floats


class Trace(_Noted):
    """The plant at the start of some ticks. Axes: time, module, and then (ny, nx) or the three plate sensors.

    `water_J`, `ambient_J` and `heater_J` are what all fluids, the room and the heater have given a module
    since the plant was made; the last is not one of the tuple's seven. An own network's temperatures are its
    nodes', in their order and as far as they fit, then NaN.
    """

    heater_J: Floats

    @classmethod
    def join(cls, traces: Sequence["Trace"]) -> "Trace":
        joined = cls._make(map(np.concatenate, zip(*traces, strict=True)))
        joined.heater_J = np.concatenate([trace.heater_J for trace in traces])
        return joined


class Further(TypedDict, total=False):
    """Inputs besides the first meter's, each one value or one for each row. What is not given rests.

    `feeds` has the entering temperature and the flow by meter. The other two go by the module's index.
    """

    feeds: Mapping[str, tuple[ArrayLike, ArrayLike]]
    heater_W: Mapping[int, ArrayLike]
    ambient_K: Mapping[int, ArrayLike]


class Plant:
    """Modules, all at `initial_K` to begin with. Without `routes` they are in series, circuit by circuit.

    A further circuit's meter then has that circuit's name. A negative flow enters at the outlet where that is
    reversible, and is rest elsewhere. A heater whose place passes `cutout_K` is off until it is switched off.

    Undercooled wax nucleates volume by volume. If `seeded`, one crystal anywhere in a module is enough for
    all of it. `taps` are pairs of a module's index and a place in it, for `run_tapped`. `unevenness` says,
    by a module's index, how it is not as drawn.
    """

    def __init__(
        self,
        modules: Sequence[ModuleParameters],
        initial_K: float,
        grid: Grid = FINE_GRID,
        *,
        seeded: bool = False,
        taps: Sequence[tuple[int, Place]] = (),
        routes: Mapping[Pass, Route[str]] | None = None,
        cutout_K: float = math.inf,
        unevenness: Mapping[int, Unevenness] | None = None,
    ) -> None:
        self.grid, self._parameters, self._routes = grid, modules, routes or _in_series(modules)
        places: list[list[Place]] = [[*map(OnWall, PLATE_POSITIONS)] for _ in modules]
        self._columns = np.arange(len(modules) * len(PLATE_POSITIONS)).reshape(len(modules), -1).tolist()
        for column, (k, place) in enumerate(taps, len(modules) * len(PLATE_POSITIONS)):
            if isinstance(place, Spot):
                modules[k].refuse_misplaced(place)
            places[k].append(place)
            self._columns[k].append(column)
        self._modules = [
            MeshedModule(
                p, initial_K, grid, seeded, cutout_K, places[k], (unevenness or {}).get(k, Unevenness())
            )
            for k, p in enumerate(modules)
        ]
        self._reversible = {
            route.meter: (modules[k].circuits[j - 1] if j else modules[k]).reversible
            for (k, j), route in self._routes.items()
        }
        self._backward = dict.fromkeys(self._reversible, False)
        self._initial_K, self._left_K = initial_K, dict.fromkeys(self._routes, initial_K)
        self._by_share = np.array([p.soc_basis != "enthalpy" for p in modules])
        self._full_liquid, self._empty_liquid = np.transpose([p.liquid_when for p in modules])
        self._take_stock()

    @property
    def capacities_J(self) -> Floats:
        """Each module's energy between SOC 1 and SOC 0."""
        return np.array(self._capacities_J)

    @property
    def step_ticks(self) -> int:
        """The longest step of its quickest module."""
        return min(module.step_ticks for module in self._modules)

    @property
    def soc(self) -> float:
        """Of all modules together, now."""
        counted_J, molten_m3 = np.transpose([(m.counted_J, m.molten_m3) for m in self._modules])
        return float(
            np.average(self._soc(counted_J, molten_m3 / self._material_m3), weights=self._capacities_J)
        )

    def lose_material(self, module: int, share: float) -> None:
        """From now on, SOC is of what is left."""
        if not 0 <= share < 1:
            raise ValueError("the share of the material that is lost must be at least 0, and below 1")
        self._modules[module].lose_material(share)
        self._take_stock()

    def run(
        self,
        inlet_K: ArrayLike,
        flow_kg_s: ArrayLike,
        every: int = 1,
        *,
        hold: int = 1,
        **further: Unpack[Further],
    ) -> Trace:
        """Advance `hold` ticks for each inlet and flow, noting the state before every `every`-th of them."""
        return self.run_tapped(inlet_K, flow_kg_s, every, hold=hold, **further)[0]

    def run_tapped(
        self,
        inlet_K: ArrayLike,
        flow_kg_s: ArrayLike,
        every: int = 1,
        first: int = 0,
        *,
        hold: int = 1,
        **further: Unpack[Further],
    ) -> tuple[Trace, Floats]:
        """As `run`, with notes from the row `first` on, and with each tap's reading at every row."""
        inlet, flow = np.broadcast_arrays(inlet_K, flow_kg_s)
        if inlet.ndim != 1 or not 0 <= first < every:
            raise ValueError(_BAD_INPUTS)
        noted = np.arange(len(inlet)) % every == first
        return self.run_rows(inlet, flow, np.full(len(inlet), hold), noted, **further)

    def run_rows(
        self,
        inlet_K: Floats,
        flow_kg_s: Floats,
        held_ticks: Ints,
        noted: NDArray[np.bool_],
        **further: Unpack[Further],
    ) -> tuple[Trace, Floats]:
        """As `run_tapped`, for rows that each last their own time, and of which any may be noted."""
        held_ticks = np.array(held_ticks, np.int64)
        if not np.shape(inlet_K) == np.shape(flow_kg_s) == held_ticks.shape == noted.shape:
            raise ValueError("inlet_K, flow_kg_s, held_ticks and noted must be of one length")
        given = self._table(inlet_K, flow_kg_s, further)
        if not np.isfinite(given).all() or (held_ticks < 1).any():
            raise ValueError(_BAD_INPUTS)
        rows, starts = np.where(noted, np.cumsum(noted) - 1, -1), np.arange(len(noted))
        if held_ticks.sum() > len(rows) and any(module.is_quick for module in self._modules):
            starts, given = np.cumsum(held_ticks) - held_ticks, given.repeat(held_ticks, axis=2)
            held_ticks, each = np.ones(given.shape[2], np.int64), np.full(given.shape[2], -1)
            each[starts], rows = rows, each
        count, nx, ny = (len(self._modules), np.count_nonzero(noted)), self.grid.nx, self.grid.ny
        fields_K, totals = np.full((*count, ny * nx), np.nan), np.empty((*count, balance.TOTALS))
        tapped = np.empty((len(rows), sum(map(len, self._columns))))
        # Between two changes of direction, the modules can be run one after the other.
        turns = np.flatnonzero(np.diff(np.sign(given[: len(self._reversible), 1])).any(axis=0)) + 1
        for start, stop in pairwise([0, *(turns if any(self._reversible.values()) else ()), len(rows)]):
            if start < stop:
                self._run_one_way(given, held_ticks, (rows, fields_K, totals, tapped), start, stop)
        totals, places = totals.swapaxes(0, 1), count[0] * len(PLATE_POSITIONS)
        liquid = totals[..., balance.MELT_M3] / self._material_m3
        trace = Trace(
            fields_K.reshape(*count, ny, nx).swapaxes(0, 1),
            tapped[starts[noted], :places].reshape(*liquid.shape, len(PLATE_POSITIONS)),
            self._soc(totals[..., balance.COUNTED_J], liquid),
            liquid,
            *(totals[..., n] for n in (balance.STORED_J, balance.WATER_J, balance.AMBIENT_J)),
        )
        trace.heater_J = totals[..., balance.HEATER_J]
        return trace, tapped[starts, places:]

    def _take_stock(self) -> None:
        self._full_J, self._empty_J = np.transpose([module.limits_J for module in self._modules])
        self._material_m3 = np.array([module.material_m3 for module in self._modules])
        share_J = [
            m.latent_J * p.soc_full_share for m, p in zip(self._modules, self._parameters, strict=True)
        ]
        self._capacities_J = np.where(self._by_share, share_J, np.abs(self._empty_J - self._full_J))

    def _soc(self, counted_J: Floats, liquid: Floats) -> Floats:
        by_enthalpy = (self._empty_J - counted_J) / (self._empty_J - self._full_J)
        by_share = (self._empty_liquid - liquid) / (self._empty_liquid - self._full_liquid)
        return np.asarray(np.where(self._by_share, by_share, by_enthalpy).clip(0, 1))

    def _table(self, inlet_K: Floats, flow_kg_s: Floats, further: Further) -> Floats:
        """Each meter's temperature and flow, then each module's heater and room, by row."""
        meters, modules = list(self._reversible), range(len(self._modules))
        feeds, heaters, rooms = (
            further.get("feeds", {}),
            further.get("heater_W", {}),
            further.get("ambient_K", {}),
        )
        unknown = further.keys() - Further.__annotations__.keys() | feeds.keys() - meters[1:]
        if wrong := [*unknown, *(k for k in (*heaters, *rooms) if k not in modules)]:
            raise ValueError(
                f"there is no input {wrong[0]!r}: give feeds by the meters {meters[1:]}, "
                "and heater_W and ambient_K by a module's index"
            )
        pairs = [(inlet_K, flow_kg_s), *(feeds.get(meter, (self._initial_K, 0.0)) for meter in meters[1:])]
        pairs += [(heaters.get(k, 0.0), rooms.get(k, self._parameters[k].ambient_K)) for k in modules]
        given = np.empty((len(pairs), 2, len(inlet_K)))
        for into, pair in zip(given, pairs, strict=True):
            into[0], into[1] = pair
        for into, reversible in zip(given, self._reversible.values(), strict=False):
            into[1] = into[1] if reversible else np.maximum(into[1], 0.0)
        return given

    def _run_one_way(
        self, given: Floats, held_ticks: Ints, notes: Sequence[np.ndarray], start: int, stop: int
    ) -> None:
        (rows, fields_K, totals, tapped), part = notes, slice(start, stop)
        feeds = dict(zip(self._reversible, given[..., part], strict=False))
        self._backward |= {meter: bool(feed[1, 0] < 0) for meter, feed in feeds.items() if feed[1, 0]}
        before, needs = dict[Pass, Pass](), {k: set[int]() for k in range(len(self._modules))}
        for at, route in self._routes.items():
            other = route.sink if self._backward[route.meter] else route.source
            if other and self._backward[self._routes[other].meter] == self._backward[route.meter]:
                before[at] = other
                needs[at[0]] |= {other[0]} if feeds[route.meter][1].any() else set()
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError:
            # Two circuits pass the same modules opposite ways, so one has to take its fluid a row late.
            order = list(needs)
            if stop - start > 1:
                for row in range(start, stop):
                    self._run_one_way(given, held_ticks, notes, row, row + 1)
                return
        leaving_K: dict[Pass, Floats | float] = {**self._left_K}
        for k in order:
            routes = [self._routes[k, j] for j in range(1 + len(self._parameters[k].circuits))]
            entering_K, flow_kg_s = np.empty((2, stop - start, len(routes)))
            for j, (meter, share, *_) in enumerate(routes):
                entering_K[:, j] = leaving_K[before[k, j]] if (k, j) in before else feeds[meter][0]
                flow_kg_s[:, j] = share * feeds[meter][1]
            inputs = balance.Inputs(entering_K, flow_kg_s, *given[len(feeds) + k, :, part])
            backward = [self._backward[route.meter] for route in routes]
            left_K, tapped[part, self._columns[k]] = self._modules[k].run(
                inputs, backward, held_ticks[part], (rows[part], fields_K[k], totals[k])
            )
            for j in range(len(routes)):
                leaving_K[k, j], self._left_K[k, j] = left_K[:, j], left_K[-1, j]


def _in_series(modules: Sequence[ModuleParameters]) -> dict[Pass, Route[str]]:
    passed, ends = Counter[str](), list[list[Ends[str]]]()
    for p in modules:
        circuits = {"": p.reversible} | {circuit.name: circuit.reversible for circuit in p.circuits}
        ends.append(
            [
                Ends(f"{n} {passed[n]}", f"{n} {passed[n] + 1}", n, None, 1.0, back)
                for n, back in circuits.items()
            ]
        )
        passed.update(circuits.keys())
    return routes_of(ends, "")
