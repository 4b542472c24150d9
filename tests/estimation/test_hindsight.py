"""The smoother, against the plant's true SOC."""

import numpy as np
import pytest

from daq_service import notebook
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.files.writing.tables import write_samples
from daq_service.samples import Samples
from daq_service.sources.simulated.imperfections import FLAWED
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.studies.validation.results import rms
from tests.estimation.test_energy_first import CHARGE, CYCLE, DISCHARGE, REST, TANK, after, is_honest, run_of
from tests.rigs import one_module, simulate, smoothed


@pytest.mark.slow
def test_a_second_melt_mends_the_first():
    config = one_module(seed=20)
    run, _, truth = simulate(config, [(45, 303, 0.1), (55, 280, 0.1), (40, 301, 0.06)], FLAWED)
    live, found = Tracker(config).step(run), smoothed(config, run)
    assert abs(found.soc - truth).max() < min(0.025, 0.6 * abs(live.soc - truth).max())
    assert is_honest(found, truth) and (found.status == Status.OK).mean() > 0.9


@pytest.mark.long
def test_a_start_in_a_fast_melt_is_placed_from_its_first_row_in_every_module():
    config = one_module(seed=32, count=2)
    run, truth, _ = SimulatedRig(config, FLAWED, schedule="mid-melt-flow").run(80 * 110, 8)
    assert abs(Tracker(config).step(run[:50]).modules["soc"] - truth.soc[:50]).max() > 0.1
    assert abs(smoothed(config, run).modules["soc"] - truth.soc).max() < 0.04


def test_a_later_module_that_is_told_its_soc_in_a_fast_melt_is_not_overruled():
    config = one_module(seed=32, count=2)
    run, truth, _ = SimulatedRig(config, FLAWED, schedule="mid-melt-flow").run(80, 8)
    tracker = Tracker(config)
    for k, soc in enumerate(truth.soc[0]):
        tracker.tell(soc, 0.05, k)
    assert abs(tracker.step(run).modules["soc"] - truth.soc).max() < 0.1 and not tracker.changes


@pytest.mark.long
def test_an_end_is_carried_back_to_the_start_across_a_gap():
    run, truth = run_of((5, *CHARGE), (8, *REST), (9, *CHARGE), (3, *DISCHARGE))
    kept = (run.time_s > 3 * 3600) & (abs(run.time_s - 9 * 3600) > 3 * 3600)
    run, truth, before = run[kept], truth[kept], run.time_s[kept] < 6 * 3600
    live, found = Tracker(TANK).step(run), smoothed(TANK, run)
    assert (live.status[before] != Status.OK).all() and is_honest(found, truth)
    assert abs(found.soc - truth)[before].max() < 0.04
    assert (found.overall["soc_std"] < live.overall["soc_std"] / 2)[before].all()


@pytest.mark.slow
def test_a_start_that_nothing_shows_stays_unsure():
    run, truth = run_of((5, *CHARGE), (8, *REST))
    found = smoothed(TANK, run[after(6)])
    assert (found.status != Status.OK).all() and is_honest(found, truth[after(6)])


@pytest.mark.long
def test_a_store_that_changes_is_not_ok_between_the_change_and_its_denial():
    run, truth = run_of(*CYCLE * 4, changes=((("at_s", 45 * 3600), ("lost_share", 0.2)),))
    live, found = Tracker(TANK).step(run), smoothed(TANK, run)
    assert abs(live.soc - truth)[live.status == Status.OK].max() > 0.1
    assert abs(found.soc - truth)[found.status == Status.OK].max() < 0.05
    assert rms((found.soc - truth)[after(75)]) < 0.03 and not found.modules["resets"].any()


@pytest.mark.long
def test_the_other_columns_agree_with_the_smoothed_soc():
    run, _ = run_of(*CYCLE)
    found = smoothed(TANK, run[after(3)]).modules[:, 0]
    melting = (found["soc"] > 0.1) & (found["soc"] < 0.9)
    frozen = TANK.modules[0].soc_full_share * found["soc"]
    assert (frozen + found["melt_fraction"])[melting] == pytest.approx(1.0)
    assert np.corrcoef(found["stored_J"][melting], found["soc"][melting])[0, 1] < -0.99
    assert np.isfinite(found["time_to_full_s"][:12]).any()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the model does not fit")
def test_replay_writes_the_same_table_as_the_notebook(tes_daq, tmp_path):
    run, _ = run_of(*CYCLE)
    write_config(TANK, tmp_path / "tank.toml", "")
    write_samples(tmp_path / "run.csv", TANK.quantities, [run[after(8)][:48]])
    done = tes_daq("replay", "run.csv", "--config", "tank.toml", "--smooth", "--out", "soc.csv")
    assert done.returncode == 0, done.stderr
    table = np.genfromtxt(tmp_path / "soc.csv", delimiter=",", names=True)
    loaded = notebook.load_run(tmp_path / "run.csv", tmp_path / "tank.toml")
    live, found = (notebook.estimate(loaded, smooth=smooth) for smooth in (False, True))
    assert table.dtype.names == tuple(live) and (table["soc"] == found["soc"]).all()
    assert found["soc_std"][0] < live["soc_std"][0] / 2


def test_the_paper_preset_is_refused():
    paper = one_module("paper")
    with pytest.raises(InputError, match="no smoother"):
        smoothed(paper, Samples.at_ticks(np.arange(3), np.zeros((3, len(paper.channels)))))
