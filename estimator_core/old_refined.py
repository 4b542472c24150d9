"""The `refined` preset on the shared kernel of `step`, behind the `Filter` protocol."""

import copy
from collections.abc import Sequence
from typing import Self, get_args

import numpy as np

from estimator_core import design, layout
from estimator_core.compiling import Floats
from estimator_core.exponential import MAX_TERMS
from estimator_core.filters.interface import Method, Outputs, Rows
from estimator_core.graph import PLACES, build_graph, edge_reaches_per_m, probe_weights
from estimator_core.parameters import Grid, Preset
from estimator_core.step import step
from estimator_core.strips import STRIP, padded
from estimator_core.wiring import Place, WiredModule


class OldRefined:
    """Its kernel notes the samples by itself, so `clock` must be set before each step."""

    def __init__(
        self,
        modules: Sequence[WiredModule],
        grid: Grid,
        method: Method,
        stride: int,
        max_flow_kg_s: float,
        rest_flow_kg_s: float,
    ) -> None:
        self.grid = grid
        preset: Preset = "refined"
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

    def step(self, rows: Rows, out: Outputs) -> None:
        ticks, estimates = rows.timing[:, 1].copy(), out.estimates.view(layout.ESTIMATE)
        step(self._graph, self._models, self._state, self._work, ticks, *rows[1:], estimates, *out[1:])

    @property
    def clock(self) -> np.ndarray:
        return self._state.clock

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
        return {name: array for name, array in self._state._asdict().items() if name != "clock"}
