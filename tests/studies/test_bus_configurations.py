"""A configuration with a live bus serves the studies of a log too."""

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.samples import Samples
from daq_service.studies.fitting.solver import fit_runs
from daq_service.studies.validation.paper import first_module


def over_mqtt(modules, **flow):
    quantities = Config(modules=modules).quantities
    points = {name: {"topic": name, "unit": "C"} for name in quantities}
    points["flow"] = {"topic": "flow", "unit": "kg/s"} | flow
    return Config(modules=modules, source={"kind": "mqtt"}, mqtt={"channels": points})


def test_the_papers_module_keeps_a_points_own_timing_and_no_other():
    alone = first_module(over_mqtt(reference_modules(2), max_age_s=600))
    flow, inlet = alone.instrument("flow"), alone.instrument("f0")
    assert len(alone.modules) == 1 and (flow.max_age_s, inlet.max_age_s) == (600, None)


@pytest.mark.slow
def test_a_fit_to_a_measured_soc_keeps_the_bus():
    config = over_mqtt([{"name": "m", "inlet": "inlet", "outlet": "outlet"}])
    run = Samples.at_ticks(40 * np.arange(70), np.tile([0.05, 280.0, 280.0], (70, 1)))
    fitted = fit_runs([run], config, measured=[(run.time_s, np.full(70, 0.95))]).config
    assert fitted.bus == config.bus and not fitted.instruments
