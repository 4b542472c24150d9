"""The compiled half of the linearisation: how the heat balance answers to each unknown."""

from estimator_core.compiling import Floats, Ints, kernel
from estimator_core.filters.refined.balance import apply_values, assemble, factorise_step, settle
from estimator_core.filters.refined.layout import (
    LATENT,
    RISE_K,
    TEMPERATURE_K,
    Model,
    State,
    Work,
)

# Steps for finite differences: far above rounding, and far below any curvature.
NUDGE, METER_NUDGE = 1e-5, 1e-7


@kernel
def differentiate_heat(
    model: Model, state: State, work: Work, means: Floats, columns: Ints, nudged: Floats, out: Floats
) -> None:
    """By differences: a row for each of these columns of a module's values, then one for each meter.

    No node feels another module's values, so all modules are nudged at once, in `nudged`. `work` has the
    inputs, and is left assembled at `means`.
    """
    for row in range(len(out) + 1):
        meter = row - len(columns)
        if meter <= 0:
            for k in range(len(nudged)):
                for column in range(LATENT):
                    nudged[k, column] = state.values[k, column] + NUDGE * (
                        meter < 0 and column == columns[row]
                    )
            apply_values(model, work, nudged, state.tap_weights)
        if row < len(out) and meter >= 0:
            work.drives[meter] += METER_NUDGE * model.meters[meter].reference
        if meter > 0:
            work.drives[meter - 1] -= METER_NUDGE * model.meters[meter - 1].reference
        assemble(model, work, nudged, means)
        for i in range(len(work.heat_W) * (row < len(out))):
            out[row, i] = work.heat_W[i]
    for row in range(len(out)):
        nudge = NUDGE if row < len(columns) else METER_NUDGE * model.meters[row - len(columns)].reference
        for i in range(len(work.heat_W)):
            out[row, i] = (out[row, i] - work.heat_W[i]) / nudge


@kernel
def factorise_frame(work: Work, capacity_J_K: Floats, slope: Floats, step_s: float) -> None:
    factorise_step(work.pattern, work.conductance_W_K, capacity_J_K, slope, step_s)


@kernel
def resettle(model: Model, state: State, work: Work) -> None:
    """Bring the temperatures into line with a state that was set or corrected."""
    for i in range(len(model.nodes)):
        state.nodes[RISE_K, i], state.nodes[TEMPERATURE_K, i] = 0.0, state.x[i]
    for k in range(len(model.inlets)):
        state.nodes[TEMPERATURE_K, model.inlets[k].node] += state.feeds[k].unlagged_K - state.feeds[k].bias_K
    settle(model.storing, state.tables, work.segments, state.x, state.nodes)
