"""The cache of compiled code, on a toy kernel. Each import of it stands for a new start."""

import errno
import importlib.util
import os
import random
import subprocess
import sys
import warnings

import numba
import pytest

from estimator_core import caching
from tests.conftest import ROOT

pytestmark = pytest.mark.slow

TOY = """
from estimator_core.compiling import kernel

@kernel
def triple(x):
    return 3 * x
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives whether the kernel had to be compiled, and the warnings."""
    (tmp_path / "toy.py").write_text(TOY)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    def call(*values):
        caching._warn_once.cache_clear()
        spec = importlib.util.spec_from_file_location("toy", tmp_path / "toy.py")
        toy = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "toy", toy)
        with warnings.catch_warnings(record=True, action="always") as caught:
            spec.loader.exec_module(toy)
            assert [toy.triple(value) for value in values] == [3 * value for value in values]
        return bool(toy.triple.stats.cache_misses), [str(warning.message) for warning in caught]

    yield call
    caching._warn_once.cache_clear()


def with_a_hole(data):
    """In a data file, the hole is in the machine code, where pickle cannot see it."""
    at = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 2
    return (data[:at] + bytes(256) + data[at + 256 :])[: len(data)]


DAMAGE = {
    "empty": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "garbage": lambda data: random.Random(1).randbytes(len(data)),
    "hole": with_a_hole,
}


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_healed(start, tmp_path, ending, damage):
    assert start(2) == (True, [])
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    compiled, said = start(2)
    assert compiled
    # An index with a hole can pass for that of older code, which needs no warning.
    assert said == [caching._DAMAGED] or (said, damage, ending) == ([], "hole", "nbi")
    assert start(2) == (False, [])


def test_code_for_other_arguments_is_never_run(start, tmp_path):
    start(2, 2.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert start(2.5) == (True, [])
    assert start(2.5, 2) == (False, [])


def test_without_a_writable_folder_it_runs_and_says_so_once(start, tmp_path, monkeypatch):
    # Files in the folders' places stop root too.
    (tmp_path / "__pycache__").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "toy.py"))
    compiled, (warning,) = start(2, 2.5)
    assert compiled and "NUMBA_CACHE_DIR" in warning


def test_on_a_full_disk_it_runs_and_says_so_once(start, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    compiled, (warning,) = start(2, 2.5)
    assert compiled and "a disk with room" in warning


def test_a_start_from_the_cache_imports_no_linear_algebra(start, tmp_path):
    start(2)
    script = "import sys, toy; print(toy.triple(2), 'scipy.linalg' in sys.modules)"
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=env) == b"6 False\n"
