"""Exports of building systems, historians and meters: each is read right, or refused with its cause."""

import zipfile
from datetime import datetime, timedelta
from itertools import zip_longest

import numpy as np
import openpyxl
import pytest

from daq_service.config import load_config
from daq_service.config.reading import revised
from daq_service.config.starters import starter
from daq_service.errors import InputError
from daq_service.estimation.screening import Screen
from daq_service.estimation.tracker import Tracker
from daq_service.files.channels.draft import draft_config
from daq_service.files.plan import read_plan
from daq_service.files.reader import read_run
from daq_service.samples import Samples
from daq_service.sheets import text
from daq_service.sheets.sheet import FileWarning
from daq_service.sources.pushed.framing import Lines
from daq_service.sources.pushed.table import BadRow, Table
from daq_service.status import Health
from tests.ported import ice_bank

pytestmark = pytest.mark.filterwarnings("ignore::daq_service.sheets.sheet.FileWarning")

TANK = starter("tubes")[0]
START = datetime(2025, 3, 4, 22, 0)
ROWS = 40
FLOW_L_H = np.repeat([1800, 0, 950, 1200], [9, 14, 5, 12])
INLET_C = (10.05 + np.arange(ROWS) * 0.11).round(2)
OUTLET_C = (2.45 - np.arange(ROWS) * 0.13).round(2)
POINTS = {"flow": (FLOW_L_H, "L/h"), "inlet": (INLET_C, "°C"), "outlet": (OUTLET_C, "°C")}
EXPECTED = np.c_[FLOW_L_H * 1.03 / 3600, INLET_C + 273.15, OUTLET_C + 273.15]
UNITS = {"flow_unit": "L/h", "temperature_unit": "C"}


def at(k):
    return START + timedelta(minutes=5 * k)


def lines(header, form, rows=range(ROWS)):
    """`form` may name the time t, the epoch e, the flow q, the inlet a and the outlet b."""
    cells = (
        {"t": at(k), "e": 1_741_125_600 + 300 * k, "q": FLOW_L_H[k], "a": INLET_C[k], "b": OUTLET_C[k]}
        for k in rows
    )
    return header + "".join(form.format(**row) + "\n" for row in cells)


def long(header, form, by_point=False, on_change=False, order=list):
    """`form` may name the time t, the epoch e, the point p, its number n, its value v and its unit u."""
    rows = [
        (
            n if by_point else k,
            form.format(t=at(k), e=1_741_125_600 + 300 * k, p=p, n=n + 7, v=values[k], u=u),
        )
        for n, (p, (values, u)) in enumerate(POINTS.items())
        for k in range(ROWS)
        if not (on_change and k and values[k] == values[k - 1])
    ]
    return header + "".join(row + "\n" for _, row in order(sorted(rows, key=lambda row: row[0])))


def beside(header, polled, on_change):
    """The columns of the flow end early."""
    pairs = zip_longest(
        lines("", polled).splitlines(), lines("", on_change, CHANGES).splitlines(), fillvalue=","
    )
    return "\n".join([header, *map(",".join, pairs), ""])


def shuffled(rows):
    return [rows[k] for k in np.random.default_rng(1).permutation(len(rows))]


def saved(tmp_path, files):
    files = files if isinstance(files, dict) else {"log.csv": files}
    for name, content in files.items():
        (tmp_path / name).write_text(content, "utf-8")
    return [tmp_path / name for name in files]


def read(paths, config=TANK, **files):
    return Samples.join(list(read_run(paths, revised(config, "test", files=UNITS | files))))


def assert_right(run, expected=EXPECTED):
    np.testing.assert_allclose(run.time_s, 300 * np.arange(ROWS))
    np.testing.assert_allclose(run.values, expected, atol=1e-9, rtol=0)


def german(content):
    return content.translate(str.maketrans(".,", ",."))


WIDE = "Time;flow;inlet;outlet\n"
CHANGES = (0, 9, 23, 28)
TEMPERATURES = lines("Time,inlet,outlet\n", "{t},{a},{b}")
FORMS = {
    "thousands comma": lines(WIDE, "{t};{q:,};{a};{b}"),
    "thousands comma in quotes": lines(WIDE.replace(";", ","), '{t},"{q:,}",{a},{b}'),
    "thousands comma between tabs": lines(WIDE, "{t};{q:,};{a};{b}").replace(";", "\t"),
    "thousands point": german(lines(WIDE, "{t};{q:,};{a};{b}")),
    "thousands point between commas": lines(WIDE, '{t};{q:,};"{a}";"{b}"').translate(
        str.maketrans(".,;", ",.,")
    ),
    "Swiss": lines(WIDE, "{t};{q:,};{a};{b}").replace(",", "’"),
    "French": lines(WIDE, "{t};{q:,};{a};{b}").replace(",", "\u202f").replace(".", ","),
    "three decimals": german(lines(WIDE, "{t};{q:.3f};{a:.3f};{b:.3f}")),
    "units in cells": lines(WIDE, "{t};{q:,} L/h;{a} °C;{b}°C"),
    "German units in cells": german(lines(WIDE, "{t};{q:,} l/h;{a} °C;{b} °C")),
    "a unit that changes": lines(WIDE, "{t};{q} L/h;{a} °C;{b} °C").replace("1200 L/h", "1.2 m³/h"),
    "units and flags in cells": lines(
        WIDE.replace(";", ","), "{t},{q} L/h {{ok}},{a} °C {{alarm}},{b} {{ok}}"
    ),
    "a status that is the test's phase": lines("Status;" + WIDE, "Cool down;{t};{q};{a};{b}"),
    "newest first": lines(WIDE, "{t};{q};{a};{b}", range(ROWS)[::-1]),
    "newest first, day before month": lines(WIDE, "{t:%d/%m/%Y %H:%M};{q};{a};{b}", range(ROWS)[::-1]),
    "newest first, by epoch": lines(WIDE, "{e}000;{q};{a};{b}", range(ROWS)[::-1]),
    "no year": lines(WIDE, " {t:%m/%d  %H:%M:%S};{q};{a};{b}"),
    "a point before the seconds": lines(WIDE, "{t:%Y-%m-%d %H:%M.%S};{q};{a};{b}"),
    "a query's bounds": lines("_start;_time;flow;inlet;outlet\n", "2025-01-01T00:00:00Z;{t}Z;{q};{a};{b}"),
    "both sides of a step": lines(WIDE, "{t};{q};{a};{b}").replace(
        f"{at(9)};", f"{at(9)};1800;11;1\n{at(9)};"
    ),
    "a summary": lines("Period;" + WIDE, "1;{t};{q};{a};{b}") + f"Maximum;{at(2)};1800;14.3;2.4\n",
    "a key": lines('"P1:";"flow"\n"P2:";"inlet"\n"P3:";"outlet"\nTime;P1;P2;P3\n', "{t};{q};{a};{b}"),
    "Home Assistant": long("entity_id,state,last_changed\n", "sensor.{p},{v},{t:%FT%T}.000Z", True, True),
    "Home Assistant, with other entities": long(
        "entity_id,state,last_changed\n" + f"climate.hall,heat,{at(0)}Z\n" * 70, "sensor.{p},{v},{t}Z", True
    ),
    "InfluxDB": long(
        "#datatype,string,long,dateTime:RFC3339,double,string,string,string\n"
        ",result,table,_time,_value,_field,_measurement,entity_id\n",
        ",,{n},{t}Z,{v},value,{u},{p}",
        True,
    ),
    "PI": long("Tag,Timestamp,Value,Status\n", "{p},{t:%d-%b-%y %H:%M:%S},{v},Good", True, True),
    "Wonderware": long("DateTime,TagName,Value,OPCQuality\n", "{t},{p},{v},192"),
    "a column of units": german(long("Zeit;Datenpunkt;Wert;Einheit\n", "{t};{p};{v:,};{u}")),
    "points under any name": long("Time,What,Value\n", "{t},{p},{v}", on_change=True),
    "no header, newest first": long("", "{t:%m/%d/%y %H:%M},{p},Reliable,{v} {u}", order=reversed),
    "no header, by epoch": long("", "{e},{p},{v}"),
    "a database's order": long("ts,topic,value\n", "{e},tank/{p},{v}", order=shuffled),
    "a date and a time": long(
        "Date,Time,Object Name,Present Value\n", "{t:%d.%m.%Y,%H:%M},{p},{v}", True, True
    ),
    "a time for each point": beside(
        "In time,inlet,Out time,outlet,Flow time,flow", "{t},{a},{t},{b}", "{t},{q}"
    ),
    "a date and a time for each point": beside(
        "Date,Time,inlet,Date,Time,outlet,Date,Time,flow", "{t:%F,%T},{a},{t:%F,%T},{b}", "{t:%F,%T},{q}"
    ),
    "a time after each point": beside("inlet,Time,outlet,Time,flow,Time", "{a},{t},{b},{t}", "{q},{t}"),
    "a time for each group": beside("No,Time,inlet,outlet,Stamp,flow", "1,{t},{a},{b}", "{t},{q}"),
    "a name over each time": beside(
        "inlet,,outlet,,flow,\n" + "Time,Value," * 3, "{t},{a},{t},{b}", "{t},{q}"
    ),
    "InfluxDB, a table for each point": "".join(
        lines("#default,_result,,,,\n,result,table,_time,_value,_field\n", f",,0,{{t}}Z,{{{key}}},{name}")
        for name, key in zip(POINTS, "qab", strict=True)
    ),
    "a file on change": {"t.csv": TEMPERATURES, "q.csv": lines("Time,flow\n", "{t},{q}", CHANGES)},
    "files named by their points": {
        f"{name}.csv": lines("Timestamp,Value\n", form, rows)
        for name, form, rows in (
            ("flow", "{t:%m/%d/%Y %H:%M},{q}", CHANGES[::-1]),
            ("inlet", "{t:%m/%d/%Y %H:%M},{a}", range(ROWS)),
            ("outlet", "{t:%m/%d/%Y %H:%M},{b}", range(ROWS)),
        )
    },
    "files with a line that names the point": {
        f"{k}.csv": lines(f"history:Plant/{name}\n\nTimestamp,Trend Flags,Status,Value ({unit})\n", form)
        for k, (name, unit, form) in enumerate(
            (name, POINTS[name][1], "{t},{{ }},{{ok}},{" + key + "}")
            for name, key in zip(POINTS, "qab", strict=True)
        )
    },
    "a running total": "Time,Total volume (L),inlet,outlet\n"
    + "".join(lines("", f"{{t}},{7000 + FLOW_L_H[:k].sum() / 12},{{a}},{{b}}", [k]) for k in range(ROWS)),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_draft_reads_each_form_right(tmp_path, monkeypatch, form):
    paths = saved(tmp_path, FORMS[form])
    channels = draft_config(paths, TANK)[0].files.channels
    assert_right(read(paths, channels=channels))
    monkeypatch.setattr(text, "CHARACTERS_PER_READ", 211)
    assert_right(read(paths[::-1], channels=channels))


def test_points_that_are_numbered(tmp_path):
    paths = saved(tmp_path, long("tagid,floatvalue,dataintegrity,t_stamp\n", "{n},{v},192,{e}000"))
    assert_right(read(paths, channels={"flow": "7", "inlet": "8", "outlet": "9"}))


def test_a_long_table_that_needs_its_settings_names_them(tmp_path):
    paths = saved(tmp_path, long("Time,Quoi,Combien\n", "{t},{p},{v}"))
    with pytest.raises(InputError, match=r"files\.point_column"):
        read(paths)
    assert_right(read(paths, point_column="Quoi"))


def test_the_rows_of_two_meters_are_not_mixed(tmp_path):
    paths = saved(tmp_path, lines("name;" + WIDE, "tank;{t};{q};{a};{b}\nhouse;{t};5;40.5;30.5"))
    with pytest.raises(InputError, match=r"tank/flow.*house/flow.*could each be flow"):
        read(paths)
    assert_right(read(paths, channels={name: f"tank/{name}" for name in POINTS}))


def test_a_long_workbook_with_some_numbers_as_text(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Time", "Point", "Value"])
    for k in range(ROWS):
        for row in (
            ["flow", german(f"{FLOW_L_H[k]:,}")],
            ["inlet", german(str(INLET_C[k]))],
            ["outlet", 2.125],
        ):
            book.active.append([at(k), *row])
    book.save(tmp_path / "log.xlsx")
    assert_right(read([tmp_path / "log.xlsx"]), np.c_[EXPECTED[:, :2], [275.275] * ROWS])


@pytest.mark.parametrize(
    ("flow", "mark", "flow_L_h"), [("1,800", ".", 1800), ("1,800", ",", 1.8), ("1.800", ",", 1800)]
)
def test_a_mark_that_nothing_shows_must_be_given(tmp_path, flow, mark, flow_L_h):
    paths = saved(tmp_path, lines(WIDE, f"{{t}};{flow};10;4"))
    with pytest.raises(InputError, match=r"line 2.*files\.decimal_mark"):
        read(paths)
    assert read(paths, decimal_mark=mark).values[0, 0] == pytest.approx(flow_L_h * 1.03 / 3600)


def test_the_mark_may_show_only_far_down(tmp_path):
    rows = "".join(f"{k};1,800;10;4\n" for k in range(900)) + "900;1,800;10.5;4\n"
    assert read(saved(tmp_path, WIDE + rows), time_unit="s").values[:, 0] == pytest.approx(0.515)


def test_a_senders_thousands_are_read_as_a_files_are():
    rows = list(
        Lines(TANK).cut(b"flow (L/h);inlet_C;outlet_C\n1,800;10;4\n1,800;10.5;4\n1,800;10;4\n", False)
    )
    table = Table(*rows[0], TANK)
    with pytest.raises(BadRow, match="decimal_mark"):
        table.read(rows[0][1])
    assert [table.read(cells)[1][0] for _, cells in rows[1:]] == pytest.approx([0.515] * 2)


def test_a_total_that_is_logged_on_change_stops_with_its_last_row(tmp_path):
    totals = "Time,flow (L)\n" + "".join(f"{at(k)},{150 * k}\n" for k in (0, 1, 5, 6))
    flows = read(saved(tmp_path, {"t.csv": TEMPERATURES, "q.csv": totals})).values[:, 0]
    assert flows == pytest.approx([0.515] * 6 + [0] * (ROWS - 6))


def test_an_ordinary_log_with_a_state_and_a_name_is_no_long_table(tmp_path):
    paths = saved(tmp_path, lines("Time;Name;State;Q flow;T in;T out\n", "{t};melt;3;{q};{a};{b}"))
    assert_right(read(paths, channels=draft_config(paths, TANK)[0].files.channels))


def test_empty_cells_at_uneven_times_draw_a_warning_that_names_the_setting(tmp_path):
    rows = (lines("", "{t};{q};{a};{b}" if k in CHANGES else "{t};;{a};{b}", [k]) for k in range(ROWS))
    paths = saved(tmp_path, WIDE + "".join(rows))
    with pytest.warns(FileWarning, match=r'"flow" are empty.*limits\.on_change'):
        read(paths)
    draft = draft_config(paths, TANK)[0]
    assert Screen(draft)(read(paths, draft)).readings[:, 0] == pytest.approx(EXPECTED[:, 0])


def test_indian_groups(tmp_path):
    rows = '0,"1,23,456.5",10,4\n"1,00,000","1,800",10,4\n'
    run = read(saved(tmp_path, "time_ms,flow (g/h),inlet,outlet\n" + rows))
    assert (run.time_s[1], *run.values[:, 0] * 3.6e6) == pytest.approx((100, 123_456.5, 1800))


def test_a_plans_times_may_have_thousands(tmp_path):
    (path,) = saved(tmp_path, 'time_s,flow_kg_s,inlet_C\n0,0.4,-4.5\n"1,200",0.2,-4.5\n"12,000",0.4,7.5\n')
    inputs = Tracker(TANK).inputs
    assert read_plan(path, TANK, inputs).time_s.tolist() == [0, 1200, 12_000]


REFUSED = {
    "cut in two at its comma": lines("", "{e},{a},{b},{q:,.2f}"),
    "5 cells under 4 names.*cut in two": lines(WIDE.replace(";", ","), "{t},{q:,},{a},{b}"),
    "both marks.*decimal_mark": lines(WIDE, "{t};{q:,};{a};0,5"),
    "do not show which.*decimal_mark": lines(WIDE, "{t};{q:,};10,5;0,5"),
    "both as a decimal mark": WIDE
    + "".join(f"{at(k)};1,800;1.5;2\n" for k in range(300))
    + f"{at(300)};0,95;1.5;2\n",
    '"l/m", which is no known unit': lines(WIDE, "{t};{q} l/m;{a};{b}"),
    'could be in "°F" or in "°C"': lines("Time;flow;inlet (°C);outlet\n", "{t};{q};{a} °F;{b}"),
    "on or off.*files.when_on": lines(WIDE, "{t};On;{a};{b}"),
    "rises too seldom for a counter": lines("Time;flow (m³);inlet;outlet\n", "{t};{q};{a};{b}"),
    "do not overlap": {"t.csv": TEMPERATURES, "q.csv": f"Time,flow\n{at(90)},5\n{at(99)},0\n"},
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, REFUSED[cause]))


def test_an_archive_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w") as archive:
        archive.writestr("log.csv", TEMPERATURES)
    with pytest.raises(InputError, match="unpack it"):
        read([tmp_path / "log.zip"])


def test_a_total_with_no_unit_is_not_read_as_a_rate(tmp_path):
    paths = saved(tmp_path, FORMS["a running total"].replace(" (L)", ""))
    with pytest.raises(InputError, match="running total"):
        read(paths, channels={"flow": "Total volume"})
    assert_right(read(paths, channels={"flow": "Total volume"}, units={"Total volume": "L"}))


def test_an_energy_meters_total_is_a_heaters_power(tmp_path):
    rows = "".join(f"{300 * k},0.5,9,4,20,0.4,{912 + 0.25 * k}\n" for k in range(5))
    paths = saved(tmp_path, "time_s,flow,inlet,outlet,room,level,heater (kWh)\n" + rows)
    config = ice_bank(heater="heater")
    assert read(paths, config).values[:, config.channels.index("heater")] == pytest.approx([3000] * 5)


def test_a_total_that_is_reset_gives_no_false_rate(tmp_path):
    rows = "".join(f"{at(k)};{(k + 5) % 25 * 0.15:.2f};10.5;4\n" for k in range(ROWS))
    with pytest.warns(FileWarning, match="reset"):
        flows = read(saved(tmp_path, "Time;flow (m³);inlet;outlet\n" + rows)).values[:, 0]
    assert (
        np.flatnonzero(~np.isclose(flows, 0.515)).tolist()
        == np.flatnonzero(np.isnan(flows)).tolist()
        == [19, 20]
    )


@pytest.mark.parametrize(
    ("off", "on"), [("off", "on"), ("0", "1"), ("false {ok}", "true {ok}"), ("Inactive", "Active")]
)
def test_a_pump_that_is_on_has_its_nominal_flow(tmp_path, off, on):
    pump = "".join(f"{at(k)},{on if FLOW_L_H[k] else off}\n" for k in CHANGES)
    paths = saved(tmp_path, {"t.csv": TEMPERATURES, "p.csv": "Time,Pump status\n" + pump})
    draft, notes = draft_config(paths, TANK)
    assert "NEEDED" in notes["files", "when_on"]
    run = read(paths, channels=draft.files.channels, when_on={"flow": "30 L/min"})
    assert_right(run, np.c_[0.515 * (FLOW_L_H > 0), EXPECTED[:, 1:]])


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("flow;flow Status;inlet;inlet Status;outlet", "{q};OK;{a};OK;{b}", "0;Comm Fail;{a};OK;{b}"),
        ("flow;Quality;inlet;Quality;outlet;Quality", "{q};192;{a};192;{b};192", "0;24;{a};192;{b};192"),
        ("Status;flow;Status;inlet;Status;outlet", "Good;{q};Good;{a};Good;{b}", "Bad;0;Good;{a};Good;{b}"),
        ("flow;inlet;outlet", "{q} L/h {{ok}};{a};{b}", "0 L/h {{fault,stale}};{a};{b}"),
        ("flow;inlet;outlet", "{q};{a};{b}", "unavailable;{a};{b}"),
        ("flow;inlet;outlet", "{q};{a};{b}", "-999;{a};{b}"),
    ],
)
def test_a_failed_reading_is_missing_and_never_unchanged(tmp_path, header, good, bad):
    parts = [(good, range(3)), (bad, range(3, 6)), (good, range(6, ROWS))]
    paths = saved(
        tmp_path, f"Time;{header}\n" + "".join(lines("", "{t};" + form, rows) for form, rows in parts)
    )
    expected = EXPECTED.copy()
    expected[3:6, 0] = np.nan
    assert_right(read(paths, no_reading=[-999]), expected)
    config = revised(TANK, "test", limits={"on_change": True})
    assert (Screen(config)(read(paths, config, no_reading=[-999])).health[3:6, 0] != Health.OK).all()


@pytest.mark.parametrize(("level_C", "missing"), [(0, [7, 8]), (73, [])])
def test_85_degrees_are_a_probes_power_on_value_only_after_a_jump(tmp_path, level_C, missing):
    inlet_C = np.where(np.isin(np.arange(ROWS), (7, 8)), 85.0, INLET_C + level_C)
    paths = saved(tmp_path, WIDE + "".join(f"{at(k)};900;{inlet_C[k]:.2f};4\n" for k in range(ROWS)))
    assert np.flatnonzero(np.isnan(read(paths).values[:, 1])).tolist() == missing


def test_a_polled_point_that_falls_silent_is_not_held_for_ever(tmp_path):
    paths = saved(
        tmp_path, {"t.csv": TEMPERATURES, "q.csv": lines("Time,flow\n", "{t},{q}", range(0, 16, 2))}
    )
    with pytest.warns(FileWarning, match="no recent reading"):
        assert np.flatnonzero(np.isnan(read(paths).values[:, 0])).tolist() == list(range(23, ROWS))


def test_a_step_after_a_long_silence_stays_a_step(tmp_path):
    rows = [(0, "flow", 0), (0, "inlet", 9.5), (0, "outlet", 1.5), (24, "flow", 1800), (25, "outlet", 3.5)]
    run = read(saved(tmp_path, "time,point,value\n" + "".join(f"{at(k)},{p},{v}\n" for k, p, v in rows)))
    assert np.interp([7190, 7200], run.time_s, run.values[:, 0]) == pytest.approx([0, 0.515])


@pytest.mark.parametrize("seed", range(5))
def test_each_row_has_every_points_last_reading(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    own_s = {name: np.append(0, rng.geometric(1 / 40, 60).cumsum()) for name in POINTS}
    files = {
        f"{name}.csv": f"time_s,{name}\n" + "".join(f"{t},{t}.5\n" for t in times)
        for name, times in own_s.items()
    }
    monkeypatch.setattr(text, "CHARACTERS_PER_READ", 40 + 50 * seed)
    run = read(saved(tmp_path, files), flow_unit="kg/s", temperature_unit="K")
    assert run.time_s.tolist() == sorted({t for times in own_s.values() for t in times})
    assert run.values.tolist() == [[own[own <= t].max() + 0.5 for own in own_s.values()] for t in run.time_s]


@pytest.mark.parametrize("form", ["Home Assistant", "a file on change"])
def test_a_draft_says_which_points_are_logged_on_change(tmp_path, form):
    draft = draft_config(saved(tmp_path, FORMS[form]), TANK)[0]
    assert [name for name in POINTS if draft.instrument(name).on_change] == ["flow"]


def test_a_draft_takes_no_large_flow_for_an_open_circuit(tmp_path):
    paths = saved(
        tmp_path, lines("Time;Flow temperature;Return temperature;Volume flow\n", "{t};{a};{b};1730")
    )
    draft, notes = draft_config(paths, TANK)
    assert draft.files.channels["flow"] == "Volume flow" and "Open" not in notes["files", "channels"]


TWINS = """apogee_point_key cov_time_per_point cov_two_files energyplus grafana_units_in_cells influx_pivot
    metasys_long meter_stamp meter_total modelica_events niagara_file_per_point onewire_85 status_column
    thousands_comma trnsys_summary"""


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS.split())
def test_an_export_reads_as_its_twin(outside_data, name):
    folder = outside_data / "trends"
    if not folder.exists():
        pytest.skip("the trend exports are not here")
    config, twin = load_config(folder / f"{name}.toml"), folder / f"{name}.clean.csv"
    paths = [path for path in folder.glob(f"{name}.*") if path != twin and path.suffix != ".toml"]
    run, clean = (Samples.join(list(read_run(files, config))) for files in (paths, [twin]))
    np.testing.assert_allclose(np.c_[run.time_s, run.values], np.c_[clean.time_s, clean.values], atol=1e-9)
