"""The refined filter on rigs that are not as configured, against the plant's own SOC and parameters."""

from dataclasses import replace

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED, REALISTIC
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from estimator_core.materials import composite
from tests.rigs import known, one_module, simulate, with_wax
from tests.tiers import long_cases

TWO_MELTS = [(5, 282, 0.1), (45, 302, 0.08), (60, 279, 0.12), (60, 299, 0.05), (70, 280, 0.07)]
AND_AFTER = [(20, 298, 0.06), (30, 298, 0), (20, 297, 0.1), (40, 283, 0.04)]


def is_honest(errors, stds):
    return np.mean(np.abs(errors) <= 3 * stds + 0.002) >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed"), [("paraffin", 701), *long_cases(("two peaks", 702), ("data sheet", 703))]
)
def test_two_melts_teach_it_a_flawed_rig(family, seed):
    config, flaws = one_module(seed=seed, count=2), replace(FLAWED, wax_families=(family,))
    rig, run = SimulatedRig(config, flaws), simulate(config, TWO_MELTS + AND_AFTER, flaws, initial_K=280.0)
    tracker = Tracker(config)
    ours, paper = tracker.step(run.samples), Tracker(one_module("paper", count=2)).step(run.samples)
    errors, late = ours.modules["soc"] - run.truth.soc, run.samples.time_s > 240
    assert np.abs(errors[100:]).max() < 0.06
    assert np.abs(errors[late]).max() < 0.02 < 0.06 < np.abs(paper.modules["soc"] - run.truth.soc)[late].max()
    assert is_honest(errors, ours.modules["soc_std"])
    assert (ours.status[late] == Status.OK).all()
    assert not ours.health.any()

    found, true = tracker.findings, rig.modules[0]
    wax, at_K = found.waxes[0], np.linspace(280, 300, 400)
    apart = np.interp(at_K, wax.melting_K, wax.liquid_fraction) - composite(true).liquid_fraction(at_K)
    assert np.trapezoid(np.abs(apart), at_K) < 0.5
    assert found.modules[0]["convection_W_m2K"].value == pytest.approx(true.convection_W_m2K, rel=0.15)
    lags_s = np.array([found.sensors[column]["lag_s"].value for column in range(1, len(config.channels))])
    assert np.sqrt(np.mean((lags_s - rig.drawn.lags_s) ** 2)) < 0.25


@pytest.mark.long
@pytest.mark.parametrize("name", ["two-peaks", "all-flaws", "slow-first-melt"])
def test_runs_from_an_independent_plant(outside_data, name):
    path = outside_data / "flawed-rigs" / f"{name}.csv"
    run = Samples.join(list(read_run([path], Config())))[:6500]
    true_soc = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(27, 31), max_rows=6500)
    ours = Tracker(Config()).step(run)
    errors = np.abs(ours.modules["soc"] - true_soc)
    assert errors[100:].max() < 0.05
    assert errors[5000:].max(initial=0) < 0.015
    assert is_honest(errors, ours.modules["soc_std"])
    assert not ours.health.any()


@pytest.mark.long
def test_what_one_filter_has_learnt_serves_another_from_its_first_melt():
    config, flaws = (
        one_module(seed=704),
        replace(REALISTIC, wax_families=("two peaks",), missing_wax_share=0.1),
    )
    teacher, pupil = Tracker(config), Tracker(config)
    teacher.step(simulate(config, TWO_MELTS, flaws).samples)
    pupil.adopt(teacher.learnt[0])
    run = simulate(config, AND_AFTER, flaws)
    taught, fresh = (tracker.step(run.samples).modules[:, 0] for tracker in (pupil, Tracker(config)))
    assert np.abs(taught["soc"] - run.soc).max() < 0.015
    assert taught["soc_std"].max() < fresh["soc_std"].max() / 2


def test_it_adopts_the_unknowns_that_it_knows_by_name_and_refuses_nonsense():
    tracker = Tracker(one_module())
    prior = tracker.learnt[0]
    other = prior._replace(
        names=("of a later release", "flow gain"), mean=np.array([7, 1.01]), covariance=1e-6 * np.eye(2)
    )
    for spoilt in (
        other._replace(mean=np.array([7, np.nan])),
        other._replace(covariance=np.array([[1, 2], [2, 1.0]])),
    ):
        with pytest.raises(ValueError, match="learnt"):
            tracker.adopt(spoilt)
    tracker.adopt(other)
    assert tracker.findings.flow_gain[:2] == pytest.approx((1.01, 0.001))
    assert np.sum(tracker.learnt[0].mean != prior.mean) == 1


@pytest.mark.slow
def test_a_deviation_of_zero_holds_a_value_as_given(noisy_run):
    tracker = Tracker(with_wax(one_module(), curve_std_K=0.0, std={"latent_heat_J_kg": 0.0}))
    before = tracker.findings
    tracker.step(noisy_run.samples)
    np.testing.assert_array_equal(tracker.findings.waxes[0].melting_K, before.waxes[0].melting_K)
    assert tracker.findings.modules[0]["latent_heat_J_kg"].value == 236_890
    assert tracker.findings.modules[0]["convection_W_m2K"].value != 7500


@pytest.mark.slow
def test_a_start_in_the_melt_of_an_unknown_wax_is_not_ok_and_teaches_nothing():
    config = one_module(seed=705)
    true = with_wax(config, melting_point_K=291.0, melting_width_K=3.0)
    run = simulate(true, [(10, 291, 0), (50, 280, 0.1), (60, 300, 0.08)], initial_K=290.6)
    tracker = Tracker(config)
    prior, early = tracker.learnt[0], tracker.step(run.samples[:200])
    assert np.abs(early.soc - run.soc[:200]).min() > 0.1
    assert (early.status == Status.STARTING).all()
    np.testing.assert_array_equal(tracker.learnt[0].mean, prior.mean)
    later = tracker.step(run.samples[200:])
    modules = np.concatenate([early.modules, later.modules])[:, 0]
    assert is_honest(modules["soc"] - run.soc, modules["soc_std"])
    assert later.status[-1] == Status.OK
    assert abs(later.soc[-1] - run.soc[-1]) < 0.01


@pytest.mark.slow
def test_wax_that_lingers_undercooled_is_not_taken_for_freezing():
    table = {"temperature_K": [288.0, 290.5, 291.0], "melting": [0.0, 0.3, 1.0]}
    config = with_wax(one_module(seed=706), curve=table, curve_std_K=0.3, undercooling_K=2.0)
    run = simulate(config, [(40, 289.8, 0.1), (60, 289.8, 0), (40, 282, 0.1)], initial_K=299.0)
    ours = Tracker(config).step(run.samples)
    assert run.truth.melt_fraction[999, 0] > 0.99 > 0.4 > composite(config.modules[0]).liquid_fraction(290.2)
    assert np.abs(ours.soc - run.soc)[100:1000].max() < 0.01
    assert is_honest(ours.soc - run.soc, ours.modules["soc_std"][:, 0])


@pytest.mark.slow
def test_mains_hum_changes_next_to_nothing():
    config, spells = one_module(seed=707), [(5, 282, 0.08), (40, 300, 0.08)]
    quiet, humming = (
        Tracker(config).step(simulate(config, spells, replace(REALISTIC, hum_K=hum_K), every=1).samples)
        for hum_K in (0.0, 0.3)
    )
    assert np.abs(humming.soc - quiet.soc)[80:].max() < 0.005
    assert not humming.health.any()
    assert (humming.status[80:] == Status.OK).all()


@pytest.mark.slow
def test_a_fifth_module_has_a_filter_of_its_own_and_its_inlet_can_be_lost():
    config = one_module(seed=708, count=5)
    run = simulate(config, [(3, 282, 0.1), (25, 300, 0.1)])
    tracker = Tracker(config, withhold=["f4"])
    ours = tracker.step(run.samples, states=True)
    assert [learnt.modules for learnt in tracker.learnt] == [range(4), range(4, 5)]
    assert np.ptp(run.truth.soc[:, 4]) > 0.3
    assert np.abs(ours.modules["soc"] - run.truth.soc).max() < 0.05
    assert np.abs(ours.temperatures_K[-1, :, 2] - run.truth.temperatures_K[-1, :, 0, -1]).max() < 0.3


@pytest.mark.long
@pytest.mark.parametrize(("flow_kg_s", "seconds"), [(0, 1800), (0.1, 1200)])
def test_nothing_learnt_drifts_while_nothing_happens(flow_kg_s, seconds):
    config = one_module(seed=5)
    run = simulate(config, [*TWO_MELTS, (seconds, 280, flow_kg_s)], every=80)
    tracker = Tracker(config)
    tracker.step(run.samples[:260])
    before, estimates, after = tracker.learnt[0], tracker.step(run.samples[260:]), tracker.learnt[0]
    assert (np.abs(after.mean - before.mean) <= 3 * np.sqrt(before.covariance.diagonal())).all()
    assert np.abs(estimates.soc - run.soc[260:]).max() < 0.008
    assert (estimates.status == Status.OK).all()


@pytest.mark.long
def test_a_long_rest_in_the_melt_does_not_bend_the_curve_to_the_rooms_heat():
    config = with_wax(one_module(seed=6), hysteresis_K=0.8)
    run = simulate(
        config, [*TWO_MELTS, (12, 298, 0.1), (1500, 298, 0)], replace(REALISTIC, junction_K=0.3), every=80
    )
    tracker = Tracker(config)
    tracker.step(run.samples[:450])
    before, ours = tracker.findings.waxes[0], tracker.step(run.samples[450:])
    np.testing.assert_array_equal(tracker.findings.waxes[0].melting_K, before.melting_K)
    assert 0.3 < run.soc[-1] < 0.8
    assert is_honest(ours.soc - run.soc[450:], ours.modules["soc_std"][:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, *long_cases(2)])
def test_no_module_is_ok_while_its_neighbours_melt_is_a_guess(seed):
    config = with_wax(known(one_module(seed=seed, count=4)), melting_width_K=3.0)
    run = SimulatedRig(config, schedule="mid-melt-flow").run(80 * 10, 8)
    found = Tracker(config).step(run.samples).modules
    assert np.abs(found["soc"] - run.truth.soc).max() > 0.06 and (found["status"] == Status.STARTING).all()


@pytest.mark.slow
def test_a_front_that_the_plate_cannot_see_is_waited_for():
    config = with_wax(known(one_module(seed=7)), melting_width_K=1.5)
    run = simulate(config, [(90, 297, 0.06)], initial_K=285.0)
    ours, soc = Tracker(config).step(run.samples[200:]), run.soc[200:]
    assert abs(ours.soc[0] - soc[0]) > 0.1
    assert np.abs(ours.soc - soc)[ours.status == Status.OK].max() < 0.03
    assert ours.status[-1] == Status.OK
    assert is_honest(ours.soc - soc, ours.modules["soc_std"][:, 0])
    assert not ours.health.any()
