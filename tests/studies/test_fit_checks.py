"""A measured SOC in a fit, and what a fit says of itself."""

import numpy as np
import pytest

from daq_service.commands.tuning import fit
from daq_service.config import load_config
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import open_samples
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.fitting.summary import verdicts
from daq_service.studies.validation.results import rms
from tests.estimation.test_energy_first import CHARGE, DISCHARGE, REST, TANK, after, run_of
from tests.rigs import one_module, simulate, with_wax
from tests.stores import ICE_ON_COIL

SHALLOW = ((7, *CHARGE), (3, *DISCHARGE), (8, *REST), (4, *CHARGE), (4, *DISCHARGE))


def said(result):
    return " ".join(words for _, words in verdicts(result))


@pytest.mark.long
def test_a_measured_soc_sizes_a_tank_and_water_keeps_its_latent_heat(tmp_path, capsys):
    run, truth = run_of(*SHALLOW, storage_m3=1.4 * ICE_ON_COIL["tubes"]["storage_m3"])
    with open_samples(tmp_path / "run.csv", TANK.quantities, ["gauge"]) as writer:
        writer.write(np.column_stack([run.time_s, run.values, truth]))
    write_config(TANK, tmp_path / "tank.toml", "")
    fit([tmp_path / "run.csv"], tmp_path / "new.toml", tmp_path / "tank.toml", soc_column="gauge")
    fitted, printed = load_config(tmp_path / "new.toml"), capsys.readouterr()
    tank = fitted.modules[0]
    assert (tank.latent_heat_J_kg, tank.curve, tank.level) == (TANK.modules[0].latent_heat_J_kg, None, None)
    assert abs(tank.amount_factor - 1.4) < min(0.14, 3 * tank.std["amount_factor"])
    assert rms(Tracker(fitted).step(run).soc - truth) < rms(Tracker(TANK).step(run).soc - truth) / 3
    assert "far from the configuration in amount_factor" in printed.err
    assert "is better: the RMS error in SOC" in printed.out and "not show a whole melt" in printed.out
    assert "far from the configuration" in (tmp_path / "new.toml").read_text()


@pytest.mark.long
def test_a_fit_that_does_not_hold_on_the_later_data_says_so():
    odd, usual = run_of((4, *CHARGE), count=3, length_m=25.0)[0], run_of((4, *CHARGE))[0]
    assert "NO BETTER" in said(fit_runs([odd, odd, usual], TANK, checks=True))


@pytest.mark.slow
def test_a_run_that_starts_in_mid_melt_and_never_shows_how_far_is_refused():
    with pytest.raises(InputError, match="give --start-soc"):
        fit_runs([run_of((5, *CHARGE), (8, *REST))[0][after(4.5)]], TANK)


@pytest.mark.slow
def test_a_measured_soc_of_the_whole_store_is_shared_out_among_its_modules():
    config = one_module(count=2)
    run, _, truth = simulate(with_wax(config, latent_heat_J_kg=205_000.0), [(45, 303, 0.04)])
    fitted = fit_runs([run], config, measured=[(run.time_s, truth)]).config
    errors = [rms(Tracker(one).step(run).soc - truth) for one in (config, fitted)]
    assert errors[1] < errors[0] / 2 and fitted.channels == config.channels


@pytest.mark.slow
@pytest.mark.parametrize(("inlet_K", "is_reached"), [(287.0, False), (303.0, True)])
def test_it_says_when_no_sensor_reached_the_melting_point(inlet_K, is_reached):
    config = one_module()
    result = fit_runs([simulate(config, [(32, inlet_K, 0.1)]).samples], config)
    (middle,) = (value for value in result.findings if value.name == "melting_point_K")
    assert ("no sensor reached it" not in middle.remarks) == is_reached
    assert ("the curve of m1 above" not in said(result)) == is_reached
    assert "any flow but 0.1 kg/s" in said(result) and "could not be checked" in said(result)
