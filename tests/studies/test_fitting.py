from typing import get_args

import numpy as np
import pytest

from daq_service.config import Config, load_config
from daq_service.config.reading import revised
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.files.writing.tables import write_samples
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Health, Status
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.validation.results import rms
from estimator_core.materials import composite
from estimator_core.parameters import LearntKey
from tests.rigs import altered, one_module, simulate


@pytest.mark.long
def test_a_fit_on_two_runs_finds_the_rig_and_mends_the_filter_on_a_third(tes_daq, tmp_path):
    config = one_module("paper", seed=77, rig="unfitted")
    write_config(config, tmp_path / "rig.toml", "")
    runs = {
        "a.csv": [(15, 303, 0.12), (20, 303, 0), (35, 303, 0.12), (60, 280, 0.04)],
        "b.csv": [(60, 298, 0.03), (50, 281, 0.15)],
    }
    for name, spells in runs.items():
        write_samples(tmp_path / name, config.quantities, [simulate(config, spells).samples])
    done = tes_daq("fit", "a.csv", "b.csv", "--config", "rig.toml", "--out", "new.toml")
    assert done.returncode == 0, done.stderr
    assert "not determined" in done.stdout
    assert "# Fitted: ±" in (tmp_path / "new.toml").read_text()

    assert len(done.stdout.splitlines()) < 45

    fitted, rig = load_config(tmp_path / "new.toml"), SimulatedRig(config, run_seed=5)
    found, true = fitted.modules[0], rig.modules[0]
    assert fitted.filter.preset == "refined"
    assert found.pipe_lag_s >= 20
    assert found.melting_point_K == pytest.approx(true.melting_point_K, abs=0.2)
    assert found.hysteresis_K == pytest.approx(1.0, abs=0.2)
    assert found.flow_exponent == pytest.approx(true.flow_exponent, abs=0.05)
    assert found.melting_width_K == pytest.approx(true.melting_width_K, rel=0.1)
    assert found.convection_W_m2K == pytest.approx(true.convection_W_m2K, rel=0.06)
    # A lone module's own shift cannot be told from the curve's, so the curve stays that unsure.
    assert found.curve_std_K < 0.5
    assert set(found.std) == set(get_args(LearntKey)) - {
        "melt_convection_factor",
        "circuit_factor",
        "amount_factor",
    }
    offsets_K = np.array([fitted.thermocouple(name).offset_K for name in config.channels[1:]])
    assert np.ptp(offsets_K - rig.offsets_K) < 0.06

    run = rig.run(80 * 240, 8)
    before, after = (np.abs(Tracker(c).step(run.samples).soc - run.soc)[600:].max() for c in (config, fitted))
    assert after < min(0.02, before / 3)


@pytest.mark.long
def test_after_a_fit_a_flawed_rig_is_known_from_the_first_minute_of_another_run():
    config = one_module(seed=1)
    spells = [(50, 303, 0.1), (70, 280, 0.06), (70, 300, 0.03), (60, 279, 0.14)]
    fitted = fit_runs([simulate(config, spells, FLAWED).samples], config).config
    run = SimulatedRig(config, FLAWED, schedule="hard").run(80 * 200, 8)
    found = Tracker(fitted).step(run.samples).modules[600:, 0]
    errors = np.abs(found["soc"] - run.soc[600:])
    assert errors.max() < 0.015
    assert np.mean(errors < 3 * found["soc_std"] + 0.002) > 0.99


@pytest.mark.long
def test_modules_that_shared_a_wax_still_do_and_no_others():
    config = one_module(count=3)
    odd = config.modules[2].model_copy(update={"latent_heat_J_kg": 2e5})
    config = config.model_copy(update={"modules": (*config.modules[:2], odd)})
    run = simulate(config, [(40, 305, 0.12)], FLAWED).samples
    first, second, third = fit_runs([run], config).config.modules
    assert first.latent_heat_J_kg != config.modules[0].latent_heat_J_kg
    assert (composite(first), first.curve_std_K) == (composite(second), second.curve_std_K)
    assert first.convection_W_m2K != second.convection_W_m2K
    assert third.curve != first.curve
    assert third.latent_heat_J_kg < 0.93 * first.latent_heat_J_kg


@pytest.mark.slow
def test_the_data_count_once_and_what_is_held_stays_as_given():
    held = {"curve_std_K": 0.0, "std": {"latent_heat_J_kg": 0.0, "housing_J_K": 0.0}}
    config = one_module()
    config = revised(
        config.model_copy(update={"modules": (config.modules[0].model_copy(update=held),)}),
        "",
        filter={"flow_gain_std": 0.0},
        thermocouples={"f0": {"offset_K": 0.5, "offset_std_K": 0.0}, "f1": {"offset_K": 3.0}},
    )
    run = simulate(config, [(25, 303, 0.1), (15, 281, 0.05)]).samples
    fitted, once = fit_runs([run], config).config, Tracker(config)
    once.step(run)
    old, new = config.modules[0], fitted.modules[0]
    assert new.std["flow_exponent"] == pytest.approx(once.findings.modules[0]["flow_exponent"].std, rel=0.25)
    assert (composite(new), new.housing_J_K, new.std["housing_J_K"]) == (composite(old), 0, 0)
    assert (fitted.filter, fitted.thermocouple("f0").offset_K) == (config.filter, 0.5)
    assert fitted.thermocouple("f1").offset_K == pytest.approx(3.0, abs=0.6)


@pytest.mark.slow
def test_a_withheld_channel_has_no_say_even_as_an_inlet():
    config = one_module(count=2).model_copy(
        update={"filter": one_module().filter.model_copy(update={"ny": 5})}
    )
    run = simulate(config, [(18, 300, 0.1), (14, 281, 0.05)]).samples
    spoilt = altered(run, config, "f1 m2_tc3", slice(None), lambda values: values[::-1])
    one, other = (fit_runs([samples], config, ["f1", "m2_tc3"]) for samples in (run, spoilt))
    assert one.config == other.config
    assert "f1" not in one.config.thermocouples
    assert one.errors_K["f2"][1] < one.errors_K["f2"][0]


@pytest.mark.slow
def test_a_run_that_never_melts_leaves_the_wax_undetermined():
    config = one_module()
    run = simulate(config, [(20, 330, 0.1), (20, 320, 0.05)], initial_K=320).samples
    remarks = {finding.name: " ".join(finding.remarks) for finding in fit_runs([run], config).findings}
    assert "not determined" in remarks["melting_point_K"]
    assert "not determined" not in remarks["convection_W_m2K"]


@pytest.mark.parametrize(
    ("spells", "withhold", "reason"),
    [
        ([(10, 300, 0.1)], [], "too little"),
        ([(35, 300, 0)], [], "no water flows"),
        ([(35, 300, 0.1)], ["f0"], "inlet"),
        ([(35, 300, 0.1)], one_module().modules[0].sensors, "withhold fewer"),
    ],
)
def test_it_refuses_a_run_that_can_tell_it_nothing(spells, withhold, reason):
    with pytest.raises(InputError, match=reason):
        fit_runs([simulate(one_module(), spells).samples], one_module(), withhold)


@pytest.mark.long
def test_on_the_real_run_it_predicts_a_withheld_sensor_and_counts_the_waters_energy(real_run):
    config = one_module()
    run = Samples.join(list(read_run([real_run / "run.csv"], config)))
    estimates = Tracker(fit_runs([run], config, ["m1_tc3"]).config, ["m1_tc3"]).step(run)
    assert rms(estimates.modules["tc3_K"][:, 0] - run.values[:, config.channels.index("m1_tc3")]) < 0.30
    assert (estimates.status[5:] == Status.OK).all()
    assert estimates.health.max() == Health.WITHHELD
    plain, fitted = Tracker(config).step(run).modules[100:], estimates.modules[100:]
    assert (np.abs(plain["soc"] - fitted["soc"]) < 3 * np.hypot(plain["soc_std"], fitted["soc_std"])).all()
    stored_J, melt = estimates.modules["stored_J"][:, 0], run.values[2950:3820]
    water_J = 0.1 * Config().modules[0].water_specific_heat_J_kgK * melt[:, 0] @ (melt[:, 1] - melt[:, 2])
    assert stored_J[3820] - stored_J[2950] == pytest.approx(water_J, rel=0.3)
