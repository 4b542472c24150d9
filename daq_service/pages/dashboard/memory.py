"""All that the page knows of the past: what it has seen, what the recorder has, and its own file."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from daq_service.advice import GAP
from daq_service.config import Config
from daq_service.files.recording.names import own_files
from daq_service.pages.dashboard.journal import KEPT_S, Journal
from daq_service.pages.dashboard.recall import Recall, Span
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import LONGEST_S, Trends, lines_of
from daq_service.units import si_names
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import Estimate, Layout

SAVE_EVERY_S = 30.0
# The recorder may hold back a slow source's samples for two minutes.
UNRECORDED_S = 130.0
# If the page itself was held up for longer, it does not know what happened meanwhile.
LONGEST_LOOK_S = 5.0


class Memory:
    """It starts afresh when the service comes back with other modules.

    The configuration's layout serves until the service sends its own. `file` keeps the journal.
    """

    def __init__(self, config: Config, file: Path, wall_s: float) -> None:
        self._recordings, self._file = config.recorder.path, file
        self._keys = dict(zip(config.channels, si_names(config.quantities), strict=True))
        self._saved_s = self._looked_s = self.now_s = wall_s
        self._saved: object = {}
        self._start(layout_of(config, ""))

    def _start(self, layout: Layout) -> None:
        self.layout, self.trends, self.journal = layout, Trends(layout), Journal()
        self.ongoing: list[str] = []
        self._first: tuple[float, Estimate] | None = None
        self.journal.load(self._file, self.now_s)
        self._unread = self._recalled()

    def take(self, wall_s: float, situation: Situation) -> None:
        if situation.layout and situation.layout != self.layout:
            self._follow(situation.layout)
        watched = 0 <= wall_s - self._looked_s <= LONGEST_LOOK_S
        before_s, self.now_s, self._looked_s = self.now_s, wall_s, wall_s
        before_s = before_s if watched else self.now_s
        if estimate := situation.usable:
            self.trends.add(before_s, self.now_s, estimate, situation.readings, self.now_s)
        # Until the service has been heard once, its silence may be only the time that it takes to connect.
        codes = situation.codes if situation.estimate else []
        for code in codes:
            self.journal.add(code, before_s if code in self.ongoing else self.now_s, self.now_s)
        self.ongoing = codes
        self._first = self._first or (estimate and (self.now_s, estimate))
        if abs(wall_s - self._saved_s) >= SAVE_EVERY_S:
            self.save()

    def recall(self) -> bool:
        """Read a little more of the recordings. False once there is no more."""
        spans = next(self._unread, None)
        for moment, end_s, is_gap in spans or ():
            if is_gap:
                self.journal.add(GAP, moment.time_s, end_s)
                end_s = moment.time_s
            if moment.time_s <= end_s <= self.now_s:
                self.trends.add(moment.time_s, end_s, moment.estimate, moment.readings, self.now_s)
                for code in moment.estimate.reasons:
                    self.journal.add(code, moment.time_s, end_s)
        return spans is not None

    def save(self) -> None:
        self._saved_s = self._looked_s
        self.journal.forget_before(self.now_s - KEPT_S)
        if self.journal.spells != self._saved:
            self.journal.save(self._file)
            self._saved = dict(self.journal.spells)

    def _follow(self, layout: Layout) -> None:
        if lines_of(layout) != self.trends.lines:
            self.save()
            self._start(layout)
        self.layout = layout

    def _recalled(self) -> Iterator[list[Span]]:
        files = []
        for path in own_files(self._recordings):
            with contextlib.suppress(OSError):
                files += [path] * (self._looked_s - path.stat().st_mtime < LONGEST_S)
        recall, joined = Recall(self.now_s, self._time_of, self._keys), False
        for spans in recall.spans(files):
            yield spans
            if not joined and recall.newest and self._first:
                joined, last, (first_s, first) = True, recall.newest, self._first
                if last.estimate.run == first.run and first_s - last.time_s < UNRECORDED_S + last.patience_s:
                    yield [Span(last, first_s)]

    def _time_of(self, estimate: Estimate) -> float | None:
        ours = [m.name for m in estimate.modules] == [m.name for m in self.layout.modules]
        return estimate.timestamp if ours else None
