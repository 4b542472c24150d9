"""The store as now estimated: what it will do under a plan, and its linear model."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from estimator_core.forecast.balance import Drive
from estimator_core.forecast.description import Input, StoreDescription
from estimator_core.forecast.integration import Integrator, Stage, Step
from estimator_core.forecast.phases import Phase
from estimator_core.materials import Floats
from estimator_core.parameters import HOTTEST_K, Grid
from estimator_core.shapes.rows import regridding

# Three errors are carried along, each shared by all modules: in SOC now, in the curve, and in the pace.
NOW, CURVE, PACE = range(3)
# Wide, but narrow enough to catch Celsius.
INLET_RANGE_K = (150.0, HOTTEST_K + 100)


@dataclass(frozen=True)
class Forecast:
    """The store after each step. The first three are (steps,), and the next are (steps, modules).

    `probes_K` has such an array for each place of a sensor. `temperatures_K`, `state` and `melting_share`
    have a row for each step, which goes through the modules in turn. `model` is the store at the end.
    """

    time_s: Floats
    soc: Floats
    soc_std: Floats
    module_soc: Floats
    module_soc_std: Floats
    outlet_K: Floats
    heat_W: Floats
    melt_fraction: Floats
    stored_J: Floats
    remaining_J: Floats
    probes_K: dict[str, Floats]
    temperatures_K: Floats
    state: Floats
    melting_share: Floats
    model: "StoreModel"


@dataclass(frozen=True)
class LinearModel:
    """x' = A·x + B·u + c and y = C·x' + d, with u as in `StoreModel.inputs`. `outputs` names the rows of y.

    Along a plan, each array has a first axis for the step.
    """

    A: Floats
    B: Floats
    c: Floats
    C: Floats
    d: Floats
    outputs: tuple[str, ...]


class StoreModel:
    """It never changes, so ask for a new one in each cycle of a controller.

    A plan is an inlet and a flow for each step, held through that step; a single number serves for all the
    steps. The flow is as the meter would read it, and the inlet is at whichever end the fluid enters.
    `inputs` has the present value of each input by its name, those two first. A plan's `others` gives any of
    the rest, which otherwise stay as they are. `grid` is the (nx, ny) to give temperatures on; a network of
    your own gives its nodes' whatever the grid.
    """

    def __init__(self, store: StoreDescription) -> None:
        self.description, modules = store, store.modules
        self.names = tuple(module.name for module in modules)
        self.inputs = {one.name: one.value for one in store.every_input}
        self.inlet_K, self.flow_kg_s = store.inlet_K, store.flow_kg_s
        self._integrator = Integrator(store)
        self._now = self._integrator.phases.at(
            np.concatenate([module.enthalpy_K for module in modules]),
            np.concatenate([module.melting_share for module in modules]),
        )
        balance = self._integrator.balance
        self._members = np.repeat(np.eye(len(modules)), np.diff(balance.firsts), axis=1)
        storing = np.zeros(balance.nodes, bool)
        for module, first in zip(modules, balance.firsts, strict=False):
            storing[first + np.array(module.storing)] = True
        self._storing_J_K = (self._members * storing) @ balance.capacity_J_K
        self._means = self._members * storing * balance.capacity_J_K / self._storing_J_K[:, None]
        self._empty_K, self._weights = self._each("empty_K"), self._each("soc_weight")
        self._span_K = self._empty_K - self._each("full_K")
        self._by_share = np.array([module.liquid_when is not None for module in modules])
        liquid_full, self._liquid_empty = np.transpose([module.liquid_when or (0, 1) for module in modules])
        self._liquid_span = self._liquid_empty - liquid_full
        self._errors_K = np.zeros((balance.nodes, 3))
        self._errors_K[:, NOW] = storing * ((self._each("soc_std") * self._span_K) @ self._members)

    @property
    def state(self) -> Floats:
        """x: each node's enthalpy over its frozen heat capacity. For most nodes that is the temperature."""
        return self._now.enthalpy_K.copy()

    def forecast(
        self,
        inlet_K: ArrayLike,
        flow_kg_s: ArrayLike,
        step_s: ArrayLike = 1.0,
        *,
        others: Mapping[str, ArrayLike] | None = None,
        grid: tuple[int, int] | None = None,
    ) -> Forecast:
        """The deviations take the plan itself as exact. Raises ValueError for a plan that cannot be."""
        plan, balance = self._plan(inlet_K, flow_kg_s, others or {}, step_s), self._integrator.balance
        ends, errors_K, drives = zip(*self._follow(plan), strict=True)
        now = Phase(*map(np.array, zip(*ends, strict=True)))
        x, T = now.enthalpy_K, now.temperature_K
        soc = np.clip(self._soc(now), 0, 1)
        errors = self._means @ np.array(errors_K) / self._span_K[:, None]
        # The modules' errors now are only partly shared, as the overall deviation shows.
        shared = self.description.soc_std / max(float(self._weights @ self._each("soc_std")), 1e-12)
        least = self._each("least_soc_std")
        drops_K = np.column_stack([T, plan])[:, balance.entries] - T[:, balance.exits]
        passing = np.equal.outer([k for k, _ in balance.places], range(len(self.names)))
        probes_K = {place: T @ self._probe(place).T for place in self.description.modules[0].probes}
        for (k, place), its_way, exit_K in zip(
            balance.places,
            np.transpose([drive.its_way for drive in drives]),
            T[:, balance.exits].T,
            strict=True,
        ):
            probes_K[place][its_way, k] = exit_K[its_way]
        later = copy.copy(self)
        later._now, later._errors_K = ends[-1], errors_K[-1]
        later.inlet_K, later.flow_kg_s = plan[-1, :2].tolist()
        later.inputs = dict(zip(self.inputs, plan[-1].tolist(), strict=False))
        return Forecast(
            time_s=np.cumsum(plan[:, -1]),
            soc=np.minimum(soc @ self._weights, 1.0),
            soc_std=_deviation(self._weights @ errors * [shared, 1, 1], self._weights @ least),
            module_soc=soc,
            module_soc_std=_deviation(errors, least),
            outlet_K=probes_K["outlet"],
            heat_W=(drops_K * [drive.stream_W_K for drive in drives]) @ passing + 0.0,
            melt_fraction=now.liquid @ self._means.T,
            stored_J=self._stored_J(x),
            remaining_J=soc * np.abs(self._span_K) * self._storing_J_K,
            probes_K=probes_K,
            temperatures_K=T @ block_diag(*self._volumes(grid)).T,
            state=x,
            melting_share=now.melting_share,
            model=later,
        )

    def linearise(
        self,
        inlet_K: ArrayLike | None = None,
        flow_kg_s: ArrayLike | None = None,
        step_s: ArrayLike = 1.0,
        *,
        others: Mapping[str, ArrayLike] | None = None,
        grid: tuple[int, int] | None = None,
    ) -> LinearModel:
        """Along a plan, which it follows exactly. Single numbers give one model, for the first step.

        An input that is not given is the present one. The outputs are the overall SOC, each module's SOC
        and outlet, any further circuits' outlets, and with a `grid` each volume's temperature. SOC is not
        held between 0 and 1 here.
        """
        inlet_K = self.inlet_K if inlet_K is None else inlet_K
        flow_kg_s = self.flow_kg_s if flow_kg_s is None else flow_kg_s
        plan, n = self._plan(inlet_K, flow_kg_s, others or {}, step_s), len(self._now.enthalpy_K)
        balance = self._integrator.balance
        places = sorted(set(balance.places), key=lambda place: place[::-1])
        leaving = np.array([[one == place for one in balance.places] for place in places])
        # The overall SOC, then each module's, from the modules'.
        socs = np.vstack([self._weights, np.eye(len(self.names))])
        outputs = [
            "soc",
            *(f"{name}_soc" for name in self.names),
            *(f"{self.names[k]}_{at}_K" for k, at in places),
        ]
        volumes = block_diag(*self._volumes(grid)) if grid else np.zeros((0, n))
        for name, own in zip(self.names, self._volumes(grid), strict=True) if grid else ():
            outputs += [f"{name}_T{i + 1}_K" for i in range(len(own))]

        models, start = [], self._now
        for row in plan:
            steps = self._integrator.steps(start, row[:-1], row[-1])
            whole = self._integrator.jacobian(step := next(steps))
            for step in steps:
                part = self._integrator.jacobian(step)
                whole = part[:, :n] @ whole
                whole[:, n:] += part[:, n:]
            end, outlets = step.end, (leaving * step.drive.its_way) @ np.equal.outer(balance.exits, range(n))
            c = end.enthalpy_K - whole @ np.append(start.enthalpy_K, row[:-1])
            by_share = end.liquid_per_K / self._liquid_span[:, None]
            per_K = -self._means * np.where(self._by_share[:, None], by_share, 1 / self._span_K[:, None])
            C = np.vstack([socs @ per_K, outlets, volumes * end.slope])
            y = np.concatenate([socs @ self._soc(end), outlets @ end.enthalpy_K, volumes @ end.temperature_K])
            models.append((whole[:, :n], whole[:, n:], c, C, y - C @ end.enthalpy_K))
            start = end
        single = not any(map(np.ndim, (inlet_K, flow_kg_s, step_s, *(others or {}).values())))
        A, B, c, C, d = models[0] if single else map(np.array, zip(*models, strict=True))
        return LinearModel(A, B, c, C, d, tuple(outputs))

    def with_state(self, state: ArrayLike) -> Self:
        """The same store in another state, such as a controller's own guess of x."""
        x, twin = np.array(state, float), copy.copy(self)
        if x.shape != self._now.enthalpy_K.shape or not np.isfinite(x).all():
            raise ValueError(f"a state is {len(self._now.enthalpy_K)} finite numbers, like `state`")
        twin._now = self._integrator.phases.at(x, self._now.melting_share)
        return twin

    def _follow(self, plan: Floats) -> Iterator[tuple[Phase, Floats, Drive]]:
        now, errors_K = self._now, self._errors_K
        shifts_K, paces = np.zeros((2, *errors_K.shape))
        shifts_K[:, CURVE] = self._each("curve_std_K") @ self._members
        paces[:, PACE] = self._each("rate_std") @ self._members

        def forcing_W(stage: Stage) -> Floats:
            return np.asarray(stage.heat_W[:, None] * paces)

        step: Step
        for row in plan:
            for step in self._integrator.steps(now, row[:-1], row[-1]):
                now, errors_K = step.end, self._integrator.carry(step, errors_K, forcing_W, shifts_K)
            yield now, errors_K, step.drive

    def _plan(
        self, inlet_K: ArrayLike, flow_kg_s: ArrayLike, others: Mapping[str, ArrayLike], step_s: ArrayLike
    ) -> Floats:
        """A row for each step: the inputs, and last its length."""
        rest = dict(list(self.inputs.items())[2:])
        for name in others.keys() - rest.keys():
            raise ValueError(
                f"there is no further input {name!r}; this store has {', '.join(rest) or 'none'}"
            )
        given = [
            ("inlet_K", inlet_K),
            ("flow_kg_s", flow_kg_s),
            *{**rest, **others}.items(),
            ("step_s", step_s),
        ]
        plan = _table([(name, np.asarray(values, float)) for name, values in given])
        for declared, column in zip(self.description.every_input, plan.T, strict=False):
            _refuse_impossible(declared, column)
        if plan[:, -1].min() <= 0:
            raise ValueError("step_s must be above 0")
        return plan

    def _soc(self, now: Phase) -> Floats:
        """Each module's, not yet held between 0 and 1."""
        by_share = (self._liquid_empty - now.liquid @ self._means.T) / self._liquid_span
        by_enthalpy = (self._empty_K - now.enthalpy_K @ self._means.T) / self._span_K
        return np.asarray(np.where(self._by_share, by_share, by_enthalpy))

    def _each(self, key: str) -> Floats:
        return np.array([getattr(module, key) for module in self.description.modules])

    def _probe(self, place: str) -> Floats:
        weights = np.concatenate([module.probes[place] for module in self.description.modules])
        return np.asarray(self._members * weights)

    def _stored_J(self, x: Floats) -> Floats:
        balance = self._integrator.balance
        capacity_J_K = balance.capacity_J_K.copy()
        for module, first in zip(self.description.modules, balance.firsts, strict=False):
            capacity_J_K[first + np.array(module.stream.housing)] = module.stream.housing_J_K
        above_J = capacity_J_K * (x - self._each("zero_K") @ self._members)
        return np.asarray(above_J @ self._members.T - self._each("zero_J"))

    def _volumes(self, grid: tuple[int, int] | None) -> Iterator[Floats]:
        """For each module, the matrix from its nodes' temperatures to those that are asked for."""
        for module in self.description.modules:
            own = np.eye(len(module.enthalpy_K))[: -len(module.stream.housing)]
            if grid is None or module.grid is None:
                yield own
            else:
                source, target = (Grid(nx=nx, ny=ny) for nx, ny in (module.grid, grid))
                yield regridding(source, target, np.array(module.row_shares)) @ own[: source.nx * source.ny]


def _deviation(errors: Floats, least: Floats) -> Floats:
    return np.asarray(np.clip(np.linalg.norm(errors, axis=-1), least, 0.5))


def _table(columns: list[tuple[str, Floats]]) -> Floats:
    shapes = [(name, column.shape) for name, column in columns if column.ndim]
    if len({shape for _, shape in shapes}) > 1 or any(len(shape) > 1 or 0 in shape for _, shape in shapes):
        found = ", ".join(f"{name} has the shape {shape}" for name, shape in shapes)
        raise ValueError(f"a plan needs one value for each step, and at least one step; but {found}")
    for name, column in columns:
        if not np.isfinite(column).all():
            raise ValueError(f"{name} has a value that is not a finite number")
    return np.column_stack(np.broadcast_arrays(*(np.atleast_1d(column) for _, column in columns)))


def _refuse_impossible(declared: Input, values: Floats) -> None:
    if declared.kind in ("inlet", "room"):
        for extreme_K in (values.min(), values.max()):
            if not INLET_RANGE_K[0] <= extreme_K <= INLET_RANGE_K[1]:
                raise ValueError(
                    f"{declared.name} cannot be {extreme_K:g}: give kelvin, which is °C + 273.15"
                )
    elif declared.kind == "flow" and not declared.reversible and values.min() < -declared.rest:
        raise ValueError(f"{declared.name} cannot be {values.min():g}: its circuit is not marked reversible")
