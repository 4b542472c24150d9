"""simulate and validate on a store that is not the paper's."""

import csv

import numpy as np
import pytest
from typer.testing import CliRunner

from daq_service.commands.main import app
from daq_service.commands.validate import validate
from daq_service.config.writing import write_config
from daq_service.estimation.table import estimate_columns
from tests.rigs import with_wax
from tests.stores import store_config


def claims(folder):
    with (folder / "claims.csv").open(encoding="utf-8-sig") as file:
        return {(row["study"], row["what"]): row for row in csv.DictReader(file)}


@pytest.mark.slow
def test_a_slow_store_is_simulated_in_its_own_time_and_its_run_is_studied(tmp_path):
    config_path, run = tmp_path / "store.toml", tmp_path / "run.csv"
    write_config(store_config("two streams", inside=True, rig="ideal"), config_path, "")
    simulate = ["simulate", "--config", str(config_path), "--out", str(run)]
    assert "49000 s of the ideal simulated rig at 0.2 S/s" in CliRunner().invoke(app, simulate).output
    assert np.ptp(np.genfromtxt(run, delimiter=",", names=True)["true_soc"]) > 0.8
    assert "8000 s of" in CliRunner().invoke(app, [*simulate, "--duration", "8000"]).output
    validate([run], tmp_path, config_path)
    found = {what: float(row["ours"].split()[0]) for (_, what), row in claims(tmp_path).items()}
    assert 0.05 < found["RMS error at core, withheld"] < 0.5
    assert 0.05 < found["RMS error at outlet, model alone"] < 0.5


@pytest.mark.long
def test_validate_scores_a_store_with_and_without_its_sensor_inside(tmp_path):
    write_config(store_config("two streams", inside=True), tmp_path / "store.toml", "")
    validate(None, tmp_path, tmp_path / "store.toml", duration=250, rigs=1)
    inside, alone = (
        claims(tmp_path)[f"Flawed rigs, no fit, {way}", "largest SOC error after two melts, refined"]
        for way in ("with the sensors inside", "inlet and outlet alone")
    )
    assert (inside["paper or target"], alone["paper or target"]) == ("≤ 0.02", "≤ 0.04")
    assert inside["ours"] != alone["ours"]
    assert inside["ours"].endswith("(seed 0, gentle)")
    assert any(what == "RMS SOC error after two melts, heat meter" for _, what in claims(tmp_path))
    assert not any(what.endswith("paper") for _, what in claims(tmp_path))


def test_a_channel_that_is_named_like_a_column_gets_one_of_its_own():
    spots = {name: {"along": 0.5, "depth": 0.5} for name in ("store_tc3", "store_T1")}
    columns = estimate_columns(with_wax(store_config("ice on coil"), inside=spots), states=True)
    assert len(set(columns)) == len(columns) and "store_tc3_estimate_K" in columns
