"""init and check, as a user runs them."""

import pytest

from daq_service.config import Config, load_config
from tests.conftest import ROOT
from tests.program import run_here


def test_init_writes_a_configuration_that_check_accepts_and_never_replaces_it(tes_daq, tmp_path):
    assert tes_daq("init").returncode == 0
    assert load_config(tmp_path / "tes-daq.toml") == Config()
    done = run_here(tmp_path, "check", "--config", "tes-daq.toml")
    assert (done.returncode, "25.62 kJ" in done.stdout, "connected" in done.stdout) == (0, True, True)
    assert tes_daq("init", "tes-daq.toml", "--source", "ni").returncode == 2
    assert load_config(tmp_path / "tes-daq.toml") == Config()


@pytest.mark.slow
def test_init_drafts_a_map_from_several_files(real_run, tes_daq, tmp_path):
    done = tes_daq("init", "--from", *real_run.glob("*.tdms"), "--out", "lab.toml")
    assert done.returncode == 0, done.stderr
    assert "TC15 M1A" in (tmp_path / "lab.toml").read_text()
    assert "flow" in done.stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[filter]\npreset = "paper"\nnx = 21\nny = 22', "would diverge"),
        ("[filter]\nnx = 64\nny = 64", "limit of 600 volumes"),
        ('[[modules]]\nname = "a"\ninlet = "in"', "has no sensor"),
    ],
)
def test_check_refuses_a_filter_that_would_not_work(tmp_path, text, message):
    (tmp_path / "rig.toml").write_text(text)
    done = run_here(tmp_path, "check", "--config", "rig.toml")
    assert (done.returncode, message in done.stderr) == (2, True)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.name)
def test_the_shipped_configurations_but_those_of_other_stores_describe_the_reference_rig(path):
    assert (load_config(path).modules == Config().modules) == (path.stem not in ("ice-tank", "heat-battery"))
