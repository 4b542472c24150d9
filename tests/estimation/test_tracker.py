from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.status import Status
from tests.rigs import altered, known, one_module, simulate

PRESETS = pytest.mark.parametrize("preset", ["paper", "refined"])


@pytest.fixture(scope="module")
def in_one_block(noisy_run):
    """By preset and rate: a run with two stuck sensors, and its estimates."""

    @cache
    def filtered(preset, rate):
        config, run = one_module(preset), noisy_run.samples[450:570]
        samples = altered(run, config, "m1_tc3 f0", slice(20, 70), lambda values: values[0])
        return samples, Tracker(config, update_rate_hz=rate).step(samples)

    return filtered


@pytest.mark.slow
@settings(max_examples=10)
@given(
    cut=st.integers(0, 120), preset=st.sampled_from(["paper", "refined"]), rate=st.sampled_from([None, 1.0])
)
def test_blocks_forecasts_and_checkpoints_change_no_bit(in_one_block, cut, preset, rate):
    samples, expected = in_one_block(preset, rate)
    first, second = (Tracker(one_module(preset), update_rate_hz=rate) for _ in range(2))
    first.step(samples[:cut])
    if cut:
        first.forecast(first.tick + 30)
    second.restore(first.snapshot())
    rest = second.step(samples[cut:])
    assert rest.modules.tobytes() == expected.modules[cut:].tobytes()
    np.testing.assert_array_equal(rest.health, expected.health[cut:])


def test_a_snapshot_that_does_not_fit_changes_nothing(noisy_run):
    tracker = Tracker(one_module())
    tracker.step(noisy_run.samples[:10])
    spoilt = Tracker(one_module()).snapshot()
    spoilt["P"][0, 0] = np.nan
    for snapshot in (spoilt, Tracker(one_module("paper")).snapshot(), {}):
        with pytest.raises(ValueError, match="saved"):
            tracker.restore(snapshot)
    assert tracker.tick == 72
    assert tracker.fingerprint != Tracker(one_module(), ["f1"]).fingerprint


@PRESETS
def test_a_forecast_is_the_filters_own_prediction(noisy_run, preset):
    tracker = Tracker(one_module(preset))
    last = tracker.step(noisy_run.samples[:200])
    ahead = [tracker.forecast(tracker.tick + ticks).soc[0] for ticks in range(1, 81)]
    assert ahead[-1] - last.soc[-1] == pytest.approx(noisy_run.soc[209] - noisy_run.soc[199], rel=0.2)


@pytest.mark.slow
@PRESETS
def test_a_gap_widens_the_uncertainty_to_cover_what_was_missed(preset):
    config = known(one_module(preset, rig="ideal" if preset == "paper" else "realistic"))
    run = simulate(config, [(22, 297, 0.05), (75, 283, 0.05)])
    tracker = Tracker(config)
    before = tracker.step(run.samples[:200]).modules[-1, 0]
    across = tracker.forecast(run.samples.tick[300]).modules[0, 0]
    assert across["soc_std"] > 5 * before["soc_std"]
    assert 0.05 < abs(across["soc"] - run.soc[300]) < 3 * across["soc_std"]
    after = tracker.step(run.samples[300:])
    assert after.status[0] == Status.STARTING
    assert np.abs(after.soc - run.soc[300:])[after.status == Status.OK].max() < 0.03
    assert after.status[-1] == Status.OK


@cache
def two_melts(preset):
    config = known(one_module(preset, rig="ideal" if preset == "paper" else "realistic"))
    return config, simulate(config, [(40, 296, 0.04), (50, 282, 0.1), (110, 297, 0.03)])


@pytest.mark.slow
@PRESETS
@pytest.mark.parametrize("kept", [np.r_[300:2000], np.r_[0:200, 1100:2000]], ids=["start", "long gap"])
def test_a_melt_that_began_unseen_is_not_ok_until_it_is_known(preset, kept):
    config, run = two_melts(preset)
    estimates = Tracker(config).step(run.samples[kept])
    errors = np.abs(estimates.soc - run.soc[kept])
    assert errors.max() > 0.1
    assert errors[estimates.status == Status.OK].max() < 0.06
    assert estimates.status[-1] == Status.OK


@pytest.mark.slow
@PRESETS
def test_a_filter_that_is_no_longer_finite_starts_again(noisy_run, preset):
    tracker = Tracker(one_module(preset))
    tracker.step(noisy_run.samples[:1500])
    tracker._filters.state["P"][..., 7, 7] = np.nan
    after = tracker.step(noisy_run.samples[1500:])
    assert (after.modules["resets"] == 1).all()
    assert list(after.status[[0, -1]]) == [Status.STARTING, Status.OK]
    assert np.abs(after.soc - noisy_run.soc[1500:]).max() < 0.02


@pytest.mark.slow
def test_without_any_reading_it_stays_starting(noisy_run):
    config = known(one_module())
    estimates = Tracker(config).step(
        altered(noisy_run.samples[:600], config, " ".join(config.channels), slice(50), np.nan)
    )
    assert (estimates.status[:55] == Status.STARTING).all()
    assert (estimates.modules["soc_std"][:50] == 0.5).all()
    assert np.isfinite(estimates.soc).all()
    assert estimates.status[-1] == Status.OK


@PRESETS
def test_a_withheld_channel_is_used_for_nothing(preset):
    config = one_module(preset, count=2)
    samples = simulate(config, [(10, 300, 0.1)]).samples
    spoilt = altered(samples, config, "f1 m2_tc3", slice(None), lambda values: values[::-1] + 9)
    one, other = (Tracker(config, ["f1", "m2_tc3"]).step(run) for run in (samples, spoilt))
    assert one.modules.tobytes() == other.modules.tobytes()
    assert one.status[-1] == Status.OK
    with pytest.raises(InputError, match="did you mean m2_tc3"):
        Tracker(config, ["m2_tc33"])


def test_the_update_rate_thins_the_updates(noisy_run):
    config, samples = one_module("paper"), noisy_run.samples[:100]
    between = np.arange(100) % 10 > 0
    thinned = Tracker(config).step(altered(samples, config, " ".join(config.channels[2:]), between, np.nan))
    np.testing.assert_array_equal(Tracker(config, update_rate_hz=1).step(samples).soc, thinned.soc)
