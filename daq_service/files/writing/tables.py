"""Writing a table in the format that its name's ending chooses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from daq_service.errors import InputError
from daq_service.files.writing.binary_tables import MatWriter, TdmsWriter
from daq_service.files.writing.csv_table import CsvWriter
from daq_service.files.writing.table_writer import TableWriter
from daq_service.samples import Samples
from daq_service.units import SI_SYMBOLS, Quantity, si_names

# Endings that promise another format. Any other, such as .txt, .dat or none, gets CSV.
NOT_WRITTEN = (
    *(".xlsx", ".xls", ".xlsm", ".xlsb", ".ods", ".numbers"),
    *(".parquet", ".pq", ".feather", ".arrow", ".orc", ".avro", ".db", ".sqlite", ".sqlite3", ".duckdb"),
    *(".h5", ".hdf", ".hdf5", ".nc", ".zarr", ".npy", ".npz", ".pkl", ".pickle", ".rds", ".rdata"),
    *(".tdm", ".tdx", ".lvm", ".mcap", ".mdf", ".mf4", ".m"),
    *(".json", ".jsonl", ".ndjson", ".xml", ".yaml", ".yml", ".toml", ".html", ".htm", ".ipynb"),
    *(".pdf", ".docx", ".png", ".jpg", ".jpeg", ".svg"),
    *(".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".zst", ".7z"),
)
# Of a column that is named with its unit. The first that fits counts.
_UNITS = {"_kg_s": "kg/s", "_s": "s", "_K": "K", "_W": "W", "_J": "J"}


def refuse_other_formats(path: Path) -> None:
    if path.suffix.lower() in NOT_WRITTEN:
        raise InputError(
            f"{path}: the name's ending chooses the format, and {path.suffix} is not written: "
            "use .csv, .tsv, .tdms or .mat"
        )


def open_table(
    path: Path,
    columns: Sequence[str],
    texts: Sequence[str] = (),
    *,
    units: Mapping[str, str] | None = None,
    time_zero_s: Callable[[], float | None] = lambda: None,
) -> TableWriter:
    """The first column is `time_s`. One that is not in `units` has the unit that its name ends in.

    `time_zero_s` gives the seconds since 1970 UTC at `time_s` 0. It is called only if the format holds that.
    """
    refuse_other_formats(path)
    ending = path.suffix.lower()
    if ending == ".tdms":
        named = {name: next((u for end, u in _UNITS.items() if name.endswith(end)), "") for name in columns}
        return TdmsWriter(path, columns, texts, named | dict(units or {}), time_zero_s())
    if ending == ".mat":
        return MatWriter(path, columns, texts)
    return CsvWriter(path, columns, texts, "\t" if ending == ".tsv" else ",")


def sample_columns(quantities: Mapping[str, Quantity]) -> list[str]:
    """The header of the sample table."""
    return ["time_s", *si_names(quantities)]


def open_samples(
    path: Path,
    quantities: Mapping[str, Quantity],
    further: Sequence[str] = (),
    time_zero_s: Callable[[], float | None] = lambda: None,
) -> TableWriter:
    """The sample table, and after it the `further` columns."""
    units = dict(zip(si_names(quantities), map(SI_SYMBOLS.__getitem__, quantities.values()), strict=True))
    return open_table(path, [*sample_columns(quantities), *further], units=units, time_zero_s=time_zero_s)


def write_samples(
    path: Path,
    quantities: Mapping[str, Quantity],
    blocks: Iterable[Samples],
    time_zero_s: Callable[[], float | None] = lambda: None,
) -> None:
    with open_samples(Path(path), quantities, (), time_zero_s) as writer:
        for block in blocks:
            writer.write(np.column_stack([block.time_s, block.values]))
