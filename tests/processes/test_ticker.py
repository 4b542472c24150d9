"""What the publisher says, with time as an argument."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config
from daq_service.processes.publisher.ticker import LISTEN_S, Ticker
from daq_service.processes.runtime.timing import Timing
from daq_service.status import Status
from daq_service.wire.messages import Estimate
from tests.processes.bench import is_consecutive
from tests.wire.scripted import estimate

TIMING = Timing(tick_s=1 / 80, grace_s=0.1, stale_ticks=160)
CONFIG = Config()


def offer(ticker, tick, now_s, **fields):
    frames = estimate(tick, monotonic_s=tick / 80, **fields)
    return parsed(ticker.offer(Estimate.model_validate_json(frames[1]), frames, TIMING, now_s))


def parsed(messages):
    return [json.loads(payload) for _, payload in messages]


def test_a_silent_estimator_is_stood_in_for_with_coasting_and_then_stale():
    ticker = Ticker(CONFIG, 0.0, 0.0)
    sent = offer(ticker, 0, 0.0)
    for step in range(300):
        sent += parsed(ticker.stand_in(step / 100))
    assert is_consecutive(sent)
    assert [m["status"] for m in sent[:163]] == [Status.OK] + [Status.COASTING] * 160 + [Status.STALE] * 2
    assert {(m["sample_tick"], m["soc"], m["modules"][0]["status"] == m["status"]) for m in sent} == {
        (0, 0.5, True)
    }
    assert all(m["reasons"] == m["modules"][0]["reasons"] == [m["status_text"]] for m in sent[1:])


@pytest.mark.slow
@given(st.lists(st.floats(0, 0.6) | st.none(), min_size=1, max_size=120))
def test_however_late_estimates_come_ticks_are_consecutive_and_ok_is_never_old(delays_s):
    """Promises: never late."""
    ticker = Ticker(CONFIG, 0.0, 0.0)
    sent = offer(ticker, 0, 0.0)
    due = [(tick, tick / 80 + delay_s) for tick, delay_s in enumerate(delays_s, 1) if delay_s is not None]
    for step in range(250):
        now_s, new = step / 100, []
        while due and due[0][1] <= now_s:
            new += offer(ticker, due.pop(0)[0], now_s)
        new += parsed(ticker.stand_in(now_s))
        assert all(now_s - m["tick"] / 80 < 0.2 for m in new)
        sent += new
    assert is_consecutive(sent)
    assert all((m["status"] == Status.OK) == (m["tick"] == m["sample_tick"]) for m in sent)


def test_after_its_own_stall_it_skips_the_backlog():
    ticker = Ticker(CONFIG, 0.0, 0.0)
    offer(ticker, 0, 0.0)
    assert [message for tick in range(1, 790) for message in offer(ticker, tick, 10.0)] == []
    assert ticker.stand_in(10.0) == []
    assert [(m["tick"], m["status"]) for m in offer(ticker, 801, 10.02)] == [(801, Status.OK)]


def test_after_its_own_stall_with_no_estimator_it_goes_on_from_the_present():
    ticker = Ticker(CONFIG, 0.0, 0.0)
    offer(ticker, 0, 0.0)
    assert ticker.stand_in(10.0) == []
    (message,) = parsed(ticker.stand_in(10.0 + LISTEN_S))
    assert message["tick"] > 800
    assert message["status"] == Status.STALE


def test_a_new_run_starts_its_own_count():
    ticker = Ticker(CONFIG, 0.0, 0.0)
    offer(ticker, 16, 0.2)
    assert [(m["run"], m["tick"]) for m in offer(ticker, 0, 0.2, run="new")] == [("new", 0)]
