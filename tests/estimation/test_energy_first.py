"""The refined filter on a tank with only an inlet and an outlet: beside a heat meter, and through changes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from daq_service.config.reading import revised
from daq_service.estimation.screening import Screen
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED, REALISTIC
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Health, Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.studies.validation.results import rms
from daq_service.studies.validation.stores import store_trials
from estimator_core import Grid
from estimator_core.verdict import Reason
from tests.rigs import altered, with_wax
from tests.stores import ICE_ON_COIL, store_config

TANK, ROWS_PER_HOUR = store_config("ice on coil"), 12
CHARGE, DISCHARGE, REST = (265.0, 0.3), (284.0, 0.3), (284.0, 0.0)
CYCLE = ((11, *CHARGE), (12, *DISCHARGE))


@cache
def run_of(*spells, changes=(), loss_W_K=2.5, **tubes):
    """Spells are (hours, inlet, flow), from warm water. Returns the samples and the true SOC."""
    true = with_wax(TANK, tubes=ICE_ON_COIL["tubes"] | tubes, ambient_W_K=loss_W_K)
    true = revised(true, "", simulated={"changes": [dict(change) for change in changes]})
    flaws = replace(REALISTIC, offset_K=0.05, convection_share=0.0, flow_exponent=0.0, ambient_W_K=0.0)
    rig, every = (
        SimulatedRig(true, flaws, grid=Grid(nx=6, ny=16), initial_K=280.0),
        80 * 3600 // ROWS_PER_HOUR,
    )
    hours, *inputs = np.transpose(spells)
    samples, _, soc = rig.drive(*np.repeat(inputs, (ROWS_PER_HOUR * hours).astype(int), axis=1), every, every)
    return samples, soc


def is_honest(found, truth):
    return np.mean(abs(found.soc - truth) <= 3 * found.overall["soc_std"] + 0.002) >= 0.99


def after(hours):
    return slice(round(hours * ROWS_PER_HOUR), None)


@pytest.mark.slow
def test_an_exchanger_far_poorer_than_drawn_costs_no_more_than_a_heat_meter():
    run, truth = run_of((14, *CHARGE), count=3, length_m=25.0)
    found, meter = Tracker(TANK).step(run), HeatMeter(with_wax(TANK, ambient_W_K=2.5), 0.0).step(run)
    assert truth[-1] > 0.6 and rms(found.soc - truth) < 0.03 < rms(meter.soc - truth)
    assert abs(found.soc - meter.soc)[after(3)].max() < 0.2 and is_honest(found, truth)
    # The model alone shows what is at stake.
    assert rms(Tracker(TANK, method="model").step(run).soc - truth) > 0.2


@pytest.mark.slow
def test_a_loss_that_the_drawing_leaves_out_is_expected():
    run, truth = run_of((4, *CHARGE), (72, *REST))
    found = Tracker(TANK).step(run)
    assert truth.max() - truth[-1] > 0.1 and abs(found.soc - truth)[-1] < 0.03 and is_honest(found, truth)
    held = Tracker(with_wax(TANK, std={"ambient_W_K": 0.0})).step(run)
    assert np.ptp(held.soc[after(6)]) < 0.01


@pytest.mark.slow
def test_the_capacity_is_confirmed_by_a_whole_melt_and_no_sooner():
    run, truth = run_of(*CYCLE)
    confirmed = Tracker(TANK).step(run).modules["confirmed"][:, 0]
    assert confirmed[-1] and not confirmed[: np.argmax(truth > 0.85)].any()


@pytest.mark.long
def test_a_store_that_is_twice_as_large_as_drawn_is_not_ok_while_that_shows():
    run, truth = run_of((16, *CHARGE), (6, *DISCHARGE), storage_m3=0.8)
    found = Tracker(TANK).step(run)
    assert abs(found.soc - truth).max() > 0.4
    assert not (found.status[np.argmax(found.soc > 0.8) :] == Status.OK).any()


@pytest.mark.long
@pytest.mark.parametrize(
    "change",
    [
        (("lost_share", 0.2),),
        (("channel", "flow"), ("gain", 1.25)),
        (("channel", "inlet"), ("offset_K", -0.8)),
    ],
    ids=["capacity", "meter", "thermometer"],
)
def test_a_change_is_learnt_by_the_third_cycle_and_named(change):
    run, truth = run_of(*CYCLE * 5, changes=((("at_s", 45 * 3600), *change),))
    found = (tracker := Tracker(TANK)).step(run)
    assert abs(found.soc - truth)[after(45)].max() > 0.04
    assert (found.modules["reasons"][after(45)] & Reason.MISFIT).any()
    assert abs(found.soc - truth)[after(92)].max() < 0.03 and (found.status[after(92)] == Status.OK).all()
    # To an outlet, a smaller store looks like a meter that reads low.
    keys = {"offset_K"} if "offset_K" in dict(change) else {"latent_heat_J_kg", "gain"}
    assert keys & {one.key for one in tracker.changes}


@pytest.mark.slow
def test_a_start_in_mid_melt_finds_its_place_at_the_first_end_however_the_rows_are_split():
    run, truth = run_of(*CYCLE)
    run, truth = run[after(3)], truth[after(3)]
    whole = Tracker(TANK).step(run)
    assert 0.2 < truth[0] < 0.6 and (whole.status[:ROWS_PER_HOUR] == Status.STARTING).all()
    assert is_honest(whole, truth) and (whole.status[after(8)] != Status.STARTING).all()
    assert abs(whole.soc - truth)[after(8)].max() < 0.06

    tracker, parts = Tracker(TANK), []
    for rows in np.split(np.arange(len(run)), [1, 2, 9, 10, 31, 100]):
        parts.append(tracker.step(run[rows]).modules)
        saved, tracker = tracker.snapshot(), Tracker(TANK)
        tracker.restore(saved)
    assert np.concatenate(parts).tobytes() == whole.modules.tobytes()


@pytest.mark.long
def test_a_guess_in_the_melt_of_an_unknown_wax_is_not_ok_by_the_outlet_alone():
    (trial,) = store_trials(store_config("finned tubes", inside=True), FLAWED, 2002, [["core"]], 100)
    assert abs(trial.refined).max() > 0.1 > abs(trial.refined[trial.ok]).max(initial=0)


def test_hypotheses_take_no_room_in_a_checkpoint_once_they_are_gone():
    run, _ = run_of(*CYCLE)
    tracker = Tracker(TANK)
    tracker.step(run[after(3)][:2])
    several = sum(array.nbytes for array in tracker.snapshot().values())
    tracker.tell(0.4)
    tracker.step(run[after(3)][2:4])
    assert sum(array.nbytes for array in tracker.snapshot().values()) < several / 3


@pytest.mark.slow
@pytest.mark.parametrize("staggered", [False, True])
def test_a_gap_in_a_rest_is_a_rest(staggered):
    run, _ = run_of((4, *CHARGE), (72, *REST))
    kept = np.r_[: 6 * ROWS_PER_HOUR, 16 * ROWS_PER_HOUR : 20 * ROWS_PER_HOUR]
    whole = Tracker(TANK).step(run[: kept[-1] + 1])
    run = altered(run, TANK, "flow" * staggered, 16 * ROWS_PER_HOUR, np.nan)
    found = Tracker(TANK).step(run[kept])
    assert found.soc == pytest.approx(whole.soc[kept], abs=0.002)
    assert found.overall["soc_std"][-1] == pytest.approx(whole.overall["soc_std"][-1], abs=0.005)


@pytest.mark.slow
def test_a_gap_that_ends_in_a_flow_keeps_the_soc_within_a_wider_band():
    run, truth = run_of((4, *CHARGE), (2, *REST), (3, *DISCHARGE))
    kept = np.r_[: 5 * ROWS_PER_HOUR, 7 * ROWS_PER_HOUR : len(run)]
    found, resumes = Tracker(TANK).step(run[kept]), 5 * ROWS_PER_HOUR
    assert abs(found.soc - truth[kept])[resumes] > 0.1 and is_honest(found, truth[kept])
    assert (found.status[resumes:][:6] != Status.OK).all()


@pytest.mark.slow
@pytest.mark.parametrize(("hours", "least_std"), [(0, 0.0), (48, 0.04)])
def test_another_filter_goes_on_from_where_one_was_left(hours, least_std):
    run, truth = run_of((4, *CHARGE), (72, *REST))
    config, first = with_wax(TANK, least_soc_std=0.03), 6 * ROWS_PER_HOUR
    before = (old := Tracker(config)).step(run[:first]).overall["soc_std"][-1]
    for left in (old.left[0], old.left[0]._replace(enthalpy_K=np.zeros(0))):
        (new := Tracker(config)).resume([left], hours * 3600)
        found = new.step(run[after(6 + hours)][:12])
        lost = truth[first] - truth[after(6 + hours)][11]
        assert found.soc[-1] == pytest.approx(left.soc - lost, abs=0.01) and lost > 0.001 * hours
        assert found.overall["soc_std"][0] == pytest.approx(np.hypot(before, least_std), abs=0.012)


@pytest.mark.parametrize("soc", [0.1, 0.5, 0.8])
def test_a_start_that_is_given_loosely_begins_where_it_is_given(soc):
    run, _ = run_of((4, *CHARGE), (72, *REST))
    (tracker := Tracker(TANK)).tell(soc, 0.1)
    assert tracker.step(run[after(6)][:6]).soc[0] == pytest.approx(soc, abs=0.005)


def test_a_restart_does_not_move_a_soc_that_was_unsure():
    run, _ = run_of((4, *CHARGE), (72, *REST))
    (old := Tracker(TANK)).step(run[: 6 * ROWS_PER_HOUR])
    (new := Tracker(TANK)).resume([left := old.left[0]._replace(soc_std=0.15)], 0.0)
    found = new.step(run[after(6)][:24])
    assert found.soc == pytest.approx(left.soc, abs=0.005) and found.status[-1] == Status.DEGRADED


@pytest.mark.slow
def test_a_word_moves_the_soc_at_once_and_keeps_what_was_learnt():
    run, _ = run_of(*CYCLE)
    (tracker := Tracker(TANK)).step(run[: 14 * ROWS_PER_HOUR])
    learnt = tracker.learnt[0]
    tracker.tell(0.3, 0.01)
    found = tracker.forecast(tracker.tick + 1)
    assert found.soc[0] == pytest.approx(0.3, abs=1e-4) and found.overall["soc_std"][0] < 0.015
    np.testing.assert_array_equal(tracker.learnt[0].mean, learnt.mean)
    for bad in ((1.2,), (np.nan,), (0.5, 0.0), (0.5, 0.02, 1)):
        with pytest.raises(ValueError, match=r"SOC|module"):
            tracker.tell(*bad)


@pytest.mark.slow
def test_a_given_start_outlasts_an_outlet_that_is_still_cold_and_yields_aloud_to_warm_water():
    run, truth = run_of((5, *CHARGE), (2, *DISCHARGE))
    told = revised(TANK, "", filter={"start_soc": truth[after(5)][0]})
    assert run.values[after(5)][0, 2] < 272.5
    assert abs(Tracker(told).step(run[after(5)]).soc - truth[after(5)]).max() < 0.04
    vague = Tracker(revised(told, "", filter={"start_soc_std": 0.1})).step(run[after(5)])
    assert abs(vague.soc - truth[after(5)]).max() < 0.1

    (tracker := Tracker(told)).step(Samples.at_times(np.arange(3.0), np.tile([0.3, 285.0, 285.1], (3, 1)), 0))
    assert [change[1:] for change in tracker.changes] == [(0, None, "soc", told.filter.start_soc, 0.0)]


@pytest.mark.slow
def test_the_limit_on_soc_std_is_a_setting():
    run, _ = run_of((4, *CHARGE), (72, *REST))
    for limit in (0.02, 0.06):
        found = Tracker(revised(TANK, "", filter={"max_soc_std": limit})).step(run).modules[after(1), 0]
        assert 0 < np.mean(found["soc_std"] > limit) < 1
        assert (found["reasons"] == Reason.UNSURE * (found["soc_std"] > limit)).all()
        assert (found["status"] == Status.DEGRADED * (found["soc_std"] > limit)).all()


@pytest.mark.parametrize(("dies_h", "found_by_h"), [(2, 3), (5, 7.2)], ids=["in a flow", "in a rest"])
def test_a_dead_meter_is_found_by_the_pipes(dies_h, found_by_h):
    run, truth = run_of((4, *CHARGE), (3, *REST), (3, *DISCHARGE), (3, *REST))
    assert not Screen(TANK)(run).health.any()
    found = Tracker(TANK).step(altered(run, TANK, "flow", after(dies_h), 0.0))
    assert dies_h * ROWS_PER_HOUR < np.argmax(found.health[:, 0] == Health.DEAD) <= found_by_h * ROWS_PER_HOUR
    assert abs(found.soc - truth)[-1] > 0.2 and (found.status[after(found_by_h)] != Status.OK).all()
