"""Controllers that drive the simulated rig through the real processes."""

from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest

from daq_service.client import StaleError
from daq_service.estimation.tracker import Tracker
from daq_service.files.recording import read_samples
from daq_service.samples import Samples
from daq_service.simulator import Simulator
from estimator_core.forecast.model import StoreModel
from tests.processes.bench import PATIENCE_S, free_command_address, own_estimates, plates
from tests.processes.closed_loop import Finished, Trial, predictive, program, truth, water_loop
from tests.rigs import one_module, simulate

# The four reference modules as one, which costs a quarter as much to run.
LONG_MODULE = plates(1, length_m=0.6)


def assert_replays_exactly(bench, outcome, least_s):
    recorded = Samples.join(list(read_samples([bench.recordings])[1]))
    rows = min(len(recorded), len(outcome.samples))
    assert rows > 80 * least_s
    assert np.array_equal(recorded.values[:rows], outcome.samples.values[:rows])
    assert own_estimates(bench.recorded("estimate")) == bench.replayed()


@pytest.mark.slow
def test_the_examples_drive_the_rig_and_the_run_replays_exactly(bench):
    """Promises: exact replay."""
    trial = Trial(bench, speed=30, modules=LONG_MODULE)
    trial.play(program("controller.py"), 2)
    trial.play(program("predictive_controller.py"), 3)
    outcome = trial.stop()
    assert outcome.heater_W[outcome.time_s < 2].max() == pytest.approx(water_loop.HEATER_W)
    assert_replays_exactly(bench, outcome, 4)


@pytest.mark.long
def test_the_predictive_example_holds_the_limit(bench):
    trial = Trial(bench, speed=30, modules=LONG_MODULE)
    trial.play(program("controller.py"), 5)
    began = len(trial.commands)
    trial.play(program("predictive_controller.py"), 80)
    outcome, start_s = trial.stop(), (trial.commands[began][0] - trial.commands[0][0]) / 80

    assert outcome.inlet_K.max() > water_loop.LIMIT_K + 9
    assert outcome.outlet_K.max() < water_loop.LIMIT_K
    assert outcome.heater_W[outcome.time_s >= start_s].sum() / 80 > 60e3
    # With the heater left on, the outlet gives no warning before the pulse, and then it is too late.
    left_on = [
        (80 * t, water_loop.inlet_K(t, water_loop.HEATER_W), water_loop.FLOW_KG_S) for t in (0, 60, 80)
    ]
    unwarned_K = truth(bench.config, left_on).outlet_K
    assert unwarned_K[: 80 * 60].max() + 2 < water_loop.LIMIT_K < unwarned_K.max() - 2
    assert_replays_exactly(bench, outcome, 84)


def test_the_predictive_example_turns_the_heater_off_while_the_estimate_is_stale():
    config = one_module()
    tracker = Tracker(config)
    tracker.step(simulate(config, [(2, 282, 0.05)]).samples)
    model = StoreModel(tracker.description)
    client = SimpleNamespace(model=mock.Mock(side_effect=[model, StaleError("old"), model, Finished]))
    loop = SimpleNamespace(time_s=0.0, heat=mock.Mock())
    with pytest.raises(Finished):
        predictive.control(client, loop)
    assert [call.args[0] for call in loop.heat.call_args_list] == [3000, 0, 3000]


@pytest.mark.parametrize(
    "heard",
    [
        [("", 500), ("a", 79), ("a", 81), ("a", 82)],
        [("a", 70), ("b", 0), ("b", 1)],
        [("a", 70), None, ("a", 71)],
    ],
    ids=["at the tick", "at a new run", "at a silence"],
)
def test_a_wait_ends(heard):
    client, heard = SimpleNamespace(estimate=None), list(heard)

    def poll(timeout_s):
        if news := heard.pop(0):
            client.estimate = SimpleNamespace(run=news[0], tick=news[1])
        return bool(news)

    client.poll = poll
    Simulator().wait(client, 80)
    assert len(heard) == 1


@pytest.mark.slow
def test_a_restarted_daq_begins_a_new_run_as_it_cannot_wind_a_commanded_rig_forward(bench):
    address = free_command_address()
    bench.configure(simulated={"command_address": address})
    runs = set()
    for _ in range(2):
        daq = bench.start("daq").ready()
        runs.add(daq.fact(" ready ", "run"))
        Simulator(address, timeout_s=PATIENCE_S).command(300, 0.1)
        daq.kill()
    assert len(runs) == 2
