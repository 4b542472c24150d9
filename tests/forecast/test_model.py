"""The model that a controller gets: against the compiled one, the fine plant, and finite differences."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core import Grid, ModuleParameters, SeriesFilter, StoreModel, in_series
from estimator_core.filters.refined.bank import Bank
from estimator_core.forecast.integration import Integrator
from tests.estimator_core.test_refined_model import UNTIDY
from tests.rigs import one_module

SHARP = ModuleParameters(melting_width_K=0.3, hysteresis_K=1.0, undercooling_K=2.0)
ODD = UNTIDY.model_copy(update={"conduction_factor": 1.4, "still_factor": 0.5, "ambient_W": 2.0})
INLETS_K, FLOWS_KG_S = np.repeat([302.0, 302.0, 280.0], 20), np.repeat([0.08, 0.0, 0.03], 20)


def readings_of(inlet_K, flow_kg_s, start_K=284.0):
    readings = np.full((len(inlet_K), 14), start_K)
    readings[:, 0], readings[:, 1] = flow_kg_s, inlet_K
    return readings


def in_mid_melt(p, preset="refined"):
    series = SeriesFilter(in_series([p, p]), preset, method="model")
    return series, series.step(np.arange(800), readings_of(np.full(800, 298.0), 0.05))


@pytest.fixture(scope="module")
def models():
    return {"odd": in_mid_melt(ODD)[0].model(), "sharp": in_mid_melt(SHARP)[0].model()}


def test_an_undercooling_under_way_is_not_held_through_the_whole_freeze():
    def freeze(departure_K):
        series = SeriesFilter(in_series([ModuleParameters(melting_width_K=2.0)]), "refined", method="model")
        series.step(np.arange(80), readings_of(np.full(80, 293.0), 0.05, 293.0)[:, :8])
        rig = series._filter.banks[0].rig
        rig.state.x[rig.unknowns.discrepancy] = departure_K
        rig.refresh()
        return series.model().forecast(np.full(90, 285.0), np.full(90, 0.05)).soc

    plain = freeze(0.0)
    assert np.ptp(plain) > 0.3
    assert np.abs(freeze(-1.0) - plain).max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("p", [ODD, SHARP], ids=["odd", "sharp"])
def test_it_is_the_filters_own_model(p):
    series, _ = in_mid_melt(p)
    ours = series.model().forecast(INLETS_K, FLOWS_KG_S, grid=(3, 14))
    # The filter's inlet is a mean over eight ticks, which has settled before each second ends.
    readings = readings_of(INLETS_K.repeat(80), FLOWS_KG_S.repeat(80))
    result = series.step(800 + np.arange(4800), readings, states=True)
    theirs, calm = result.modules[79::80], np.arange(60) % 20 > 3
    assert np.ptp(theirs["soc"][:, 0]) > 0.2
    np.testing.assert_allclose(ours.module_soc, theirs["soc"], atol=0.002)
    np.testing.assert_allclose(ours.melt_fraction, theirs["melt_fraction"], atol=0.003)
    for name in ("stored_J", "remaining_J"):
        np.testing.assert_allclose(getattr(ours, name), theirs[name], atol=100)
    np.testing.assert_allclose(ours.outlet_K[calm], theirs["outlet_K"][calm], atol=0.1)
    assert np.sqrt(np.mean((ours.probes_K["tc3"] - theirs["tc3_K"])[calm] ** 2)) < 0.07
    apart_K = ours.temperatures_K - result.temperatures_K[79::80].reshape(60, -1)
    assert np.sqrt(np.mean(apart_K[calm] ** 2)) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "refined"])
def test_it_starts_from_the_estimate(preset):
    config = one_module(preset, count=2)
    tracker = Tracker(config)
    last = tracker.step(SimulatedRig(config).run(1600, 8).samples)
    model = StoreModel(tracker.description)
    now = model.forecast(model.inlet_K, model.flow_kg_s, 1e-6)
    assert now.soc[0] == pytest.approx(last.soc[-1], abs=1e-4)
    assert now.soc_std[0] == pytest.approx(max(last.overall["soc_std"][-1], 0.002), rel=1e-3)
    np.testing.assert_allclose(now.outlet_K[0], last.modules["outlet_K"][-1], atol=1e-3)


@pytest.mark.slow
@given(st.sampled_from([0.01, 0.3, 1.0, 7.5]), st.floats(275, 310), st.floats(0, 0.25))
def test_any_plan_keeps_every_temperature_between_the_extremes(models, step_s, inlet_K, flow_kg_s):
    ahead = models["sharp"].forecast([inlet_K] * 3, flow_kg_s, step_s)
    # A second-order method overshoots a step by a little.
    assert min(inlet_K, 284) - 1 < ahead.temperatures_K.min() and ahead.temperatures_K.max() < 311
    assert (np.diff(ahead.time_s, prepend=0) == pytest.approx(step_s)) and np.isfinite(ahead.soc_std).all()


@pytest.mark.slow
def test_the_heat_that_the_water_gives_is_stored(models):
    ahead = models["sharp"].forecast(np.full(600, 298), 0.05, 0.1)
    given_J = np.trapezoid(ahead.heat_W, dx=0.1, axis=0)
    np.testing.assert_allclose(ahead.stored_J[-1] - ahead.stored_J[0], given_J, atol=20)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "inlet_K", "step_s"), [("odd", 301.0, 2.5), ("sharp", 281.0, 0.4)])
def test_the_jacobians_match_finite_differences(models, name, inlet_K, step_s):
    model, u = models[name], np.array([inlet_K, 0.07])
    x, linear = model.state, model.linearise(*u, step_s, grid=(3, 6))

    def step(x, u):
        return model.with_state(x).forecast(*u, step_s).state[0]

    A = np.transpose([step(x + dx, u) - step(x - dx, u) for dx in 1e-5 * np.eye(len(x))]) / 2e-5
    B = np.transpose([(step(x, u + du) - step(x, u - du)) / (2 * du.sum()) for du in np.diag([1e-5, 1e-8])])
    np.testing.assert_allclose(linear.A, A, atol=1e-5)
    np.testing.assert_allclose(linear.B, B, rtol=1e-4, atol=1e-3)

    later = model.forecast(*u, step_s).model
    for dx in np.random.default_rng(0).normal(0, 1e-5, (3, len(x))):
        moved = later.with_state(later.state + dx).forecast(*u, 1e-12, grid=(3, 6))
        y = np.concatenate([moved.soc, moved.module_soc[0], moved.outlet_K[0], moved.temperatures_K[0]])
        np.testing.assert_allclose(linear.C @ (later.state + dx) + linear.d, y, rtol=0, atol=1e-8)


def test_along_a_plan_the_linear_model_is_exact_and_near_it_close(models):
    model = models["odd"]
    linear = model.linearise(INLETS_K[:15], FLOWS_KG_S[:15], 2.0)
    assert linear.outputs == ("soc", "m1_soc", "m2_soc", "m1_outlet_K", "m2_outlet_K")
    for more_K, more_kg_s, leeway in ((0, 0, 1e-9), (0.5, 0.005, 0.003)):
        plan, x, y = np.column_stack([INLETS_K + more_K, FLOWS_KG_S + more_kg_s])[:15], model.state, []
        for k, u in enumerate(plan):
            x = linear.A[k] @ x + linear.B[k] @ u + linear.c[k]
            y.append(linear.C[k] @ x + linear.d[k])
        ahead = model.forecast(*plan.T, 2.0)
        np.testing.assert_allclose(np.array(y)[:, 0], ahead.soc, atol=leeway)
        np.testing.assert_allclose(np.array(y)[:, -1], ahead.outlet_K[:, -1], atol=30 * leeway)


@pytest.mark.long
def test_a_learnt_flawed_rig_is_forecast_for_a_minute():
    config = one_module(seed=5, count=2)
    rig, tracker = SimulatedRig(config, FLAWED, grid=Grid(nx=12, ny=10), initial_K=281), Tracker(config)
    for inlet_K in (302.0, 280.0) * 2:
        tracker.step(rig.drive(np.full(7200, inlet_K), np.full(7200, 0.08), 8).samples)
    model, plan = StoreModel(tracker.description), np.repeat([(299, 0.05), (283, 0.1)], [40, 21], axis=0)
    samples, truth, soc = rig.drive(*plan.repeat(80, axis=0).T, 80)
    junction_K = rig.instruments.junction_K(samples.tick)
    ahead = model.forecast((plan[:, 0] + junction_K)[:-1], rig.drawn.flow_gain * plan[:-1, 1])
    assert np.ptp(soc) > 0.4 and np.abs(ahead.soc - soc[1:]).max() < 0.02
    assert (np.abs(ahead.soc - soc[1:]) < 3 * ahead.soc_std + 0.002).all() and ahead.soc_std.max() < 0.04
    outlet_K = truth.temperatures_K[1:, :, 0, -1] + junction_K[1:, None]
    assert np.sqrt(np.mean((ahead.outlet_K - outlet_K) ** 2)) < 0.3


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (([25.0], [0.1]), "give kelvin"),
        (([300.0] * 3, [0.1] * 2), "one value for each step"),
        (([], []), "at least one step"),
        (([300.0], [np.nan]), "flow_kg_s has a value that is not"),
        ((300.0, 0.1, 0.0), "step_s must be above 0"),
    ],
)
def test_a_plan_that_cannot_be_is_refused(models, plan, message):
    with pytest.raises(ValueError, match=message):
        models["odd"].forecast(*plan)


def test_there_is_no_model_before_a_sample():
    with pytest.raises(ValueError, match="no estimate yet"):
        SeriesFilter(in_series([ODD])).model()


@pytest.mark.slow
def test_it_needs_no_compiler():
    script = "import sys; from estimator_core import StoreModel; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not {"numba", "llvmlite"} & set(loaded.stdout.split())


def test_a_day_in_one_step_or_in_one_gap_takes_few_steps_and_ends_at_the_inlet(monkeypatch):
    series, taken = SeriesFilter(in_series([ModuleParameters()] * 2), method="model"), []
    series.step([0, 8], readings_of([300.0, 300.0], 0.05))
    for owner, name in ((Integrator, "_step"), (Bank, "_end_frame")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given, real=real: taken.append(1) or real(*given))
    assert series.model().forecast(300.0, 0.05, 86_400.0).temperatures_K == pytest.approx(300, abs=1e-3)
    assert series.coast(80 * 86_400, states=True).temperatures_K == pytest.approx(300, abs=1e-3)
    assert len(taken) < 500
