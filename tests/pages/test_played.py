"""A run that is not live: its label, its time and its end."""

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.pages.dashboard.memory import Memory
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.units import Units
from daq_service.playback import Playback
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.processes.runtime.rhythm import Rhythm
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Estimate, Layout, Sample
from tests.pages.scripted import HEAD, estimate, health, layout


def replayed(store_s, real_s=0.0):
    times = {"tick": 80 * store_s, "sample_index": store_s, "monotonic_s": real_s}
    return estimate().model_copy(update=times | {"replay": True, "speed": 200.0})


@pytest.mark.parametrize(
    ("speed", "words"),
    [(199, "Replay at 200×"), (63, "Replay at 63×, as fast as can be kept up (200× was asked)")],
)
def test_the_label_has_the_speed_that_is_reached(speed, words):
    playback = Playback()
    for second in range(20):
        playback.note(replayed(speed * second, float(second)))
    assert playback.words == words


def test_a_replay_is_drawn_in_the_stores_time(tmp_path):
    memory = Memory(Config(recorder={"folder": str(tmp_path)}), tmp_path / "journal.json", 1e9)
    for second in range(37):
        state = replayed(200 * second).model_copy(update={"soc": second / 36})
        memory.take(1e9 + second, Situation("", 0.0, state, health(), layout()))
    window = memory.trends.window(memory.now_s, 2, Units.of([]), played=True)
    np.testing.assert_allclose(
        window["plots"]["soc"][-1]["values"], np.divide(window["times"], 2), atol=0.035
    )


@pytest.mark.slow
def test_a_racing_replay_sends_one_estimate_for_each_slow_row_and_ends_as_finished():
    config, pace = Config(), Pace(tick_s=1 / 16_000, grace_s=4.0, replay=True)
    rhythm = Rhythm(config, is_file=True, races=True)
    live = LiveFilter(config, Tracker(config), HEAD["run"], 0, pace, set(), Decoder(), rhythm=rhythm)
    timed = [
        {"index": k, "tick": 800 * k, "next_tick": 800 * (k + 1), "monotonic_s": k / 20} for k in range(3)
    ]
    samples = [Sample(**HEAD, **row, timestamp=0.0, readings={"f0_K": 283.0}) for row in timed]
    sent = Decoder().decode_all(Estimate, live.take(samples, 0.1))
    assert [(one.tick, one.replay, one.speed) for one in sent] == [(800 * k, True, 200) for k in range(3)]
    (last,) = Decoder().decode_all(Layout, live.finish())
    assert Situation("", 60.0, sent[-1], None, last).banner.headline == "Finished"


def test_a_slow_source_is_not_gone_before_its_next_estimate_is_due():
    state = estimate().model_copy(update={"next_within_s": 10.0})
    headlines = [Situation("", age_s, state, None, layout()).banner.headline for age_s in (10.5, 11.5)]
    assert headlines == ["OK", "Service gone"]
