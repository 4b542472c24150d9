"""CSV as people, Windows and spreadsheets save it."""

import tracemalloc

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.reader import read_run
from daq_service.sheets import text
from daq_service.sheets.sheet import MAX_COLUMNS, FileWarning
from tests.files.runs import CHANNELS, as_text, assert_clean, config, in_si, read, readings, save, table

pytestmark = pytest.mark.filterwarnings("error")

T = table()
CLEAN = as_text(T)
DEGREES = CLEAN.replace("_C", " (°C)")
BARE = ["time", *CHANNELS]
UNITS = ["s", "kg/s", *["°C"] * 7]

FORMS = {
    "clean": CLEAN,
    "crlf": as_text(T, end="\r\n"),
    "cr": as_text(T, end="\r"),
    "doubled cr": as_text(T, end="\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "zero-filled tail": CLEAN + "\0" * 5000,
    "tabs": as_text(T, "\t"),
    "bars": as_text(T, "|"),
    "spaces": as_text([["", *row] for row in T], "   "),
    "space after comma": as_text(T, ", "),
    "decimal comma": as_text(T, ";").replace(".", ","),
    "decimal comma and tabs": as_text(T, "\t").replace(".", ","),
    "decimal comma in quotes": as_text([[f'"{cell.replace(".", ",")}"' for cell in row] for row in T]),
    "quotes": as_text([[f'"{cell}"' for cell in row] for row in T]),
    "exponents": as_text([T[0], *([f"{float(cell):+.6E}" for cell in row] for row in T[1:])]),
    "full-width digits": CLEAN.replace("0.1,", "０．１,"),
    "separator line": "sep=;\n" + as_text(T, ";"),
    "trailing separator": as_text(T, end=",\n"),
    "trailing separator in data": as_text(T[:1]) + as_text(T[1:], end=",\n"),
    "trailing separator in header": as_text(T[:1], end=",\n") + as_text(T[1:]),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "words": CLEAN.replace("_", " "),
    "brackets": CLEAN.replace("_C", " [degC]").replace("_kg_s", "(kg/s)").replace("_s", " [sec]"),
    "full-width brackets": CLEAN.replace("_C", "（℃）"),
    "reversed": as_text([row[::-1] for row in T]),
    "index column": as_text([[str(k - 1) if k else "", *row] for k, row in enumerate(T)]),
    "other columns": as_text([[*row, '"a, b"' if k else "note", "1"] for k, row in enumerate(T)]),
    "note over two lines": as_text([[*row, '"a\nb"' if k else "note"] for k, row in enumerate(T)]),
    "titles": "Melt test; run 3\nRate,10\nGain,1,1,1,1,1,1,1,1\nDate,2024-05-20\n\n" + CLEAN,
    "long preamble": "\n" * 3000 + "Channel 7,type T,on\n" * 700 + CLEAN,
    "commented header": "# step 1\n" * 700 + "# " + CLEAN,
    "group names": as_text([["", "water", "", "", "plate", "", "", "", ""], *T]),
    "units below": as_text([BARE, UNITS, *T[1:]]),
    "units above": as_text([UNITS, BARE, *T[1:]]),
    "unit on the name's second line": as_text([[f'"{n}\n({u})"' for n, u in zip(BARE, UNITS, strict=True)]])
    + as_text(T[1:]),
    "blank rows": as_text([*T[:5], [], ["  "], [""] * 9, *T[5:], [""] * 9]),
    "header repeated": as_text([*T[:9], T[0], *T[9:]]),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("characters", [97, 2**19])
def test_every_form_reads_like_the_clean_file_wherever_its_blocks_end(
    tmp_path, monkeypatch, form, characters
):
    monkeypatch.setattr(text, "CHARACTERS_PER_READ", characters)
    assert_clean(read(save(tmp_path / "run.csv", FORMS[form])))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac-roman"]
)
def test_encodings(tmp_path, encoding):
    assert_clean(read(save(tmp_path / "run.TXT", DEGREES, encoding)))


def test_another_code_page_is_a_setting(tmp_path):
    path = save(tmp_path / "run.csv", CLEAN.replace("f0_C", "入口 (℃)"), "cp932")
    assert_clean(read(path, encoding="cp932", channels={"f0": "入口"}))
    with pytest.raises(InputError, match=r"files\.encoding"):
        read(path, encoding="utf-16")


def test_no_header_is_mapped_by_position(tmp_path):
    path = save(tmp_path / "run.lvm", as_text(T[1:], "\t"))
    channels = {name: f"column {k + 2}" for k, name in enumerate(CHANNELS)}
    assert_clean(read(path, channels=channels, temperature_unit="C", flow_unit="kg/s", time_unit="s"))


def test_one_time_column_for_each_channel(tmp_path):
    rows = [[cell for value in row[1:] for cell in (row[0], value)] for row in T]
    assert_clean(read(save(tmp_path / "run.csv", rows)))


def with_cell(cell, row=4, column=3):
    rows = table()
    rows[row][column] = cell
    return rows


@pytest.mark.parametrize("cell", ["", " ", "NaN", "n/a", "#DIV/0!", "---", "inf", "null"])
def test_a_cell_with_no_reading_is_missing(tmp_path, cell):
    expected = in_si(readings())
    expected[3, 2] = np.nan
    np.testing.assert_allclose(read(save(tmp_path / "run.csv", with_cell(cell))).values, expected)


@pytest.mark.parametrize("cell", ["about 12", "true", "1_2", "\x1b[2J"])
def test_stray_text_is_missing_too_and_is_named(tmp_path, cell):
    with pytest.warns(FileWarning, match='line 5: .* "f1_C"') as caught:
        run = read(save(tmp_path / "run.csv", with_cell(cell)))
    assert np.argwhere(np.isnan(run.values)).tolist() == [[3, 2]]
    assert str(caught[0].message).isprintable()


@pytest.mark.parametrize("tail", ["3.0,0.05,11.2,1", "Mean,1,2,3,4,5,6,7,8\n", "End of log\n"])
def test_a_cut_row_or_a_footer_is_left_out_with_one_warning(tmp_path, tail):
    with pytest.warns(FileWarning, match="line 32") as caught:
        assert_clean(read(save(tmp_path / "run.csv", CLEAN + tail)))
    assert len({str(warning.message) for warning in caught}) == 1


REFUSED = {
    "": "is empty",
    as_text(T[:1]): "no rows of numbers",
    CLEAN.replace(".", ","): "decimal mark",
    as_text([T[0], *([*row, "2"] for row in T[1:])]): "10 cells under 9 names",
    as_text(with_cell('"12')): "line 5: a quote is not closed",
    as_text([T[0], *([*row[:-1], row[-1] + "-3"] for row in T[1:])]): "nor is most of that column",
    CLEAN + as_text([row[::-1] for row in T]): "line 32: a second header",
    CLEAN + "soon,1,2,3,4,5,6,7,8\n" * 200: "as in many other rows",
    CLEAN + "1" * (text.MAX_LINE_CHARACTERS + 1): "line 32: longer than the limit",
    as_text([["a"] * (MAX_COLUMNS + 1), ["1"] * (MAX_COLUMNS + 1)]): f"limit is {MAX_COLUMNS}",
    "\x01\x02\x03\x04" * 100: "not a format",
}


@pytest.mark.parametrize("content", REFUSED, ids=REFUSED.values())
def test_refusals_name_the_file_and_the_cause(tmp_path, content):
    with pytest.raises(InputError, match=f"run.csv.*{REFUSED[content]}"):
        read(save(tmp_path / "run.csv", content))


@pytest.mark.slow
def test_memory_does_not_grow_with_the_run_and_progress_does(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHARACTERS_PER_READ", 2**15)

    def peak_bytes(rows):
        path = save(tmp_path / "run.csv", table(rows))
        shares = []
        tracemalloc.start()
        count = sum(map(len, read_run([path], config(), on_progress=shares.append)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert count == rows
        assert shares == sorted(shares) and shares[0] < shares[-1] == 1
        return peak

    usual = peak_bytes(2000)
    assert peak_bytes(20_000) < 1.3 * usual


@pytest.mark.parametrize("sign", ["# ", "% "])
def test_numpys_header_between_spaces_shifts_no_column(tmp_path, sign):
    rig = Config(modules=[{"name": "m", "inlet": "a", "outlet": "b"}])
    rows = [[0.0, 0.05, 290.0, 280.0, 7.0], [1.0, 0.06, 291.0, 281.0, 7.0]]
    np.savetxt(tmp_path / "run.txt", rows, header="time_s flow_kg_s a_K b_K other", comments=sign)
    (block,) = read_run([tmp_path / "run.txt"], rig)
    assert block.values.tolist() == [row[1:4] for row in rows]
