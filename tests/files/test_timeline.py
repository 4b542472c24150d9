"""Several files as one run, and time that misbehaves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.errors import InputError
from daq_service.files.time.timeline import Follower
from daq_service.sheets.sheet import FileWarning, Place
from tests.files.runs import CHANNELS, START, assert_clean, read, readings, save, save_tdms, table, waveforms

pytestmark = pytest.mark.filterwarnings("error")

MS = np.timedelta64(1, "ms")


@pytest.fixture
def temperatures(tmp_path):
    return save_tdms(tmp_path / "tc.tdms", waveforms(readings(), CHANNELS[1:]))


def flow_file(tmp_path, values, start, step_s=0.1):
    return save_tdms(tmp_path / "flow.tdms", waveforms(values, ["flow"], start, step_s))


def test_tasks_are_joined_by_their_start_times_in_either_order(tmp_path, temperatures):
    earlier = flow_file(tmp_path, np.vstack([np.zeros((20, 8)), readings()]), START - 2024 * MS)
    assert_clean(read(temperatures, earlier))
    assert_clean(read(earlier, temperatures, earlier))


def test_a_faster_task_gives_its_nearest_reading(tmp_path, temperatures):
    faster = flow_file(tmp_path, np.repeat(readings(), 4, axis=0), START - 30 * MS, 0.025)
    assert_clean(read(temperatures, faster))


def test_rows_beyond_the_other_task_lack_its_channels(tmp_path, temperatures):
    with pytest.warns(FileWarning, match="flow.tdms.* 10 of"):
        run = read(temperatures, flow_file(tmp_path, readings(), START + 1050 * MS))
    assert np.isnan(run.values[:, 0]).tolist() == [True] * 10 + [False] * 20


@pytest.mark.parametrize("apart_ms", [-60_000, 60_000])
def test_files_that_do_not_overlap_are_refused_unless_aligned(tmp_path, temperatures, apart_ms):
    other = flow_file(tmp_path, readings(), START + apart_ms * MS)
    with pytest.raises(InputError, match=r"do not overlap.*files\.align"):
        read(temperatures, other)
    assert_clean(read(temperatures, other, align="start"))


def test_seconds_cannot_be_joined_with_a_clock(tmp_path, temperatures):
    other = save(tmp_path / "flow.csv", [row[:2] for row in table()])
    with pytest.raises(InputError, match=r"files\.align"):
        read(temperatures, other)
    assert_clean(read(temperatures, other, align="start"))


def test_local_time_is_joined_with_utc(tmp_path, temperatures):
    stamps = ["time", *map(str, START - 4 * 3_600_000 * MS + np.arange(30) * 100 * MS)]
    other = save(tmp_path / "flow.csv", [[stamp, row[1]] for stamp, row in zip(stamps, table(), strict=True)])
    with pytest.warns(FileWarning, match="utc_offset_h = -4"):
        assert_clean(read(temperatures, other))
    assert_clean(read(temperatures, other, utc_offset_h=-4))


def test_a_log_split_in_time_is_put_in_order(tmp_path, temperatures):
    first = save_tdms(tmp_path / "b.tdms", waveforms(readings()[:12], ["flow"]))
    second = save_tdms(tmp_path / "a.tdms", waveforms(readings()[12:], ["flow"], START + 1200 * MS))
    assert_clean(read(second, temperatures, first))
    rows = table()
    assert_clean(read(save(tmp_path / "2.csv", rows[:1] + rows[9:]), save(tmp_path / "1.csv", rows[:9])))


def test_two_sources_of_one_channel_are_refused_unless_one_is_chosen(tmp_path):
    both = save_tdms(tmp_path / "run.tdms", waveforms(readings()) + waveforms(readings() + 1, group="copy"))
    with pytest.raises(InputError, match=r"both hold.*files\.sheet"):
        read(both)
    assert_clean(read(both, sheet="Task"))
    assert_clean(read(both, channels={name: f"task/{name}" for name in CHANNELS}))


def test_time_running_backwards(tmp_path):
    rows = table()
    overlap = save(tmp_path / "overlap.csv", rows[:20] + rows[15:])
    with pytest.raises(InputError, match=r"line 21: time runs backwards.*files\.time_backwards"):
        read(overlap)
    with pytest.warns(FileWarning, match="line 21"):
        assert_clean(read(overlap, time_backwards="skip"))
    for k, row in enumerate(rows[20:]):
        row[0] = str(k / 10)
    with pytest.warns(FileWarning, match="line 21"):
        assert_clean(read(save(tmp_path / "reset.csv", rows), time_backwards="continue"))


@pytest.mark.parametrize("time_s", ["50000", "1e300"])
def test_a_gap_beyond_the_limit_is_refused(tmp_path, time_s):
    rows = table()
    rows[-1][0] = time_s
    with pytest.raises(InputError, match=r"line 31.*files\.max_gap_s"):
        read(save(tmp_path / "run.csv", rows))


@given(st.lists(st.integers(0, 999), min_size=1, unique=True), st.integers(1, 40), st.integers(1, 40))
def test_a_follower_gives_the_nearest_row_however_blocks_fall(wanted_ms, their_rows, our_rows):
    theirs_s, ours_s = np.arange(41) / 40 + 1e-4, np.sort(wanted_ms) / 1000
    blocks = ((part, part[:, None]) for part in np.split(theirs_s, range(their_rows, 41, their_rows)))
    follower = Follower(blocks, Place("other"), ["flow"])
    found = [follower.at(part) for part in np.split(ours_s, range(our_rows, len(ours_s), our_rows))]
    assert np.vstack(found)[:, 0].tolist() == theirs_s[abs(theirs_s - ours_s[:, None]).argmin(1)].tolist()
