"""Saying in the log why a start is slow: each kernel that is compiled, and what is wrong with the cache."""

import warnings
from typing import Any

import structlog

from daq_service.steady import steady_s

log = structlog.get_logger()


def log_compiling() -> None:
    """Imports numba, so it is only for a process that is about to run kernels."""
    from numba.core import event

    from estimator_core.caching import CacheWarning

    class Listener(event.Listener):  # type: ignore[misc]
        """A kernel's parts are compiled while it is, so only the outermost event counts."""

        def __init__(self) -> None:
            self._began_s: list[float] = []

        def on_start(self, started: Any) -> None:
            self._began_s.append(steady_s())

        def on_end(self, ended: Any) -> None:
            took_s = steady_s() - self._began_s.pop()
            if not self._began_s:
                function = ended.data["dispatcher"].py_func
                log.info("compiled", kernel=f"{function.__module__}.{function.__name__}", s=round(took_s, 1))

    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, CacheWarning):
            log.warning(str(message))
        else:
            show_other(message, category, *place, **more)

    event.register("numba:compile", Listener())
    warnings.showwarning = show
