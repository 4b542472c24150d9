"""The refined model against the fine plant."""

from dataclasses import replace

import numpy as np
import pytest

from estimator_core import ModuleParameters, Plant, Sensor, SeriesFilter, in_series
from tests.rigs import UNTIDY


def run_model(p, inlet_K, flow_kg_s, start_K):
    readings = np.full((len(inlet_K), 8), float(start_K))
    readings[:, 0], readings[:, 1] = flow_kg_s, inlet_K
    return SeriesFilter(in_series([p]), method="model").step(np.arange(len(inlet_K)), readings).modules[:, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("flow_kg_s", "leeway"), [(0.02, 2), (0.15, 1)])
def test_the_refined_model_alone_follows_the_plant(flow_kg_s, leeway):
    """At low flow the melt front runs along the module, which three columns see only roughly."""
    inlet_K = np.repeat([302.0, 280.0], 4000)
    truth, ours = Plant([UNTIDY], 284).run(inlet_K, flow_kg_s), run_model(UNTIDY, inlet_K, flow_kg_s, 284)
    assert np.ptp(truth.soc) > 0.4
    assert np.abs(ours["soc"] - truth.soc[:, 0]).max() < 0.012 * leeway
    assert np.abs(ours["melt_fraction"] - truth.melt_fraction[:, 0]).max() < 0.015 * leeway
    assert np.abs(ours["stored_J"] - truth.stored_J[:, 0]).max() < 300 * leeway
    assert np.sqrt(np.mean((ours["tc3_K"] - truth.plate_K[:, 0, 1]) ** 2)) < 0.2 * leeway


@pytest.mark.parametrize("width_K", [8, 0.5])
def test_the_refined_model_conserves_energy_however_sharp_the_melt(width_K):
    p = ModuleParameters(melting_width_K=width_K, hysteresis_K=0.5)
    ours = run_model(p, np.full(3000, 305.0), 0.1, 282)
    given_J = 0.1 * p.water_specific_heat_J_kgK * (305 - ours["outlet_K"][1:]).sum() * 0.0125
    assert ours["stored_J"][-1] - ours["stored_J"][0] == pytest.approx(given_J, rel=1e-9)


def test_a_standing_pipe_lags_the_module_and_changes_nothing_else():
    inlet_K, flow_kg_s = np.full(1600, 300.0), np.repeat([0.1, 0.0], 800)
    plain, piped = (
        run_model(ModuleParameters(pipe_lag_s=lag_s), inlet_K, flow_kg_s, 282) for lag_s in (0, 10)
    )
    np.testing.assert_array_equal(piped["soc"], plain["soc"])
    np.testing.assert_array_equal(piped["outlet_K"][:800], plain["outlet_K"][:800])
    ahead_K = plain["outlet_K"][800:] - piped["outlet_K"][800:]
    assert ahead_K.min() < -3
    assert piped["outlet_K"][-1] - piped["outlet_K"][800] == pytest.approx(
        np.trapezoid(ahead_K, dx=0.0125) / 10, rel=0.01
    )


def test_the_heat_rate_of_a_lagging_inlet_does_not_jump_at_an_update():
    ticks = np.arange(800)
    readings = np.column_stack([np.full(800, 0.1), 280 + ticks / 80, *[np.full(800, 280.0)] * 6])
    wired = [replace(module, inlet=Sensor(1, lag_s=1.5)) for module in in_series([ModuleParameters()])]
    heat_W = SeriesFilter(wired, method="model").step(ticks, readings).modules["heat_W"][160:, 0]
    assert np.abs(np.diff(heat_W)).max() < 0.002 * heat_W.max()


@pytest.mark.slow
@pytest.mark.parametrize("kept", [slice(1), slice(3, 4), slice(1, None)], ids=["outlet", "tc3", "plate"])
def test_a_few_thermocouples_are_enough(kept):
    p, inlet_K = ModuleParameters(), np.repeat([282.0, 300.0], [400, 4000])
    truth = Plant([p], 282).run(inlet_K, 0.05, every=8)
    water_K = np.column_stack([inlet_K[::8], truth.temperatures_K[:, 0, 0, -1]])
    readings = np.column_stack([np.full(550, 0.05), water_K, truth.plate_K[:, 0, [0, 0, 1, 2, 2]]])
    wired = [replace(module, sensors=module.sensors[kept]) for module in in_series([p])]
    ours = SeriesFilter(wired).step(8 * np.arange(550), readings).modules[:, 0]
    errors = np.abs(ours["soc"] - truth.soc[:, 0])
    assert errors.max() < 0.04
    assert (errors < 3 * ours["soc_std"]).all()
