"""One run, spoilt in one way at a time: what is flagged, when, and what becomes of the estimate."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.screening import Screen
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sources.simulated.imperfections import REALISTIC
from daq_service.status import Health, Status
from tests.estimation.branching import Branching
from tests.rigs import altered, known, one_module, simulate
from tests.tiers import long_cases

CONFIG = known(one_module())
PRESETS = pytest.mark.parametrize("preset", ["paper", "refined"])


@pytest.fixture(scope="module")
def branches(noisy_run):
    return {name: Branching(known(one_module(name)), noisy_run.samples) for name in ("paper", "refined")}


@pytest.fixture
def refined(branches):
    return branches["refined"]


def flagged(estimates, channel):
    """The kinds of fault, and the first and last rows that show one. No other channel may be blamed."""
    column = CONFIG.channels.index(channel)
    assert not np.delete(estimates.health, column, axis=1).any()
    rows = np.flatnonzero(estimates.health[:, column])
    assert (estimates.status[rows] == Status.DEGRADED).all()
    return set(estimates.health[rows, column]), rows[0], rows[-1]


def error(estimates, run):
    return np.abs(estimates.modules["soc"] - run.truth.soc)[:, 0]


@pytest.mark.slow
@PRESETS
@pytest.mark.parametrize(
    ("channel", "value", "fault"),
    [
        ("m1_tc3", np.nan, Health.MISSING),
        ("m1_tc2a", OPEN_CIRCUIT_K, Health.OPEN),
        ("f1", np.inf, Health.OPEN),
        ("m1_tc4b", 450.0, Health.OUT_OF_RANGE),
        ("f0", OPEN_CIRCUIT_K, Health.OPEN),
        ("flow", np.nan, Health.MISSING),
        ("flow", -0.2, Health.REVERSED),
        ("flow", -0.3, Health.OUT_OF_RANGE),
    ],
)
def test_a_plain_fault_is_flagged_at_once_and_is_as_good_as_no_reading(
    noisy_run, branches, preset, channel, value, fault
):
    run = noisy_run.samples[:300]
    spoilt, absent = (
        branches[preset].step(altered(run, CONFIG, channel, slice(200, 250), v)) for v in (value, np.nan)
    )
    assert flagged(spoilt, channel) == ({fault}, 200, 258)
    np.testing.assert_array_equal(spoilt.soc, absent.soc)
    assert (spoilt.status[259:] == Status.OK).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "start"), [("m1_tc3", 200), ("f0", 200), ("f1", 200), ("flow", 200), ("flow", 700)]
)
def test_a_stuck_signal(noisy_run, refined, channel, start):
    samples = altered(
        noisy_run.samples[:800], CONFIG, channel, slice(start, start + 60), lambda values: values[0]
    )
    assert flagged(refined.step(samples), channel) == ({Health.STUCK}, start + 15, start + 68)


def test_a_thermocouple_that_was_stuck_from_the_start(noisy_run):
    estimates = Tracker(CONFIG).step(altered(noisy_run.samples[:200], CONFIG, "m1_tc3", slice(None), 282.0))
    assert (estimates.health[80:, CONFIG.channels.index("m1_tc3")] == Health.STUCK).all()


@pytest.mark.slow
@PRESETS
@pytest.mark.parametrize(("channel", "delay"), [("m1_tc3", 0), ("f1", 1), ("f0", 1)])
@pytest.mark.parametrize("size_K", [-6, 25])
def test_a_spike_never_reaches_the_filter(noisy_run, branches, preset, channel, delay, size_K):
    run = noisy_run.samples[:300]
    spiked = branches[preset].step(altered(run, CONFIG, channel, 200, lambda value: value + size_K))
    assert flagged(spiked, channel) == ({Health.SPIKING}, 200 + delay, 210)
    assert np.abs(spiked.soc - branches[preset].step(run).soc).max() < 2e-3


def test_a_spike_on_every_channel_at_once(noisy_run, refined):
    run = noisy_run.samples[:300]
    spiked = refined.step(altered(run, CONFIG, " ".join(CONFIG.channels[3:]), 200, lambda value: value + 20))
    assert (spiked.status[201:210] == Status.DEGRADED).all()
    assert np.abs(spiked.soc - refined.step(run).soc).max() < 1e-3


@pytest.mark.slow
@PRESETS
def test_a_meter_that_reads_nothing_while_water_flows(noisy_run, preset):
    config, noise = known(one_module(preset)), np.random.default_rng(0).normal(0, 0.001, 500)
    estimates = Tracker(config).step(altered(noisy_run.samples[:1000], config, "flow", slice(0, 500), noise))
    dead = np.flatnonzero(estimates.health[:, 0] == Health.DEAD)
    assert dead[0] < 200
    assert dead[-1] < 810
    assert estimates.status[-1] == Status.OK


@pytest.mark.slow
def test_the_refined_filter_follows_a_lost_inlet_through_the_other_sensors(noisy_run, refined):
    estimates = refined.step(altered(noisy_run.samples, CONFIG, "f0", slice(600, None), np.nan))
    assert flagged(estimates, "f0") == ({Health.MISSING}, 600, 1599)
    assert error(estimates, noisy_run).max() < 0.03


@cache
def three_spells():
    run = simulate(CONFIG, [(40, 299, 0.08), (50, 284, 0.05), (30, 294, 0.05)])
    return run, Branching(CONFIG, run.samples)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "rate_K_s"), [("m1_tc3", 0.05), ("f0", 0.3), *long_cases(("m1_tc2a", -0.2), ("f1", 0.1))]
)
def test_a_drifting_thermocouple_is_set_aside_and_taken_back(channel, rate_K_s):
    run, refined = three_spells()
    drift_K = rate_K_s * np.minimum(np.arange(500), np.arange(500, 0, -1) * 10) / 10
    estimates = refined.step(altered(run.samples, CONFIG, channel, slice(400, 900), lambda v: v + drift_K))
    faults, first, last = flagged(estimates, channel)
    assert faults == {Health.DRIFTING}
    assert abs(drift_K[first - 400]) <= 3
    assert last < 1000
    assert estimates.status[-1] == Status.OK
    assert error(estimates, run)[400:].max() < {"f0": 0.07, "f1": 0.04}.get(channel, 0.015)
    assert (error(estimates, run) < 3 * estimates.modules["soc_std"][:, 0]).all()


@pytest.mark.slow
def test_a_detached_thermocouple_stays_out(noisy_run, refined):
    samples = altered(
        noisy_run.samples,
        CONFIG,
        "m1_tc4a",
        slice(850, None),
        lambda v: np.random.default_rng(0).normal(296, 0.08, len(v)),
    )
    estimates = refined.step(samples)
    assert (estimates.health[850:, CONFIG.channels.index("m1_tc4a")] > Health.WITHHELD).all()
    assert error(estimates, noisy_run)[600:].max() < 0.008


@pytest.mark.parametrize("channels", ["m1_tc2a", "m1_tc2a m1_tc2b"])
def test_an_upstream_end_that_cools_in_standing_water_is_not_blamed(noisy_run, refined, channels):
    cooling_K = np.linspace(0, 2, 250)
    samples = altered(noisy_run.samples[:800], CONFIG, channels, slice(550, 800), lambda v: v - cooling_K)
    assert not refined.step(samples).health.any()


@pytest.mark.long
@pytest.mark.parametrize("start_K", [289.5, 299.0])
def test_a_leak_that_the_meter_cannot_see_is_followed(start_K):
    leaking = replace(REALISTIC, leak_kg_s=1e-3)
    run = simulate(CONFIG, [(15, start_K, 0.1), (200, 279, 0)], leaking, initial_K=start_K)
    estimates = Tracker(CONFIG).step(run.samples)
    assert run.truth.plate_K[-1, 0, 0] < run.truth.plate_K[-1, 0, 2] - 0.2
    assert not estimates.health.any()
    assert error(estimates, run).max() < max(0.02, 3 * estimates.modules["soc_std"][-1, 0])


def test_a_thermocouple_that_drifts_in_standing_water_is_still_found(noisy_run, refined):
    drift_K = np.linspace(0, 2, 250)
    samples = altered(noisy_run.samples[:800], CONFIG, "m1_tc3", slice(550, 800), lambda v: v - drift_K)
    assert flagged(refined.step(samples), "m1_tc3")[0] == {Health.DRIFTING}


@pytest.mark.slow
def test_when_all_sensors_disagree_the_state_gives_way(noisy_run, refined):
    """As if the module had been swapped for a warmer one while the water stood."""
    samples = altered(
        noisy_run.samples, CONFIG, " ".join(CONFIG.channels[1:]), slice(1400, None), lambda v: v + 4
    )
    estimates = refined.step(samples)
    assert not estimates.health[1500:].any()
    assert estimates.modules["tc3_K"][-1, 0] == pytest.approx(noisy_run.truth.plate_K[-1, 0, 1] + 4, abs=0.3)
    assert (estimates.status[1420:] == Status.DEGRADED).all()


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 8, 80, 400])
@pytest.mark.parametrize("signal", ["noisy", "clean", "coarse"])
def test_hard_steps_raise_no_alarm_at_any_rate(every, signal):
    quiet = {name: {"variance_K2": 1e-6} for name in CONFIG.channels[1:]}
    config = CONFIG if signal == "noisy" else Config(modules=CONFIG.modules, thermocouples=quiet)
    spells = [
        (20, 307, 0.18),
        (25, 279, 0),
        (10, 279, 0.18),
        (5, 306, 0.01),
        (1, 306, 0.18),
        (25, 306, 0),
        (9, 279, 0.05),
    ]
    samples = simulate(config, spells, every=every).samples
    if signal != "noisy":
        samples.values[:, 0] = samples.values[:, 0].round(2)
        samples.values[:, 1:] = samples.values[:, 1:].round(2 if signal == "clean" else 1)
    assert not Screen(CONFIG)(samples).health.any()


@pytest.mark.long
@PRESETS
def test_the_real_run_raises_no_false_alarm(real_run, preset):
    config = Config(filter={"preset": preset})
    estimates = Tracker(config).step(Samples.join(list(read_run([real_run / "run.csv"], config))))
    assert not estimates.health.any()
    assert (estimates.status[10:] == Status.OK).all()
