"""What has been wrong, and when: spells of reasons, in a bounded list that can be kept in a file."""

import contextlib
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from daq_service.errors import InputError, ServiceError
from daq_service.files.writing.output import atomic_output

# For each code, so that one chattering sensor cannot push out the others.
MAX_SPELLS = 50
KEPT_S = 31 * 86_400
# The recorder and the page see the same edge this far apart.
JOIN_S = 0.3

Spell = tuple[float, float]


class _Stored(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: Literal[1]
    spells: dict[str, list[Spell]]


class Journal:
    """Spells may be added in any order and any number of times: those that touch become one."""

    def __init__(self) -> None:
        self.spells: dict[str, list[Spell]] = {}

    def add(self, code: str, start_s: float, end_s: float) -> None:
        apart = []
        for spell in self.spells.get(code, ()):
            if spell[0] <= end_s + JOIN_S and start_s - JOIN_S <= spell[1]:
                start_s, end_s = min(start_s, spell[0]), max(end_s, spell[1])
            else:
                apart.append(spell)
        self.spells[code] = sorted([*apart, (start_s, end_s)])[-MAX_SPELLS:]

    def since_s(self, code: str) -> float | None:
        """When its last spell began."""
        return self.spells[code][-1][0] if self.spells.get(code) else None

    def forget_before(self, time_s: float) -> None:
        self.spells = {code: own for code, own in self.spells.items() if own[-1][1] >= time_s}

    def load(self, path: Path, now_s: float) -> None:
        """A file that is missing or damaged adds nothing: the recordings have most of it."""
        with contextlib.suppress(OSError, ValidationError):
            for code, spells in _Stored.model_validate_json(path.read_bytes()).spells.items():
                for start_s, end_s in spells:
                    if now_s - KEPT_S <= end_s and 0 <= start_s <= end_s <= now_s:
                        self.add(code, start_s, end_s)

    def save(self, path: Path) -> None:
        """Unless its folder is missing or cannot be written, which must not stop the page."""
        with contextlib.suppress(OSError, InputError, ServiceError), atomic_output(path) as file:
            file.write(_Stored(version=1, spells=self.spells).model_dump_json().encode())
