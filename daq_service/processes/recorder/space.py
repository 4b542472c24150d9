"""How long the disk's free space will last, at the rate at which the recording is seen to grow."""

import contextlib
import math
import shutil
from collections.abc import Callable

import structlog

from daq_service.amounts import duration
from daq_service.config.recorder import Recorder
from daq_service.files.recording.names import own_files

DAY_S = 86_400
# The disk is nearly full with less than either left. Others write to it too, however little we do.
LEAST_S, LEAST_BYTES = DAY_S, 200e6
# A rate is believed once it has been seen for this long, and is then looked at this often.
FIRST_LOOK_S, LOOK_EVERY_S, WARN_EVERY_S = 2.0, 60.0, 3600.0

log = structlog.get_logger()


class Space:
    """Its times are the run's own. `set_status` tells systemd."""

    def __init__(self, settings: Recorder, set_status: Callable[[str], None]) -> None:
        self._settings, self._set_status = settings, set_status
        self._steady_bytes = self._opening_bytes = 0
        self._steady_s = 0.0
        self._look_at_s, self._warn_at_s = FIRST_LOOK_S, -math.inf
        self.has_told = self._is_low = False

    def note_opening(self, written_bytes: int) -> None:
        """A file's schemas or the filters' state, which come once in each file."""
        self._opening_bytes = max(self._opening_bytes, written_bytes)

    def note(self, written_bytes: int, span_s: float) -> None:
        self._steady_bytes += written_bytes
        self._steady_s += span_s
        if self._steady_s >= self._look_at_s:
            self._look_at_s = self._steady_s + LOOK_EVERY_S
            with contextlib.suppress(OSError):
                self._look()

    def _look(self) -> None:
        folder, keep_days = self._settings.path, self._settings.keep_days
        free_bytes = shutil.disk_usage(folder).free
        bytes_per_s = self._steady_bytes / self._steady_s + self._opening_bytes / self._settings.rotate_s
        lasts_s = free_bytes / bytes_per_s
        if keep_days is not None:
            # Files are deleted only as a new one begins.
            most_bytes = bytes_per_s * (keep_days * DAY_S + 2 * self._settings.rotate_s)
            if most_bytes < free_bytes + sum(path.stat().st_size for path in own_files(folder)):
                lasts_s = math.inf
        lasts = _in_words(lasts_s)
        facts = {"free_GB": round(free_bytes / 1e9, 2), "MB_a_day": round(bytes_per_s * DAY_S / 1e6)}
        if not self.has_told:
            self.has_told = True
            log.info(f"the free space will last {lasts}", **facts)
        was_low, self._is_low = self._is_low, lasts_s < LEAST_S or free_bytes < LEAST_BYTES
        if self._is_low:
            self._set_status(
                f"recording, but the disk is nearly full: {free_bytes / 1e6:.0f} MB will last {lasts}"
            )
            if self._steady_s >= self._warn_at_s:
                self._warn_at_s = self._steady_s + WARN_EVERY_S
                log.warning(
                    "the disk is nearly full: free some of it, or set or lower recorder.keep_days",
                    lasts=lasts,
                    folder=str(folder.absolute()),
                    **facts,
                )
        elif was_low:
            self._set_status("recording")


def _in_words(lasts_s: float) -> str:
    if math.isinf(lasts_s):
        return "as long as keep_days makes room"
    if lasts_s > 730 * DAY_S:
        return f"about {lasts_s / (365 * DAY_S):.0f} years"
    return f"about {lasts_s / DAY_S:.0f} days" if lasts_s > 2 * DAY_S else f"about {duration(round(lasts_s))}"
