import re
from pathlib import Path

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.config.writing import write_config
from daq_service.estimation.tracker import Tracker
from daq_service.files.reader import read_run
from daq_service.files.writing.tables import write_samples
from daq_service.pages.report.digest import digest_run
from daq_service.pages.report.hindsight import hindsight_of
from daq_service.pages.report.page import render_report
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.studies.replaying import FinishedRun, estimates_of
from tests.stores import large_tank

pytestmark = pytest.mark.slow

CONFIG = Config(modules=reference_modules(2), filter={"preset": "paper"})
PLOTTED = """
    const models = [...Bokeh.documents[0].all_models];
    const plot = models.find((model) => model.tags?.[0]?.startsWith?.(arguments[0]));
    return plot.renderers.filter((renderer) => renderer.glyph.type === arguments[1]).map((renderer) =>
        Object.fromEntries(Object.entries(renderer.data_source.data).map(([key, values]) =>
            [key, Array.from(values, (value) => Number.isNaN(value) ? null : value)])));
"""


def resting_run(config, rows):
    noise_K = np.random.default_rng(0).normal(0, 0.08, (rows, len(config.channels)))
    values = 285 + noise_K
    values[:, 0] = 0.05 + noise_K[:, 0] / 200
    return Samples.at_ticks(8 * np.arange(rows), values)


def test_a_run_with_troubles_as_a_browser_shows_it(tes_daq, tmp_path, browser):
    run = resting_run(CONFIG, 600)
    run.values[100:200, 0] = 0
    run.values[400:450, CONFIG.channels.index("m2_tc3")] = OPEN_CIRCUIT_K
    name = "<img src=x> & co.csv"
    write_samples(tmp_path / name, CONFIG.quantities, [run[:250], run[300:]])
    write_config(CONFIG, tmp_path / "rig.toml", "")
    for command, out in (("report", "run.html"), ("replay", "soc.csv")):
        result = tes_daq(command, name, "--config", "rig.toml", "--out", out)
        assert result.returncode == 0, result.stderr

    browser.open((tmp_path / "run.html").as_uri())
    browser.until_drawn()
    assert browser.errors() == []
    assert (browser.texts("h1"), browser.texts("img")) == ([name], [])
    assert browser.texts(".wax") == []
    assert browser.texts(".alarming b")[-2:] == ["1", "1"]
    rows = browser.texts("tbody tr")
    assert "a gap in the samples 24.90 30.00 5.1 s" in rows
    assert any(row.startswith("m2_tc3 is open 40.00 45.") for row in rows)
    (marks,) = browser.run(PLOTTED, "State of charge", "Quad")
    assert any(left <= 40 and right >= 45 for left, right in zip(marks["left"], marks["right"], strict=True))
    assert browser.run(PLOTTED, "State of charge", "VStrip") == [{"x0": [10], "x1": [19.9]}]
    plotted = browser.run(PLOTTED, "State of charge", "Line")[0]["y"]
    assert plotted.pop(250) is None
    replayed = np.genfromtxt(tmp_path / "soc.csv", delimiter=",", names=True)["soc"]
    np.testing.assert_allclose(plotted, replayed, atol=1e-5)
    browser.resize(390)
    browser.until(lambda: browser.run("return document.documentElement.scrollWidth") <= 390)


def test_hindsight_is_drawn_on_the_live_estimates_points_as_replay_smooths_it(words_only):
    config = Config(modules=large_tank().modules)
    time_s = np.arange(0.0, 7500, 60)
    samples = Samples.at_times(time_s, np.tile([1.2, 281.15, 274.15], (len(time_s), 1)), 0)
    run = FinishedRun([], config, lambda: [samples[:50], samples[50:]])
    digest = digest_run(config, run.read(), Tracker(config).step, hindsight_of(run))
    smoothed = np.concatenate([block.soc for block in estimates_of(run, Tracker(config), smooth=True)])
    np.testing.assert_allclose(digest.hindsight.envelope.mean("soc"), smoothed)
    assert not np.allclose(digest.envelope.mean("soc"), smoothed)
    assert b"</i>in hindsight" in render_report([Path("run.csv")], None, digest)


@pytest.mark.long
def test_the_real_run_shows_the_papers_filter_counting_twice_the_energy(real_run):
    config = Config(filter={"preset": "paper"})
    digest = digest_run(config, read_run([real_run / "run.csv"], config), Tracker(config).step)
    assert {code.partition(":")[0] for code in digest.events.counts} == {"starting"}
    mean = digest.envelope.mean
    melt_J = [np.ptp(np.interp([295, 382], mean("time_s"), mean(name))) for name in ("water_J", "stored_J")]
    assert melt_J == pytest.approx([32e3, 64e3], rel=0.06)


def page_without_readings(count):
    """The words of the report of one row, on a rig of that many modules with few sensors."""
    modules = [m.model_copy(update={"outlet": None, "tc2": ()}) for m in reference_modules(count)]
    config = Config(modules=modules)
    run = resting_run(config, 1)
    run.values[:] = np.nan
    tracker = Tracker(config)
    digest = digest_run(config, [run], tracker.step)
    page = render_report([Path("run.csv")], None, digest, tracker.findings)
    return page[page.index(b"<main") : page.index(b"</main>")].decode()


@pytest.mark.filterwarnings("error")
def test_one_row_with_no_readings_on_a_sparse_rig_still_has_a_page():
    text = page_without_readings(1)
    assert "Liquid fraction: m1" in text
    assert "nan" not in text.lower()


@pytest.mark.filterwarnings("error")
def test_the_tables_have_the_modules_that_the_plots_leave_out(words_only):
    text = page_without_readings(9)
    assert "first 8 of 9 modules" in text
    assert re.search(r"<td>m9</td><td>23\d(\.\d+)? ± [\d.]+ \(236.9\)</td>", text)
    assert "nan" not in text.lower()


def test_an_input_is_never_overwritten_and_bad_input_leaves_no_page(tes_daq, tmp_path):
    (tmp_path / "run.csv").write_text("time_s,other_K\n0,290\n")
    assert "would be overwritten" in tes_daq("report", "run.csv", "--out", "run.csv").stderr
    assert tes_daq("report", "run.csv", "--out", "run.html").returncode == 2
    assert [path.name for path in tmp_path.iterdir()] == ["run.csv"]
