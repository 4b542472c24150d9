"""The heat meter, on readings whose sum is known."""

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sources.simulated.imperfections import IDEAL
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.studies.heat_meter import HeatMeter
from estimator_core import Grid
from tests.ported import battery, ice_bank

ICE_J = 999.8 * 333_550
CHARGE = {"flow": 0.5, "inlet": 268.0, "outlet": 271.0, "room": 293.15}
# In each row of an hour.
CHARGED = 0.5 * 3850 * 3 * 3600 / ICE_J


def hourly(config, rows=5, **readings):
    values = np.column_stack([np.full(rows, readings.get(name, np.nan)) for name in config.channels])
    return Samples.at_times(3600.0 * np.arange(rows), values, 0.0)


def test_it_sums_the_fluids_heat_less_the_loss():
    config = ice_bank(ambient_W_K=5.0)
    soc = HeatMeter(config, 0.1).step(hourly(config, **CHARGE)).soc
    assert soc == pytest.approx(0.1 + np.arange(5) * (CHARGED - 5 * 20 * 3600 / ICE_J))


def test_it_takes_the_calibration_and_counts_nothing_at_rest():
    config = revised(
        ice_bank(), "test", filter={"flow_gain": 1.1}, thermocouples={"inlet": {"offset_K": 1.0}}
    )
    soc = HeatMeter(config, 0).step(hourly(config, 3, **CHARGE | {"flow": [0.5, 0.01, 0]})).soc
    assert soc == pytest.approx([0, *[1.1 * 4 / 3 * CHARGED / 2] * 2])


def test_it_stops_at_full_and_falls_from_there_when_the_flow_is_reversed():
    samples = hourly(ice_bank(), **CHARGE | {"flow": [0.5, 0.5, 0.5, -0.5, -0.5]})
    assert HeatMeter(ice_bank(), 0.99).step(samples).soc == pytest.approx([0.99, 1, 1, 1, 1 - CHARGED])


def test_it_holds_a_reading_that_is_missing_or_out_of_range_even_between_blocks():
    samples = hourly(ice_bank(), flow=0.5, inlet=268.0, outlet=[np.nan, 271, np.nan, OPEN_CIRCUIT_K, 271])
    meter = HeatMeter(ice_bank(), 0)
    soc = np.concatenate([meter.step(samples[rows]).soc for rows in (slice(3), slice(0), slice(3, 5))])
    assert soc == pytest.approx(CHARGED * np.array([0, 0.5, 1.5, 2.5, 3.5]))


def test_a_reading_that_comes_only_on_change_counts_from_its_own_time():
    config = revised(ice_bank(), "test", limits={"on_change": True})
    samples = hourly(config, 3, **CHARGE | {"flow": [0, 0.5, np.nan]})
    assert HeatMeter(config, 0).step(samples).soc == pytest.approx([0, 0, CHARGED])


def test_a_module_whose_outlet_nothing_reads_has_no_soc():
    first = {"name": "a", "inlet": "a_in", "tc3": ["a_wall"]}
    config = Config(modules=[first, {"name": "b", "inlet": "b_in", "tc3": ["b_wall"]}])
    found = HeatMeter(config, 0.5).step(hourly(config, 2, flow=0.1, a_in=290.0, b_in=290.0))
    np.testing.assert_array_equal(found.modules[-1], [0.5, np.nan])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("config", "schedule", "seconds"), [(Config(), "gentle", 200), (battery(), "household", 2e5)]
)
def test_it_follows_each_module_of_an_ideal_plant(config, schedule, seconds):
    rig = SimulatedRig(config, IDEAL, schedule=schedule, grid=Grid(nx=4, ny=8))
    samples, truth, soc = rig.run(round(80 * seconds), round(80 * seconds / 16_000))
    found = HeatMeter(config, truth.soc[0]).step(samples)
    assert np.ptp(soc) > 0.5
    # It takes what warms the metal and the fluid for the material's.
    assert np.abs(found.modules - truth.soc).max() < 0.15
    assert np.corrcoef(found.soc, soc)[0, 1] > 0.995
