"""The verdicts that go with every estimate. Controllers import this: standard library only."""

from collections.abc import Iterable
from enum import IntEnum


class Status(IntEnum):
    """How far an estimate can be trusted."""

    OK = 0
    STARTING = 1
    DEGRADED = 2
    COASTING = 3
    STALE = 4


def when_late(status: int, reasons: Iterable[str], lateness: Status) -> tuple[Status, list[str]]:
    """The status and the reasons of an estimate that is coasting or stale. Of those two, the worse holds."""
    status = max(Status(status), lateness)
    return status, [status.name.lower(), *(code for code in reasons if code not in ("coasting", "stale"))]


class Health(IntEnum):
    """What is known of one sensor. Anything above WITHHELD is a fault."""

    OK = 0
    WITHHELD = 1
    MISSING = 2
    OPEN = 3
    OUT_OF_RANGE = 4
    STUCK = 5
    SPIKING = 6
    DEAD = 7
    DRIFTING = 8
    REVERSED = 9
