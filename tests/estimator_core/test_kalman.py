"""The refined filter's algebra against dense NumPy and SciPy, and its Jacobian against its own model."""

from functools import cache

import numpy as np
import pytest
from filterpy.kalman import update as filterpy_update
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from estimator_core import ModuleParameters, SeriesFilter, in_series
from estimator_core.filters.refined import kalman
from estimator_core.filters.refined.unknowns import VALUES
from tests.tiers import long_but

NOTHING = np.arange(0)
UNKNOWNS = [
    f"module 0 {v.key}"
    for v in VALUES
    if "melt_" not in v.key and v.key not in ("still_factor", "circuit_factor")
] + ["flow gain", "column 1 lag_s", "module 0 melting at 0.5", "module 0 fraction at 0.5"]


def covariance(rng, size):
    root = rng.standard_normal((size, size))
    return root @ root.T + 0.1 * np.eye(size)


@given(seed=st.integers(0, 1000))
def test_an_update_is_filterpys(seed):
    rng = np.random.default_rng(seed)
    x, P, noise = rng.standard_normal(11), covariance(rng, 11), rng.uniform(0.1, 1, 6)
    H, z = rng.standard_normal((6, 11)) * (rng.random((6, 11)) < 0.6), rng.standard_normal(6)
    expected = filterpy_update(x.copy(), P.copy(), z, np.diag(noise), H)
    kalman.update(x, P, kalman.observed(H, z - H @ x, noise))
    np.testing.assert_allclose(x, expected[0], atol=1e-9)
    np.testing.assert_allclose(P, expected[1], atol=1e-9)


def test_a_held_state_stays_and_the_covariance_is_true_for_that_gain():
    rng, held = np.random.default_rng(0), np.array([1, 4])
    x, P, H, innovation = np.zeros(6), covariance(rng, 6), rng.standard_normal((2, 6)), np.ones(2)
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(2))
    gain[held] = 0
    joseph = (np.eye(6) - gain @ H) @ P @ (np.eye(6) - gain @ H).T + gain @ gain.T
    kalman.update(x, P, kalman.observed(H, innovation, np.ones(2)), held)
    np.testing.assert_allclose(x, gain @ innovation)
    np.testing.assert_allclose(P, joseph, atol=1e-12)


def test_a_model_error_that_moved_heat_is_a_state_of_its_own():
    rng = np.random.default_rng(2)
    P, astray, innovation = covariance(rng, 5), rng.standard_normal((2, 3)), rng.standard_normal(2)
    H, noise, model = np.eye(5)[3:], np.array([0.1, 0.2]), np.array([0.5, 2.0])
    spreading = np.block([[np.eye(5), np.pad(astray, ((0, 0), (0, 2))).T], [np.zeros((2, 5)), np.eye(2)]])
    both_P, both_H = spreading @ block_diag(P, np.diag(model)) @ spreading.T, np.hstack([H, np.eye(2)])
    expected_x, expected_P = filterpy_update(np.zeros(7), both_P, innovation, np.diag(noise), both_H)
    expected = multivariate_normal.logpdf(innovation, cov=both_H @ both_P @ both_H.T + np.diag(noise))
    evidence = kalman.update(
        x := np.zeros(5), P, kalman.Observed(H, innovation, noise, model, astray, H[:, :0])
    )
    np.testing.assert_allclose(x, expected_x[:5], atol=1e-12)
    np.testing.assert_allclose(P, expected_P[:5, :5], atol=1e-12)
    assert evidence == pytest.approx(expected + np.log(2 * np.pi))


@pytest.mark.parametrize("held", [NOTHING, np.array([1, 4])])
def test_the_covariance_is_true_for_a_gain_with_a_part_withheld(held):
    rng = np.random.default_rng(3)
    P, (H, withheld) = covariance(rng, 6), rng.standard_normal((2, 2, 6))
    gain = (H @ P - withheld).T @ np.linalg.inv(H @ P @ H.T + np.eye(2))
    gain[held] = 0
    joseph = (np.eye(6) - gain @ H) @ P @ (np.eye(6) - gain @ H).T + gain @ gain.T
    seen = kalman.observed(H, np.ones(2), np.ones(2))._replace(withheld=withheld)
    kalman.update(x := np.zeros(6), P, seen, held)
    np.testing.assert_allclose(x, gain.sum(axis=1))
    np.testing.assert_allclose(P, joseph, atol=1e-12)


def test_a_limit_is_met_by_the_likeliest_change():
    rng = np.random.default_rng(1)
    start, P, limits = np.array([1.0, 0.0, 5.0, 2.0]), covariance(rng, 4), np.array([[-1.0, 1, 0, 0]])
    best = minimize(
        lambda x: (x - start) @ np.linalg.solve(P, x - start),
        start,
        constraints={"type": "ineq", "fun": lambda x: limits @ x},
        tol=1e-12,
    )
    kalman.constrain(x := start.copy(), P, limits, np.zeros(1), NOTHING)
    np.testing.assert_allclose(x, best.x, atol=1e-4)


@cache
def after_a_melt(shifted=None, doubted=None):
    """The wax's states, and their covariance with the doubted unknown over its deviation."""
    p = ModuleParameters(housing_J_K=150, flow_exponent=0.3)
    ticks = 8 * np.arange(200)
    readings = np.full((200, 14), 280.0)
    readings[:, 0], readings[:, 1] = 0.05, np.minimum(280 + ticks / 40, 300)
    ours = SeriesFilter(in_series([p, p]))
    prior = ours.learnt[0]
    steps, names = 0.2 * np.sqrt(prior.covariance.diagonal()), np.array(prior.names)
    shift, doubt = steps * (names == shifted), steps * (names == doubted)
    ours.adopt(prior._replace(mean=prior.mean + shift, covariance=np.outer(doubt, doubt)))
    ours.step(ticks, readings, updates=np.zeros(200, bool))
    rig, k = ours._filter.banks[0].rig, doubt.argmax()
    return ours.state["x"][rig.storing], ours.state["P"][rig.storing, rig.nodes + k] / steps[k]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", long_but(UNKNOWNS, "module 0 convection_W_m2K", "flow gain", "module 0 melting at 0.5")
)
def test_doubt_about_one_unknown_spreads_as_a_change_in_it_does(name):
    """With no updates, P must grow as the model's own answer to that unknown, a module downstream too."""
    moved = after_a_melt(shifted=name)[0] - after_a_melt()[0]
    predicted = after_a_melt(doubted=name)[1]
    assert np.linalg.norm(predicted - moved) < 0.35 * np.linalg.norm(moved)


def test_taking_a_state_as_known_is_a_perfect_measurement_of_it_that_can_be_undone():
    root = np.random.default_rng(0).normal(size=(6, 6))
    P = before = root @ root.T
    doubt = kalman.take_as_known(P := P.copy(), 2)
    others = np.ix_(*[[0, 1, 3, 4, 5]] * 2)
    np.testing.assert_allclose(P[others], np.linalg.inv(np.linalg.inv(before)[others]))
    np.testing.assert_allclose(P + np.outer(doubt, doubt), before)
