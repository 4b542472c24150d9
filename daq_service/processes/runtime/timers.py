"""Waits that end on time. By default Windows rounds each up to 15.6 ms, which is more than a tick."""

import contextlib
import ctypes
import sys

PERIOD_MS = 1

# The names are those of SetProcessInformation.
_CURRENT_PROCESS = ctypes.c_void_p(-1)
_POWER_THROTTLING, _THROTTLING_VERSION = 4, 1
_EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION = 1, 4


def sharpen_timers() -> None:
    """For this process, until it ends."""
    if sys.platform == "win32":
        ctypes.WinDLL("winmm").timeBeginPeriod(PERIOD_MS)
        # Windows 11 may slow a process that shows no window, and ignore its period. Each is turned off
        # by itself, for Windows 10 knows only the first.
        for throttle in (_EXECUTION_SPEED, _IGNORE_TIMER_RESOLUTION):
            off = (ctypes.c_uint32 * 3)(_THROTTLING_VERSION, throttle, 0)
            with contextlib.suppress(AttributeError):
                ctypes.WinDLL("kernel32").SetProcessInformation(
                    _CURRENT_PROCESS, _POWER_THROTTLING, off, ctypes.sizeof(off)
                )
