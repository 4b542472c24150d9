"""What follows the period of a slow source."""

import json
import signal

import numpy as np
import pytest

from daq_service.client import Client, StaleError
from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.processes.publisher.ticker import Ticker
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.processes.runtime.timing import Timing
from daq_service.status import Status
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Estimate, Sample
from tests.processes.bench import PATIENCE_S
from tests.processes.test_pushed import HEADER, connect, pushed_bench

MODULES = [{"name": "m", "inlet": "inlet", "outlet": "outlet"}]
PUSHED = Config(source={"kind": "pushed"}, modules=MODULES)
STEP_S = 0.05


def polled(period_s):
    units = {"flow": "kg/s", "inlet": "C", "outlet": "C"}
    channels = {name: {"register": k, "unit": unit} for k, (name, unit) in enumerate(units.items())}
    return Config(
        source={"kind": "modbus"}, modbus={"period_s": period_s, "channels": channels}, modules=MODULES
    )


def samples_at(times_s, usual_s):
    return [
        Sample(
            version=1,
            run="r",
            tick=round(80 * time_s),
            timestamp=1e9 + time_s,
            index=k,
            monotonic_s=float(time_s),
            next_tick=round(80 * (time_s + usual_s)),
            readings={"flow_kg_s": 0.05, "inlet_K": 280 + np.sin(k) / 20, "outlet_K": 280 + np.cos(k) / 20},
        )
        for k, time_s in enumerate(times_s)
    ]


def published(config, samples, until_s, delay_s=0.0, estimator_dies_s=np.inf, greet_at_s=()):
    """What the estimator and the publisher send together, each with the time at which it went."""
    live = LiveFilter(config, Tracker(config), "r", 0, Pace(tick_s=1 / 80, grace_s=0.1), set(), Decoder())
    ticker, waiting, sent = Ticker(config, -1.0, 1e9), list(samples), []
    for step in range(round(until_s / STEP_S)):
        now_s, out = step * STEP_S + 1e-6, []
        arrived = [waiting.pop(0)] if waiting and waiting[0].monotonic_s + delay_s <= now_s else []
        if now_s < estimator_dies_s:
            for frames in (*live.take(arrived, now_s), *live.idle(now_s)):
                if frames[0] == Estimate.topic:
                    estimate = Estimate.model_validate_json(frames[1])
                    out += ticker.offer(estimate, frames, Timing.model_validate_json(live.timing), now_s)
        if any(abs(now_s - at_s) < STEP_S / 2 for at_s in greet_at_s):
            ticker.greet()
        sent += [json.loads(payload) | {"sent_s": now_s} for _, payload in out + ticker.stand_in(now_s)]
    return sent


def first_s(sent, status):
    return next(message["sent_s"] for message in sent if message["status"] == status)


@pytest.mark.slow
@pytest.mark.parametrize("delay_s", [0.0, 0.3, 2.0])
def test_estimates_keep_a_beat_and_are_not_late_between_samples(delay_s):
    sent = published(polled(10), samples_at([0, 10, 21, 30], 10), 40, delay_s)
    sent = [message for message in sent if message["run"]]
    assert 35 < len(sent) < 48 and min(np.diff([message["tick"] for message in sent])) > 0
    assert max(np.diff([message["sent_s"] for message in sent])) < 1.3
    assert {(message["period_s"], message["next_within_s"]) for message in sent} == {(10, 2)}
    assert max(message["status"] for message in sent) < Status.COASTING
    assert all(0 <= message["sent_s"] - message["monotonic_s"] < 0.4 for message in sent)
    assert next(m["sent_s"] for m in sent if m["sample_index"] == 2) < 21 + delay_s + 0.2


@pytest.mark.parametrize("period_s", [0.5, 10])
def test_a_dead_source_is_coasting_after_one_lost_reading_and_stale_after_two(period_s):
    """Promises: slow sources."""
    sent = published(polled(period_s), samples_at([0, period_s], period_s), 3.5 * period_s + 5)
    assert 1.5 * period_s < first_s(sent, Status.COASTING) - period_s < 1.5 * period_s + 1.2
    assert 2.5 * period_s + 2 < first_s(sent, Status.STALE) - period_s < 2.5 * period_s + 3.2
    assert sent[-1]["status"] == Status.STALE


def test_a_dead_estimator_is_noticed_within_two_beats_also_by_a_newcomer():
    sent = published(
        polled(60), samples_at([0], 60), 10, estimator_dies_s=3, greet_at_s=np.arange(0, 10, 0.4)
    )
    assert {message["status"] for message in sent if message["sent_s"] > 4} == {Status.COASTING}


def test_a_newcomer_is_greeted_at_once_with_the_status_as_it_is():
    sent = published(polled(10), samples_at([0], 10), 4, greet_at_s=[2.5])
    before, greeting = [message for message in sent if 2 < message["sent_s"] < 3]
    assert greeting["monotonic_s"] == pytest.approx(2.5, abs=0.02)
    assert (greeting["status"], greeting["soc"]) == (before["status"], before["soc"])


@pytest.mark.parametrize(
    ("times_s", "usual_s", "period_s"),
    [
        ([0, 10], 1, 10),
        ([0, 10, 300, 310, 600, 610], 10, 10),
        ([row + channel / 20 for row in (0, 30, 60, 90) for channel in range(3)], 0.05, 29.9),
        ([0, 1, 2.2, 3, 4], 1, None),
        ([0, 0.1, 0.2, 60, 60.1, 120], 0.1, None),
    ],
    ids=["second row", "outages", "bursts", "a loop of a second", "a fast sender's outages"],
)
def test_a_pushed_sources_period_is_observed(times_s, usual_s, period_s):
    rhythm = Rhythm(PUSHED)
    rhythm.note(samples_at(times_s, usual_s))
    assert rhythm.period_s == period_s


@pytest.mark.parametrize("rhythm", [Rhythm(Config()), Rhythm(PUSHED, True), Rhythm(polled(10), True)])
def test_other_sources_and_files_have_every_tick_however_slow(rhythm):
    rhythm.note(samples_at([0, 10, 20, 30], 10))
    assert rhythm.period_s is None


@pytest.mark.parametrize(("tick_s", "within_s"), [(1 / 80, 0), (1 / 800, 8)])
def test_only_a_sped_up_runs_estimates_say_that_it_may_pause(tick_s, within_s):
    config = Config(modules=MODULES)
    live = LiveFilter(config, Tracker(config), "r", 0, Pace(tick_s=tick_s, grace_s=8), set(), Decoder())
    (estimate,) = Decoder().decode_all(Estimate, live.take(samples_at([0], 1 / 80), 0.0))
    assert (estimate.period_s, estimate.next_within_s) == (None, within_s)


@pytest.mark.slow
def test_a_client_needs_no_setting_for_a_slow_source_and_notices_the_services_death(tmp_path):
    """Promises: slow sources."""
    with pushed_bench(tmp_path, reply=False) as bench:
        run, heard = bench.start("run").ready(), bench.subscribe()
        with connect(bench) as link:
            link.sendall(HEADER + b"".join(b"%d,0.05,10.%d,10.%d\n" % (9 * k, k, k) for k in range(4)))
            heard.find(
                lambda message: message["sample_index"] == 3 and message["tick"] > message["sample_tick"]
            )
            with Client(bench.address) as client:
                assert client.latest(PATIENCE_S).period_s == 9
                assert client.model(PATIENCE_S).names == ("m",)
                run.signal(signal.SIGINT)
                assert run.wait() == 0, run.log
                with pytest.raises(StaleError, match="s old"):
                    while client.age_s < PATIENCE_S:
                        client.poll(0.1)
                        client.latest()
        assert len(bench.recorded("sample")) == len(bench.recorded("estimate")) == 4
