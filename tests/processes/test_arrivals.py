"""From a sender's rows to the published ticks and the answers, on a clock that the test moves."""

import math
import struct

import numpy as np
import pytest
from structlog.testing import capture_logs

from daq_service.config.reading import validated
from daq_service.estimation.tracker import Tracker
from daq_service.processes.daq.arrivals import Arrivals
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.daq.replies import Replies
from daq_service.processes.daq.run import Run
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.processes.publisher.ticker import Ticker
from daq_service.processes.runtime.timing import Timing
from daq_service.sources.pushed.links import Peer
from daq_service.sources.pushed.source import Row
from daq_service.status import Status
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Estimate, Gap, Sample

PACE = Pace(tick_s=1 / 80, grace_s=0.1, late_ticks=40)
CONFIG = validated(
    {"filter": {"preset": "paper"}, "modules": [{"name": "m", "inlet": "inlet", "outlet": "outlet"}]}, "test"
)
NONE = math.nan


class Service:
    """The daq's part alone, or with `filtered` the estimator's and the publisher's too."""

    def __init__(self, filtered=False):
        self.now_s, self.peer, self.number = 0.0, Peer(("127.0.0.1", 1), 0.0), 0
        self.samples, self.published, self.answers, self.dropped = [], [], [], []
        self.history = SampleHistory(CONFIG.quantities, PACE)
        run = Run(self.history, lambda: self.now_s, lambda: 1e9 + self.now_s)
        self.arrivals = Arrivals(run, lambda number, bad: self.dropped.append(number))
        self.live = filtered and LiveFilter(
            CONFIG, Tracker(CONFIG), self.history.run, 0, PACE, set(), Decoder()
        )
        self.ticker = Ticker(CONFIG, 0.0, 1e9, quiet_at_first=True)
        self.replies = Replies(
            CONFIG, Decoder(), lambda _, frame: self.answers.append(struct.unpack(">10d", frame))
        )
        self._noise = np.random.default_rng(0)

    def deliver(self, at_s, *times_s):
        """None for a time is a bad row."""
        self.wait_until(at_s)
        rows = []
        for time_s in times_s:
            self.number += 1
            values = np.array([0.05, 280.0, 280.0]) + self._noise.normal(0, [1e-3, 0.05, 0.05])
            rows.append(Row(self.peer, self.number, time_s or 0.0, None if time_s is None else values))
        indexes = self.arrivals.take(rows, self.now_s)
        for row, index in zip(rows, indexes, strict=True):
            self.replies.ask(row, self.history.run, index, self.now_s)
        first = self.history.head - sum(index is not None for index in indexes)
        new = Decoder().decode_all(Sample, self.history.messages(first, self.history.head))
        self.samples += new
        if self.live:
            self._publish(self.live.take(new, self.now_s))

    def wait_until(self, time_s):
        while self.live and (due_s := min(self.live.next_forecast_s, self.ticker.next_stand_in_s)) < time_s:
            self.now_s = max(self.now_s, due_s + 1e-6)
            self._publish(self.live.idle(self.now_s))
        self.now_s = max(self.now_s, time_s)

    def _publish(self, messages):
        sent = []
        for frames in (messages := [frames for frames in messages if frames[0] == Estimate.topic]):
            timing = Timing.model_validate_json(self.live.timing)
            sent += self.ticker.offer(Estimate.model_validate_json(frames[1]), frames, timing, self.now_s)
        sent = Decoder().decode_all(Estimate, sent + self.ticker.stand_in(self.now_s))
        assert all(estimate.monotonic_s <= self.now_s + 1e-9 for estimate in sent)
        self.published += sent
        self.replies.hear(messages)
        self.replies.answer(self.now_s, has_estimator=True)

    @property
    def ticks(self):
        return [sample.tick for sample in self.samples]

    @property
    def gaps(self):
        gaps = Decoder().decode_all(Gap, self.history.messages(0, self.history.head))
        return [(gap.cause, gap.tick - gap.after_tick) for gap in gaps]

    def is_seamless(self):
        return [estimate.tick for estimate in self.published] == list(range(len(self.published)))


def deliveries(kind, count=150):
    """When each row of a sender at 10 S/s arrives."""
    own_s, random = np.arange(count) / 10, np.random.default_rng(1)
    return {
        "steady": own_s,
        "jitter": np.maximum.accumulate(own_s + random.uniform(0, 0.25, count) * (own_s > 0.3)),
        "slow clock": own_s * 1.15,
        "fast clock": own_s * 0.9,
        "ten times as fast": own_s / 10,
        "bursts": np.where(own_s > 0.3, np.ceil(own_s * 2 - 1e-9) / 2, own_s),
    }[kind]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["steady", "jitter", "slow clock", "fast clock", "ten times as fast", "bursts"]
)
def test_timed_rows_keep_their_spacing_and_every_tick_is_published_without_coasting(kind):
    service = Service(filtered=True)
    for k, at_s in enumerate(deliveries(kind)):
        service.deliver(at_s, 500 + k / 10)
    service.wait_until(service.now_s + 0.2)
    assert service.ticks == list(range(0, 1200, 8)) and service.gaps == []
    assert service.is_seamless() and len(service.published) > 1192
    assert max(estimate.status for estimate in service.published) < Status.COASTING
    assert [answer[3] for answer in service.answers] == list(range(1, 151))
    assert max(answer[1] for answer in service.answers) < Status.COASTING


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["steady", "jitter", "bursts"])
def test_untimed_rows_get_the_time_of_their_arrival_or_share_the_time_before(kind):
    service, arrivals_s = Service(filtered=True), deliveries(kind)
    for at_s, count in zip(*np.unique(arrivals_s, return_counts=True), strict=True):
        service.deliver(at_s, *[NONE] * count)
        assert service.ticks[-1] == round(80 * at_s)
    if kind != "jitter":
        assert service.ticks[10:-5] == list(range(80, 1160, 8))
    assert service.is_seamless() and service.gaps == []
    assert max(estimate.status for estimate in service.published) < Status.COASTING


@pytest.mark.parametrize("timed", [True, False])
def test_a_sender_that_vanishes_leaves_coasting_then_stale_and_a_gap_of_the_true_length(timed):
    service = Service(filtered=True)
    for k in [*range(30), *range(80, 100)]:
        service.deliver(k / 10, k / 10 if timed else NONE)
    first = {status: next(e.tick for e in service.published if e.status == status) for status in (3, 4)}
    assert first == {Status.COASTING: 29 * 8 + 8 + 40, Status.STALE: 29 * 8 + 8 + 160 + 1}
    assert service.gaps == [("sender silent", 51 * 8)]
    assert service.is_seamless() and service.published[-1].status < Status.COASTING


@pytest.mark.parametrize("again_s", [0.0, -3600.0, 3600.0, 3.8e9])
def test_a_clock_that_restarts_or_jumps_is_tied_to_ours_again(again_s):
    service = Service(filtered=True)
    for k in range(40):
        service.deliver(k / 10, k / 10 if k < 20 else again_s + (k - 20) / 10)
    assert service.ticks == list(range(0, 320, 8)) and service.gaps == [("sender clock", 8)]
    assert service.is_seamless()


def test_a_restart_within_one_delivery_loses_no_row():
    service = Service()
    service.deliver(0.0, 0.0, 0.1, 0.2, 0.0, 0.1)
    assert service.ticks == [0, 8, 16, 17, 25]


@pytest.mark.slow
def test_a_backlog_keeps_its_times_and_shows_its_age():
    service = Service(filtered=True)
    for k in range(100):
        service.deliver(k / 10 if k < 20 else max(k / 10, 5 + (k - 20) / 100), k / 10)
    assert service.ticks == list(range(0, 800, 8)) and service.gaps == []
    assert 5 - service.samples[20].monotonic_s > 2.9
    assert service.answers[20][1] == Status.STALE and service.answers[-1][1] < Status.COASTING


@pytest.mark.slow
def test_a_clock_that_stood_still_is_found_within_a_second():
    service = Service(filtered=True)
    for k in range(50):
        service.deliver(k / 10 + 30 * (k >= 20), k / 10)
    ((cause, ticks),) = service.gaps
    assert cause == "sender clock" and ticks == pytest.approx(30 * 80, abs=20)
    assert max(answer[1] for answer in service.answers[30:]) < Status.COASTING


def test_a_row_that_was_overtaken_is_dropped_and_a_coarse_clock_goes_by_arrival():
    service = Service()
    for k, time_s in enumerate([0.0, 0.1, 0.3, 0.2, 0.4]):
        service.deliver(k / 10, time_s)
    assert (service.ticks, service.dropped) == ([0, 8, 24, 32], [4])
    service = Service()
    for k in range(50):
        service.deliver(k / 10, float(k // 10))
    assert service.ticks == list(range(0, 400, 8)) and service.gaps == []


@pytest.mark.parametrize("timed", [True, False])
def test_a_break_of_ten_minutes_begins_a_new_run_unless_that_is_the_senders_pace(timed):
    service = Service()
    for at_s in [0, 0.1, 0.2, 700, 700.1]:
        service.deliver(at_s, at_s if timed else NONE)
    assert service.ticks == [0, 8, 16, 0, 8] and len({sample.run for sample in service.samples}) == 2
    service = Service()
    for at_s in range(0, 9000, 900):
        service.deliver(at_s, at_s if timed else NONE)
    assert len({sample.run for sample in service.samples[1:]}) == 1


@pytest.mark.parametrize(("slow", "warnings"), [(1.0001, []), (1.05, [0.952])])
def test_a_clock_that_is_far_off_is_warned_of_once(slow, warnings):
    service = Service()
    with capture_logs() as logs:
        for k in range(200):
            service.deliver(k * slow, float(k))
    assert [entry["sender_s_per_s"] for entry in logs] == warnings


def test_answers_keep_their_order_and_are_stale_for_a_bad_row():
    service = Service(filtered=True)
    service.deliver(0.0, 0.0, None, 0.1)
    assert [(answer[3], math.isnan(answer[6])) for answer in service.answers] == [(1, 0), (2, 1), (3, 0)]


def test_without_an_estimate_the_answer_is_stale_when_due_or_at_once_if_none_can_come():
    service = Service()
    service.deliver(0.0, 0.0)
    service.replies.answer(0.099, has_estimator=True)
    assert (service.answers, service.replies.next_due_s) == ([], 0.1)
    service.replies.answer(0.1, has_estimator=True)
    service.deliver(0.1, 0.1)
    service.replies.answer(0.1, has_estimator=False)
    assert [answer[1] for answer in service.answers] == [Status.STALE] * 2
