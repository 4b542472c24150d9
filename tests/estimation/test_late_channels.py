"""What the filter makes of the time before a channel's first reading, and of a SOC that is given then."""

import numpy as np
import pytest

from daq_service.config.reading import revised
from daq_service.config.starters import starter
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.studies.replaying import FinishedRun, estimates_of

TANK = revised(starter("tubes")[0], "test", filter={"start_soc": 0.3})


def resting(rows, step_s):
    return Samples.at_ticks(80 * step_s * np.arange(rows), np.tile([0.0, 273.15, 273.15], (rows, 1)))


def test_heat_may_have_passed_before_a_meters_first_reading():
    run = resting(30, 600)
    run.values[:, 1:], run.values[:-1, 0] = 268.0, np.nan
    run.values[:, 2] = 271.0
    plain, patient = TANK, revised(TANK, "test", instruments={"flow": {"max_age_s": 86_400}})
    stds = [Tracker(config).step(run).overall["soc_std"][-1] for config in (plain, patient)]
    assert stds[1] == pytest.approx(stds[0]) and stds[1] > 0.05


def test_a_soc_is_heard_while_a_channel_is_awaited():
    run, tracker = resting(4, 1), Tracker(TANK)
    run.values[:, 0] = np.nan
    tracker.step(run[:2])
    tracker.tell(0.6)
    assert tracker.step(run[2:]).soc == pytest.approx(0.6, abs=0.01)


def test_hindsight_does_not_overshoot_a_soc_that_is_given_in_the_first_frame():
    run = resting(20, 1)

    class Told(FinishedRun):
        def blocks_for(self, tracker, knows_more=False):
            yield run[:6]
            tracker.tell(0.6)
            yield run[6:]

    before, _ = estimates_of(Told((), TANK, list), Tracker(TANK), smooth=True)
    assert before.soc == pytest.approx(0.6, abs=0.02)
