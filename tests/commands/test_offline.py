"""replay, simulate and validate, as a user runs them."""

import csv
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from daq_service.config.writing import write_config
from daq_service.files.writing.tables import write_samples
from tests.conftest import ROOT
from tests.rigs import altered, one_module, simulate


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.mark.slow
def test_a_simulated_run_replays_to_its_true_soc(tes_daq, tmp_path):
    assert tes_daq("simulate", "--out", "run.csv", "--duration", 30, "--rig", "ideal").returncode == 0
    done = tes_daq("replay", "run.csv", "--preset", "paper", "--states", "--out", "soc.csv")
    assert (done.returncode, done.stderr) == (0, "")
    run, found = table(tmp_path / "run.csv"), table(tmp_path / "soc.csv")
    fixed = ["soc", "soc_std", "status", "outlet_K", "tc2_K", "tc3_K", "tc4_K", "heat_W", "stored_J"]
    assert list(found.dtype.names[:38]) == [
        "time_s",
        "soc",
        *(f"m{k}_{n}" for k in range(1, 5) for n in fixed),
    ]
    np.testing.assert_array_equal(found["time_s"], run["time_s"])
    assert run["true_soc"][0] - run["true_soc"][100] > 0.02
    assert np.abs(found["m4_soc"] - run["m4_true_soc"]).max() < 0.02
    assert np.abs(found["soc"] - run["true_soc"]).max() < 0.02
    np.testing.assert_array_equal(found["m2_T8_K"], found["m2_tc3_K"])


@pytest.mark.long
def test_the_real_run_gives_the_figures_of_an_independent_implementation(real_run, tes_daq, tmp_path):
    def replay(*options):
        files, config = sorted(real_run.glob("*.tdms"), reverse=True), ROOT / "configs" / "rig-2024.toml"
        done = tes_daq(
            "replay", *files, "--config", config, "--preset", "paper", "--out", "soc.csv", *options
        )
        assert done.returncode == 0, done.stderr
        return table(tmp_path / "soc.csv")

    assert replay()["m1_soc"][[2950, 3820, 5050]] == pytest.approx([0.904, 0.223, 0.948], abs=0.005)
    run = table(real_run / "run.csv")
    for channel, column, expected_K in (("f1", "m1_outlet_K", 0.294), ("m1_tc3", "m1_tc3_K", 0.611)):
        errors_K = replay("--withhold", channel)[column] - run[f"{channel}_C"] - 273.15
        assert np.sqrt(np.mean(errors_K**2)) == pytest.approx(expected_K, abs=0.02)


@pytest.fixture
def replay_with_a_fault(tes_daq, tmp_path):
    config = one_module("paper")
    write_config(config, tmp_path / "rig.toml", "")
    run = altered(simulate(config, [(8, 305, 0.1)]).samples, config, "m1_tc3", slice(20, 30), 500.0)
    write_samples(tmp_path / "run.csv", config.quantities, [run])
    return partial(tes_daq, "replay", "run.csv", "--config", "rig.toml", "--out", "soc.csv")


def test_replay_names_each_fault_and_takes_the_other_filters(replay_with_a_fault, tmp_path):
    socs = []
    for options in ((), ("--filter", "ukf", "--update-rate", 1)):
        assert "m1_tc3 is out of range: 19 of 80 rows, first at 2 s" in replay_with_a_fault(*options).stderr
        socs.append(table(tmp_path / "soc.csv")["soc"])
    assert 1e-5 < abs(socs[0][-1] - socs[1][-1]) < 0.02


def test_replay_says_why_a_row_is_not_ok(replay_with_a_fault, tmp_path):
    done = replay_with_a_fault("--preset", "refined")
    assert "The capacity of m1 was never confirmed by a whole melt." in done.stdout
    rows = list(csv.DictReader((tmp_path / "soc.csv").read_text().splitlines()))
    assert list(rows[0])[-2:] == ["m1_capacity_confirmed", "reasons"]
    assert (rows[0]["reasons"], rows[25]["reasons"].split()[-1]) == ("starting:m1", "out_of_range:m1_tc3")
    assert all(bool(row["reasons"]) == (row["m1_status"] != "0") for row in rows)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["replay", "absent.csv", "--out", "o.csv"], "absent.csv"),
        (["replay", "kept.csv", "--out", "kept.csv"], "overwritten"),
        (["replay", "kept.csv", "--withhold", "f1,f9", "--out", "o.csv"], "f9"),
        (["simulate", "--rate", "7", "--out", "kept.csv"], "--rate 7"),
        (["simulate", "--duration", "nan", "--out", "kept.csv"], "--duration"),
    ],
)
def test_bad_input_exits_2_and_spoils_nothing(tes_daq, tmp_path, arguments, message):
    (tmp_path / "kept.csv").write_text("kept")
    done = tes_daq(*arguments)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["kept"]


def claims(folder):
    with (folder / "claims.csv").open(encoding="utf-8-sig") as file:
        return {(row["study"], row["what"]): row for row in csv.DictReader(file)}


@pytest.mark.long
def test_validate_gives_a_verdict_on_each_claim(tes_daq, tmp_path):
    write_config(one_module(), tmp_path / "rig.toml", "")
    done = tes_daq("validate", "--config", "rig.toml", "--duration", 90, "--rigs", 1)
    assert done.returncode == 0, done.stderr
    found = claims(tmp_path / "validation")
    for row in found.values():
        if row["paper or target"].startswith("≤"):
            limit, ours = float(row["paper or target"].split()[1]), float(row["ours"].split()[0])
            assert row["verdict"] == ("holds" if ours <= limit else "does not hold")
    assert (
        found["Fine plant against the 3 × 7 filter", "largest SOC error, all sensors"]["verdict"] == "holds"
    )
    assert (
        found["Sample rate, on the fine plant", "RMS error at TC3, 0.2 S/s"]["paper or target"] == "1.327 K"
    )
    assert "SDRE against an EKF and a UKF" in (tmp_path / "validation" / "figures.html").read_text()


@pytest.mark.long
def test_validate_follows_the_papers_protocol_on_the_real_run(real_run, tes_daq, tmp_path):
    assert tes_daq("validate", real_run / "run.csv").returncode == 0
    found = {what: row["ours"].split()[0] for (_, what), row in claims(tmp_path / "validation").items()}
    assert float(found["largest SOC error, all sensors"]) < 0.004
    assert float(found["RMS error over all volumes at its worst, all sensors"]) < 0.25
    assert float(found["RMS error at TC1, 10 S/s"]) == pytest.approx(0.294, abs=0.02)
    assert "RMS error at TC1, 80 S/s" not in found
    assert float(found["stored energy over the water's, paper"]) == pytest.approx(2.1, abs=0.1)
    assert "stored energy over the water's, refined, no fit" in found


@pytest.mark.slow
def test_the_program_and_the_core_import_only_what_they_need():
    code = """import sys, daq_service.commands.main
assert not {"numpy", "numba", "scipy", "nidaqmx", "bokeh", "zmq"} & set(sys.modules)
for name in [name for name in sys.modules if name.startswith("daq_service")]:
    del sys.modules[name]
from estimator_core import Plant, SeriesFilter
assert not {"daq_service", "zmq", "structlog"} & set(sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
