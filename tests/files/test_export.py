"""Export, checked with other libraries' readers, and recordings as the reader's input."""

import os

import numpy as np
import pytest
from nptdms import TdmsFile
from scipy.io import loadmat

from daq_service.commands.export import export
from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.reader import config_for, read_run
from daq_service.files.writing import binary_tables
from daq_service.files.writing.tables import sample_columns, write_samples
from daq_service.samples import Samples
from daq_service.sources.recorded import RecordedSource
from tests.files.recording.made import record
from tests.files.runs import CHANNELS, config, in_si, read, readings, save, table

QUANTITIES = dict.fromkeys(CHANNELS, "temperature") | {"flow": "flow"}
NAMES = sample_columns(QUANTITIES)
VALUES = in_si(readings(200)) + np.random.default_rng(1).random((200, 8)) / 1000
VALUES[17, 3] = np.nan
EVEN = Samples.at_ticks(np.arange(200), VALUES)
GAPPED = Samples.at_ticks(1003 + np.arange(200) + 400 * (np.arange(200) > 90), VALUES)


@pytest.fixture(autouse=True)
def small_segments(monkeypatch):
    monkeypatch.setattr(binary_tables, "ROWS_PER_SEGMENT", 64)


@pytest.fixture
def recording(tmp_path):
    """A folder with a recording that has not been finished."""
    ((path, sizes),) = record(tmp_path / "recordings", GAPPED, config())
    os.truncate(path, sizes[-1])
    return path.parent


def written(path, run):
    write_samples(path, QUANTITIES, (run[k : k + 30] for k in range(0, len(run), 30)))
    return path


def assert_same(run, expected):
    np.testing.assert_array_equal(run.tick, expected.tick - expected.tick[0])
    np.testing.assert_array_equal(run.time_s, expected.time_s)
    np.testing.assert_array_equal(run.values, expected.values)


@pytest.mark.parametrize("name", ["out.csv", "out.TDMS"])
@pytest.mark.parametrize("run", [EVEN, GAPPED, EVEN[:1]])
def test_exports_read_back_bit_for_bit_with_no_map(tmp_path, name, run):
    assert_same(read(written(tmp_path / name, run)), run)


def test_tdms_has_units_and_is_a_waveform_only_if_even(tmp_path):
    group = TdmsFile.read(written(tmp_path / "out.tdms", EVEN))["samples"]
    assert [channel.properties["unit_string"] for channel in group.channels()] == ["s", "kg/s", *"K" * 7]
    np.testing.assert_array_equal(group["f0_K"][:], VALUES[:, 1])
    np.testing.assert_allclose(group["f0_K"].time_track(), EVEN.time_s)
    waveform = {"wf_xname": "Time", "wf_xunit_string": "s", "wf_samples": 200, "wf_increment": 0.0125}
    assert all(waveform.items() <= channel.properties.items() for channel in group.channels())
    gapped = TdmsFile.read(written(tmp_path / "out.tdms", GAPPED))["samples"]["f0_K"]
    assert list(gapped.properties) == ["unit_string"]


@pytest.mark.parametrize(
    ("time_zero_s", "date"), [(None, "1904-01-01"), (1.8e9 + 0.25, "2027-01-15T08:00:00.25")]
)
def test_a_tdms_waveform_has_a_start_time_and_reads_back_the_same(tmp_path, time_zero_s, date):
    run, path = EVEN[80:], tmp_path / "out.tdms"
    write_samples(path, QUANTITIES, [run], lambda: time_zero_s)
    for channel in TdmsFile.read(path)["samples"].channels():
        assert channel.time_track(absolute_time=True, accuracy="ms")[0] == np.datetime64(
            date
        ) + np.timedelta64(1, "s")
    assert_same(read(path), run)


def test_a_tdms_export_keeps_the_date_of_a_recording(tmp_path):
    record(tmp_path / "recordings", EVEN[80:], config())
    export([tmp_path / "recordings"], tmp_path / "out.tdms")
    times = TdmsFile.read(tmp_path / "out.tdms")["samples"]["f0_K"].time_track(True, "ms")
    assert times[0] == np.datetime64(1_800_000_001, "s")


@pytest.mark.parametrize(
    ("zone", "setting", "date"),
    [("Z", "", "2024-05-06T10:00"), ("", "utc_offset_h = 2", "2024-05-06T08:00"), ("", "", "1904-01-01")],
)
def test_a_tdms_export_keeps_the_date_of_a_log_whose_zone_is_known(tmp_path, zone, setting, date):
    rows = [f"2024-05-06T10:00:0{k}{zone},0.05,290.{k},291.{k}" for k in range(5)]
    save(tmp_path / "run.csv", "\n".join(["time,flow_kg_s,f0_K,f1_K", *rows, ""]))
    save(tmp_path / "rig.toml", f'[[modules]]\nname = "a"\ninlet = "f0"\noutlet = "f1"\n[files]\n{setting}')
    export([tmp_path / "run.csv"], tmp_path / "out.tdms", tmp_path / "rig.toml")
    times = TdmsFile.read(tmp_path / "out.tdms")["samples"]["f0_K"].time_track(True, "ms")
    assert times[0] == np.datetime64(date)


def test_mat_has_a_column_vector_for_each_column(tmp_path):
    variables = loadmat(written(tmp_path / "out.mat", GAPPED))
    found = np.hstack([variables[name] for name in NAMES])
    np.testing.assert_array_equal(found, np.column_stack([GAPPED.time_s, VALUES]))


@pytest.mark.filterwarnings("ignore:.*unfinished")
class TestRecordings:
    def test_export_needs_no_configuration_and_no_end_to_the_recording(self, tmp_path, recording):
        export([recording], tmp_path / "out.csv")
        assert_same(read(tmp_path / "out.csv"), GAPPED)

    def test_the_given_configuration_outranks_the_recorded_one(self, tmp_path, recording):
        assert config_for([recording], None) == config()
        given = config_for([recording], save(tmp_path / "rig.toml", "version = 1"))
        assert given == config_for([save(tmp_path / "run.csv", table())], None) == Config()
        with pytest.raises(InputError, match=r'has no "f2".*--config'):
            read_run([recording], given)
        run = next(read_run([recording], given, optional=given.channels))
        assert np.isnan(run.values[0]).tolist() == [name not in CHANNELS for name in given.channels]

    def test_ticks_are_kept_but_a_source_counts_from_zero_at_each_open(self, recording):
        np.testing.assert_array_equal(read(recording).tick, GAPPED.tick)
        source = RecordedSource([recording], config())
        for _ in range(2):
            source.open()
            assert_same(Samples.join(list(iter(source.read, None))), GAPPED)
        source.close()

    def test_the_gap_limit_holds_for_a_replay_but_not_for_an_export(self, tmp_path):
        record(tmp_path / "long", Samples.at_ticks(np.array([0, 10**7]), VALUES[:2]), config())
        with pytest.raises(InputError, match=r"tick 10000000.*max_gap_s"):
            read(tmp_path / "long")
        export([tmp_path / "long"], tmp_path / "out.csv")
        assert read(tmp_path / "out.csv", max_gap_s=2e5).time_s.tolist() == [0, 125_000]


def test_the_command(tmp_path, tes_daq):
    save(tmp_path / "run.csv", table())
    save(tmp_path / "rig.toml", '[[modules]]\nname = "a"\ninlet = "f0"\noutlet = "f1"')
    assert tes_daq("export", "run.csv", "--out", "out.csv", "--config", "rig.toml").returncode == 0
    assert (tmp_path / "out.csv").read_text().startswith("time_s,flow_kg_s,f0_K,f1_K\n0,0.05637,284.42,")
    refused = tes_daq("export", "run.csv", "--out", "run.csv")
    assert (refused.returncode, "is an input" in refused.stderr) == (2, True)


@pytest.mark.parametrize(
    ("name", "out", "message"),
    [("run.csv", "out.xls", r"\.mat"), ("no.csv", "o.csv", "no.csv"), (".", "o.csv", "no recording")],
)
def test_bad_paths(tmp_path, name, out, message):
    save(tmp_path / "run.csv", table())
    with pytest.raises(InputError, match=message):
        export([tmp_path / name], tmp_path / out)
