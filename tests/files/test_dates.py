"""Each row's date and time are the log's own."""

import warnings

import pytest

from daq_service.files.writing.dates import dates_of
from tests.files.runs import config, read, readings, save, save_tdms, table, waveforms

pytestmark = pytest.mark.filterwarnings("ignore::daq_service.sheets.sheet.FileWarning")


def stamped(path, stamps):
    header, *rows = table(len(stamps))
    return save(path, [["time", *header[1:]], *([s, *row[1:]] for s, row in zip(stamps, rows, strict=True))])


def cells(*paths, **files):
    return dates_of(paths, config(**files)).cells(read(*paths, **files).time_s)


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (["2024-05-20 23:59:59.9", "2024-05-21 00:00:00"], "2024-05-20T23:59:59.900 2024-05-21T00:00:00.000"),
        (["2024-05-20T10:00Z", "2024-05-20T10:01Z"], "2024-05-20T10:00:00.000Z 2024-05-20T10:01:00.000Z"),
        (["5/20/2024 1:02:03 PM", "5/20/2024 1:02:04 PM"], "2024-05-20T13:02:03.000 2024-05-20T13:02:04.000"),
        (["1716199200", "1716199201"], "2024-05-20T10:00:00.000Z 2024-05-20T10:00:01.000Z"),
        (["2024-03-31 01:59", "2024-03-31 03:00"], "2024-03-31T01:59:00.000 2024-03-31T03:00:00.000"),
    ],
)
def test_stamps_come_back_in_iso_form(tmp_path, stamps, expected):
    assert cells(stamped(tmp_path / "a.csv", stamps)) == expected.split()


def test_local_time_repeats_its_hour_when_summer_time_ends(tmp_path):
    stamps = [f"2024-10-27T{hour}:{tens}0:00.000" for hour in ("01", "02", "02", "03") for tens in range(6)]
    assert cells(stamped(tmp_path / "a.csv", stamps), time_backwards="continue") == stamps


@pytest.mark.parametrize("zone", ["+02:00", "-03:30"])
def test_an_offset_stays(tmp_path, zone):
    stamps = [f"2024-05-20T00:00:0{k}.000{zone}" for k in range(3)]
    assert cells(stamped(tmp_path / "a.csv", stamps)) == stamps


def test_the_instants_stay_right_when_the_offset_changes(tmp_path):
    path = stamped(tmp_path / "a.csv", ["2024-10-27T02:59+02:00", "2024-10-27T02:00+01:00"])
    assert cells(path)[1] == "2024-10-27T03:00:00.000+02:00"


def test_files_in_any_order_have_the_dates_of_the_run(tmp_path):
    stamps = [f"2024-05-20T10:00:0{k}.000" for k in range(8)]
    assert cells(stamped(tmp_path / "b.csv", stamps[4:]), stamped(tmp_path / "a.csv", stamps[:4])) == stamps


def test_tdms_is_in_utc(tmp_path):
    assert cells(save_tdms(tmp_path / "a.tdms", waveforms(readings())))[1] == "2024-05-20T17:02:03.350Z"


def test_seconds_and_times_of_day_have_no_date(tmp_path):
    for path in (save(tmp_path / "a.csv", table()), stamped(tmp_path / "b.csv", ["10:00:00", "10:00:01"])):
        assert dates_of([path], config()) is None


def test_a_day_that_could_be_a_month_gets_a_warning_until_the_order_is_set(tmp_path):
    path = stamped(tmp_path / "a.csv", ["5/6/2024 10:00:00", "5/6/2024 10:00:01"])
    with pytest.warns(match='as 2024-06-05.*date_order = "mdy"'):
        cells(path)
    with warnings.catch_warnings(action="error"):
        assert cells(path, date_order="mdy")[0] == "2024-05-06T10:00:00.000"


@pytest.mark.slow
def test_a_midnight_far_into_the_log_settles_day_and_month(tmp_path):
    stamps = [f"5/6/2024 23:{k // 60:02}:{k % 60:02}" for k in range(3600)] + ["5/7/2024 00:00:00"]
    assert cells(stamped(tmp_path / "a.csv", stamps))[::3600] == [
        "2024-05-06T23:00:00.000",
        "2024-05-07T00:00:00.000",
    ]
