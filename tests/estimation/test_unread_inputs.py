"""An estimate is not ok while an input has never been read."""

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.scales import scales_of
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.status import Health, Status

BASE = {"name": "store", "inlet": "inlet", "outlet": "outlet"}
PORTS = {"heater": "heater", "ambient": "room", "reversible": True}
FROZEN = {"flow": 0.05, "inlet": 280.0, "outlet": 280.0, "heater": 0.0, "room": 280.0}


def silent_at_first(channel, rows, module=BASE | PORTS, readings=FROZEN, **settings):
    """Forty rows, ten a second, in the first of which a channel with a great age is silent."""
    config = Config(modules=[module], instruments={channel: {"max_age_s": 3600}}, **settings)
    values = np.tile([readings[name] for name in config.channels], (40, 1))
    values[:rows, config.channels.index(channel)] = np.nan
    return config, Samples.at_ticks(8 * np.arange(40), values)


@pytest.mark.parametrize("channel", ["flow", "inlet", "heater"])
def test_it_is_starting_until_each_input_has_spoken(channel):
    config, samples = silent_at_first(channel, 15)
    found = Tracker(config).step(samples)
    assert (found.status[:15] == Status.STARTING).all() and found.status[-1] == Status.OK
    assert not found.health.any()


def test_so_is_the_paper_preset():
    module = BASE | {"tc3": ["wall"]}
    config, samples = silent_at_first("flow", 40, module, FROZEN | {"wall": 280}, filter={"preset": "paper"})
    assert (Tracker(config).step(samples).status == Status.STARTING).all()


def test_so_is_a_prediction_by_restored_filters():
    config, samples = silent_at_first("flow", 40)
    first, second = Tracker(config), Tracker(config)
    first.step(samples[:15])
    second.restore(first.snapshot())
    assert second.awaited == ["flow"] and second.forecast(115).status[0] == Status.STARTING


def test_a_backward_flow_needs_the_other_end():
    config, samples = silent_at_first("outlet", 40, readings=FROZEN | {"flow": -0.05})
    tracker = Tracker(config)
    tracker.step(samples)
    assert tracker.awaited == ["outlet"]


def test_the_room_is_not_waited_for():
    config, samples = silent_at_first("room", 40)
    assert Tracker(config).step(samples).status[-1] == Status.OK


def test_a_withheld_inlet_is_not_waited_for():
    config, samples = silent_at_first("inlet", 40)
    tracker = Tracker(config, ["inlet"])
    tracker.step(samples)
    assert tracker.awaited == []


def test_it_is_missing_after_ten_response_times_whatever_its_age():
    config, samples = silent_at_first("flow", 40)
    found = Tracker(config).step(Samples.at_ticks(4 * samples.tick, samples.values))
    overdue = found.time_s > 10 * scales_of(config)[0].response_s
    assert overdue.any() and ((found.health[:, 0] == Health.MISSING) == overdue).all()
    assert (found.status != Status.OK).all()


@pytest.mark.parametrize("channel", ["flow", "inlet", "outlet"])
def test_a_given_start_outlasts_the_wait(channel):
    resting = {"flow": 0.0, "inlet": 289.5, "outlet": 289.5}
    config, samples = silent_at_first(channel, 30, BASE, resting, filter={"start_soc": 0.3})
    assert Tracker(config).step(samples).soc[-1] == pytest.approx(0.3, abs=0.02)
