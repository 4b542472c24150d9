"""The times to empty and full, against the fine plant run on at the same inputs."""

from functools import cache

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import IDEAL
from estimator_core import Grid, ModuleParameters, Plant, SeriesFilter, in_series
from tests.rigs import known, one_module, simulate

PLANT_GRID = Grid(nx=18, ny=10)


@cache
def true_times_s(start_K, inlet_K, flow_kg_s, seconds, **keys):
    p = ModuleParameters(**keys)
    melt = Plant([p] * 4, start_K, PLANT_GRID).run(np.full(80 * seconds, inlet_K), flow_kg_s, 8).melt_fraction
    melt = np.column_stack([melt, melt.mean(axis=1)])
    done = melt > 0.95 if inlet_K > start_K else melt < 0.05
    return np.where(done.any(axis=0), 0.1 * done.argmax(axis=0), np.nan)


def true_and_ours(start_K, inlet_K, flow_kg_s, seconds, preset="refined", **keys):
    """Four modules and the whole store: when each is done, and our times in the first second."""
    p, readings = ModuleParameters(**keys), np.full((2, 26), float(start_K))
    readings[:, :2] = flow_kg_s, inlet_K
    result = SeriesFilter(in_series([p] * 4), preset, method="model").step([0, 1], readings)
    toward, away = ("time_to_empty_s", "time_to_full_s")[:: 1 if inlet_K > start_K else -1]
    assert not (result.modules[away] > 0).any()
    ours_s = np.append(result.modules[toward][-1], result.overall[toward][-1])
    return true_times_s(start_K, inlet_K, flow_kg_s, seconds, **keys), ours_s


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["paper", "refined"])
@pytest.mark.parametrize(
    ("start_K", "inlet_K", "flow_kg_s", "seconds"),
    [(282, 300, 0.1, 90), (282, 304, 0.02, 200), (300, 280, 0.05, 150), (282, 293.5, 0.05, 450)],
)
def test_every_module_of_a_string_and_the_whole(start_K, inlet_K, flow_kg_s, seconds, preset):
    true_s, ours_s = true_and_ours(start_K, inlet_K, flow_kg_s, seconds, preset)
    assert (np.abs(ours_s - true_s) <= 0.1 * true_s + 2).all(), (true_s, ours_s)


@pytest.mark.slow
def test_a_sharp_wax_with_hysteresis_and_a_housing():
    keys = {"melting_width_K": 0.5, "hysteresis_K": 1.5, "housing_J_K": 300, "flow_exponent": 0.5}
    for start_K, inlet_K in ((284, 296), (296, 283)):
        true_s, ours_s = true_and_ours(start_K, inlet_K, 0.04, 260, **keys)
        assert (np.abs(ours_s - true_s) <= 0.1 * true_s + 2).all(), (true_s, ours_s)


@pytest.mark.slow
@pytest.mark.parametrize(("inlet_K", "flow_kg_s"), [(292.0, 0.1), (300.0, 0.0)])
def test_never_with_an_inlet_inside_the_melt_or_no_flow(inlet_K, flow_kg_s):
    true_s, ours_s = true_and_ours(282, inlet_K, flow_kg_s, 300)
    assert np.isnan(true_s).all() and np.isnan(ours_s).all()


@pytest.mark.slow
def test_the_times_count_down_and_follow_a_change_of_the_inputs_within_a_second():
    config = known(one_module(count=2))
    samples, truth, _ = simulate(
        config, [(5, 282, 0.05), (20, 297, 0.05), (60, 303, 0.1), (5, 303, 0)], IDEAL
    )
    found, time_s = Tracker(config).step(samples), samples.time_s
    ours_s, done_s = (
        found.modules["time_to_empty_s"][:, 1],
        time_s[np.argmax(truth.melt_fraction[:, 1] > 0.95)],
    )
    assert np.isnan(ours_s[time_s < 5]).all() and (ours_s[(time_s > 6) & (time_s < 25)] > 30).all()
    left_s = np.maximum(done_s - time_s, 0)
    assert (np.abs(ours_s - left_s) <= 0.1 * left_s + 2)[time_s > 26].all()
    assert ours_s[-1] == found.overall["time_to_empty_s"][-1] == 0


@pytest.mark.long
def test_downstream_modules_of_an_independent_plant(outside_data):
    run = Samples.join(list(read_run([outside_data / "flawed-rigs" / "steady-melt.csv"], Config())))
    ours_s = Tracker(Config()).step(run[run.time_s <= 50]).modules["time_to_empty_s"][-1, 2:]
    assert (np.abs(ours_s - [90, 109]) <= np.array([9, 10.9]) + 2).all()
