"""What users stored with a release opens whole. test_service.py has the keys and the checkpoint."""

import json

import numpy as np
import pytest
from nptdms import TdmsFile
from scipy.io import loadmat

from daq_service.client import Estimate
from tests.released.programs import UNPROMISED, read_table, tes_daq
from tests.released.stored import FIRST, RELEASES, assert_begins_with, facts, lost, recorded, settings, since
from tests.tiers import long_but

# A recording that is read only in part says so in a warning, and the command still succeeds.
pytestmark = pytest.mark.filterwarnings("error:.*(damaged|malformed|missing|unfinished)")


def parts_of(files):
    return sorted((files / "recordings").glob("*.mcap"))


def tdms_content(path):
    file = TdmsFile.read(path)
    channels = {c.name: {"values": c[:].tolist(), **c.properties} for c in file["samples"].channels()}
    return channels | {"properties": dict(file.properties)}


def mat_content(path):
    return {name: array.tolist() for name, array in loadmat(path).items() if not name.startswith("__")}


def csv_content(path):
    return {
        name: {"place": k, "values": values.tolist()}
        for k, (name, values) in enumerate(read_table(path).items())
    }


@since(FIRST)
@pytest.mark.parametrize(
    ("ending", "content"), [("csv", csv_content), ("tdms", tdms_content), ("mat", mat_content)]
)
def test_the_recording_exports_as_it_did(files, ending, content, tmp_path):
    """Promises: released files."""
    name = f"export.{ending}"
    tes_daq("export", files / "recordings", "--out", tmp_path / name)
    assert lost(content(files / name), content(tmp_path / name)) == []


@since(FIRST)
@pytest.mark.parametrize("ending", ["csv", "tdms"])
def test_an_export_reads_back_to_the_recorded_samples(files, ending, tmp_path):
    tes_daq(
        "export",
        files / f"export.{ending}",
        "--config",
        files / "small.toml",
        "--out",
        tmp_path / "again.csv",
    )
    table, samples = read_table(tmp_path / "again.csv"), recorded(parts_of(files))[0]["sample"]
    assert table["time_s"].tolist() == [sample["tick"] / 80 for sample in samples]
    for key in samples[0]["readings"]:
        assert table[key].tolist() == [sample["readings"][key] for sample in samples]


@since(FIRST)
def test_the_recorded_estimates_read_unchanged(files):
    messages, _ = recorded(parts_of(files))
    assert len(messages["estimate"]) == len(messages["sample"]) > 80
    for estimate in messages["estimate"]:
        assert (
            lost(estimate, Estimate.model_validate_json(json.dumps(estimate)).model_dump(mode="json")) == []
        )


@since(FIRST)
@pytest.mark.parametrize("first", [0, 1], ids=["whole", "from a filter state"])
def test_the_recording_replays(files, first, tmp_path):
    parts = parts_of(files)[first:]
    messages, _ = recorded(parts)
    assert messages["filter"][-1]["state"]
    tes_daq("replay", *parts, "--states", "--out", tmp_path / "soc.csv")
    table, columns = read_table(tmp_path / "soc.csv"), facts(files, "columns")["states"]
    assert_begins_with(table, columns)
    assert table["time_s"].tolist() == [sample["tick"] / 80 for sample in messages["sample"]]
    assert all(np.isfinite(table[name]).all() for name in columns if not name.endswith(UNPROMISED))
    # A file's last few estimates can be in the next one.
    live = {estimate["tick"]: estimate["soc"] for estimate in recorded(parts_of(files))[0]["estimate"]}
    assert table["soc"] == pytest.approx([live[sample["tick"]] for sample in messages["sample"]], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("files", long_but(RELEASES, FIRST), ids=lambda path: path.name)
def test_the_recording_reports(files, tmp_path):
    pytest.importorskip("bokeh")
    tes_daq("report", files / "recordings", "--out", tmp_path / "report.html")
    assert "recordings" in (tmp_path / "report.html").read_text("utf-8")


@since(FIRST)
@pytest.mark.parametrize("name", ["init", "calibrated", "fitted", "every-key"])
def test_a_configuration_keeps_every_value(files, name, tmp_path):
    """Promises: released files."""
    tes_daq("init", "--config", files / f"{name}.toml", "--out", tmp_path / "again.toml")
    assert lost(settings(files / f"{name}.toml"), settings(tmp_path / "again.toml")) == []


@pytest.mark.slow
@since(FIRST)
@pytest.mark.parametrize("name", ["calibrated", "fitted"])
def test_a_tuned_configuration_runs(files, name, tmp_path):
    tes_daq("check", "--config", files / f"{name}.toml")
    tes_daq("replay", files / "export.csv", "--config", files / f"{name}.toml", "--out", tmp_path / "soc.csv")
    assert np.isfinite(read_table(tmp_path / "soc.csv")["soc"]).all()


@since(FIRST)
def test_the_default_rig_is_the_same(files, tmp_path):
    tes_daq("init", "--out", tmp_path / "new.toml")
    assert lost(settings(files / "init.toml"), settings(tmp_path / "new.toml")) == []
