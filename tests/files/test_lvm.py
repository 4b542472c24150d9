"""LabVIEW measurement files."""

import numpy as np
import pytest

from daq_service.errors import InputError
from daq_service.files.formats.detection import open_sheets
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import CHANNELS, UNITS, as_text, assert_clean, config, read, readings, save, table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lvm(x_columns="One", segments=1, restart=False, separator="\t"):
    """With `restart`, X counts from zero in each segment, and only its stamp says when it began."""

    def line(first, cells):
        if x_columns == "Multi":
            filler = first if first == "X_Value" or first[0].isdigit() else ""
            return [first, *[part for cell in cells for part in (filler, cell)][1:]]
        return [first, *cells]

    rows = [["LabVIEW Measurement", ""], ["Writer_Version", "2"], ["X_Columns", x_columns]]
    rows += [["Date", "2024/05/20"], ["Time", "12:00:00.5"], ["***End_of_Header***", ""], ["", ""]]
    rows += [["***Start_Special***"], ["1", "2"], ["***End_Special***"]]
    for index, part in enumerate(np.split(readings(), segments)):
        start_s = index * len(part) / 10
        x0 = 0 if restart else start_s
        header = {
            "Date": "2024/05/20",
            "Time": f"12:00:{start_s + 1:05.2f}",
            "X0": f"{x0:E}",
            "Delta_X": "0.1",
        }
        rows += [
            ["Channels", "8"],
            ["Own_Field", "1"],
            *(line(key, [entry] * 8) for key, entry in header.items()),
        ]
        rows += [
            line("Y_Unit_Label", UNITS),
            ["***End_of_Header***"],
            [*line("X_Value", CHANNELS), "Comment"],
        ]
        for k, values in enumerate(part.tolist()):
            rows.append(line("" if x_columns == "No" else f"{x0 + k / 10:f}", list(map(str, values))))
        rows[-1].append('a 2" valve opened')
    return as_text(rows, separator, "\r\n")


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("segments", "restart"), [(1, False), (3, False), (3, True), (30, True)])
@pytest.mark.parametrize("mark", ".,")
def test_time_columns_segments_and_decimal_marks(tmp_path, x_columns, segments, restart, mark):
    assert_clean(read(save(tmp_path / "run.lvm", lvm(x_columns, segments, restart).replace(".", mark))))


def test_commas_as_separators(tmp_path):
    assert_clean(read(save(tmp_path / "run.lvm", lvm(separator=","))))


def test_names_alone_for_a_header(tmp_path):
    content = lvm()
    path = save(tmp_path / "run.lvm", content[content.index("X_Value") :])
    assert_clean(read(path, temperature_unit="C", flow_unit="kg/s"))


def test_a_channel_of_times_outranks_the_step_that_labview_fills_in(tmp_path):
    header = [["LabVIEW Measurement"], ["X0", *"0" * 9], ["Delta_X", *"1" * 9], ["X_Value", *table()[0]]]
    rows = [["", *row] for row in table()[1:]]
    assert_clean(read(save(tmp_path / "run.lvm", as_text(header + rows, "\t"))))


def test_a_row_being_written_is_left_out(tmp_path):
    with pytest.warns(FileWarning, match="still being written"):
        assert_clean(read(save(tmp_path / "run.lvm", lvm() + "3.0\t0.05\t1")))


def test_a_segment_in_another_unit_is_refused(tmp_path):
    before, _, after = lvm(segments=3).rpartition("Deg C")
    with pytest.raises(InputError, match=r"m1_tc4b.*another unit"):
        read(save(tmp_path / "run.lvm", before + "K" + after))


@pytest.mark.parametrize(
    ("name", "rows", "last_s"),
    [
        ("lvm_read/long_single_header_multi_ch.lvm", 16384, 16383 * 0.000977),
        ("lvm_read/multi_time_column.lvm", 3, 2 / 51200),
        ("lvm_read/no_decimal_separator.lvm", 4, 3 / 4000),
        ("lvm_read/short.lvm", 10, 9 / 25600),
        ("lvm_read/with_empty_fields.lvm", 7, 0.006),
        ("yadg/picolog_temperature_sparse.csv", 2226, 22250),
        ("yadg/measurement.csv", 1662, 100_739),
    ],
)
def test_files_from_labview_and_loggers(outside_data, name, rows, last_s):
    (sheet,) = open_sheets([outside_data / "formats" / name], config(time_unit="s"))
    time_s = np.concatenate([block.time_s for block in sheet.read(sheet.columns[-1:])])
    assert (len(time_s), time_s[-1]) == (rows, pytest.approx(last_s, abs=1e-9))
