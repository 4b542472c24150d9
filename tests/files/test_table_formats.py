"""A table in each format, read back by other libraries."""

import csv

import numpy as np
import pytest
from nptdms import TdmsFile
from scipy.io import loadmat

from daq_service.errors import InputError
from daq_service.files.writing import binary_tables
from daq_service.files.writing.tables import open_table

ROWS = np.column_stack([np.arange(50) / 10, np.random.default_rng(0).random((50, 2))])
ROWS[3, 2] = np.nan
NUMBERS = ["time_s", "soc", "m1_heat_W"]
# Whole segments have no reason at all.
TEXTS = {"reasons": [""] * 30 + ["starting:m1 stuck:f0"] * 19 + [""], "note": [f"n{k}" for k in range(50)]}


def columns_in(path):
    if path.suffix.lower() == ".tdms":
        return {channel.name: channel[:].tolist() for channel in TdmsFile.read(path)["samples"].channels()}
    if path.suffix.lower() == ".mat":
        found = {name: array[:, 0] for name, array in loadmat(path).items() if not name.startswith("__")}
        del found["tes_daq_version"]
        return {n: ["".join(c) for c in a] if a.dtype == object else a.tolist() for n, a in found.items()}
    rows = csv.reader(path.read_text().splitlines(), delimiter="\t" if path.suffix == ".tsv" else ",")
    texts = ("reasons", "note", "date_time")
    return {
        name: cells if name in texts else [float(cell or "nan") for cell in cells]
        for name, *cells in zip(*rows, strict=True)
    }


def write(path):
    with open_table(path, NUMBERS, list(TEXTS)) as writer:
        for k in range(0, 50, 7):
            writer.write(ROWS[k : k + 7], *(cells[k : k + 7] for cells in TEXTS.values()))
    return path


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.MAT", "a.tdms", "a.txt", "a.dat", "a", "run.2024"])
def test_numbers_and_texts_survive_each_ending(tmp_path, monkeypatch, name):
    monkeypatch.setattr(binary_tables, "ROWS_PER_SEGMENT", 12)
    found = columns_in(write(tmp_path / name))
    assert list(found) == [*NUMBERS, *TEXTS]
    np.testing.assert_array_equal([found[name] for name in NUMBERS], ROWS.T)
    assert {name: found[name] for name in TEXTS} == TEXTS


def test_tdms_takes_units_from_the_names(tmp_path):
    group = TdmsFile.read(write(tmp_path / "a.tdms"))["samples"]
    assert [group[name].properties["unit_string"] for name in NUMBERS] == ["s", "", "W"]


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.JSON", "a.h5", "a.csv.gz"])
def test_another_formats_ending_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"use \.csv, \.tsv, \.tdms or \.mat"):
        write(tmp_path / name)


@pytest.mark.parametrize("name", ["a.mat", "a.tdms"])
def test_a_column_is_never_lost_to_another_of_its_name(tmp_path, name):
    with pytest.raises(InputError, match="two columns would be soc"):
        open_table(tmp_path / name, ["time_s", "soc", "soc"])


@pytest.mark.parametrize("name", ["a.mat", "a.tdms"])
def test_a_failure_leaves_the_older_file_and_nothing_else(tmp_path, name):
    (tmp_path / name).write_text("older")
    with pytest.raises(KeyboardInterrupt), open_table(tmp_path / name, NUMBERS) as writer:
        writer.write(ROWS)
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["older"]
