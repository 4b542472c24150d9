"""The compiled `paper` filter against the equations, and its EKF and UKF against filterpy."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given
from hypothesis import strategies as st

from estimator_core import Grid, ModuleParameters, SeriesFilter, in_series
from estimator_core.filters import paper
from estimator_core.filters.interface import Outputs, Rows, Store, estimate_type
from estimator_core.network import circuit_along
from estimator_core.shapes.plate import finned_plate
from tests.estimator_core.reference import DT, PaperFilter, PaperModel, V, W, outputs

REFERENCE = ModuleParameters()
OTHER = ModuleParameters(
    length_m=0.3, plate_thickness_m=0.002, fin_fraction=0.3, melting_point_K=291, melting_width_K=3
)


def rough_readings(rows, seed=0, missing=0.0):
    """Through the melt, with inputs that jump about and sensors that disagree with the model."""
    rng = np.random.default_rng(seed)
    readings = np.linspace(286, 294, rows)[:, None] + 0.1 * rng.standard_normal((rows, 8))
    readings[:, 0] = rng.uniform(-0.01, 0.18, rows)
    readings[:, 1] += rng.uniform(-10, 15, rows)
    readings[1:, 2:][rng.random((rows - 1, 6)) < missing] = np.nan
    return readings


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parameters", "grid", "every", "missing"),
    [
        (REFERENCE, Grid(), 1, 0.0),
        (REFERENCE, Grid(), 1, 0.5),
        (REFERENCE, Grid(), 8, 0.2),
        (REFERENCE, Grid(), 80, 0.0),
        (REFERENCE, Grid(), 400, 0.0),
        (OTHER, Grid(nx=6, ny=12), 2, 0.2),
        (OTHER, Grid(nx=1, ny=3), 1, 0.0),
    ],
)
def test_every_step_agrees_with_expm(parameters, grid, every, missing):
    readings = rough_readings(max(300 // every, 3), missing=missing)
    ours = SeriesFilter(in_series([parameters]), "paper", grid=grid)
    model = PaperModel(parameters, grid.nx, grid.ny)
    oracle = PaperFilter(model, readings[0, 2:])
    for k, row in enumerate(readings):
        for _ in range(every if k else 0):
            oracle.predict(readings[k - 1, 1], max(readings[k - 1, 0], 0))
        oracle.update(row[2:])
        result = ours.step([k * every], row[None], states=True)
        assert np.abs(result.temperatures_K[0, 0] - oracle.x).max() < 1e-9 * every
        np.testing.assert_allclose(ours.covariances[0], oracle.P, rtol=1e-6, atol=1e-12)
        assert result.modules["soc"][0, 0] == pytest.approx(model.soc(oracle.x), abs=1e-9)


def test_the_reference_module_holds_the_papers_energy():
    assert SeriesFilter(in_series([REFERENCE]), "paper").capacities_J[0] == pytest.approx(25_620, abs=5)


def test_soc_std_is_the_spread_of_soc_under_the_covariance():
    ours = SeriesFilter(in_series([REFERENCE]), "paper")
    result = ours.step(80 * np.arange(40), rough_readings(400)[180:220], states=True)
    rng, model = np.random.default_rng(0), PaperModel(REFERENCE)
    draws = rng.multivariate_normal(result.temperatures_K[-1, 0], ours.covariances[0], 2000)
    assert result.modules["soc_std"][-1, 0] == pytest.approx(np.std([model.soc(x) for x in draws]), rel=0.1)


def filterpy_ekf(model, x):
    class Filter(ExtendedKalmanFilter):
        def predict_x(self, u):
            nudges = 1e-3 * np.eye(model.n)
            self.F = np.array(
                [model.advance(self.x + d, *u) - model.advance(self.x - d, *u) for d in nudges]
            ).T
            self.F /= 2e-3
            self.x = model.advance(self.x, *u)

    kalman = Filter(model.n, 4)
    kalman.x, kalman.Q, kalman.R = x, W * np.eye(model.n), np.diag(V)
    return kalman, kalman.predict, lambda y: kalman.update(y, lambda _: model.C, lambda x: model.C @ x)


def filterpy_ukf(model, x):
    points = MerweScaledSigmaPoints(model.n, alpha=0.1, beta=2, kappa=0)
    kalman = UnscentedKalmanFilter(
        model.n, 4, DT, lambda x: model.C @ x, lambda x, _, u: model.advance(x, *u), points
    )
    kalman.x, kalman.Q, kalman.R = x, W * np.eye(model.n), np.diag(V)
    kalman.sigmas_f = points.sigma_points(kalman.x, kalman.P)
    return kalman, lambda u: kalman.predict(u=u), kalman.update


@pytest.mark.slow
@pytest.mark.parametrize(("method", "make"), [("ekf", filterpy_ekf), ("ukf", filterpy_ukf)])
def test_the_other_filters_agree_with_filterpy(method, make):
    readings = np.abs(rough_readings(40))
    kalman, predict, update = make(PaperModel(REFERENCE), np.full(21, outputs(readings[0, 2:])[0].mean()))
    for k, row in enumerate(readings):
        if k:
            predict((readings[k - 1, 1], readings[k - 1, 0]))
        update(outputs(row[2:])[0])
    ours, sdre = (SeriesFilter(in_series([REFERENCE]), "paper", method=m) for m in (method, "sdre"))
    ends = [f.step(np.arange(40), readings, states=True).temperatures_K[-1, 0] for f in (ours, sdre)]
    assert np.abs(ends[0] - kalman.x).max() < 1e-5
    np.testing.assert_allclose(ours.covariances[0], kalman.P, rtol=1e-5, atol=1e-7)
    assert np.abs(ends[1] - kalman.x).max() > 1e-3


@pytest.mark.long
@pytest.mark.parametrize("column", [2, 3, 5, 6], ids=["outlet", "tc2", "tc3", "tc4"])
def test_any_one_thermocouple_bounds_the_covariance(column):
    """For an hour without flow, mid-melt, where a sensor sees least."""

    def traces(sensor_K):
        readings = np.full((361, 8), np.nan)
        readings[:, :2], readings[:, column], readings[0, 2:] = (0.0, 289.5), sensor_K, 289.5
        ours = SeriesFilter(in_series([REFERENCE]), "paper")
        ours.step([0], readings[:1])
        ours.state["P"][:] = 0
        for hour_part in np.split(np.arange(1, 361), 3):
            ours.step(800 * hour_part, readings[hour_part])
            yield np.trace(ours.covariances[0])

    early, middle, late = traces(289.5)
    assert late - middle < 0.7 * (middle - early) or late < 1.01 * middle
    if column == 2:
        early, middle, unseen = traces(np.nan)
        assert unseen - middle > 0.8 * (middle - early)
        assert late < unseen


def test_a_missing_inlet_is_the_upstream_outlet():
    readings = np.abs(rough_readings(30))
    both = np.column_stack(
        [readings[:, :2], np.full(30, np.nan), readings[:, 2:3], readings[:, 3:], readings[:, 3:]]
    )
    pair = SeriesFilter(in_series([REFERENCE] * 2), "paper").step(8 * np.arange(30), both).modules
    readings[:, 1] = pair["outlet_K"][:, 0]
    alone = SeriesFilter(in_series([REFERENCE]), "paper").step(8 * np.arange(30), readings).modules
    np.testing.assert_array_equal(pair["soc"][:, 1], alone["soc"][:, 0])


@pytest.mark.slow
@given(
    seed=st.integers(0, 1000),
    missing=st.floats(0, 1),
    spacing=st.lists(st.integers(0, 60), min_size=2, max_size=12),
    preset=st.sampled_from(["paper", "refined"]),
)
def test_the_covariance_stays_symmetric_and_positive(seed, missing, spacing, preset):
    ours = SeriesFilter(in_series([OTHER]), preset)
    result = ours.step(np.cumsum(spacing), rough_readings(len(spacing), seed, missing)).modules
    P = ours.covariances[0]
    np.testing.assert_array_equal(P, P.T)
    assert np.linalg.eigvalsh(P).min() > (0 if preset == "paper" else -1e-12)
    assert ((result["soc"] >= 0) & (result["soc"] <= 1) & (result["soc_std"] > 0)).all()
    assert not result["resets"].any()


def test_a_grid_that_would_diverge_is_refused_for_the_paper_alone():
    fine = Grid(nx=21, ny=22)
    with pytest.raises(ValueError, match="would diverge"):
        SeriesFilter(in_series([REFERENCE]), "paper", grid=fine)
    readings = np.tile([0.183, 300, *[285] * 6], (40, 1))
    result = SeriesFilter(in_series([REFERENCE]), grid=fine, method="model").step(
        np.arange(40), readings, states=True
    )
    assert 285 - 1e-9 <= result.temperatures_K.min() < result.temperatures_K.max() <= 300


def test_volumes_too_thin_for_the_tick_are_refused():
    thin = ModuleParameters(pcm_height_m=5e-4)
    with pytest.raises(ValueError, match=r"module 2: .* too thin .* lower nx or ny"):
        SeriesFilter(in_series([REFERENCE, thin]), "paper", grid=Grid(nx=3, ny=30))


def test_the_order_of_a_networks_nodes_does_not_matter():
    wired, network = in_series([REFERENCE])[0], finned_plate(REFERENCE, Grid(), as_in_paper=True)
    order = np.random.default_rng(0).permutation(network.nodes)
    moved = np.argsort(order)
    shuffled = replace(
        network,
        capacity_J_K=network.capacity_J_K[order],
        storing=moved[network.storing],
        edges=moved[network.edges],
        circuits=(circuit_along([moved[network.stream.fluid]], network.fluid_J_kgK),),
        probes={name: probe._replace(weights=probe.weights[order]) for name, probe in network.probes.items()},
    )
    ticks, readings = np.cumsum([0, *[8] * 20, 400, *[8] * 18]), rough_readings(40, missing=0.2)
    timing = np.column_stack([np.append(0, ticks[:-1]), ticks, np.full(40, 32.0), np.ones(40)])

    def run(network):
        out = Outputs(
            np.zeros((40, 1), estimate_type(4)), np.zeros((40, 8), bool), np.zeros((40, 1, 21)), np.zeros(40)
        )
        rows = Rows(
            timing, np.full((40, 8), 32.0), readings, readings, np.full((40, 8), np.nan), np.ones(40, bool)
        )
        paper.PaperFilter([Store(wired, network)], "sdre", 1, 0.25).step(rows, out)
        return out

    plain, other = run(network), run(shuffled)
    np.testing.assert_allclose(other.temperatures_K, plain.temperatures_K[:, :, order], atol=1e-9, rtol=0)
    for name in plain.estimates.dtype.names:
        np.testing.assert_allclose(other.estimates[name], plain.estimates[name], rtol=1e-7)


def test_the_model_alone_hardly_minds_its_stride():
    ticks, readings = 20 * np.arange(100), np.tile([0.03, 300, *[285] * 6], (100, 1))
    fine, coarse = (
        SeriesFilter(in_series([REFERENCE]), "paper", method="model", stride=stride).step(ticks, readings)
        for stride in (1, 8)
    )
    assert np.ptp(fine.modules["soc"]) > 0.2
    assert 0 < np.abs(coarse.modules["soc"] - fine.modules["soc"]).max() < 0.01


def test_a_copy_goes_on_by_itself():
    ticks, readings = 8 * np.arange(20), rough_readings(20)
    ours = SeriesFilter(in_series([REFERENCE]), "paper")
    ours.step(ticks[:10], readings[:10])
    twin = ours.copy()
    ours.copy().coast(1000)
    one, other = (series.step(ticks[10:], readings[10:]).modules for series in (ours, twin))
    assert one.tobytes() == other.tobytes()


@pytest.mark.parametrize(
    ("ticks", "shape", "message"),
    [([0, 1], (2, 5), "8 columns"), ([1, 0], (2, 8), "back"), ([0], (2, 8), "1 rows")],
)
def test_arrays_that_do_not_fit_are_refused(ticks, shape, message):
    with pytest.raises(ValueError, match=message):
        SeriesFilter(in_series([REFERENCE])).step(ticks, np.zeros(shape))
