"""The pushed source: the rows that the sender has sent, and an account of those that were no good."""

import math
import socket
from collections import Counter
from typing import NamedTuple

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.sheets.sheet import Column
from daq_service.sources.pushed.framing import Cells, Doubles, Lines, OutOfStep
from daq_service.sources.pushed.links import Peer, open_link
from daq_service.sources.pushed.table import BadRow, Table

MAX_EXPLANATIONS = 100

log = structlog.get_logger()


class Row(NamedTuple):
    """`number` counts the rows of one peer from 1, and `values` is None in a bad one.

    `time_s` is by the sender's clock, from any zero; NaN if it gives none.
    """

    peer: Peer
    number: int
    time_s: float
    values: NDArray[np.float64] | None


class PushedSource:
    """Raises `ServiceError` if the port cannot be had. `dropped` counts bad rows by their explanation."""

    def __init__(self, config: Config) -> None:
        self.dropped: Counter[str] = Counter()
        self.table: Table | None = None
        self._config = config
        self._link = open_link(config.pushed)
        self._explanations: dict[str, str] = {}
        self._begin(None)

    @property
    def sockets(self) -> list[socket.socket]:
        return self._link.sockets

    @property
    def peer(self) -> Peer | None:
        return self._link.peer

    def read(self, now_s: float) -> list[Row]:
        rows = []
        datagrams = self._config.pushed.protocol == "udp"
        for peer, received in self._link.receive(now_s):
            if peer is not self._peer:
                self._end()
                self._begin(peer)
            for cut in self.framing.cut(received, whole=datagrams):
                self._number += 1
                try:
                    rows.append(Row(peer, self._number, *self._parse(cut)))
                except BadRow as bad:
                    self.drop(self._number, bad)
                    rows.append(Row(peer, self._number, math.nan, None))
                    if isinstance(bad, OutOfStep) and not datagrams:
                        self._link.hang_up("its frames are out of step")
        if self._link.peer is not self._peer:
            self._end()
        return rows

    def answer(self, peer: Peer, frame: bytes) -> None:
        """A sender never gets what was meant for the one before."""
        if peer is self._link.peer:
            self._link.send(frame)

    def drop(self, number: int, bad: BadRow) -> None:
        kind = (
            bad.kind if bad.kind in self._explanations or len(self._explanations) < MAX_EXPLANATIONS else ""
        )
        if kind not in self._explanations:
            self._explanations[kind] = str(bad)
            log.warning("dropped a bad row; others like it are only counted", row=number, reason=str(bad))
        self.dropped[self._explanations[kind]] += 1
        if (total := self.dropped.total()) > 1 and math.log10(total).is_integer():
            log.warning("bad rows so far", dropped=total)

    def close(self) -> None:
        self._link.close()
        if self.dropped:
            log.warning("bad rows in all", dropped=self.dropped.total())

    def _begin(self, peer: Peer | None) -> None:
        self._peer, self._number = peer, 0
        self.framing = (Doubles if self._config.pushed.format == "doubles" else Lines)(self._config)
        self._columns: tuple[Column, ...] | None = None
        self._unusable: BadRow | None = None

    def _end(self) -> None:
        if rest := len(self.framing.rest):
            self.framing.rest = b""
            self.drop(self._number + 1, BadRow("end", f"the sender left {rest} bytes into it"))

    def _parse(self, cut: Cells | BadRow) -> tuple[float, NDArray[np.float64]]:
        if isinstance(cut, BadRow):
            raise cut
        columns, cells = cut
        if columns != self._columns:
            self._columns, self._unusable = columns, None
            try:
                self.table = Table(columns, cells, self._config)
            except BadRow as bad:
                self._unusable = bad
        if self._unusable:
            raise self._unusable.with_traceback(None)
        assert self.table
        return self.table.read(cells)
