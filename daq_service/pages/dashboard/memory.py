"""All that the page knows of the past: what it has seen, what the recorder has, and its own file."""

import contextlib
from pathlib import Path

from daq_service.advice import CHANGE, GAP
from daq_service.config import Config
from daq_service.files.recording.names import own_files
from daq_service.pages.dashboard.journal import KEPT_S, Journal
from daq_service.pages.dashboard.recall import Recall, Span
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import LONGEST_S, Trends, lines_of
from daq_service.units import si_names
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import Estimate, Layout
from estimator_core.parameters import TICK_S

SAVE_EVERY_S = 30.0
# The recorder may hold back a slow source's samples for two minutes.
UNRECORDED_S = 130.0
# If the page itself was held up for longer, it does not know what happened meanwhile.
LONGEST_LOOK_S = 5.0


class Memory:
    """It starts afresh when the service comes back with other modules, or with a run that is a replay or
    sped up. That run is then `played`, and the times are its own, from 0; else they are the wall clock's.

    The configuration's layout serves until the service sends its own. `file` keeps the journal.
    """

    def __init__(self, config: Config, file: Path, wall_s: float) -> None:
        self._recordings, self._file = config.recorder.path, file
        self._keys = dict(zip(config.channels, si_names(config.quantities), strict=True))
        self._saved_s = self._looked_s = self.now_s = wall_s
        self._saved: object = {}
        self.played = ""
        self._start(layout_of(config, ""))

    def _start(self, layout: Layout) -> None:
        self.layout, self.trends, self.journal = layout, Trends(layout), Journal()
        self.ongoing: list[str] = []
        self._recall, self._joined = Recall(self.now_s, self._time_of, self._keys), False
        if not self.played:
            self.journal.load(self._file, self.now_s)
        self._unread = self._recall.spans(self._recent_files())

    def take(self, wall_s: float, situation: Situation) -> None:
        last, layout = situation.estimate, situation.layout or self.layout
        played = (last.run if last.is_played else "") if last and last.run else self.played
        now_s = wall_s if not played else last.tick * TICK_S if last and last.run else self.now_s
        watched = now_s >= self.now_s and (played or wall_s - self._looked_s <= LONGEST_LOOK_S)
        before_s, self._looked_s = self.now_s if watched else now_s, wall_s
        if played != self.played or (layout != self.layout and lines_of(layout) != self.trends.lines):
            self.save()
            self.played, self.now_s, before_s = played, now_s, now_s
            self._start(layout)
        self.now_s, self.layout, self.trends.modules = now_s, layout, layout.modules
        for change in situation.changes:
            at_s = change.tick * TICK_S if played else change.timestamp
            self.journal.add(f"{CHANGE}:{change.text}", at_s, at_s)
        if estimate := situation.usable:
            self.trends.add(before_s, self.now_s, estimate, situation.readings, self.now_s)
        # Until the service has been heard once, its silence may be only the time that it takes to connect.
        codes = situation.codes if situation.estimate else []
        for code in codes:
            self.journal.add(code, before_s if code in self.ongoing else self.now_s, self.now_s)
        self.ongoing = codes
        if estimate and not self._joined and (newest := self._recall.newest):
            self._joined = True
            if (
                newest.estimate.run == estimate.run
                and now_s - newest.time_s < UNRECORDED_S + newest.patience_s
            ):
                self._add(Span(newest, now_s))
        if abs(wall_s - self._saved_s) >= SAVE_EVERY_S:
            self.save()

    def recall(self) -> bool:
        """Read a little more of the recordings. False once there is no more."""
        spans = next(self._unread, None)
        for span in spans or ():
            self._add(span)
        return spans is not None

    def _add(self, span: Span) -> None:
        moment, end_s, is_gap = span
        if is_gap:
            self.journal.add(GAP, moment.time_s, end_s)
            end_s = moment.time_s
        # The recorder may have gone on since the last look.
        if moment.time_s <= (end_s := min(end_s, self.now_s)):
            self.trends.add(moment.time_s, end_s, moment.estimate, moment.readings, self.now_s)
            for code in moment.estimate.reasons:
                self.journal.add(code, moment.time_s, end_s)

    def save(self) -> None:
        self._saved_s = self._looked_s
        self.journal.forget_before(self.now_s - KEPT_S)
        if self.journal.spells != self._saved and not self.played:
            self.journal.save(self._file)
            self._saved = dict(self.journal.spells)

    def _recent_files(self) -> list[Path]:
        files = []
        for path in own_files(self._recordings, self.played or None):
            with contextlib.suppress(OSError):
                files += [path] * (self._looked_s - path.stat().st_mtime < LONGEST_S)
        return files

    def _time_of(self, estimate: Estimate) -> float | None:
        ours = [m.name for m in estimate.modules] == [m.name for m in self.layout.modules]
        if not ours or estimate.is_played != bool(self.played):
            return None
        return estimate.tick * TICK_S if self.played else estimate.timestamp
