"""Open sensors, dropouts and power cuts cost only the readings that they touch."""

import numpy as np
import pytest

from daq_service.estimation.screening import Screen
from daq_service.samples import Samples
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import (
    CHANNELS,
    UNITS,
    as_text,
    assert_clean,
    config,
    in_si,
    read,
    readings,
    save,
    save_tdms,
    table,
    waveforms,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("word", ["+OVER", "*OC*", "Open TC"])
def test_a_word_for_an_open_sensor_costs_only_its_channel(tmp_path, word):
    header, *rows = table()
    with pytest.warns(FileWarning, match="missing readings"):
        run = read(save(tmp_path / "run.csv", [header, *([*row[:-1], word] for row in rows)]))
    assert np.isnan(run.values).sum(axis=0).tolist() == [0] * 7 + [30]


def test_half_a_row_before_zero_bytes_is_left_out(tmp_path):
    rows = table()
    with pytest.warns(FileWarning, match="zero bytes"):
        assert_clean(
            read(save(tmp_path / "run.csv", as_text(rows[:9]) + "0.8,0.0" + "\0" * 99 + as_text(rows[9:])))
        )


@pytest.mark.parametrize("ice", [False, True])
def test_zeros_are_a_dropout_only_after_a_jump(tmp_path, ice):
    values = readings()
    values[:, 1:] /= 100 if ice else 1
    values[10:15, 1:] = 0
    expected = (values == 0) & (not ice)
    live = Screen(config())(Samples(np.arange(30) * 8, np.arange(30) / 10, in_si(values)))
    assert (np.isnan(live.readings) == expected).all()
    path = save_tdms(tmp_path / "run.tdms", waveforms(values))
    if ice:
        assert np.isfinite(read(path).values).all()
    else:
        with pytest.warns(FileWarning, match="dropout"):
            assert (np.isnan(read(path).values) == expected).all()


@pytest.mark.parametrize("start", [0, 1_716_224_523])
def test_rows_whose_time_dropped_out_too_are_left_out(tmp_path, start):
    header, *rows = table()
    rows = [[f"{start + float(row[0]):.1f}", *row[1:]] for row in rows]
    with pytest.warns(FileWarning, match="line 12: its time is out of order"):
        run = read(save(tmp_path / "run.csv", [header, *rows[:10], *[["0"] * 9] * 4, *rows[10:]]))
    assert_clean(run)


def test_the_start_of_a_row_glued_to_the_next_costs_that_row(tmp_path):
    rows = table()
    rows.insert(12, ["11.1", *rows[12][1:]])
    with pytest.warns(FileWarning, match="out of order"):
        assert_clean(read(save(tmp_path / "run.csv", rows)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "size"), [(0, 300), (1, 300), (2, 300), (3, 300), (0, 100_000), (1, 100_000)]
)
def test_foreign_bytes_in_a_table_cost_no_row(tmp_path, seed, size):
    rows, junk = table(), np.random.default_rng(seed).bytes(size)
    cut = 20 if seed % 2 else len(rows)
    path = tmp_path / "run.csv"
    path.write_bytes(as_text(rows[:cut]).encode() + junk + b"\n" + as_text(rows[cut:]).encode())
    with pytest.warns(FileWarning) as said:
        assert_clean(read(path))
    assert any("is not text" in str(warning.message) for warning in said)


def test_foreign_bytes_in_tdms_data_do_not_pass_for_ice(tmp_path):
    values = readings()
    values[20:, 3] = 3.1e-207
    with pytest.warns(FileWarning, match="damaged"):
        run = read(save_tdms(tmp_path / "run.tdms", waveforms(values)))
    assert (np.isnan(run.values) == (values < 1e-9)).all()


@pytest.mark.parametrize(
    "above",
    [
        "Channel,Alias,Type,Unit\n" + "".join(f"CH{k},{{{k}}},T,{UNITS[k]}\n" for k in range(8)),
        "".join(f"CH{k},{{{k}}},{UNITS[k]}\n" for k in range(8)),
        "".join(f"# Channel {k}: {{{k}}} ({UNITS[k]})\n" for k in range(8)),
    ],
)
def test_names_and_units_from_a_list_above_the_data(tmp_path, above):
    rows = [["time_s", *(f"CH{k}" for k in range(8))], *table()[1:]]
    assert_clean(read(save(tmp_path / "run.csv", above.format(*CHANNELS) + as_text(rows))))
