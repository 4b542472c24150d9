"""The notebook's calls, and the tables of the commands that they must agree with."""

import runpy
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

from daq_service import notebook
from daq_service.commands.main import app
from daq_service.config.writing import write_config
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import sample_columns
from tests.conftest import ROOT
from tests.files.recording.made import record
from tests.files.runs import save
from tests.files.test_table_formats import columns_in
from tests.rigs import altered, one_module, simulate

CONFIG = one_module()
STAMPS = np.datetime64("2024-05-20T23:59:58.000") + np.arange(100) * np.timedelta64(100, "ms")


def command(*arguments):
    CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def samples():
    return simulate(CONFIG, [(10, 305, 0.1)]).samples


@pytest.fixture
def log(tmp_path, samples):
    """A dated log, with rig.toml beside it."""
    write_config(CONFIG, tmp_path / "rig.toml", "")
    rows = [[str(at), *map(str, row)] for at, row in zip(STAMPS, samples.values.tolist(), strict=True)]
    return save(tmp_path / "run.csv", [["time", *sample_columns(CONFIG.quantities)[1:]], *rows])


@pytest.fixture
def run(log):
    return notebook.load_run(str(log), notebook.load_config(log.with_name("rig.toml")))


def assert_same(result, table):
    assert list(result) == list(table)
    for name, column in result.items():
        np.testing.assert_array_equal(column, np.array(table[name], column.dtype), name)


def test_a_run_is_its_readings_by_name(run, samples):
    assert list(run) == [*sample_columns(CONFIG.quantities), "date_time"]
    np.testing.assert_array_equal(run["f1_K"], samples.values[:, 2])
    np.testing.assert_array_equal(run["date_time"], STAMPS)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "mat", "tdms"])
def test_the_estimate_is_replays_table_in_any_format(log, run, ending):
    out, options = log.with_name(f"soc.{ending}"), ["--start-soc", 0.9, "--withhold", "m1_tc3,f1", "--states"]
    command("replay", log, "--config", log.with_name("rig.toml"), "--out", out, *options)
    result = notebook.estimate(run, start_soc=0.9, withhold=["m1_tc3", "f1"], states=True)
    assert list(result)[-2:] == ["reasons", "date_time"] and result["reasons"][0]
    assert_same(result, columns_in(out))


def test_a_recording_goes_on_from_the_live_filters_state(tmp_path):
    last = sorted((ROOT / "tests/released/f170a9f/recordings").glob("*.mcap"))[-1]
    command("replay", last, "--out", tmp_path / "soc.csv")
    command("export", last, "--out", tmp_path / "bare.csv")
    run = notebook.load_run(last)
    result = notebook.estimate(run)
    assert_same(result, columns_in(tmp_path / "soc.csv"))
    assert (
        notebook.estimate(notebook.load_run(tmp_path / "bare.csv", run.config))["soc"][0] != result["soc"][0]
    )


@pytest.mark.slow
def test_a_recording_keeps_its_ticks(tmp_path, samples):
    record(tmp_path, samples[37:], CONFIG)
    soc = notebook.estimate(notebook.load_run(tmp_path))["soc"]
    np.testing.assert_array_equal(soc, Tracker(CONFIG).step(samples[37:]).soc)


@pytest.mark.slow
def test_edited_readings_are_used_and_their_faults_are_warned_of(run, samples):
    run["m1_tc3_K"][20:30] = 500.0
    with pytest.warns(match="m1_tc3 is out of range"):
        soc = notebook.estimate(run)["soc"]
    spoilt = altered(samples, CONFIG, "m1_tc3", slice(20, 30), 500.0)
    np.testing.assert_array_equal(soc, Tracker(CONFIG).step(spoilt).soc)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "options", "message"),
    [
        ({}, {"withhold": "f9"}, "f9: no such channel"),
        ({}, {"start_soc": 80}, "start_soc"),
        ({"f0_K": np.zeros(3)}, {}, "column f0_K"),
        ({"time_s": np.arange(100.0)[::-1]}, {}, "backwards"),
    ],
)
def test_bad_input_is_an_input_error(run, edit, options, message):
    run.update(edit)
    with pytest.raises(notebook.InputError, match=message):
        notebook.estimate(run, **options)


@pytest.mark.slow
def test_a_forecasts_dates_go_on_from_the_logs(log):
    plan, out = (
        save(log.with_name("plan.csv"), "time_s,flow_kg_s,f0_K\n0,0.1,300\n60,0,300\n"),
        log.with_name("a.mat"),
    )
    command("forecast", log, "--config", log.with_name("rig.toml"), "--inputs", plan, "--out", out)
    assert columns_in(out)["date_time"] == ["2024-05-21T00:00:07.900", "2024-05-21T00:01:07.900"]


@pytest.mark.parametrize(
    "words", ["replay no.csv", "export no.csv", "forecast no.csv --inputs no.csv", "simulate"]
)
def test_every_command_refuses_an_ending_before_it_reads_anything(words):
    with pytest.raises(notebook.InputError, match=r"\.xlsx is not written"):
        command(*words.split(), "--config", "no.toml", "--out", "a.xlsx")


def figure_of(monkeypatch, *arguments):
    """Run the manual's script, and return its names."""
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(sys, "argv", ["soc_figure.py", *map(str, arguments)])
    return runpy.run_path(str(ROOT / "docs" / "soc_figure.py"), run_name="__main__")


@pytest.mark.slow
def test_the_example_draws_the_soc_with_its_band(log, run, monkeypatch):
    out, result = log.with_name("soc.png"), notebook.estimate(run)
    script = figure_of(monkeypatch, log, "--config", log.with_name("rig.toml"), "--out", out)
    assert out.read_bytes().startswith(b"\x89PNG")
    (axes,) = script["draw"](result).axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), result["soc"])
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == min(
        result["soc"] - 2 * result["soc_std"]
    )


@pytest.mark.slow
def test_the_labs_raw_files_load_with_their_date_and_can_be_cut(real_run):
    run = notebook.load_run(real_run.glob("*.tdms"), ROOT / "configs" / "rig-2024.toml")
    assert str(run["date_time"][0]).startswith("2024-05-20T17:02")
    run.update({name: column[100:150] for name, column in run.items()})
    result = notebook.estimate(run)
    assert (len(result["soc"]), result["time_s"][0], result["soc"][-1] > 0.9) == (50, 10, True)
