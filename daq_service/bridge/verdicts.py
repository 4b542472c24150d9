"""Logging each change between stale frames and usable ones."""

import structlog

from daq_service.bridge.frame import Reading
from daq_service.status import Status

log = structlog.get_logger()


class Verdicts:
    def __init__(self) -> None:
        self._last = ""

    def usable(self, reading: Reading) -> Reading:
        if self._is_news("usable"):
            log.info("frames are usable", status=Status(reading.status).name.lower())
        return reading

    def stale(self, reason: str) -> None:
        # Without its figures, or a rising age would be logged fifty times a second.
        if self._is_news("".join(filter(str.isalpha, reason))):
            log.warning("frames are stale", reason=reason)

    def _is_news(self, verdict: str) -> bool:
        before, self._last = self._last, verdict
        return verdict != before
