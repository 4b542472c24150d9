"""Time in all its spellings."""

from datetime import UTC, datetime, timedelta, timezone

import pytest

from daq_service.errors import InputError
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import assert_clean, read, save, table

pytestmark = pytest.mark.filterwarnings("error")

BEFORE_MIDNIGHT = datetime(2024, 5, 20, 23, 59, 58, 500_000, UTC)
EAST = timezone(timedelta(hours=1))


def timed(tmp_path, name, spell, start=BEFORE_MIDNIGHT):
    rows = table()
    rows[0][0] = name
    for k, row in enumerate(rows[1:]):
        row[0] = spell(start + timedelta(seconds=k / 10))
    return save(tmp_path / "run.csv", rows)


def form(pattern):
    return lambda moment: moment.strftime(pattern)


def since(unit_s):
    return lambda moment: repr((moment - BEFORE_MIDNIGHT).total_seconds() / unit_s)


def day_number(moment):
    return f"{moment.timestamp() / 86400 + 25569:.10f}"


SPELLINGS = {
    "milliseconds": ("Elapsed (ms)", since(1e-3)),
    "minutes": ("time_min", since(60)),
    "named by its unit": ("Seconds", since(1)),
    "among other words": ("Test time [s]", since(1)),
    "beside another duration": ("Heater time (s),stamp", lambda m: f"{since(2)(m)},{m.isoformat()}"),
    "epoch": ("timestamp", lambda moment: f"{moment.timestamp():.1f}"),
    "epoch as time_s": ("time_s", lambda moment: f"{moment.timestamp():.1f}"),
    "epoch with no name": ("", lambda moment: f"{moment.timestamp():.1f}"),
    "epoch milliseconds": ("time", lambda moment: f"{moment.timestamp() * 1000:.0f}"),
    "LabVIEW epoch": ("Time", lambda moment: f"{moment.timestamp() + 2_082_844_800:.3f}"),
    "ISO": ("when", datetime.isoformat),
    "ISO across a change of zone": ("time", lambda m: m.astimezone(EAST if m.day == 21 else UTC).isoformat()),
    "compact": ("time", form("%Y%m%d_%H%M%S.%f")),
    "dashes": ("time", form("%Y-%m-%d-%H-%M-%S.%f")),
    "American": ("time", form("%m/%d/%Y %I:%M:%S.%f %p")),
    "German": ("Zeit", form('"%d.%m.%Y %H:%M:%S,%f"')),
    "month's name": ("time", form("%d-%b-%Y %H:%M:%S.%f")),
    "month's name first": ("time", form('"%B %d, %Y %H:%M:%S.%f"')),
    "time of day": ("time", form("%H:%M:%S.%f")),
    "Excel's minutes": ("time", form("%M:%S.%f")),
    "date and time apart": ("Date,Time", form("%d/%m/%Y,%H:%M:%S.%f")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_across_midnight(tmp_path, spelling):
    assert_clean(read(timed(tmp_path, *SPELLINGS[spelling])))


@pytest.mark.parametrize(("spell", "unit"), [(since(1), "s"), (day_number, "d")])
def test_a_unit_that_is_not_stated_is_never_taken_in_silence(tmp_path, spell, unit):
    path = timed(tmp_path, "time", spell)
    with pytest.warns(FileWarning, match=r"files\.time_unit"):
        assert_clean(read(path))
    assert_clean(read(path, time_unit=unit))


def test_unlikely_seconds_are_refused(tmp_path):
    path = timed(tmp_path, "time", since(1e-3))
    with pytest.raises(InputError, match=r"states no unit.*files\.time_unit"):
        read(path)
    assert_clean(read(path, time_unit="ms"))


def test_day_and_month_matter_only_when_the_date_changes(tmp_path):
    spell = form("%m/%d/%Y %H:%M:%S.%f")
    assert_clean(read(timed(tmp_path, "time", spell, datetime(2024, 1, 2, 12))))
    path = timed(tmp_path, "time", spell, BEFORE_MIDNIGHT.replace(month=1, day=2))
    with pytest.warns(FileWarning, match='date_order = "mdy"'):
        assert_clean(read(path))
    assert_clean(read(path, date_order="mdy"))
    with pytest.raises(InputError, match=r"gap.*files\.date_order"):
        read(path, date_order="dmy")
    with pytest.raises(InputError, match=r"day and month.*files\.date_order"):
        read(save(path, path.read_text().replace("01/03/", "01/05/")))


def test_stamps_too_coarse_for_the_rate_need_the_rate(tmp_path):
    path = timed(tmp_path, "time", form("%Y-%m-%d %H:%M:%S"))
    with pytest.raises(InputError, match=r"too coarse.*files\.rate_Hz"):
        read(path)
    assert_clean(read(path, rate_Hz=10))
    with pytest.raises(InputError, match=r"do not keep to files\.rate_Hz"):
        read(path, rate_Hz=1)


def test_rows_with_no_time_need_a_rate_or_a_column(tmp_path):
    path = timed(tmp_path, "uptime count", since(1))
    with pytest.raises(InputError, match=r"(?s)files\.time_column.*files\.rate_Hz.*Columns found.*f0_C"):
        read(path)
    assert_clean(read(path, rate_Hz=10))
    assert_clean(read(path, time_column="uptime count", time_unit="s"))
    with pytest.warns(FileWarning, match='"uptim"; went by files.rate_Hz'):
        read(path, time_column="uptim", rate_Hz=10)


def test_uneven_seconds_keep_their_labels_and_take_the_nearest_tick(tmp_path):
    rows = table(5)
    for row, time_s in zip(rows[1:], ["100", "100.003", "100.26", "105", "3700"], strict=True):
        row[0] = time_s
    run = read(save(tmp_path / "run.csv", rows))
    assert run.time_s.tolist() == [100, 100.003, 100.26, 105, 3700]
    assert run.tick.tolist() == [0, 0, 21, 400, 288_000]
