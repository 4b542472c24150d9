"""Writing CSV, and output files in general."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays

from daq_service.errors import InputError, ServiceError
from daq_service.files.writing.csv_table import CsvWriter
from daq_service.files.writing.output import refuse_overwriting


@given(arrays(np.float64, array_shapes(min_dims=2, max_dims=2, min_side=2)))
def test_python_reads_back_every_float_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    with CsvWriter(path, ["x"] * rows.shape[1]) as writer:
        writer.write(np.asfortranarray(rows))
    cells = list(csv.reader(path.read_text().splitlines()))[1:]
    back = [[float(cell or "nan") for cell in row] for row in cells]
    np.testing.assert_array_equal(back, np.where(np.isfinite(rows), rows, np.nan))


def test_whole_numbers_gaps_and_names_that_look_like_formulas(tmp_path):
    with CsvWriter(tmp_path / "out.csv", ["a,b", "=1+1", "c"]) as writer:
        writer.write(np.array([[2, np.nan, 0.1], [np.nan, 10.05, 100]]))
        writer.write(np.empty((0, 3)))
    assert (tmp_path / "out.csv").read_text() == '"a,b",\'=1+1,c\n2,,0.1\n,10.05,100\n'


def test_a_failed_run_leaves_the_older_file_and_nothing_else(tmp_path):
    (tmp_path / "out.csv").write_text("older")
    with pytest.raises(KeyboardInterrupt), CsvWriter(tmp_path / "out.csv", ["a"]) as writer:
        writer.write(np.ones((5, 1)))
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]


@pytest.mark.parametrize("name", ["nowhere/out.csv", ".", "x" * 300])
def test_a_bad_path_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="choose another"), CsvWriter(tmp_path / name, ["a"]):
        pass


def test_a_pipe_is_written_to_and_its_failure_is_reported(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    with CsvWriter(pipe, ["a"]):
        pass
    assert os.read(reader, 10) == b"a\n"
    with pytest.raises(ServiceError, match="cannot write"), CsvWriter(pipe, ["a"]):
        os.close(reader)
    assert pipe.is_fifo()


def test_an_input_is_never_the_output_by_any_name(tmp_path):
    run = tmp_path / "run.csv"
    run.touch()
    (tmp_path / "soft.csv").symlink_to(run)
    (tmp_path / "hard.csv").hardlink_to(run)
    for name in ("run.csv", "soft.csv", "hard.csv"):
        with pytest.raises(InputError, match="is an input"):
            refuse_overwriting(tmp_path / name, [None, Path("absent"), run])
    refuse_overwriting(tmp_path / "new.csv", [run, tmp_path])
