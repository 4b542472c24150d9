"""A unit that a file states, however it does so, never loses silently to the default."""

import pytest
from nptdms import ChannelObject, RootObject

from daq_service.errors import InputError
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import CHANNELS, as_text, assert_clean, read, readings, save, save_tdms, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def in_fahrenheit():
    rows = table()
    rows[0][2:] = CHANNELS[1:]
    for row in rows[1:]:
        row[2:] = (repr(float(cell) * 1.8 + 32) for cell in row[2:])
    return rows


@pytest.mark.parametrize("name", ["T, °F (S/N: 7)", "T [degF] top", "T_F_Min", "Fahrenheit 3"])
def test_within_a_name(tmp_path, name):
    rows = table()
    rows[0][2] = f'"{name}"'
    for row in rows[1:]:
        row[2] = repr(float(row[2]) * 1.8 + 32)
    path, files = save(tmp_path / "run.csv", rows), {"channels": {"f0": name}, "temperature_unit": "C"}
    if name == "T_F_Min":
        with pytest.raises(InputError, match=r"files\.units"):
            read(path, **files)
        files["units"] = {name: "F"}
    assert_clean(read(path, **files))


def test_a_cyrillic_celsius(tmp_path):
    rows = table()
    rows[0][2] = "f0 (°\u0421)"
    assert_clean(read(save(tmp_path / "run.csv", rows)))


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("All temperatures are in degrees Fahrenheit\n", ""),
        ("Scale,F\n", ""),
        ("Temp scale: F\n", ""),
        ("", ",," + ",".join(["Temp (°F)"] * 7) + "\n"),
    ],
)
def test_in_a_remark(tmp_path, above, below):
    header, *rows = in_fahrenheit()
    path = save(tmp_path / "run.csv", above + as_text([header]) + below + as_text(rows))
    with pytest.warns(FileWarning) as said:
        read(path, temperature_unit="C")
    assert any("the file mentions" in str(warning.message) for warning in said)
    assert_clean(read(path, temperature_unit="F"))


def test_nowhere_but_in_the_size_of_the_readings(tmp_path):
    with pytest.warns(FileWarning, match="would suit them on the other scale"):
        read(save(tmp_path / "hot.csv", in_fahrenheit()), temperature_unit="C")
    with pytest.warns(FileWarning, match="would suit them on the other scale"):
        read(save(tmp_path / "cold.csv", [in_fahrenheit()[0], *table()[1:]]), temperature_unit="F")


@pytest.mark.parametrize(("own", "root"), [({"Units_Label": "degF"}, {}), ({}, {"Temperature Unit": "F"})])
def test_in_a_tdms_property(tmp_path, own, root):
    values, timing = readings(), {"wf_increment": 100.0, "WF_XUnit_String": "ms"}
    flow = ChannelObject("g", "flow", values[:, 0].copy(), {"unit_string": "kg/s", **timing})
    others = [
        ChannelObject("g", n, values[:, k] * 1.8 + 32, own | timing) for k, n in enumerate(CHANNELS) if k
    ]
    path = save_tdms(tmp_path / "run.tdms", [RootObject(root), flow, *others])
    assert_clean(read(path))
    if root:
        with pytest.raises(InputError, match='could be in "F" or in "C"'):
            read(path, temperature_unit="C")
    else:
        assert_clean(read(path, temperature_unit="C"))


@pytest.mark.parametrize("where", ["names", "units row", "cell beside"])
def test_changed_further_down(tmp_path, where):
    header, *rows = table()
    if where == "names":
        rows.insert(20, [name.replace("_C", " (°F)") for name in header])
    elif where == "units row":
        rows.insert(20, ["s", "kg/s", *["°F"] * 7])
    else:
        header = [*header[:-1], CHANNELS[-1], "scale"]
        rows = [[*row, "C" if k < 20 else "F"] for k, row in enumerate(rows)]
    with pytest.raises(InputError, match="is now in"):
        read(save(tmp_path / "run.csv", [header, *rows]))
