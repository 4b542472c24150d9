"""The daq's timing and memory, with both clocks under the test's control."""

import json
from itertools import pairwise

import numpy as np
import pytest
from structlog.testing import capture_logs

from daq_service.processes.daq.acquisition import Acquisition
from daq_service.processes.daq.clock import TickClock
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.samples import Samples
from daq_service.sources.protocol import SourceFault
from daq_service.wire.feed import Pace

CHANNELS = {"flow": "flow", "f0": "temperature"}
PACE = Pace(tick_s=1 / 80, grace_s=0.1)


class Rig:
    """A source that owns the time: its clocks move only as it is read or told to."""

    def __init__(self, has_clock, history=None):
        self.has_clock, self.now_s, self.wall_offset_s, self.broken = has_clock, 100.0, 1e9, False
        self.restart(history or SampleHistory(CHANNELS, PACE))

    def restart(self, history):
        self.history = history
        self.acquisition = Acquisition(
            self, history, lambda: self.now_s, lambda: self.now_s + self.wall_offset_s
        )

    def open(self):
        self.tick, self.opened_s = 0, self.now_s
        if self.broken:
            raise SourceFault("no device")

    def read(self):
        if self.broken:
            raise SourceFault("no device")
        self.tick += 1
        if self.has_clock:
            self.now_s = max(self.now_s, self.opened_s + self.tick / 80)
        return Samples.at_ticks(np.array([self.tick - 1]), np.array([[0.1, self.tick - 1.0]]))

    def close(self):
        pass

    def run_for(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            again_s = self.acquisition.advance()
            self.now_s = max(self.now_s, again_s)

    def messages(self, topic):
        frames = self.history.messages(self.history.oldest, self.history.head)
        return [json.loads(payload) for name, payload in frames if name == topic]


def test_a_lost_device_is_retried_logged_once_and_leaves_a_gap_of_the_true_length():
    rig = Rig(has_clock=True)
    with capture_logs() as logs:
        rig.run_for(1)
        rig.broken = True
        rig.run_for(30)
        rig.broken = False
        rig.run_for(3)
    (gap,), samples = rig.messages(b"gap"), rig.messages(b"sample")
    assert 30 * 80 <= gap["tick"] - gap["after_tick"] <= 32 * 80 + 2
    assert samples[-1]["monotonic_s"] - samples[0]["monotonic_s"] == pytest.approx(
        samples[-1]["tick"] / 80, abs=0.01
    )
    assert [entry["log_level"] for entry in logs] == ["error", "warning", "info"]


def test_a_break_of_over_ten_minutes_begins_a_new_run():
    rig = Rig(has_clock=True)
    rig.run_for(1)
    before, rig.broken = rig.history.run, True
    rig.run_for(700)
    rig.broken = False
    rig.run_for(3)
    assert rig.history.run != before
    assert (rig.messages(b"sample")[0]["tick"], rig.messages(b"gap")) == (0, [])


def test_samples_that_waited_in_the_drivers_buffer_show_their_true_age():
    rig = Rig(has_clock=True)
    rig.run_for(1)
    rig.now_s += 10
    rig.acquisition.advance()
    assert rig.now_s - rig.history.newest_monotonic_s() == pytest.approx(10, abs=0.02)


def test_a_step_of_the_wall_clock_moves_only_the_timestamps():
    rig = Rig(has_clock=False)
    rig.run_for(1)
    rig.wall_offset_s -= 3600
    rig.run_for(1)
    steps = [
        [b[key] - a[key] for key in ("tick", "monotonic_s", "timestamp")]
        for a, b in pairwise(rig.messages(b"sample"))
    ]
    assert np.array(steps)[:, :2] == pytest.approx(np.tile([1, 1 / 80], (len(steps), 1)))
    assert [round(step[2]) for step in steps if abs(step[2]) > 1] == [-3600]


@pytest.mark.parametrize("drift_ppm", [-100, 100])
def test_three_days_of_drift_make_no_sample_late_and_are_reported(drift_ppm):
    """Promises: clock steps."""
    clock, jitter_s = TickClock(1 / 80), np.random.default_rng(0).exponential(0.001, 3 * 86_400 // 2)
    clock.set(0, 0.0)
    with capture_logs() as logs:
        for read, delay_s in enumerate(jitter_s.tolist(), 1):
            true_s = 2 * read / (1 + drift_ppm * 1e-6)
            clock.follow(160 * read, true_s + delay_s)
            assert abs(clock.time_s(160 * read) - true_s) < 0.02
    assert [entry["drift_ppm"] for entry in logs] == pytest.approx([drift_ppm] * 71, abs=5)


def test_a_restart_goes_on_with_the_run_and_winds_a_simulation_forward(tmp_path):
    rig = Rig(has_clock=False, history=SampleHistory(CHANNELS, PACE, tmp_path / "ring"))
    rig.run_for(1)
    before = rig.messages(b"sample")
    rig.now_s += 5
    rig.restart(SampleHistory(CHANNELS, PACE, tmp_path / "ring"))
    rig.run_for(1)
    samples, (gap,) = rig.messages(b"sample"), rig.messages(b"gap")
    assert samples[: len(before)] == before
    assert gap["tick"] - gap["after_tick"] == pytest.approx(5 * 80, abs=5)
    assert all(sample["readings"]["f0_K"] == sample["tick"] for sample in samples)
    assert (
        SampleHistory({"flow": "flow", "other": "temperature"}, PACE, tmp_path / "ring").run
        != rig.history.run
    )


def test_the_last_ten_minutes_are_kept_and_odd_readings_stay_json():
    history = SampleHistory(CHANNELS, PACE)
    for tick in range(KEPT_TICKS + 5):
        history.append(tick, tick + 1, 1.0, 1.0, np.array([np.nan, -np.inf]))
    ((_, payload),) = history.messages(history.oldest, history.oldest + 1)
    assert history.head - history.oldest == 10 * 60 * 80
    assert (json.loads(payload)["tick"], json.loads(payload)["readings"]) == (5, {"f0_K": -1e300})
