"""The daq's last ten minutes of samples, kept where they outlive the process."""

import contextlib
import hashlib
import math
import mmap
import os
import secrets
import struct
import sys
import time
from collections.abc import Iterator, Mapping
from enum import IntEnum
from pathlib import Path

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.units import Quantity, si_names
from daq_service.wire.feed import Pace
from daq_service.wire.messages import VERSION, Frames, Gap, Sample

FORMAT_VERSION = 1
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
# JSON has no infinity, and a reading this large is as far out of range.
HUGE = 1e300

# The file opens with the number of samples so far, a digest of what it was written for, and the run.
_HEAD = struct.Struct("<q")
_HEADER = struct.Struct("<q64s64s")
# A row: tick, monotonic_s, timestamp, next_tick, after_tick and cause, then the readings.
_ROW_START = struct.Struct("<qddqqq")

log = structlog.get_logger()


class Cause(IntEnum):
    """Why samples are missing just before this one."""

    NONE = 0
    DAQ_RESTART = 1
    SOURCE_FAULT = 2
    SENDER_SILENT = 3
    SENDER_CLOCK = 4


class SampleHistory:
    """A ring of samples, in memory or in a mapped file.

    With a file, a sample is safe from SIGKILL before anyone has seen it. A restarted daq then goes on with
    the same run, and the recorder still gets every sample that the estimator used.
    """

    def __init__(
        self,
        quantities: Mapping[str, Quantity],
        pace: Pace,
        path: Path | None = None,
        source_settings: str = "",
        kept: int = KEPT_TICKS,
    ) -> None:
        self.pace = pace
        channels, self._keys = tuple(quantities), si_names(quantities)
        self._kept = kept
        self._row = struct.Struct(f"{_ROW_START.format}{len(channels)}d")
        # The spare row is the one that a kill may leave half written.
        self._memory = _mapped(path, _HEADER.size + (kept + 1) * self._row.size)
        owner = repr((FORMAT_VERSION, _boot_id(), channels, pace.tick_s, source_settings, kept))
        self._owner = hashlib.sha256(owner.encode()).hexdigest().encode()
        head, owner_found, run = _HEADER.unpack_from(self._memory)
        self.head: int = head
        self.run: str = run.rstrip(b"\0").decode(errors="replace")
        if owner_found != self._owner:
            self.begin_run()

    @property
    def oldest(self) -> int:
        return max(0, self.head - self._kept)

    def begin_run(self) -> None:
        self.run = f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(3)}"
        self.head = 0
        _HEADER.pack_into(self._memory, 0, 0, self._owner, self.run.encode())

    def tick_of(self, index: int) -> int:
        return int(_ROW_START.unpack_from(self._memory, self._offset(index))[0])

    def newest_monotonic_s(self) -> float:
        return float(_ROW_START.unpack_from(self._memory, self._offset(self.head - 1))[1])

    def append(
        self,
        tick: int,
        next_tick: int,
        timestamp: float,
        monotonic_s: float,
        values: NDArray[np.float64],
        cause: Cause = Cause.NONE,
    ) -> None:
        after_tick = self.tick_of(self.head - 1) if cause and self.head else -1
        start = (tick, monotonic_s, timestamp, next_tick, after_tick, cause)
        self._row.pack_into(self._memory, self._offset(self.head), *start, *values.tolist())
        self.head += 1
        # Not pack_into, which zeroes its place first: a kill just then would lose the count.
        self._memory[: _HEAD.size] = _HEAD.pack(self.head)

    def messages(self, first: int, stop: int) -> Iterator[Frames]:
        for index in range(first, stop):
            row = self._row.unpack_from(self._memory, self._offset(index))
            tick, monotonic_s, timestamp, next_tick, after_tick, cause, *numbers = row
            timed = {"run": self.run, "tick": tick, "timestamp": timestamp}
            if cause:
                reason = Cause(cause).name.lower().replace("_", " ")
                yield Gap(version=VERSION, **timed, after_tick=after_tick, cause=reason).frames()
            readings = dict(zip(self._keys, numbers, strict=True))
            if not math.isfinite(sum(numbers)):
                readings = {k: min(max(v, -HUGE), HUGE) for k, v in readings.items() if not math.isnan(v)}
            yield Sample.pack(
                timed
                | {"index": index, "monotonic_s": monotonic_s, "next_tick": next_tick, "readings": readings}
            )

    def _offset(self, index: int) -> int:
        return _HEADER.size + index % (self._kept + 1) * self._row.size


def _boot_id() -> str:
    """Steady time means nothing after a reboot. Windows does not name its boots, so there no run goes on."""
    with contextlib.suppress(OSError):
        return BOOT_ID.read_text()
    return secrets.token_hex()


def _mapped(path: Path | None, size: int) -> mmap.mmap:
    if path is not None:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a+b") as file:
                if os.fstat(file.fileno()).st_size != size:
                    file.truncate(0)
                # Writing to a mapped hole on a full disk would kill the process.
                if sys.platform == "win32":
                    file.truncate(size)
                else:
                    os.posix_fallocate(file.fileno(), 0, size)
                return mmap.mmap(file.fileno(), size)
        except OSError as error:
            log.error("cannot keep samples in a file; a restart will begin a new run", reason=str(error))
    return mmap.mmap(-1, size)
