"""Answering each pushed row with the bridge's frame: in order, and stale rather than late."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from daq_service.bridge.frame import Reading, frame_format, refuse_too_long
from daq_service.bridge.verdicts import Verdicts
from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.sources.pushed.links import Peer
from daq_service.sources.pushed.source import Row
from daq_service.status import Status
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import Estimate, Layout


@dataclass
class _Question:
    """`index` is the row's in `run`."""

    row: Row
    run: str
    index: int | None
    due_s: float
    estimate: Estimate | None = None


class Replies:
    """No socket and no steady clock: `send` takes each frame to its peer."""

    def __init__(self, config: Config, decoder: Decoder, send: Callable[[Peer, bytes], None]) -> None:
        self._form = frame_format(config)
        refuse_too_long(self._form.size_bytes, config.pushed.protocol)
        self._needs_layout = "modules.temperatures" in config.bridge.fields
        self._within_s, self._max_age_s = config.pushed.reply_within_s, config.bridge.max_age_s
        self._decoder = decoder
        self._send = send
        self._questions: deque[_Question] = deque()
        self._layout: Layout | None = None
        self._verdicts = Verdicts()
        self._counter = 0

    @property
    def next_due_s(self) -> float:
        return self._questions[0].due_s if self._questions else math.inf

    def ask(self, row: Row, run: str, index: int | None, now_s: float) -> None:
        """`index` is None for a row that was dropped."""
        self._questions.append(_Question(row, run, index, now_s + self._within_s))

    def hear(self, messages: Iterable[list[bytes]]) -> None:
        """Take what the estimator has sent. Each row gets the first estimate that includes it."""
        waiting = deque(q for q in self._questions if q.index is not None and q.estimate is None)
        for topic, payload, *_ in messages:
            if topic == Layout.topic:
                self._layout = self._decoder.decode(Layout, payload)
            elif waiting and (estimate := self._decoder.decode(Estimate, payload)):
                used = -1 if estimate.sample_index is None else estimate.sample_index
                while waiting and waiting[0].run == estimate.run and (waiting[0].index or 0) <= used:
                    waiting.popleft().estimate = estimate

    def answer(self, now_s: float, has_estimator: bool) -> None:
        """With no estimator there is nothing to wait for, and waiting would slow the sender's loop."""
        while self._questions:
            question = self._questions[0]
            has_layout = not self._needs_layout or (self._layout and self._layout.run == question.run)
            settled = question.index is None or (question.estimate and has_layout)
            if not settled and has_estimator and now_s < question.due_s:
                return
            self._questions.popleft()
            self._counter += 1
            reading = self._read(question, now_s, has_estimator)
            self._send(
                question.row.peer, self._form.pack(reading, question.row.number, self._counter, time.time())
            )

    def _read(self, question: _Question, now_s: float, has_estimator: bool) -> Reading:
        if question.index is None:
            return self._form.stale(math.inf)
        estimate = question.estimate
        age_s = max(0.0, now_s - estimate.monotonic_s) if estimate else math.inf
        if estimate is None:
            objection = (
                "no estimate within pushed.reply_within_s" if has_estimator else "no estimator is running"
            )
        elif estimate.status == Status.STALE or age_s > self._max_age_s:
            objection = "the row came too late for its estimate to be of use"
        else:
            try:
                return self._verdicts.usable(self._form.read(estimate, self._layout, age_s))
            except InputError as error:
                objection = str(error)
        self._verdicts.stale(objection)
        return self._form.stale(age_s)
