"""The simulated rig, for stores other than the reference plate."""

import numpy as np
import pytest

from daq_service.sources.simulated.drawing import draw
from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.sources.simulated.sampling import usual_period_ticks
from daq_service.studies.validation.trials import MeltCounter
from estimator_core import Grid
from tests.stores import STORES, store_config

SMALL = Grid(nx=4, ny=8)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORES)
def test_the_schedule_melts_each_store_twice_within_its_limits(name):
    config = store_config(name, inside=True, seed=1)
    rig = SimulatedRig(config, grid=SMALL)
    samples, truth, _ = rig.run(round(900 * 80 * rig.scale.time), 8 * usual_period_ticks(config))
    assert MeltCounter(1).fewest(truth.melt_fraction)[-1] >= 2
    flow_kg_s, core_K = samples.values[:, 0], samples.values[:, config.channels.index("core")]
    assert config.modules[0].reference_flow_kg_s < flow_kg_s.max() < config.limits.max_flow_kg_s
    assert np.corrcoef(core_K, truth.stored_J[:, 0])[0, 1] > 0.7


@pytest.mark.slow
def test_rare_samples_show_the_same_run_as_every_tick():
    config = store_config("two streams", rig="ideal")
    every_tick, rare = (SimulatedRig(config).run(60_000, every) for every in (1, 1000))
    np.testing.assert_array_equal(rare.samples.tick, every_tick.samples.tick[::1000])
    assert np.ptp(rare.soc) > 0.1
    assert np.abs(rare.soc - every_tick.soc[::1000]).max() < 0.001


def test_an_input_that_is_held_is_the_same_input_repeated():
    config, inlet_K = store_config("two streams", rig="ideal"), np.array([300.0, 285.0, 295.0])
    held = SimulatedRig(config).drive(inlet_K, np.full(3, 0.1), 700, hold=3000)
    repeated = SimulatedRig(config).drive(inlet_K.repeat(3000), np.full(9000, 0.1), 700)
    np.testing.assert_array_equal(held.soc, repeated.soc)
    np.testing.assert_array_equal(held.samples.values, repeated.samples.values)


def test_a_lead_in_melts_a_slow_store_part_of_the_way():
    rig = SimulatedRig(store_config("ice on coil"), schedule="mid-melt-flow", grid=SMALL)
    assert rig.run(1).truth.melt_fraction[0, 0] == pytest.approx(rig.schedule.initial_melt, abs=0.01)


def test_water_keeps_its_curve_and_its_sensors_stay_physical_while_its_masses_grow():
    config = store_config("ice on coil", seed=1)
    drawn = draw(config, FLAWED)
    assert (drawn.modules[0].curve, drawn.modules[0].melting_point_K) == (None, 273.15)
    assert drawn.modules[0].housing_J_K > 100 * FLAWED.housing_J_K
    assert 0 < drawn.lags_s.max() < FLAWED.water_lag_s
    assert draw(store_config("hot bed", seed=1), FLAWED).modules[0].curve is not None


def test_an_own_network_lacks_the_material_that_was_drawn():
    config = store_config("two streams", seed=1)
    drawn = draw(config, FLAWED)
    given_kg, true_kg = (
        sum(node.material_kg or 0 for node in p.network.nodes) for p in (config.modules[0], drawn.modules[0])
    )
    assert true_kg / given_kg == pytest.approx(drawn.wax_shares[0])
    assert drawn.wax_shares[0] < 0.99
