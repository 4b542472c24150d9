"""One filter per module, for modules in series."""

import copy
from collections.abc import Mapping, Sequence
from typing import Final, Literal, NamedTuple, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator_core import design, layout
from estimator_core.compiling import Floats, Ints, Records
from estimator_core.exponential import MAX_STRIDE, MAX_TERMS
from estimator_core.graph import PLACES, build_graph, edge_reaches_per_m, probe_weights
from estimator_core.parameters import PRESET_GRIDS, Grid, Preset
from estimator_core.step import step
from estimator_core.strips import STRIP, padded
from estimator_core.wiring import Place, WiredModule

Method = Literal["sdre", "ekf", "ukf", "model"]
# Any other layout of an array, even a read-only one, would have the kernel compiled again.
_PLAIN: Final = ("C", "A", "W")


class Result(NamedTuple):
    """`modules` is (rows, modules) of records; `aside` marks the readings whose sensor is set aside."""

    modules: Records
    aside: NDArray[np.bool_]
    temperatures_K: Floats | None


class SeriesFilter:
    """Continuous-discrete filters that predict every tick and update when a sample comes.

    `method="model"` runs the model on the inputs alone, with no covariance and no updates. It alone can
    take a `stride` of several ticks at a step, which trades a little accuracy for speed.
    """

    def __init__(
        self,
        modules: Sequence[WiredModule],
        preset: Preset = "refined",
        *,
        grid: Grid | None = None,
        method: Method = "sdre",
        stride: int = 1,
        max_flow_kg_s: float = 0.25,
        rest_flow_kg_s: float = 0.006,
    ) -> None:
        self.grid = grid = grid or PRESET_GRIDS[preset]
        if grid.nx * grid.ny > design.MAX_FILTER_VOLUMES:
            raise ValueError(
                f"a {grid.nx} × {grid.ny} grid is over the limit of {design.MAX_FILTER_VOLUMES} volumes; "
                "lower nx or ny"
            )
        if not 1 <= stride <= (MAX_STRIDE if method == "model" else 1):
            raise ValueError(f"stride must be 1, or up to {MAX_STRIDE} for the model alone")
        count, most = len(modules), max(len(module.sensors) for module in modules)
        self._graph = g = build_graph(grid, most, learns=preset == "refined")
        self._models = layout.Models(
            np.zeros(count, layout.CONSTANTS),
            np.zeros((count, most), layout.SENSOR),
            np.zeros((count, len(g.edges), 2)),
            np.zeros((count, PLACES, 4), np.int64),
            np.zeros((count, PLACES, 4)),
        )
        outlets: dict[int, int] = {}
        for k, module in enumerate(modules):
            try:
                design.refuse_unsound(module.parameters, preset, grid, g, max_flow_kg_s)
            except ValueError as error:
                raise ValueError(f"module {k + 1}: {error}") from None
            constants = self._models.constants[k]
            constants["upstream"] = outlets.get(module.inlet.column, -1)
            constants["method"], constants["rest_flow_kg_s"] = get_args(Method).index(method), rest_flow_kg_s
            constants["stride"] = stride
            self._describe(k, module, preset)
            outlets |= {sensor.column: k for place, sensor in module.sensors if place == "outlet"}
        columns = np.append(self._models.sensors["channel"], self._models.constants["inlet_channel"])
        if columns.min() < 0:
            raise ValueError("a sensor's column cannot be negative")
        self._columns = 1 + int(columns.max())
        self._state = self._blank_state()
        self._work = layout.Work(
            padded(g.states, g.states),
            np.zeros(g.nodes),
            np.zeros(g.nodes),
            np.zeros((2, g.nodes)),
            np.zeros(len(g.column_entries)),
            np.zeros(MAX_TERMS),
            padded(len(g.bands), g.nodes),
            padded(1, g.nodes),
            padded(2, 3 * g.nodes + STRIP),
            padded(4, g.states),
            padded(4, g.states),
            *(padded(g.states, g.states) for _ in range(3)),
        )

    def _describe(self, k: int, module: WiredModule, preset: Preset) -> None:
        p, models, refined = design.as_seen_by(preset, module.parameters), self._models, preset == "refined"
        values = design.physical_constants(p, self.grid) | {
            "inlet_channel": module.inlet.column,
            "inlet_variance_K2": module.inlet.variance_K2,
            "inlet_offset_std_K": module.inlet.offset_std_K,
            "tolerance": design.TOLERANCES[preset],
            "learns": refined,
            "sensors": len(module.sensors),
        }
        for name, value in values.items():
            models.constants[k][name] = value
        for s, (place, sensor) in enumerate(module.sensors):
            models.sensors[k, s] = (
                sensor.variance_K2,
                sensor.offset_std_K,
                sensor.column,
                get_args(Place).index(place),
            )
        models.reaches_per_m[k] = edge_reaches_per_m(p, self.grid, self._graph, midway=not refined)
        models.probe_volumes[k], models.probe_weights[k] = probe_weights(p, self.grid, points=refined)

    def _blank_state(self) -> layout.State:
        g, (count, most) = self._graph, self._models.sensors.shape
        return layout.State(
            np.zeros(1, layout.CLOCK),
            np.zeros(count, layout.MEMORY),
            np.zeros((count, most), layout.WATCH),
            np.zeros((count, g.states)),
            padded(count, g.states, g.states),
            np.zeros((count, g.nodes)),
            np.zeros((count, g.nodes)),
        )

    def step(
        self,
        ticks: ArrayLike,
        readings: ArrayLike,
        *,
        doubted: Floats | None = None,
        updates: NDArray[np.bool_] | None = None,
        states: bool = False,
    ) -> Result:
        """Filter rows of readings: flow (kg/s) in column 0, then thermocouples (K), NaN where missing.

        `doubted` holds readings left out as possible spikes; an inlet's is used if the next row bears it out.
        Rows where `updates` is False supply only the inlet and the flow.
        """
        ticks, readings = np.require(ticks, np.int64, _PLAIN), np.require(readings, np.float64, _PLAIN)
        rows, count = len(ticks), len(self._models.constants)
        doubted = (
            np.full(readings.shape, np.nan) if doubted is None else np.require(doubted, np.float64, _PLAIN)
        )
        updates = np.ones(rows, np.bool_) if updates is None else np.require(updates, np.bool_, _PLAIN)
        if readings.ndim != 2 or len(readings) != rows or readings.shape[1] < self._columns:
            raise ValueError(
                f"readings must have {rows} rows and {self._columns} columns, not {readings.shape}"
            )
        if doubted.shape != readings.shape or len(updates) != rows:
            raise ValueError("doubted and updates must match the readings")
        self.refuse_going_back(ticks)
        out, aside = np.empty((rows, count), layout.ESTIMATE), np.zeros(readings.shape, np.bool_)
        field = np.empty((rows * states, count, self._graph.volumes))
        step(
            self._graph,
            self._models,
            self._state,
            self._work,
            ticks,
            readings,
            doubted,
            updates,
            out,
            aside,
            field,
        )
        return Result(out, aside, field if states else None)

    def coast(self, tick: int, states: bool = False) -> Result:
        """Predict up to `tick` with the inputs held. Do it on a `copy`, unless no sample will come."""
        period_ticks = self._state.clock["period_ticks"].copy()
        nothing = np.full((1, self._columns), np.nan)
        result = self.step([tick], nothing, updates=np.zeros(1, np.bool_), states=states)
        self._state.clock["period_ticks"] = period_ticks
        return result

    def refuse_going_back(self, ticks: Ints) -> None:
        last = self.tick
        if (len(ticks) and last is not None and ticks[0] < last) or (
            len(ticks) > 1 and (np.diff(ticks) < 0).any()
        ):
            raise ValueError("ticks must not go back")

    @property
    def tick(self) -> int | None:
        """Of the last row."""
        clock = self._state.clock[0]
        return int(clock["tick"]) if clock["samples"] else None

    @property
    def period_ticks(self) -> int:
        """The usual spacing of the rows so far."""
        return max(round(self._state.clock[0]["period_ticks"]), 1)

    @property
    def capacities_J(self) -> Floats:
        """Each module's energy between SOC 0 and 1."""
        return np.asarray(self._models.constants["empty_J"] - self._models.constants["full_J"])

    @property
    def covariances(self) -> Floats:
        """A copy of each module's P."""
        return self._state.P[:, :, : self._graph.states].copy()

    def copy(self) -> Self:
        """A filter that goes on from here by itself. The two must not be stepped at the same time."""
        twin = copy.copy(self)
        twin._state = self._blank_state()
        for ours, theirs in zip(self._state, twin._state, strict=True):
            theirs[...] = ours
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The arrays themselves, for a checkpoint to save and to fill."""
        return self._state._asdict()


def _leaves(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {
        f"{name}.{field}" if field else name: array[field] if field else array
        for name, array in arrays.items()
        for field in array.dtype.names or ("",)
    }


def flattened(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Copies, with each field of a record array as an array of its own."""
    return {name: leaf.copy() for name, leaf in _leaves(arrays).items()}


def restore_flattened(arrays: Mapping[str, np.ndarray], saved: Mapping[str, np.ndarray]) -> None:
    """Undo `flattened`, in place. Raises ValueError, with nothing changed, if `saved` does not fit."""
    leaves = _leaves(arrays)
    for name, leaf in leaves.items():
        if name not in saved or saved[name].shape != leaf.shape or saved[name].dtype != leaf.dtype:
            raise ValueError(f"the saved state has no {name} of shape {leaf.shape}")
        if not np.isfinite(saved[name]).all():
            raise ValueError(f"the saved {name} is not finite")
    for name, leaf in leaves.items():
        leaf[...] = saved[name]
