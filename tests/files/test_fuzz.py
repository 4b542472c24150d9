"""Whatever the bytes, the reader gives a sound run or an `InputError`."""

import os
import random
import warnings

import numpy as np
import pytest

from daq_service.errors import InputError
from daq_service.files.channels.draft import draft_config
from daq_service.sheets.sheet import FileWarning
from tests.files.runs import START, as_text, config, read, readings, save_tdms, table, waveforms
from tests.files.test_lvm import lvm
from tests.files.test_tdms import DAQMX, raw_file
from tests.files.test_xlsx import workbook
from tests.tiers import long_cases

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "80"))
SPLINTERS = [b"", *b'" , ; : - / . e999 1e308 -1e308 nan 00 X_Value Time Channels (s) \xff\xfe'.split()]
SPLINTERS += [b"\n", b"\r", b"\t", b" ", b"\0", b"\xff" * 4]


def stamped():
    rows = table(8)
    for k, row in enumerate(rows[1:]):
        row[0] = str(START + np.timedelta64(k, "s")).replace("2024-05-20T", "01/02/24 ")
    return as_text([["time", *rows[0][1:]], *rows[1:]], ";")


SEEDS = {
    "csv": lambda _: as_text(table(8)).encode(),
    "stamps": lambda _: stamped().encode(),
    "lvm": lambda _: lvm("Multi", 3, restart=True).encode(),
    "lvm without x": lambda _: lvm("No", 3).encode(),
    "tdms": lambda path: save_tdms(path, waveforms(readings(3)), waveforms(readings(3))).read_bytes(),
    "daqmx": lambda _: raw_file("<", DAQMX, 2),
    "xlsx": lambda path: workbook(path, data=table(3)).read_bytes(),
}


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 5)):
        at = rng.randrange(len(content) + 1)
        piece = rng.choice([*SPLINTERS, *[rng.randbytes(1)] * 8, content[at // 2 : at]])
        content[at : at + rng.choice([0, len(piece), len(piece), 7, 60])] = piece
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.15 else content


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(16), *long_cases(range(16, ROUNDS))], ids=["first", "more"])
@pytest.mark.parametrize("kind", SEEDS)
def test_damaged_files(tmp_path, kind, seeds):
    path = tmp_path / "run"
    content = SEEDS[kind](path)
    for seed in seeds:
        path.write_bytes(mutated(content, random.Random(seed)))
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", FileWarning)
            try:
                if seed % 4 == 0:
                    draft_config([path], config())
                run = read(path, channels={"f0": "c1"}, optional=config().channels, temperature_unit="C")
            except InputError as error:
                assert str(path) in str(error), seed
                continue
        assert run.tick[0] == 0 and (np.diff(run.tick) >= 0).all(), seed
        assert np.isfinite(run.time_s).all() and not np.isinf(run.values).any(), seed
