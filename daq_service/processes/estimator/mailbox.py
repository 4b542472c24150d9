"""How `tes-daq set-soc` reaches the estimator: by a file, so that only who may write the state folder can.

Each word is a file of its own, whose ending says how far it has got. The estimator removes it last, once the
file of the SOC says at which sample it was used. So a kill can neither lose it nor have it used again.
"""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Literal

from daq_service.files.writing import folders
from daq_service.wire.messages import Word

Stage = Literal["draft", "waiting", "heard", "refused"]
_UNUSED = (".waiting", ".heard")


class Mailbox:
    def __init__(self, folder: Path, rig: str) -> None:
        self._folder, self._rig = folder, rig
        self._collected: set[str] = set()

    def post(self, word: Word) -> None:
        """Raises `OSError`."""
        draft = self._path(word.id, "draft")
        try:
            # Always a new file: root may be running this, in a folder that is another user's.
            with draft.open("xb") as file:
                if os.name == "posix":
                    os.chmod(file.fileno(), 0o644)  # noqa: PTH101
                file.write(word.model_dump_json().encode())
                file.flush()
                os.fsync(file.fileno())
            folders.replace(draft, self._path(word.id, "waiting"))
        finally:
            draft.unlink(missing_ok=True)

    def is_at(self, word: Word, stage: Stage) -> bool:
        return self._path(word.id, stage).exists()

    def collect(self, accepts: Callable[[Word | None], bool]) -> list[Word]:
        """Those not collected before, oldest first. `accepts` is given None for a file that is no word."""
        words = []
        for path in self._listed():
            # One that cannot be read just now is tried again next time.
            with contextlib.suppress(OSError):
                if (name := path.suffixes[-2][1:]) not in self._collected:
                    word = _read(path, name)
                    accepted = accepts(word)
                    path.replace(self._path(name, "heard" if accepted else "refused"))
                    self._collected.add(name)
                    words += [word] if word and accepted else []
        return sorted(words, key=lambda word: word.given_at)

    def withdraw(self, word: Word) -> bool:
        """False if it is too late."""
        try:
            self._path(word.id, "waiting").unlink()
        except OSError:
            return False
        return True

    def remove(self, word: Word) -> None:
        for stage in ("heard", "refused"):
            with contextlib.suppress(OSError):
                folders.remove(self._path(word.id, stage))

    def _listed(self) -> list[Path]:
        try:
            return [path for path in self._folder.glob(f"set-soc-{self._rig}.*.*") if path.suffix in _UNUSED]
        except OSError:
            return []

    def _path(self, name: str, stage: Stage) -> Path:
        return self._folder / f"set-soc-{self._rig}.{name}.{stage}"


def _read(path: Path, name: str) -> Word | None:
    try:
        word = Word.model_validate_json(path.read_bytes())
    except ValueError:
        return None
    return word if word.id == name else None
