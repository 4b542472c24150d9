"""How `tes-daq forget` reaches the estimator: by a file, so that only who may write the state folder can.

The estimator removes that request last, once nothing on the disk holds the old learning. So a kill at any
moment, or a write that was already under way, cannot bring it back.
"""

from pathlib import Path

from daq_service.files.writing import folders


def learnt_path(folder: Path, rig: str) -> Path:
    return folder / f"learnt-{rig}.npz"


class ForgetRequest:
    def __init__(self, folder: Path, rig: str) -> None:
        self._learnt = learnt_path(folder, rig)
        self._path = self._learnt.with_suffix(".forget")

    def made_at_ns(self) -> int | None:
        """None unless one is waiting."""
        try:
            return self._path.lstat().st_mtime_ns
        except OSError:
            return None

    def make(self) -> None:
        """Raises `OSError`."""
        # Always a new file: root may be running this, in a folder that is another user's.
        self._path.unlink(missing_ok=True)
        self._path.touch(exist_ok=False)
        folders.remove(self._learnt)

    def settle(self, checkpoint: Path) -> None:
        """Raises `OSError`."""
        for path in (self._learnt, checkpoint, self._path):
            folders.remove(path)
