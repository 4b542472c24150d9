"""Time and memory for reading each format, on a run and on one ten times as long.

Run as `python -m tests.files.benchmark`. Each reading is done in a process of its own.
"""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
from nptdms import ChannelObject, TdmsWriter

from daq_service.config import Config
from daq_service.files.reader import read_run
from daq_service.files.writing.csv_table import CsvWriter
from daq_service.files.writing.tables import sample_columns, write_samples
from daq_service.samples import Samples
from tests.files.recording.made import record

ROWS = 20_000
CONFIG = Config()
NAMES = sample_columns(CONFIG.quantities)[1:]


def seconds_of_samples(rows):
    rng = np.random.default_rng(0)
    for start in range(0, rows, 80):
        values = rng.normal(290, 1, (80, len(NAMES)))
        values[:, 0] /= 3000
        yield Samples.at_ticks(start + np.arange(80), values)


def save_csv(path, blocks):
    write_samples(path, CONFIG.quantities, blocks)
    return path


def save_tdms(path, blocks):
    write_samples(path := path.with_suffix(".tdms"), CONFIG.quantities, blocks)
    return path


def save_tdms_each_second(path, blocks):
    with TdmsWriter(path) as writer:
        for block in blocks:
            columns = zip(NAMES, block.values.T.copy(), strict=True)
            writer.write_segment(
                [ChannelObject("g", *column, {"wf_increment": 1 / 80}) for column in columns]
            )
    return path


def save_recording(path, blocks):
    record(path, Samples.join(list(blocks)), CONFIG)
    return path


def measure(path):
    process, rows, resident_bytes = psutil.Process(), 0, 0
    start_s = time.process_time()
    for block in read_run([path], CONFIG):
        rows += len(block)
        resident_bytes = max(resident_bytes, process.memory_info().rss)
    return f"{(time.process_time() - start_s) / rows * 1e6:5.1f} µs a row, {resident_bytes / 1e6:4.0f} MB"


def main():
    formats = {
        "CSV": save_csv,
        "TDMS as exported": save_tdms,
        "TDMS, a segment a second": save_tdms_each_second,
        "recording": save_recording,
    }
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with fresh, tempfile.TemporaryDirectory() as folder:
        for name, save in formats.items():
            for rows in (ROWS, 10 * ROWS):
                path = save(Path(folder) / f"{name} {rows}", seconds_of_samples(rows))
                print(f"read {name:26}{rows:7} rows: {fresh.submit(measure, path).result()}")
        table = np.random.default_rng(0).random((ROWS, 40))
        start_s = time.process_time()
        with CsvWriter(Path(folder) / "estimates.csv", ["x"] * 40) as writer:
            writer.write(table)
        print(f"write CSV, 40 columns: {(time.process_time() - start_s) / ROWS * 1e6:.1f} µs a row")


if __name__ == "__main__":
    main()
