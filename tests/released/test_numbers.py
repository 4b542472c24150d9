"""`paper` gives each release's numbers. `refined` and the plant give the same things, and may improve."""

import numpy as np
import pytest

from estimator_core import Grid, SeriesFilter
from tests.released import programs
from tests.released.programs import UNPROMISED, read_table, tes_daq
from tests.released.stored import FIRST, RELEASES, assert_begins_with, facts, numbers, since
from tests.tiers import long_but

# Absolute; in a column whose values pass 1, as a share of the largest.
TOLERANCE = 1e-9
# For tests of names alone: the newest release has those of all the others.
newest = since(RELEASES[-1])
EACH_FILTER = long_but(programs.FILTERS, "sdre", "model", "stride", "grid")


def assert_same_numbers(new, old):
    for name, values in old.items():
        assert new[name].shape == values.shape, name
        if not name.endswith(UNPROMISED):
            allowed = TOLERANCE * max(abs(values).max(), 1)
            np.testing.assert_allclose(new[name], values, rtol=0, atol=allowed, err_msg=name)


@pytest.mark.slow
@since(FIRST)
@pytest.mark.parametrize("name", long_but(programs.REPLAYS, "sdre", "options", "every_key"))
def test_paper_replays_to_the_same_table(files, name, tmp_path):
    """Promises: released numbers."""
    old, new = numbers(files, f"replay {name}"), programs.replayed(name, files, tmp_path)
    assert_begins_with(new, old)
    assert_same_numbers(new, old)


@pytest.mark.slow
@since(FIRST)
@pytest.mark.parametrize("name", EACH_FILTER)
def test_paper_gives_a_notebook_the_same_numbers(files, name):
    assert_same_numbers(programs.notebook(name, "paper", files), numbers(files, f"notebook {name}"))


@pytest.mark.slow
def test_paper_starts_again_after_the_long_gap_but_not_the_short_one():
    ticks, readings = programs.ticks_and_readings(FIRST)
    modules = programs.two_modules()
    soc = SeriesFilter(modules, "paper").step(ticks, readings).modules["soc"]
    for row, restarts in zip(np.flatnonzero(np.diff(ticks) > 40) + 1, (False, True), strict=True):
        afresh = SeriesFilter(modules, "paper").step(ticks[row:], readings[row:]).modules["soc"]
        assert np.allclose(soc[row:], afresh, rtol=0, atol=TOLERANCE) == restarts


@pytest.mark.slow
@newest
@pytest.mark.parametrize("name", EACH_FILTER)
def test_refined_gives_a_notebook_the_same_things(files, name):
    # On the preset's own grid these two methods take seconds.
    changes = {"grid": Grid(nx=2, ny=5)} if name in ("ekf", "ukf") else {}
    paper, new = numbers(files, f"notebook {name}"), programs.notebook(name, "refined", files, **changes)
    nx, ny = (2, 5) if changes or name == "grid" else (3, 14)
    assert new["grid"].tolist() == [nx, ny]
    assert new["temperatures_K"].shape == (2, 2, nx * ny)
    modules, rows, columns = new["covariances"].shape
    assert modules == 2 and rows == columns >= nx * ny
    for field in paper.keys() - {"temperatures_K", "covariances"}:
        assert new[field].shape == paper[field].shape, field
    for field in paper.keys() - set(UNPROMISED):
        assert np.isfinite(new[field]).all(), field
    assert new["clock"].tolist() == paper["clock"].tolist()
    assert new["capacities_J"] == pytest.approx(paper["capacities_J"], rel=1e-3)
    # These rows are of one melt.
    assert (np.diff(new["soc"][:3], axis=0) < 0).all() and ((new["soc"] >= 0) & (new["soc"] <= 1)).all()


@pytest.mark.parametrize("preset", ["paper", "refined"])
def test_a_copy_and_a_filled_state_go_on_as_the_filter_does(preset):
    ticks, readings = programs.ticks_and_readings(FIRST)
    series, filled = (SeriesFilter(programs.two_modules(), preset) for _ in range(2))
    series.step(ticks[:20], readings[:20])
    for name, array in series.state.items():
        filled.state[name][...] = array
    series.copy().coast(ticks[20] + 400)
    series.covariances[...] = np.nan

    results = [f.step(ticks[20:30], readings[20:30]) for f in (series.copy(), filled, series)]
    assert_begins_with(results[0]._fields, ("modules", "aside", "temperatures_K"))
    for result in results:
        np.testing.assert_array_equal(result.modules["soc"], results[0].modules["soc"])
        assert result.aside.dtype == bool and result.modules["status"].dtype.kind == "i"
    for refused in (series.refuse_going_back, lambda early: series.step(early, readings[:2])):
        with pytest.raises(ValueError):
            refused(ticks[:2])


@pytest.mark.slow
@newest
@pytest.mark.parametrize("method", long_but(programs.METHODS, "sdre"))
def test_refined_replays_to_the_same_columns(files, method, tmp_path):
    config, out = tmp_path / "coarse.toml", tmp_path / "soc.csv"
    config.write_text((files / "two.toml").read_text() + "[filter]\nnx = 2\nny = 4\n")
    tes_daq("replay", files / "faults.csv", "--config", config, "--filter", method, "--out", out)
    old, new = numbers(files, f"replay {method}"), read_table(out)
    assert_begins_with(new, old)
    assert new["time_s"].tolist() == old["time_s"].tolist()
    assert all(np.isfinite(new[name]).all() for name in old if not name.endswith(UNPROMISED))


@since(FIRST)
def test_the_plant_reads_its_parameters_as_it_did(files):
    old, new = numbers(files, "plant"), programs.plant_trace()._asdict()
    assert_begins_with(new, old)
    for name, values in old.items():
        np.testing.assert_allclose(new[name], values, rtol=0, atol=0.01 * np.ptp(values), err_msg=name)


@since(FIRST)
def test_simulate_writes_the_same_columns(files, tmp_path):
    tes_daq("simulate", "--config", files / "two.toml", "--duration", 1, "--out", tmp_path / "run.csv")
    assert_begins_with(read_table(tmp_path / "run.csv"), facts(files, "columns")["simulated"])


@since(FIRST)
@pytest.mark.filterwarnings("ignore:.*time runs backwards")
@pytest.mark.parametrize("name", programs.LOGS)
def test_the_files_table_explains_a_log_as_it_did(files, name, tmp_path):
    old, new = facts(files, "logs")[name], programs.exported_log(name, tmp_path)
    assert_begins_with(new, old)
    for column, values in old.items():
        assert new[column] == pytest.approx(values, rel=1e-12), column
