"""From rows of readings to estimates: one filter a module, with the inputs held between samples."""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from estimator_core.compiling import Floats, Record, Records, kernel, part
from estimator_core.filters.interface import UNKNOWN_SOC_STD, Method, Outputs, Present, Rows, Store
from estimator_core.filters.paper import ekf_ukf, equations, starts
from estimator_core.filters.paper.arrays import MEMORY, Model, Work, scratch_space, stacked_models
from estimator_core.filters.paper.ekf_ukf import Points, room_for_points
from estimator_core.filters.paper.outputs import fill_estimate
from estimator_core.filters.paper.present import AsConfigured
from estimator_core.numerics.exponential import Uniformised
from estimator_core.numerics.strips import padded
from estimator_core.parameters import TICK_S


class State(NamedTuple):
    """All that a checkpoint holds. The first axis of each is the module, and the rows of P are padded."""

    memory: Records
    x: Floats
    P: Floats


class PaperFilter:
    """The `paper` preset. It sets no sensor aside, and reports no misfit."""

    def __init__(self, stores: Sequence[Store], method: Method, stride: int, max_flow_kg_s: float) -> None:
        """Raises ValueError for a store whose filter could diverge, or could not keep to its tick."""
        self._models = stacked_models(stores, max_flow_kg_s)
        self._work, self._S = scratch_space(self._models)
        count, nodes = self._models.nodes.shape
        self._points = room_for_points(nodes, method == "ukf") if method in ("ekf", "ukf") else None
        self._model_only, self._stride = method == "model", int(stride)
        self._soc_weights = np.array([store.soc_weight for store in stores])
        self._as_configured = [AsConfigured(store) for store in stores]
        self._state = State(np.zeros(count, MEMORY), np.zeros((count, nodes)), padded(count, nodes, nodes))

    def step(self, rows: Rows, out: Outputs) -> None:
        _step(
            self._models,
            self._state,
            self._work,
            self._S,
            self._points,
            self._model_only,
            self._stride,
            rows,
            out,
        )
        # The filters know nothing of each other, so their errors are taken as wholly shared.
        out.soc_std[:] = (out.estimates["soc_std"] * self._soc_weights).sum(axis=1)

    def presents(self, doubts: bool) -> list[Present]:
        return [kept.at(x) for kept, x in zip(self._as_configured, self._state.x, strict=True)]

    def correct(self, gains: Floats, offsets: Floats) -> None:
        """It believes its inputs."""

    def copy(self) -> Self:
        """The two share their scratch space, so they must not be stepped at the same time."""
        twin, (memory, x, P) = copy.copy(self), self._state
        twin._state = State(memory.copy(), x.copy(), padded(*P.shape))
        twin._state.P[...] = P
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self._state._asdict()

    @property
    def covariances(self) -> Floats:
        return self._state.P[:, :, : self._state.x.shape[1]].copy()


@kernel
def _step(
    models: Model,
    state: State,
    work: Work,
    S: Uniformised,
    points: Points | None,
    model_only: bool,
    stride: int,
    rows: Rows,
    out: Outputs,
) -> None:
    """Take each row in turn. A row with no reading at all is a pure prediction."""
    material, constants, nodes, edges, stream, C, sensors = models
    for row in range(len(rows.timing)):
        previous, tick, patience = int(rows.timing[row, 0]), int(rows.timing[row, 1]), rows.timing[row, 2]
        readings = rows.readings[row]
        for k in range(len(state.x)):
            model = Model(material[k], constants[k], nodes[k], edges[k], stream[k], C[k], sensors[k])
            memory, x, P, estimate = state.memory[k], state.x[k], state.P[k], out.estimates[row, k]
            inlet_K, is_measured = _inlet(model.constants, readings, state.memory, out.estimates[row])
            if memory.started and tick > previous:
                _accept_doubted_inlet(memory, inlet_K)
                if model_only:
                    _run_model(model, memory, x, tick - previous, stride, work, S)
                else:
                    _predict(model, memory, x, P, previous, tick, patience, work, S, points)
                if tick - previous > patience:
                    starts.resume(model, memory, x, tick, tick - previous, readings)
            doubted_K = rows.doubted[row, model.constants.inlet_column]
            _hold_inputs(memory, tick, inlet_K, is_measured, doubted_K, readings[0])
            _update(model, memory, x, P, tick, readings, rows.updates[row] and not model_only, work, estimate)
            if len(out.temperatures_K):
                for j in range(len(x)):
                    out.temperatures_K[row, k, j] = x[j]


@part
def _run_model(
    model: Model, memory: Record, x: Floats, ticks: int, stride: int, work: Work, S: Uniformised
) -> None:
    """x alone, in equal steps of up to `stride` ticks."""
    steps = -(-ticks // stride)
    for _ in range(steps):
        equations.predict_state(model, x, memory.inlet_K, memory.flow_kg_s, TICK_S * (ticks / steps), work, S)


@part
def _predict(
    model: Model,
    memory: Record,
    x: Floats,
    P: Floats,
    previous: int,
    tick: int,
    patience: float,
    work: Work,
    S: Uniformised,
    points: Points | None,
) -> None:
    """Tick by tick. Without `points`, numba drops the branch to the EKF and the UKF, and compiles neither."""
    for now in range(previous, tick):
        if points is None:
            rate_per_s = equations.predict_state(model, x, memory.inlet_K, memory.flow_kg_s, TICK_S, work, S)
            equations.fill_transition(S, rate_per_s, work.Phi_transposed, work.product)
            equations.predict_covariance(P, work.Phi_transposed, work.product)
        else:
            ekf_ukf.predict(model, memory, x, P, work, S, points)
        if now - memory.inputs_tick >= patience or now < memory.recovering_until:
            starts.add_unmeasured_heat(model, P, (now - memory.update_tick) * TICK_S)


@part
def _update(
    model: Model,
    memory: Record,
    x: Floats,
    P: Floats,
    tick: int,
    readings: Floats,
    is_due: bool,
    work: Work,
    estimate: Record,
) -> None:
    """Also fills the estimate. A filter that is no longer finite starts again, from these same readings."""
    for _ in range(2):
        if not memory.started:
            starts.start(model, memory, x, P, tick, readings)
        if memory.started and is_due:
            for s in range(model.constants.sensors):
                sensor = model.sensors[s]
                if math.isfinite(readings[sensor.column]):
                    equations.update(model.C, sensor, readings[sensor.column], x, P, work.vector)
            memory.update_tick = tick
        fill_estimate(model, memory, x, P, work, estimate)
        if math.isfinite(estimate.stored_J + estimate.soc_std + estimate.heat_W):
            break
        for j in range(len(x)):
            x[j] = 0.0
        memory.started, memory.resets = 0, memory.resets + 1
    estimate.soc_std = min(estimate.soc_std, UNKNOWN_SOC_STD) if memory.started else UNKNOWN_SOC_STD
    starts.settle(memory, tick, estimate.soc_std)
    estimate.status, estimate.misfit, estimate.resets = not memory.settled, 0, memory.resets


@part
def _inlet(constants: Record, readings: Floats, memories: Records, estimates: Records) -> tuple[float, bool]:
    """The inlet, and whether it was measured. A lost one is replaced by the estimated outlet upstream."""
    inlet_K, upstream = readings[constants.inlet_column], constants.upstream
    if upstream < 0 or math.isfinite(inlet_K):
        return inlet_K, True
    outlet_K = estimates[upstream]["probes_K"][constants.outlet_probe]
    return outlet_K if memories[upstream].started else math.nan, False


@part
def _accept_doubted_inlet(memory: Record, inlet_K: float) -> None:
    """A jump at the inlet is believed once the next sample bears it out."""
    if abs(inlet_K - memory.doubted_inlet_K) < abs(inlet_K - memory.inlet_K):
        memory.inlet_K = memory.doubted_inlet_K


@part
def _hold_inputs(
    memory: Record, tick: int, inlet_K: float, is_measured: bool, doubted_K: float, flow_kg_s: float
) -> None:
    """A missing input keeps its last value, and a negative flow counts as none."""
    # A checkpoint must be finite, so 0 K stands for no doubted reading.
    memory.doubted_inlet_K = doubted_K if math.isfinite(doubted_K) else 0.0
    if flow_kg_s < 0:
        flow_kg_s = 0.0
    if math.isfinite(inlet_K):
        memory.inlet_K, memory.inlet_is_measured = inlet_K, is_measured
    if math.isfinite(flow_kg_s):
        memory.flow_kg_s = flow_kg_s
        if math.isfinite(inlet_K):
            memory.inputs_tick = tick
