import numpy as np
import pytest

from daq_service.config import Config, load_config
from daq_service.errors import InputError
from daq_service.files.writing.tables import write_samples
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.studies.calibration import calibrated, isothermal_stretch
from tests.stores import large_tank

CONFIG = Config()
OFFSETS_K = np.random.default_rng(0).uniform(-0.3, 0.3, 25)
STDS_K = np.random.default_rng(1).uniform(0.03, 0.1, 25)


def run_of(temperature_K, seconds=200, flow_kg_s=0.1):
    time_s = np.arange(10 * seconds) / 10
    noise_K = STDS_K * np.random.default_rng(2).standard_normal((len(time_s), 25))
    readings_K = temperature_K(time_s[:, None]) + OFFSETS_K + noise_K
    return Samples.at_times(time_s, np.column_stack([np.full(len(time_s), flow_kg_s), readings_K]), 0)


@pytest.mark.slow
def test_it_finds_the_steady_stretch_and_takes_the_trend_out_of_the_noise(tes_daq, tmp_path):
    run = run_of(lambda t: 303 + 0.0015 * t - 0.1 * np.maximum(60 - t, 0), seconds=400)
    run.values[:, 9] = OPEN_CIRCUIT_K
    write_samples(tmp_path / "run.csv", CONFIG.quantities, [run])
    done = tes_daq("calibrate", "run.csv", "--out", "new.toml")
    assert done.returncode == 0, done.stderr
    found = load_config(tmp_path / "new.toml").thermocouples
    assert CONFIG.channels[9] not in found
    true_K = np.delete(OFFSETS_K, 8)
    assert [t.offset_K for t in found.values()] == pytest.approx(true_K - true_K.mean(), abs=0.008)
    assert [t.variance_K2 for t in found.values()] == pytest.approx(np.delete(STDS_K, 8) ** 2, rel=0.12)

    again = tes_daq("calibrate", "run.csv", "--config", "new.toml", "--out", "new.toml")
    assert (again.returncode, "never overwritten" in again.stderr) == (2, True)


def test_only_the_stores_thermocouples_are_calibrated_even_if_they_take_turns():
    module = {"name": "m", "inlet": "a", "outlet": "b", "tc3": ["c"], "ambient": "room", "heater": "heater"}
    config, rows = Config(modules=[module]), np.arange(3000)
    values = np.tile([0.1, 303.1, 302.9, 303.0, 290.0, 0.0], (len(rows), 1))
    values[:, 1:5] += 0.03 * np.random.default_rng(0).standard_normal((len(rows), 4))
    values[:, 1:4][rows[:, None] % 3 != np.arange(3)] = np.nan
    stretch = isothermal_stretch([Samples.at_times(rows / 10, values, 0)], config)
    found = {name: one.offset_K for name, one in calibrated(config, stretch).thermocouples.items()}
    assert found == pytest.approx({"a": 0.1, "b": -0.1, "c": 0.0}, abs=0.005)


@pytest.mark.slow
def test_calibrating_twice_changes_nothing():
    runs = [run_of(lambda t: 295 + 0 * t, flow_kg_s=0)]
    once = calibrated(CONFIG, isothermal_stretch(runs, CONFIG))
    twice = calibrated(once, isothermal_stretch(runs, once))
    assert [t.offset_K for t in twice.thermocouples.values()] == pytest.approx(
        [t.offset_K for t in once.thermocouples.values()], abs=2e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "reason"),
    [
        (run_of(lambda t: 300 + 0.01 * t), "K a minute"),
        (run_of(lambda t: 289.4 + 0.001 * t), "K a minute"),
        (run_of(lambda t: 300 + 0.3 * np.sin(t) + 0 * OFFSETS_K), "wanders"),
        (run_of(lambda t: 300 + 0 * t + 2 * (np.arange(25) == 0)), "f0 is .* K above"),
        (run_of(lambda t: 300 + 0 * t, seconds=10), "too little data"),
    ],
    ids=["warming", "melting", "cycling", "uneven", "short"],
)
def test_it_refuses_and_says_why(run, reason):
    with pytest.raises(InputError, match=reason):
        isothermal_stretch([run], CONFIG)


@pytest.mark.slow
def test_the_real_run_has_no_isothermal_stretch(real_run, tes_daq, tmp_path):
    done = tes_daq("calibrate", real_run / "run.csv", "--out", "new.toml")
    assert done.returncode == 2
    assert "no isothermal stretch" in done.stderr
    assert not (tmp_path / "new.toml").exists()


def tank_run(drift_K_s, seconds=8000):
    time_s = np.arange(0.0, seconds, 10)
    true_K = 290 + drift_K_s * time_s[:, None] + [0.0, 0.2] + 0.06 * (time_s[:, None] < 30)
    return Samples.at_times(time_s, np.column_stack([1 + 0 * time_s, np.round(18 * true_K) / 18]), 0)


def test_a_slow_store_must_be_steadier_for_longer_and_a_step_counts_as_noise():
    config = large_tank()
    found = calibrated(config, isothermal_stretch([tank_run(0)], config)).thermocouples
    assert found["outlet"].offset_K == pytest.approx(0.1, abs=0.03)
    assert found["outlet"].variance_K2 == pytest.approx(1 / 18**2 / 12, rel=0.01)
    for run, reason in ((tank_run(2e-4), "K a minute"), (tank_run(0, seconds=900), "too little data")):
        with pytest.raises(InputError, match=reason):
            isothermal_stretch([run], config)
