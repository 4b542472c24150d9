"""Changing the names in a folder: so that it lasts, and although another program is looking at the file."""

import contextlib
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

# Windows neither replaces nor removes an open file, and a virus scanner or a backup opens each new one.
RETRIES = 20 if sys.platform == "win32" else 0
RETRY_S = 0.05


def replace(draft: Path, path: Path) -> None:
    """Raises `OSError`."""
    _patiently(lambda: draft.replace(path))
    sync_folder(path.parent)


def remove(path: Path) -> None:
    """If it is there. Raises `OSError`."""
    _patiently(lambda: path.unlink(missing_ok=True))
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Make its new and removed names survive a power cut. Windows and some network drives cannot."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _patiently(change: Callable[[], object]) -> None:
    for _ in range(RETRIES):
        try:
            change()
            return
        except PermissionError:
            time.sleep(RETRY_S)
    change()
