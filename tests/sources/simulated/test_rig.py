"""Each flaw of the simulated rig against what it should do to the readings, and the schedules."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from daq_service.samples import Samples
from daq_service.sources.simulated.drawing import draw
from daq_service.sources.simulated.imperfections import FLAWED, IDEAL, Imperfections
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.sources.simulated.waxes import FAMILIES, draw_wax
from estimator_core import Grid, ModuleParameters
from estimator_core.plant.schedule import Kind, Schedule
from tests.rigs import one_module, simulate

CONFIG = one_module(seed=1)
FLOW, INLET, OUTLET, TC2A, TC2B = (
    CONFIG.channels.index(n) for n in ("flow", "f0", "f1", "m1_tc2a", "m1_tc2b")
)


def effect(flaws, spells, every=1, without=IDEAL):
    """What the flaws drew, and what they add to the readings. The noise is the same, and cancels."""
    flawed, plain = (simulate(CONFIG, spells, chosen, every).samples for chosen in (flaws, without))
    return draw(CONFIG, flaws), flawed.time_s, flawed.values - plain.values


@pytest.mark.parametrize("every", [1, 8, 40])
def test_a_lag_answers_a_step_with_an_exponential_at_any_rate(every):
    drawn, time_s, added = effect(Imperfections(water_lag_s=1.5), [(1.1, 282, 0.1), (5, 292, 0.1)], every)
    lag_s, after = drawn.lags_s[INLET - 1], time_s > 1.1
    assert lag_s > 0.3
    # The step falls between two ticks.
    assert added[after, INLET] == pytest.approx(-10 * np.exp(-(time_s[after] - 1.1 + 0.0125) / lag_s))
    assert not added[:, TC2A].any()


def test_hum_is_one_line_at_the_alias_of_the_mains_and_only_at_the_full_rate():
    drawn, _, added = effect(Imperfections(hum_K=0.2), [(100, 282, 0)])
    spectrum = np.abs(np.fft.rfft(added[:, 1:] * np.hanning(8000)[:, None], 80_000, axis=0)) / 2000
    assert spectrum.argmax(axis=0) / 1000 == pytest.approx(80 - drawn.mains_hz, abs=0.002)
    assert spectrum.max(axis=0) == pytest.approx(drawn.hum_K, rel=0.01)
    assert not effect(Imperfections(hum_K=0.2), [(10, 282, 0)], every=8)[2].any()


@pytest.mark.slow
def test_the_cold_junction_swings_all_thermocouples_together():
    rig, plain = (
        SimulatedRig(CONFIG, flaws, grid=Grid()) for flaws in (Imperfections(junction_K=0.4), IDEAL)
    )
    ticks = round(80 * rig.drawn.junction_period_s)
    added = rig.run(ticks, 80).samples.values - plain.run(ticks, 80).samples.values
    assert np.ptp(added[:, 1:], axis=1).max() < 1e-9
    assert np.ptp(added[:, INLET]) == pytest.approx(2 * rig.drawn.junction_K, rel=1e-3)
    assert not added[:, FLOW].any()


def test_a_misplaced_sensor_is_off_by_the_slope_along_the_plate():
    spells, points = [(20, 302, 0.02)], Imperfections(point_sensors=True)
    drawn, _, added = effect(Imperfections(misplacement_m=0.007), spells, without=points)
    plate_K = simulate(CONFIG, spells, points, 1).truth.temperatures_K[-1, 0, 1]
    slope_K_m = (plate_K[4] - plate_K[2]) / (2 * 0.15 / 21)
    pair = np.array([TC2A, TC2B])
    assert added[-1, pair] == pytest.approx(slope_K_m * drawn.misplacements_m[pair - 1], rel=0.1)


def test_the_meter_has_its_gain_and_misses_a_leak():
    flaws = Imperfections(flow_gain_share=0.03, leak_kg_s=1e-4)
    drawn, run = draw(CONFIG, flaws), simulate(CONFIG, [(10, 292, 0), (1, 292, 0.1)], flaws)
    assert run.samples.values[[99, -1], FLOW] == pytest.approx([0, 0.1 * drawn.flow_gain])
    assert run.truth.water_J[100, 0] == pytest.approx(drawn.leak_kg_s * 4185.6 * 10 * 10, rel=0.01)
    assert drawn.leak_kg_s > 0


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 8])
def test_how_a_run_is_cut_into_calls_changes_no_bit(every):
    config = one_module(seed=3, rig="flawed", count=2)
    whole, rig = SimulatedRig(config, schedule="hard").run(8000, every), SimulatedRig(config, schedule="hard")
    parts = [rig.run(ticks, every) for ticks in (1, 3, 0, 13, 4000, 3983)]
    joined = Samples.join([part.samples for part in parts])
    np.testing.assert_array_equal(joined.tick, whole.samples.tick)
    np.testing.assert_array_equal(joined.values, whole.samples.values)
    np.testing.assert_array_equal(np.concatenate([part.soc for part in parts]), whole.soc)


def test_a_flaw_draws_the_same_alone_as_among_the_others():
    together = draw(CONFIG, FLAWED)
    np.testing.assert_array_equal(draw(CONFIG, Imperfections(hum_K=0.2)).hum_K, together.hum_K)
    assert draw(CONFIG, replace(IDEAL, wax_families=FAMILIES)).modules[0].curve == together.modules[0].curve


def test_a_seed_keeps_its_realistic_rig():
    rig = SimulatedRig(one_module(seed=3))
    assert [rig.modules[0].convection_W_m2K, rig.offsets_K[0]] == pytest.approx(
        [5635.42, -0.204157], rel=1e-5
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_a_drawn_wax_is_a_valid_table_near_the_configured_melt(family):
    for seed in range(20):
        wax = draw_wax(family, np.random.default_rng(seed))
        p = ModuleParameters.model_validate(wax.put_in(ModuleParameters()).model_dump())
        peaks = np.diff([p.curve.melting, p.curve.freezing])
        melts_K, freezes_K = peaks @ np.array(p.curve.temperature_K[1:])
        assert abs((melts_K + freezes_K) / 2 - 289.5) < 2.52
        assert -1e-9 < melts_K - freezes_K < 1.51


@pytest.mark.slow
@pytest.mark.parametrize("schedule", ["mid-melt-rest", "mid-melt-flow"])
@pytest.mark.parametrize("seed", range(4))
def test_a_start_in_mid_melt_is_in_the_melt_of_the_true_wax(schedule, seed):
    rig = SimulatedRig(one_module(seed=seed, rig="flawed", count=2), schedule=schedule)
    samples, truth, _ = rig.run(1)
    assert truth.melt_fraction.mean() == pytest.approx(rig.schedule.initial_melt, abs=0.05)
    assert (samples.values[0, FLOW] > 0.01) == (schedule == "mid-melt-flow")


@pytest.mark.slow
@pytest.mark.parametrize("kind", get_args(Kind))
def test_a_schedule_moves_with_the_modules_temperatures(kind):
    warmer = ModuleParameters(melting_point_K=329.5, soc_full_K=318, soc_empty_K=348)
    (inlet_K, flow_kg_s), (warmer_K, same_kg_s) = (
        Schedule(p, np.random.default_rng(0), kind).take(80_000) for p in (ModuleParameters(), warmer)
    )
    np.testing.assert_allclose(warmer_K, inlet_K + 40)
    np.testing.assert_array_equal(same_kg_s, flow_kg_s)
    if kind not in ("fortnight", "household", "cycles"):
        assert 278 < inlet_K.min() < 289.5 < inlet_K.max() < 308


@pytest.mark.slow
def test_a_week_rests_for_most_of_its_hours():
    schedule = Schedule(ModuleParameters(), np.random.default_rng(0), "week")
    flowing = [schedule.take(80 * 3600)[1].any() for _ in range(24)]
    assert 2 < sum(flowing) < 12
