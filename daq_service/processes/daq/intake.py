"""The daq's work for a pushed source: take in the sender's rows, and answer them."""

import math
import time

import zmq

from daq_service.config import Config
from daq_service.processes.daq.arrivals import Arrivals
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.daq.replies import Replies
from daq_service.processes.daq.run import Run
from daq_service.processes.runtime.lifecycle import Lifecycle
from daq_service.processes.runtime.rhythm import PAUSE_TICKS
from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.sources.pushed.source import PushedSource
from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.feed import Feed, Progress
from daq_service.wire.messages import Estimate, Layout
from estimator_core.parameters import TICK_S

# A running estimator asks for samples ten times as often.
ESTIMATOR_SILENCE_S = 1.0
# A sender that pours in a whole log is made to wait, or it would overrun the samples that are kept.
MAX_LEAD_ROWS = KEPT_TICKS // 4


class Intake:
    """For a source that sends, what `Acquisition` is for one that is read."""

    def __init__(self, life: Lifecycle, config: Config, history: SampleHistory, feed: Feed) -> None:
        self._config = config
        self._history = history
        self._feed = feed
        self._began_s = steady_s()
        self._source = PushedSource(config)
        self._arrivals = Arrivals(Run(history, steady_s, time.time), self._source.drop)
        self._replies: tuple[Replies, sockets.Socket] | None = None
        if config.pushed.reply:
            # Not from the publisher, which holds back an estimate whose tick has gone out as a forecast.
            estimates = life.context.socket(zmq.SUB)
            for kind in (Estimate, Layout):
                estimates.subscribe(kind.topic)
            sockets.connect(estimates, sockets.inner_address(config.service.address, "live"))
            self._replies = Replies(config, life.decoder, self._source.answer), estimates

    @property
    def fault(self) -> str:
        return "" if self._source.peer else f"waiting for a sender, {self._config.pushed.place}"

    @property
    def slow_period_s(self) -> float | None:
        """Of a sender that is there, and pauses between its rows."""
        period = self._arrivals.period
        return period * TICK_S if self._source.peer and period >= PAUSE_TICKS else None

    @property
    def receivers(self) -> list[sockets.Receiver]:
        """`advance` has work when one of these can be read."""
        return [
            *(() if self._leads() else self._source.sockets),
            *(self._replies[1:] if self._replies else ()),
        ]

    def advance(self) -> float:
        """Returns the time at which to call again, if nothing comes."""
        now_s = steady_s()
        rows = [] if self._leads() else self._source.read(now_s)
        indexes = self._arrivals.take(rows, now_s)
        if self._replies is None:
            return math.inf
        replies, estimates = self._replies
        replies.hear(sockets.waiting(estimates))
        for row, index in zip(rows, indexes, strict=True):
            replies.ask(row, self._history.run, index, now_s)
        # An estimator that is at work on a row does not ask meanwhile.
        silent_s = now_s - max(self._estimator.heard_s, self._began_s) - self._config.pushed.reply_within_s
        replies.answer(steady_s(), has_estimator=silent_s < ESTIMATOR_SILENCE_S)
        return replies.next_due_s

    def close(self) -> None:
        if self._replies:
            self._replies[0].answer(steady_s(), has_estimator=False)
        self._source.close()

    @property
    def _estimator(self) -> Progress:
        return self._feed.followers.get("estimator", Progress())

    def _leads(self) -> bool:
        is_running = steady_s() - self._estimator.heard_s < ESTIMATOR_SILENCE_S
        return is_running and self._history.head - self._estimator.index > MAX_LEAD_ROWS
