"""Channels, units, and telling a wrong map from a broken sensor."""

import numpy as np
import pytest

from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.sheets import text
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import CHANNELS, as_text, assert_clean, read, save, table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = as_text(table())


def changed(tmp_path, columns, convert, rename=str, rows=slice(1, None)):
    cells = table()
    for column in columns:
        cells[0][column] = rename(cells[0][column])
        for row in cells[rows]:
            row[column] = repr(convert(float(row[column])))
    return save(tmp_path / "run.csv", cells)


@pytest.mark.parametrize(
    ("column", "name", "convert"),
    [
        (2, "f0 [K]", lambda celsius: celsius + 273.15),
        (2, "f0 degF", lambda celsius: celsius * 1.8 + 32),
        (2, "f0_F", lambda celsius: celsius * 1.8 + 32),
        (2, "F0°C", float),
        (2, "f0degC", float),
        (1, "Flow (L/min)", lambda kg_s: kg_s / 0.9982 * 60),
        (1, "flow_gpm", lambda kg_s: kg_s / 0.9982 * 60 / 3.785411784),
        (1, "flow m³/h", lambda kg_s: kg_s / 998.2 * 3600),
        (1, "flow [g s^-1]", lambda kg_s: kg_s * 1000),
    ],
)
def test_units(tmp_path, column, name, convert):
    assert_clean(read(changed(tmp_path, [column], convert, lambda _: name)))


@pytest.mark.parametrize(
    ("old", "new", "given", "message", "mend"),
    [
        ("f0_C", "f0", {}, r"no unit.*files\.temperature_unit", {"temperature_unit": "°C"}),
        ("flow_kg_s", "flow", {}, r"no unit.*files\.flow_unit", {"flow_unit": "kg/s"}),
        ("f0_C", "f0 (mV)", {"temperature_unit": "C"}, r"mV.*files\.units", {"units": {"f0": "C"}}),
        ("f0_C", "inlet_C", {}, r"no column for f0.*files\.channels", {"channels": {"f0": "Inlet"}}),
        ("f1_C", "f0_K", {"channels": {"f1": "f0_K"}}, "could each be f0", None),
        ("", "", {"channels": {"f1": "f0"}}, "both f0 and f1", None),
        ("f0_C", "M1 F", {"channels": {"f0": "M1 F"}, "temperature_unit": "C"}, '"F" or in "C"', None),
        ("f0_C", "in_C", {"channels": {"fO": "in"}}, '"fO", which no module uses', None),
    ],
)
def test_what_is_ambiguous_names_its_setting(tmp_path, old, new, given, message, mend):
    path = save(tmp_path / "run.csv", CLEAN.replace(old, new))
    with pytest.raises(InputError, match=f"(?s)run.csv.*{message}") as caught:
        read(path, **given)
    assert "m1_tc4b_C" in str(caught.value) or not old
    if mend:
        assert_clean(read(path, **mend))


def test_a_map_is_not_needed_by_a_table_with_the_channels_own_names(tmp_path):
    channels = {name: f"TC{k}" for k, name in enumerate(CHANNELS)}
    assert_clean(read(save(tmp_path / "run.csv", CLEAN), channels=channels))


def test_an_optional_channel_may_be_absent(tmp_path):
    run = read(save(tmp_path / "run.csv", CLEAN.replace("m1_tc3", "spare")), optional=["m1_tc3"])
    assert np.isnan(run.values).all(axis=0).tolist() == [name == "m1_tc3" for name in CHANNELS]


def test_celsius_labelled_kelvin_is_refused(tmp_path):
    with pytest.raises(InputError, match="would fit another unit"):
        read(save(tmp_path / "run.csv", CLEAN.replace("_C", "_K")))


def test_litres_labelled_kilograms_get_a_warning(tmp_path):
    with pytest.warns(FileWarning, match="max_flow_kg_s"):
        read(changed(tmp_path, [1], lambda kg_s: kg_s * 60))


def test_absurd_readings_are_passed_on_for_the_filters_to_flag(tmp_path):
    run = read(changed(tmp_path, range(1, 9), lambda _: 1e30, rows=slice(3, 6)))
    assert (run.values[2:5] > 1e29).all()
    with pytest.warns(FileWarning, match=r"m1_tc3.*open circuit"):
        run = read(changed(tmp_path, [6], lambda _: -67400.0))
    assert (run.values[:, 5] < -60_000).all()


def test_a_module_mapped_onto_open_circuits_is_refused_unless_they_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHARACTERS_PER_READ", 500)
    channels = {name: f"TC {name}" for name in CHANNELS[2:]}
    with pytest.raises(InputError, match=r"open circuit.*m1.*files\.channels"):
        read(changed(tmp_path, range(3, 9), lambda _: -67400.0, "TC {}".format), channels=channels)
    path = changed(tmp_path, range(3, 9), lambda _: -67400.0, "TC {}".format, slice(1, 25))
    with pytest.warns(FileWarning, match="open circuit"):
        assert len(read(path, channels=channels)) == 30


@pytest.mark.parametrize("files", [{"flow_unit": "K"}, {"units": {"a": "furlong"}}, {"encoding": "hex"}])
def test_bad_settings_are_named(files):
    with pytest.raises(InputError, match=f"files.{next(iter(files))}"):
        validated({"files": files}, "rig.toml")
