"""How the hot loops are compiled and cached."""

import functools
import hashlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from estimator_core.caching import cache_for

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Records: TypeAlias = NDArray[np.void]
# One element of `Records`. Compiled code reads its fields as attributes.
Record: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[1]
# Once installed, every other package is beside these two.
_OWN_IMPORT = re.compile(r"^from ((?:estimator_core|daq_service)[\w.]*) import (\([^)]*|.*)", re.M)
# No loop allocates, so arrays need no reference counts (_nrt), whose atomic updates would dominate a step.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def part(function: Function) -> Function:
    """Compile a function into its compiled callers. A real call would copy every array's descriptor."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))


def called(function: Function) -> Function:
    """A `part` that is big or rare enough to leave as a call, which halves the time to compile."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and cache it on disk.

    numba notices an edit to the kernel's own file but not to the parts that it calls, and would go on
    running the old physics after an upgrade. So the cache entry is named after all that the file imports.
    """
    function.__qualname__ += "_" + _digest(_imported_by(Path(function.__code__.co_filename).resolve()))
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # What cache=True does, but with our cache.
    compiled._cache = cache_for(function)
    return cast(Function, compiled)


@functools.cache
def source_digest(folder: Path) -> str:
    return _digest(folder.rglob("*.py"))


def _digest(paths: Iterable[Path]) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(paths))).hexdigest()[:12]


@functools.cache
def _imported_by(path: Path) -> frozenset[Path]:
    """This file, and those of the project's own that it imports, however indirectly."""
    found = {path}
    for package, names in _OWN_IMPORT.findall(path.read_text("utf-8")):
        base = _ROOT.joinpath(*package.split("."))
        for module in (base, *(base / name for name in re.findall(r"\w+", names))):
            if module.with_suffix(".py").is_file():
                found |= _imported_by(module.with_suffix(".py"))
    return frozenset(found)


def record_type(floats: str = "", integers: str = "", **lengths: int) -> np.dtype[np.void]:
    """A record of 8-byte fields, from their names; and of arrays of floats, from their lengths."""
    fields: list[Any] = [(n, "f8") for n in floats.split()] + [(n, "i8") for n in integers.split()]
    return np.dtype(fields + [(name, "f8", (length,)) for name, length in lengths.items()], align=True)


@part
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
