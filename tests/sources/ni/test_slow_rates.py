"""From the stand-in to the published statuses, on a clock that the test moves."""

import numpy as np
import pytest

from daq_service.config.reading import revised
from daq_service.estimation.tracker import Tracker
from daq_service.processes.daq.acquisition import Acquisition
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.status import Status
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import Estimate, Gap, Sample
from tests.sources.ni.rig import small_rig

pytestmark = pytest.mark.slow

PACE = Pace(tick_s=1 / 80, grace_s=0.1)


class Bench:
    """Gives the source's samples when a module with that drift would, and keeps what the estimator sends."""

    has_clock = True

    def __init__(self, new_source, rate_hz, drift_ppm=0):
        config = revised(small_rig(rate_hz=rate_hz), "test", filter={"preset": "paper"})
        self.source, self.now_s, self.sent, self.samples = new_source(config), 100.0, [], []
        self.period_s = 1 / rate_hz / (1 + drift_ppm * 1e-6)
        self.history = SampleHistory(config.quantities, PACE)
        clock = lambda: self.now_s  # noqa: E731
        self.daq = Acquisition(self, self.history, clock, clock, sample_ticks=config.ni.sample_ticks)
        self.live = LiveFilter(config, Tracker(config), self.history.run, 0, PACE, set(), Decoder())

    def open(self):
        self.source.open()
        self.due_s = self.now_s

    def read(self):
        self.due_s += self.period_s
        self.wait_until(self.due_s)
        return self.source.read()

    def close(self):
        self.source.close()

    def wait_until(self, time_s):
        while self.live.next_forecast_s < time_s:
            self.now_s = max(self.now_s, self.live.next_forecast_s + 1e-6)
            self.sent += Decoder().decode_all(Estimate, self.live.idle(self.now_s))
        self.now_s = max(self.now_s, time_s)

    def run_for(self, seconds):
        end_s = self.now_s + seconds
        while self.now_s < end_s:
            again_s = self.daq.advance()
            new = Decoder().decode_all(Sample, self.history.messages(len(self.samples), self.history.head))
            self.samples += new
            self.sent += Decoder().decode_all(Estimate, self.live.take(new, self.now_s))
            self.wait_until(again_s)

    @property
    def gaps(self):
        return Decoder().decode_all(Gap, self.history.messages(0, self.history.head))


@pytest.mark.parametrize(("rate_hz", "drift_ppm"), [(40, 0), (2, -4000), (2, 4000)])
def test_every_tick_between_slow_samples_has_an_estimate_that_is_not_coasting(new_source, rate_hz, drift_ppm):
    bench = Bench(new_source, rate_hz, drift_ppm)
    bench.run_for(12 / rate_hz)
    assert {*np.diff([sample.tick for sample in bench.samples])} == {80 // rate_hz}
    assert [estimate.tick for estimate in bench.sent] == list(range(len(bench.sent)))
    assert max(estimate.status for estimate in bench.sent) < Status.COASTING
    assert bench.samples[-1].monotonic_s == pytest.approx(bench.due_s, abs=1e-6)
    assert not bench.gaps


@pytest.mark.parametrize("fault", [{"over_range": 1}, {"read_2": -200279}], ids=["common mode", "overrun"])
def test_a_fault_is_a_gap_with_no_sample_kept_and_no_estimate_ok(new_source, knobs, fault):
    bench = Bench(new_source, rate_hz=4)
    bench.run_for(1)
    before = bench.samples[-1]
    knobs.set(**fault)
    bench.run_for(3)
    assert bench.samples[-1] == before
    statuses = [estimate.status for estimate in bench.sent if estimate.tick >= before.next_tick]
    assert (statuses[0], min(statuses), statuses[-1]) == (Status.COASTING, Status.COASTING, Status.STALE)
    knobs.clear()
    bench.run_for(3)
    (gap,) = bench.gaps
    after = bench.samples[before.index + 1]
    assert (gap.after_tick, gap.tick, gap.cause) == (before.tick, after.tick, "source fault")
    assert (after.tick - before.tick) / 80 == pytest.approx(after.monotonic_s - before.monotonic_s, abs=0.007)
    assert bench.sent[-1].status < Status.COASTING
