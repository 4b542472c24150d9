"""Loggers' ways to write time, and what is said where two of them disagree."""

import numpy as np
import pytest

from daq_service.errors import InputError
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import START, as_text, assert_clean, read, readings, save, save_tdms, table, waveforms

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def timed(tmp_path, name, spell):
    rows = table()
    for k, row in enumerate(rows):
        row[0] = spell(k - 1) if k else name
    return save(tmp_path / "run.csv", rows)


@pytest.mark.parametrize(
    ("name", "form"),
    [
        ("Time", "5/20/2024 {H}:{m}:{s}:{t}00"),
        ("Time", "{H}:{m}:{s};{t}00"),
        ("Time", "Mon May 20 {H}:{m}:{s}.{t} 2024"),
        ("Time", "2024-05-20 {H}:{m}:{s}.{t} CEST"),
        ("Time", "2024-05-20 {H}:{m}:{s}.{t} UTC+1"),
        ("Time", "{H}:{m}:{s}.{t} 20.05.2024"),
        ("Time", "20May2024:{H}:{m}:{s}.{t}"),
        ("Time", "{H}h{m}m{s}.{t}s"),
        ("Time", "2024/5/20 下午 {h}:{m}:{s}.{t}"),
        ("Time", "0 days {H}:{m}:{s}.{t}"),
        ("Elapsed", "000:{H}:{m}:{s}:{t}00"),
        ("Time (s)", "{minutes}:{s}.{t}"),
        ("Time,msec", "2024/05/20 {H}:{m}:{s},{t}00"),
        ("Time,us", "{H}:{m}:{s},{t}00000"),
        ("Time,No.,ms", "{H}:{m}:{s},7,{t}00"),
        ("Time,AM/PM", "{h}:{m}:{s}.{t},PM"),
        ("Year,Month,Day,Hour,Minute,Second", "2024,5,20,{H},{m},{s}.{t}"),
        ("hh,mm,ss,ms", "{H},{m},{s},{t}00"),
        ("min,sec", "{minutes},{s}.{t}"),
        ("millis", "{k}00"),
    ],
)
def test_spellings_of_time_across_one_o_clock(tmp_path, name, form):
    def spell(k):
        minutes, s = divmod(13 * 3600 - 1 + k // 10, 60)
        hours, m = divmod(minutes, 60)
        return form.format(
            H=hours, h=hours % 12 or 12, m=f"{m:02}", s=f"{s:02}", t=k % 10, minutes=minutes, k=k
        )

    run = read(timed(tmp_path, name, spell))
    np.testing.assert_allclose(run.time_s - run.time_s[0], np.arange(30) / 10, atol=1e-6)


@pytest.mark.parametrize("form", ["{} -> ", "[{}] ", "<{}> ", "({}) ", "{} <- ", "[{}] RX: ", "{} RX> "])
def test_a_serial_monitor_s_prefix_is_the_time(tmp_path, form):
    lines = as_text(row[1:] for row in table()).splitlines(keepends=True)
    text = "".join(form.format(f"09:15:{10 + k / 10:06.3f}") + line for k, line in enumerate(lines))
    assert_clean(read(save(tmp_path / "run.txt", text)))


def test_day_numbers_under_seconds_are_refused_with_advice_that_works(tmp_path):
    path = timed(tmp_path, "Time (s)", lambda k: repr(45_000 + k / 864_000))
    with pytest.raises(InputError, match=r'files\.units = { "Time \(s\)" = "d"'):
        read(path)
    assert_clean(read(path, units={"Time (s)": "d"}))


@pytest.mark.parametrize(
    ("name", "first", "step", "really"),
    [
        ("Time (s)", 0.375, 1 / 864_000, "d"),
        ("Time (h)", 45_000, 1 / 864_000, "d"),
        ("Time (s)", 1.7e12, 100, "ms"),
        ("Time (ms)", 1.7e9, 0.1, "s"),
        ("Timestamp", 1.2e9, 50, "ms"),
    ],
)
def test_numbers_that_belie_their_unit_are_reported_with_advice_that_works(
    tmp_path, name, first, step, really
):
    path = timed(tmp_path, name, lambda k: repr(first + k * step))
    with pytest.warns(FileWarning, match="settles this"):
        read(path)
    step_s = step * {"d": 86_400, "s": 1, "ms": 1e-3}[really]
    np.testing.assert_allclose(np.diff(read(path, units={name: really}).time_s), step_s, atol=1e-4)


@pytest.mark.parametrize("day", ["", "20240520"])
def test_times_of_day_without_colons_are_not_silently_counted(tmp_path, day):
    path = timed(tmp_path, "Time", lambda k: f"{day}13{15 + (45 + k) // 60}{(45 + k) % 60:02}")
    with pytest.warns(FileWarning) as said:
        read(path, time_unit="s")
    assert any("no colons" in str(warning.message) for warning in said)


def test_a_count_with_a_pause_is_not_taken_for_times_of_day(tmp_path):
    assert read(timed(tmp_path, "time_s", lambda k: str(10_030 + k + 70 * (k > 19)))).time_s[-1] == 10_129


@pytest.mark.parametrize(("name", "form"), [("Stamp", "09:{minute}:{s:04.1f}"), ("Epoch", "{epoch}")])
def test_a_second_column_that_shows_a_pause_speaks_against_the_seconds(tmp_path, name, form):
    def spell(k):
        return f"{k / 10}," + form.format(minute=15 + k // 20, s=k / 10, epoch=1.7e9 + k / 10 + k // 20 * 60)

    with pytest.warns(FileWarning, match="disagree by 60 s"):
        read(timed(tmp_path, f"time_s,{name}", spell))


def test_a_tdms_task_that_was_started_again(tmp_path):
    later = waveforms(readings(), start=START + np.timedelta64(60, "s"))
    with pytest.warns(FileWarning, match="started again"):
        run = read(save_tdms(tmp_path / "run.tdms", waveforms(readings()), later))
    assert run.time_s[29:31].tolist() == [2.9, 60]
