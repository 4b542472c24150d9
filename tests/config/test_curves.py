"""Melting curves: in a file as people save one, inline, and written back."""

import numpy as np
import pytest

from daq_service.config import load_config
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core.parameters import Curve
from tests.program import run_here

MODULE = '[[modules]]\nname = "a"\ninlet = "in"\noutlet = "out"\ntc3 = ["plate"]\n'
PLAIN = "temperature_C,melting,freezing\n14,0,0\n16.5,0.1,0.25\n18,0.75,1\n20,1,1\n"
CURVE = Curve(
    temperature_K=(287.15, 289.65, 291.15, 293.15), melting=(0, 0.1, 0.75, 1), freezing=(0, 0.25, 1, 1)
)


def load(folder, table, keys="", encoding="utf-8"):
    (folder / "wax.csv").write_bytes(table.encode(encoding))
    (folder / "rig.toml").write_text(f'{MODULE}curve = "wax.csv"\n{keys}')
    return load_config(folder / "rig.toml")


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("temperature_C", "T (°C)"), "utf-16"),
        ("Wax 18, lot 7\n\n" + PLAIN.replace("temperature_C", "Temp. °C") + ",,\nFrom the maker\n", "cp1252"),
        ("# " + PLAIN.replace("18,", "# the peak\n18,"), "utf-8"),
        ("Cooling,T [K],Heating,h\n1,293.15,1,9\n1,291.15,.75,7\n.25,289.65,.1,4\n0,287.15,0,2", "utf-8"),
        ("T;melting;freezing\n°C;%;%\n14;0;0\n16,5;10;25\n18;75;100\n20;100;100\n", "utf-8"),
        ("T_C,melting (%),freezing (%)\n14,0%,0%\n16.5,10%,25%\n18,75%,100%\n20,100%,100%\n", "utf-8"),
    ],
    ids=["plain", "European", "UTF-16", "titled", "commented", "reordered", "units row", "percent signs"],
)
def test_a_table_loads_as_people_save_it(tmp_path, table, encoding):
    assert load(tmp_path, table, encoding=encoding).modules[0].curve == CURVE


@pytest.mark.parametrize("table", ["T_C,melting\n14,0\n20,1\n", "T_C,melting,freezing\n14,0,\n20,1,\n"])
def test_freezing_may_be_left_out(tmp_path, table):
    assert load(tmp_path, table).modules[0].curve == Curve(temperature_K=(287.15, 293.15), melting=(0, 1))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", ": found no rows of numbers"),
        (PLAIN.split("\n", 1)[1], ", line 1: no header"),
        (PLAIN.replace("_C", ""), ": one column must be the temperature and say its unit"),
        (PLAIN.replace("_C", "_K"), ", line 2: 14 K is not from 200 to 1400"),
        (PLAIN.replace("melting", "liquid"), ": one column must be named melting"),
        (PLAIN.replace("freezing", "frezing"), ': "frezing" looks like a liquid fraction'),
        (PLAIN.replace("0.75", "75"), ", line 4: 75 under .* put % in"),
        (PLAIN.replace("0.75", "O.75"), ', line 4: "O.75" under "melting"'),
        (PLAIN.replace("0.25", ""), ', line 3: "" under "freezing"'),
        (PLAIN.replace("0.75", "0.05"), ", line 4: melting falls at 291.15 K"),
        (PLAIN.replace("18,", "16.5,"), ", line 4: .* one to a temperature"),
        (PLAIN.replace(".", ","), ", line 3: 6 cells under 3 names"),
        (PLAIN.removesuffix("20,1,1\n"), ", line 4: melting must run from 0"),
        ("T_C,melting\n14,0\n", ": 1 rows, but a curve has from 2"),
    ],
)
def test_a_mistake_in_a_table_is_named_with_its_line(tmp_path, table, message):
    with pytest.raises(InputError, match=rf"rig.toml: modules\[1\].curve: .*wax.csv{message}"):
        load(tmp_path, table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('curve = "absent.csv"', "absent.csv: No such file.*configuration's folder"),
        ("curve = 3", "name a CSV file"),
        (
            "curve = {temperature_K = [315, 318], melting = [0, 1]}",
            "melts from 315.1 to 317.9 K.*soc_empty_K",
        ),
        ("curve = {temperature_K = [288, 290], melting = [0, 0.5, 1]}", "3 values for 2 temperatures"),
        ("std = {housing_JK = 1}", "did you mean housing_J_K"),
    ],
)
def test_a_mistake_in_the_keys_is_named(tmp_path, keys, message):
    (tmp_path / "rig.toml").write_text(MODULE + keys)
    with pytest.raises(InputError, match=message):
        load_config(tmp_path / "rig.toml")


def test_what_is_written_loads_back_without_the_file(tmp_path):
    rows = "".join(f"{14 + k / 7},{k / 40}\n" for k in range(41))
    config = load(tmp_path, "T_C,melting\n" + rows, "melting_point_K = 280.0\nstd = {housing_J_K = 5}")
    write_config(config, tmp_path / "new.toml", "")
    (tmp_path / "wax.csv").unlink()
    assert load_config(tmp_path / "new.toml") == config
    assert config.modules[0].melting_point_K == pytest.approx(290.0, abs=0.01)
    text = (tmp_path / "new.toml").read_text()
    assert "\n# melting_point_K (about 290" in text
    assert max(len(line) for line in text.splitlines() if "#" not in line) < 130


def test_check_says_what_a_table_overrules_and_what_soc_leaves_out(tmp_path):
    load(tmp_path, PLAIN, "soc_empty_K = 291.5")
    done = run_here(tmp_path, "check", "--config", "rig.toml")
    assert done.returncode == 0, done.stderr
    assert "overrules melting_point_K, melting_width_K and hysteresis_K" in done.stdout
    assert "Part of the melt is outside" in done.stdout


def sheet_config(folder, sheet):
    """SOC limits 8 K beyond the table's ends."""
    low_K, high_K = np.loadtxt(sheet, delimiter=",", skiprows=1)[[0, -1], 0] + [265.15, 281.15]
    (folder / "rig.toml").write_text(
        f"{MODULE}curve = '{sheet}'\nsoc_full_K = {low_K}\nsoc_empty_K = {high_K}"
    )
    return load_config(folder / "rig.toml")


def test_commercial_data_sheets_load(outside_data, tmp_path):
    sheets = sorted((outside_data / "materials").glob("*_*.csv"))
    assert len(sheets) == 6
    for sheet in sheets:
        curve = sheet_config(tmp_path, sheet).modules[0].curve
        table = np.column_stack([np.array(curve.temperature_K) - 273.15, curve.melting, curve.freezing])
        np.testing.assert_allclose(table, np.loadtxt(sheet, delimiter=",", skiprows=1), atol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("name", ["Rubitherm_RT18HC", "Rubitherm_RT44HC"])
def test_the_filter_follows_a_rig_filled_with_a_commercial_wax(outside_data, tmp_path, name):
    config = sheet_config(tmp_path, outside_data / "materials" / f"{name}.csv")
    run = SimulatedRig(config).run(80 * 150, 8)
    assert np.ptp(run.soc) > 0.6
    assert np.abs(Tracker(config).step(run.samples).soc - run.soc)[100:].max() < 0.04
