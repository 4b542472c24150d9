import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.program import run_apart, run_here

# Before NumPy loads: on matrices this small, BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).resolve().parents[1]
# They touch nothing but files.
OFFLINE = {"calibrate", "export", "fit", "forecast", "init", "replay", "report", "simulate", "validate"}

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_collection_finish():
    # As the program does. Or the collector of garbage looks through every library again and again.
    gc.set_threshold(30_000)
    gc.freeze()


@pytest.fixture(scope="session")
def outside_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the public data sets, which are not part of this repository")
    return folder


@pytest.fixture(scope="session")
def real_run(outside_data):
    """The folder with the Jain Research Lab's run of 20 May 2024."""
    return outside_data / "rig-2024"


@pytest.fixture
def tes_daq(tmp_path):
    """Run the program to its end, in a scratch folder. With `env`, it is always a new process."""

    def run(*args, env=None):
        if env is None and (OFFLINE.intersection(args[:1]) or "--help" in args):
            return run_here(tmp_path, *args)
        return run_apart(tmp_path, *args, env=env)

    return run
