"""Several runs of several files each."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq_service.errors import InputError
from daq_service.samples import Samples
from daq_service.studies.runs import files_by_run, load_runs
from tests.files.recording.made import record
from tests.files.runs import CHANNELS, START, config, in_si, readings, save, save_tdms, table, waveforms

VALUES, DAY_S = readings(90), 86_400


def task(path, channels, rows, start_s):
    start = START + np.timedelta64(round(1000 * start_s), "ms")
    return save_tdms(path, waveforms(VALUES[rows], channels, start))


def pair(folder, name, rows, start_s, skew_s=-0.024):
    return [
        task(folder / f"tc {name}.tdms", CHANNELS[1:], rows, start_s),
        task(folder / f"analog {name}.tdms", CHANNELS[:1], rows, start_s + skew_s),
    ]


def as_sets(paths, **files):
    return [set(group) for group in files_by_run(paths, config(**files))]


@pytest.fixture(scope="module")
def two_days(tmp_path_factory):
    """On the first, the logger began a new pair of files without a pause."""
    folder = tmp_path_factory.mktemp("days")
    first = pair(folder, "a", slice(30), 0) + pair(folder, "b", slice(30, 60), 3)
    return first, pair(folder, "c", slice(60, 90), DAY_S)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.permutations(range(6)))
def test_two_days_of_pairs_in_any_order_are_two_runs(two_days, order):
    paths = [(two_days[0] + two_days[1])[k] for k in order]
    assert as_sets(paths) == [set(day) for day in two_days]
    first, second = load_runs(paths, config())
    np.testing.assert_allclose(first.values, in_si(VALUES[:60]))
    np.testing.assert_allclose(second.values, in_si(VALUES[60:]))


@pytest.mark.parametrize("left_out", [0, 1])
def test_half_a_pair_is_refused_by_its_name(two_days, left_out):
    lone = two_days[1][left_out - 1]
    with pytest.raises(InputError, match=f"{lone.name}: no column for"):
        load_runs([*two_days[0], lone], config())


def test_whole_files_are_one_run_only_if_they_go_on_from_each_other(tmp_path):
    a, b, c = (task(tmp_path / f"{s}.tdms", CHANNELS, slice(30), s) for s in (0, 3, 600))
    assert files_by_run([c, b, a, a], config()) == [[a, b], [c]]


def test_logs_that_each_count_from_zero_stay_apart_and_in_their_order(tmp_path):
    paths = [save(tmp_path / name, table(rows)) for name, rows in (("b.csv", 30), ("a.csv", 20))]
    assert [len(run) for run in load_runs(paths, config(time_backwards="continue"))] == [30, 20]


def test_a_file_that_spans_two_runs_serves_both(tmp_path):
    flow = task(tmp_path / "flow.tdms", CHANNELS[:1], slice(90), 0)
    early, late = (task(tmp_path / f"{k}.tdms", CHANNELS[1:], slice(k, k + 10), k / 10) for k in (0, 80))
    runs = load_runs([late, flow, early], config())
    np.testing.assert_allclose([run.values for run in runs], [in_si(VALUES[:10]), in_si(VALUES[80:])])


def test_clocks_that_disagree_are_paired_in_their_order(tmp_path):
    first, second = (pair(tmp_path, day, slice(30), day * DAY_S, skew_s=0.7 * DAY_S) for day in (0, 1))
    assert as_sets(second + first, align="start") == [set(first), set(second)]
    with pytest.raises(InputError, match="do not tell whether"):
        as_sets(second + first[:1], align="start")


def test_a_task_without_a_channel_is_passed_over_but_a_missing_file_is_not(tmp_path, two_days):
    other = save(tmp_path / "pressure.csv", "time_s,p_bar\n0,1.5\n1,1.6\n")
    assert len(load_runs([other, *two_days[0], *two_days[1]], config())) == 2
    with pytest.raises(InputError, match=r"absent\.tdms"):
        load_runs([*two_days[0], tmp_path / "absent.tdms"], config())


def test_the_files_of_each_recording_are_one_run(tmp_path):
    samples, runs = Samples.at_ticks(np.arange(90), in_si(VALUES)), []
    for run in ("20260101T000000Z-abcdef", "20260102T000000Z-abcdef"):
        runs.append([path for path, _ in record(tmp_path, samples, config(), run, rows_per_file=30)])
    runs[1][-1].write_bytes(b"")
    assert files_by_run(runs[0][::-1] + runs[1], config()) == runs
