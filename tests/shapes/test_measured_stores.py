"""The ice tank and the packed bed, as measured; and `fit` on a measured SOC."""

import numpy as np
import pytest

from daq_service.commands.tuning import fit
from daq_service.config import load_config
from daq_service.errors import InputError
from daq_service.studies.validation.results import rms
from tests.benchmarks.measured import ICE_RUNS, ICE_TANK, bed_temperatures_K, ice_errors, ice_run

pytestmark = pytest.mark.long

# The end of the published melt.
BED_MOLTEN_K = 334.15


def test_the_ice_tank_is_followed_better_than_by_the_published_model(outside_data):
    config = load_config(ICE_TANK)
    runs = [ice_errors(config, *ice_run(outside_data, *run)) for run in ICE_RUNS.items()]
    assert np.mean([rms(errors) for errors, _ in runs]) < 0.048
    for errors, found in runs:
        assert np.mean(np.abs(errors) <= 3 * found.overall["soc_std"]) > 0.9
        assert not found.health.any()


@pytest.mark.parametrize("name", ICE_RUNS)
def test_a_start_that_is_far_off_is_pulled_back_and_never_marked_ok(outside_data, name):
    errors, found = ice_errors(load_config(ICE_TANK), *ice_run(outside_data, name, ICE_RUNS[name]), 0.3, 0.3)
    assert abs(errors[-1]) < 0.2 and (np.abs(errors) <= 3 * found.overall["soc_std"]).all()
    assert found.status.all()


def test_the_packed_beds_withheld_wax_lags_the_water_as_measured_until_it_has_melted(outside_data):
    """Conduction and latent heat set that lag. When it ends depends on a convection that is not given."""
    for wax_K, ours_K, water_K in bed_temperatures_K(outside_data):
        unmelted = wax_K < BED_MOLTEN_K
        assert rms((ours_K - wax_K)[unmelted]) < rms((water_K - wax_K)[unmelted]) / 2
        assert rms(ours_K - wax_K) < rms(water_K - wax_K)


def test_fit_sizes_a_tank_that_was_configured_too_small(outside_data, tmp_path):
    small, log = tmp_path / "small.toml", outside_data / "ice-tank" / "discharging1.csv"
    drawn = ICE_TANK.read_text().partition("[modules.std]")[0]
    small.write_text(
        drawn.replace("storage_m3 = 3.105", "storage_m3 = 2.3").replace("std = 0.12", "std = 0.02")
    )
    with pytest.raises(InputError, match=r"no column .ice"):
        fit([log], tmp_path / "sized.toml", small, soc_column="ice")
    fit([log], tmp_path / "sized.toml", small, soc_column="soc")
    sized = load_config(tmp_path / "sized.toml")
    assert sized.filter.start_soc is None
    assert sized.modules[0].latent_heat_J_kg == 333_550
    # In this run the fluid's heat is 0.96 times the ice's, and the configured gain is 0.92.
    assert 2.3 * sized.modules[0].amount_factor == pytest.approx(3.105 * 0.96 * 0.92, rel=0.1)
    before, after = (
        rms(ice_errors(c, *ice_run(outside_data, log.stem, 0))[0]) for c in (load_config(small), sized)
    )
    assert after < min(0.05, before / 2)
