"""The clock that times everything live. It never steps, and all processes of one computer share it."""

import sys
import time
from collections.abc import Callable

# Before Python 3.13, Windows' `monotonic` moves in steps of 15.6 ms, which is more than a tick.
steady_s: Callable[[], float] = time.perf_counter if sys.platform == "win32" else time.monotonic
