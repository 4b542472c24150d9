"""The seams between the daq process and whatever it reads."""

import socket
from typing import Protocol

from daq_service.errors import ServiceError
from daq_service.samples import Samples


class SourceFault(ServiceError):
    """Acquisition broke and samples were lost. Closing the source and opening it again may mend it."""


class Source(Protocol):
    """Yields samples in order. Ticks count from 0 at each `open`; the daq places them in the run."""

    @property
    def has_clock(self) -> bool:
        """True if `read` waits on a hardware clock. Otherwise it returns at once and the caller paces it."""

    def open(self) -> None:
        """Start. Raises `InputError` if trying again cannot help, else `SourceFault`."""

    def read(self) -> Samples | None:
        """The next rows (none, after a short timeout), or None at the end. Raises `SourceFault`."""

    def close(self) -> None:
        """Release everything. Safe at any time, also after a failed `open`."""


class Bus(Protocol):
    """A source whose channels each speak at their own time. It mends its own link, and never waits.

    Readings are in SI units, by channel.
    """

    @property
    def bell(self) -> socket.socket:
        """`read` has work when this can be read."""

    @property
    def fault(self) -> str:
        """Of the link; empty while it is up."""

    def read(self, now_s: float) -> dict[str, float]:
        """The newest of those that have come since the last call."""

    def standing(self, now_s: float) -> dict[str, float]:
        """Those that are sent only when they change, and are known to be still true."""

    def close(self) -> None: ...
