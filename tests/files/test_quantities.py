"""Several meters, a heater, the room and a gauge; and channels that each come at their own times."""

import re
import warnings

import numpy as np
import pytest
from scipy.io import loadmat

from daq_service.commands.sender import _print_channels
from daq_service.config.starters import starter
from daq_service.errors import InputError
from daq_service.files.channels.draft import draft_config
from daq_service.files.reader import read_run
from daq_service.files.recording import read_samples
from daq_service.files.writing.tables import sample_columns, write_samples
from daq_service.samples import Samples
from daq_service.sheets.sheet import FileWarning
from daq_service.sources.pushed.framing import Lines
from daq_service.sources.pushed.source import Row
from daq_service.sources.pushed.table import Table
from tests.files.recording.made import record
from tests.ported import battery, ice_bank

CONFIG = battery(level="level")
NAMES = sample_columns(CONFIG.quantities)
ROW = np.array([0.15, 283.5, 330.5, 338.5, 333.5, 325.5, 330.5, 335.5, 290.5, 0.2, 2800.5, 0.4])


def read(path, config):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return Samples.join(list(read_run([path], config)))


def bank_log(tmp_path, heater="heater_W", level="level", row="-0.5,-5,1,20,2,0.4"):
    path = tmp_path / "log.csv"
    path.write_text(f"time_s,flow_kg_s,inlet_C,outlet_C,room_C,{heater},{level}\n0,{row}\n60,{row}\n")
    return path


def staggered(rows=120):
    """One reading in a row. The last channel is silent for the first hundred."""
    values = np.where(np.arange(rows)[:, None] % len(ROW) == np.arange(len(ROW)), ROW, np.nan)
    values[:100, -1] = np.nan
    return Samples.at_times(0.5 + 2.0 * np.arange(rows), values, 0.5)


def as_text(run, separator, mark="."):
    rows = [
        ["" if np.isnan(x) else str(x).replace(".", mark) for x in row]
        for row in np.c_[run.time_s, run.values]
    ]
    return "".join(separator.join(cells) + "\n" for cells in [NAMES, *rows])


@pytest.mark.parametrize(
    ("name", "files", "power_W"),
    [
        ("heater_W", {}, 2),
        ("Heater (kW)", {}, 2e3),
        ("heater [MW]", {}, 2e6),
        ("heater_mW", {}, 2e-3),
        ("Heater Btu/h", {}, 0.586142),
        ("heater", {"power_unit": "kW"}, 2e3),
    ],
)
def test_power_in_any_unit(tmp_path, name, files, power_W):
    run = read(bank_log(tmp_path, heater=name), ice_bank(files, heater="heater"))
    assert run.values[0] == pytest.approx([-0.5, 268.15, 274.15, 293.15, power_W, 0.4])


@pytest.mark.parametrize(
    ("name", "files", "message"),
    [("heater", {}, "set files.power_unit"), ("heater (V)", {"power_unit": "W"}, "no known unit of power")],
)
def test_power_without_its_unit_is_refused(tmp_path, name, files, message):
    with pytest.raises(InputError, match=message):
        read(bank_log(tmp_path, heater=name), ice_bank(files, heater="heater"))


@pytest.mark.parametrize("name", ["level_%", "Level (%)", "level%", "level_pct", "level [percent]"])
def test_a_gauge_in_percent(tmp_path, name):
    assert read(bank_log(tmp_path, level=name, row="0,0,1,20,2,40"), ice_bank()).values[0, -1] == 0.4


def test_a_bare_gauge_in_percent_draws_a_warning(tmp_path):
    with pytest.raises(FileWarning, match="share of 40, far outside 0 to 1"):
        read(bank_log(tmp_path, row="0,0,1,20,2,40"), ice_bank())


def test_a_w_after_a_thermometers_name_is_no_unit(tmp_path):
    config = ice_bank({"channels": {"room": "T_W"}, "temperature_unit": "C"})
    assert read(bank_log(tmp_path, heater="T_W"), config).values[0, 3] == 275.15


def test_each_meter_has_the_density_of_its_own_fluid(tmp_path):
    run = Samples.at_times(np.arange(2.0), np.tile(np.where(ROW < 0.3, 6.0, ROW), (2, 1)), 0.0)
    (path := tmp_path / "log.csv").write_text(as_text(run, ",").replace("_kg_s", " (L/min)"))
    values = read(path, battery(water_density_kg_m3=1100.0)).values[0]
    assert values[[0, 9]] == pytest.approx([0.11, 0.09982])


def test_a_molten_salt_is_plausible(tmp_path):
    salt = {"material": None, "melting_point_K": 1350.0, "soc_full_K": 1400.0, "soc_empty_K": 1300.0}
    assert read(bank_log(tmp_path, row="0.5,1150,1100,20,2,0.4"), ice_bank(**salt)).values[0, 1] == 1423.15


@pytest.mark.parametrize("ending", ["csv", "tdms"])
def test_an_export_reads_back(tmp_path, ending):
    write_samples(path := tmp_path / f"run.{ending}", CONFIG.quantities, [staggered()])
    np.testing.assert_array_equal(read(path, CONFIG).values, staggered().values)


def test_columns_are_named_by_their_quantity(tmp_path):
    write_samples(path := tmp_path / "run.mat", CONFIG.quantities, [staggered()])
    assert {"tap_flow_kg_s", "pump_flow_kg_s", "room_K", "heater_W", "level"} < loadmat(path).keys()


def test_a_recording_keeps_every_quantity(tmp_path):
    record(tmp_path, staggered(), CONFIG, rows_per_chunk=50, rows_per_file=200)
    np.testing.assert_array_equal(Samples.join(list(read_samples([tmp_path])[1])).values, staggered().values)


@pytest.mark.parametrize(
    ("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]
)
def test_mostly_empty_rows_pass_in_a_file_and_from_a_sender(tmp_path, separator, mark):
    run = staggered()[11:]
    (path := tmp_path / "log.csv").write_text(text := as_text(run, separator, mark))
    np.testing.assert_array_equal(read(path, CONFIG).values, run.values)
    rows = list(Lines(CONFIG).cut(text.encode(), whole=False))
    table = Table(*rows[0], CONFIG)
    np.testing.assert_array_equal([table.read(cells)[1] for _, cells in rows], run.values)


def test_check_goes_by_each_channels_last_reading(capsys):
    table = Table(*next(Lines(CONFIG).cut(as_text(staggered(), ",").encode(), whole=False)), CONFIG)
    rows = [Row(None, 0, 0.0, values) for values in staggered().values[:50]]
    assert _print_channels(table, rows, CONFIG) == []
    assert re.search("0.2000 kg/s.*2800 W.*level.*none yet", capsys.readouterr().out, re.DOTALL)
    (problem,) = _print_channels(table, [Row(None, 0, 0.0, np.r_[-0.1, ROW[1:]])], CONFIG)
    assert problem.startswith("tap_flow: reversed")


def test_channels_that_share_a_time_may_have_a_row_each(tmp_path):
    run = Samples.at_times(60.0 * (np.arange(120) // len(ROW)), staggered().values, 0.0)
    (path := tmp_path / "log.csv").write_text(as_text(run, ","))
    found = read(path, CONFIG)
    np.testing.assert_array_equal(np.c_[found.time_s, found.values], np.c_[run.time_s, run.values])


def test_ice_that_comes_to_zero_one_channel_at_a_time_is_no_dropout(tmp_path):
    rows = "0,0.5,8,9,20,0\n60,,0.1,,,\n120,,,0.2,,\n180,,0,0,,\n"
    (path := tmp_path / "log.csv").write_text("time_s,flow_kg_s,inlet_C,outlet_C,room_C,level\n" + rows)
    assert read(path, ice_bank()).values[-1, 1:3].tolist() == [273.15] * 2


def test_the_draft_finds_channels_that_have_not_spoken_yet(tmp_path):
    (path := tmp_path / "log.csv").write_text(as_text(staggered(), ","))
    assert list(draft_config([path], CONFIG)[0].files.channels.values()) == NAMES[1:]


def test_the_draft_guesses_a_lone_heater_and_gauge_by_their_units(tmp_path):
    path = bank_log(tmp_path, heater="P1 (kW)", level="LT1 (%)", row="0,0,1,20,2,40")
    channels = draft_config([path], ice_bank(heater="heater"))[0].files.channels
    assert (channels["heater"], channels["level"]) == ("P1 (kW)", "LT1 (%)")


def test_the_draft_takes_no_heater_for_an_open_circuit(tmp_path):
    (path := tmp_path / "log.csv").write_text(as_text(staggered(), ",").replace("heater_W", "heater"))
    draft, notes = draft_config([path], starter("block")[0])
    assert (draft.files.channels["heater"], notes["files", "power_unit"][:6]) == ("heater", "NEEDED")
