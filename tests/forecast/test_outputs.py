"""The overall deviation, and the heat rate's noise and lag."""

import numpy as np
import pytest

from daq_service.estimation.tracker import Tracker
from daq_service.sources.simulated.imperfections import REALISTIC
from tests.rigs import one_module, simulate
from tests.tiers import long_cases


@pytest.mark.slow
@pytest.mark.parametrize("count", [5, *long_cases(4)])
def test_the_overall_deviation_knows_that_the_modules_err_together(count):
    config = one_module(count=count)
    samples, _, soc = simulate(config, [(2, 282, 0.1), (40, 300, 0.1)])
    found = Tracker(config).step(samples)
    each, overall = found.modules["soc_std"], found.overall["soc_std"]
    assert (overall <= each.mean(axis=1) + 1e-12).all()
    assert overall[200] > 1.4 * np.linalg.norm(each[200]) / count
    assert (np.abs(found.soc - soc) < 3 * overall).all()


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 8], ids=["80 S/s", "10 S/s"])
def test_the_heat_rate_has_a_fifth_of_the_inlets_noise_and_under_a_second_of_lag(every):
    config = one_module()
    samples, truth, _ = simulate(config, [(60, 280, 0.1), (15, 296, 0.1), (2, 296, 0)], REALISTIC, every, 280)
    heat_W, time_s = Tracker(config).step(samples).modules["heat_W"][:, 0], samples.time_s
    assert heat_W[(time_s > 10) & (time_s < 60)].std() < 35 / 5
    # A lag holds back as much energy as flows in so long.
    late = np.flatnonzero(time_s < 75)[-1]
    owed_J = truth.water_J[late, 0] - truth.water_J[time_s < 59, 0][-1]
    owed_J -= heat_W[(time_s >= 59) & (time_s < 75)].sum() * every / 80
    assert abs(owed_J) < 1.0 * heat_W[late]
    assert (heat_W[time_s > 75.2] == 0).all()
