"""`tes-daq … | head` must not lose the result."""

import contextlib
import os

import pytest

from daq_service.config.writing import write_config
from daq_service.files.writing.tables import write_samples
from tests.program import run_here
from tests.rigs import one_module, simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "result"),
    [
        ("init --from run.csv --out new.toml", "new.toml"),
        ("calibrate run.csv --out new.toml", "new.toml"),
        ("fit run.csv --out new.toml", "new.toml"),
        ("validate run.csv --out new", "new/figures.html"),
    ],
)
def test_the_file_is_written_though_nothing_reads_the_output(tmp_path, command, result):
    write_config(config := one_module(), tmp_path / "rig.toml", "")
    run = simulate(config, [(35, 300, 0.1)], initial_K=300).samples
    write_samples(tmp_path / "run.csv", config.quantities, [run])
    reader, writer = os.pipe()
    os.close(reader)
    # Closing it tries again to write what was refused.
    with contextlib.suppress(BrokenPipeError), os.fdopen(writer, "w", buffering=1) as closed:
        done = run_here(tmp_path, *command.split(), "--config", "rig.toml", stdout=closed)
    assert done.returncode == 1, "it never met the closed pipe"
    assert (tmp_path / result).exists(), done.stderr
