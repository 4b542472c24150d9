"""A file in the state folder: replaced atomically and durably, off the work loop's time."""

import contextlib
import itertools
import os
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

import structlog

from daq_service.files.writing import folders
from daq_service.processes.estimator.background import Background

log = structlog.get_logger()


class StateFile:
    """`what` names it in the log. Files that share a `disk` are written in the order of the calls."""

    def __init__(self, path: Path, what: str, disk: Background) -> None:
        self.path = path
        self._what = what
        self._disk = disk
        self._writing: Future[None] | None = None
        self._failing = False

    @property
    def busy(self) -> bool:
        """A slow disk is still at the last one, so another would only queue up."""
        if self._writing is not None and self._writing.done():
            # Anything but a fault of the disk is one of ours, and must not pass unseen.
            self._writing.result()
            self._writing = None
        return self._writing is not None

    def replace(self, content: Callable[[], bytes | None]) -> None:
        """Returns at once. `content` is called later, and gives None to leave the file as it is."""
        self._writing = self._disk.submit(lambda: self._write(content))

    def set_aside(self) -> Path:
        """Move it out of the way. Returns where it is then."""
        with contextlib.suppress(OSError):
            return self.path.replace(self._unused_name("rejected"))
        return self.path

    def keep_copy(self) -> Path:
        """Returns where, which may be an earlier copy that is the same. Raises `OSError`."""
        data = self.path.read_bytes()
        for earlier in self.path.parent.glob(f"{self.path.stem}.*.earlier"):
            if earlier.read_bytes() == data:
                return earlier
        with (copy := self._unused_name("earlier")).open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        return copy

    def _unused_name(self, ending: str) -> Path:
        # It may hold weeks of learning, so it never takes the place of an earlier one.
        names = (self.path.with_suffix(f".{number}.{ending}") for number in itertools.count(1))
        return next(name for name in names if not name.exists())

    def _write(self, content: Callable[[], bytes | None]) -> None:
        draft = self.path.with_suffix(".new")
        try:
            if (data := content()) is None:
                return
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            folders.replace(draft, self.path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            if not self._failing:
                log.error(
                    f"cannot write {self._what}; estimates go on", path=str(self.path), reason=str(error)
                )
            self._failing = True
        else:
            if self._failing:
                log.info(f"{self._what} is being written again")
            self._failing = False
