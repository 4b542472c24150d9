"""Small simulated rigs for the tests."""

import numpy as np

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.studies.replaying import FinishedRun, estimates_of
from estimator_core import ModuleParameters

UNTIDY = ModuleParameters(
    flow_exponent=0.5,
    entrance_exponent=0.3,
    ambient_W_K=0.5,
    housing_J_K=300,
    plate_extra_J_K=100,
    hysteresis_K=1,
    melting_width_K=4,
    sensor_height_m=0.001,
)


def one_module(preset="refined", seed=0, rig="realistic", count=1):
    return Config(
        modules=reference_modules(count), filter={"preset": preset}, simulated={"seed": seed, "rig": rig}
    )


def simulate(config, spells, imperfections=None, every=8, initial_K=282.0):
    """Spells are (seconds, inlet in K, flow in kg/s), with hard steps between them."""
    seconds, inlet_K, flow_kg_s = np.array(spells, float).T
    ticks = (80 * seconds).astype(int)
    rig = SimulatedRig(config, imperfections, initial_K=initial_K)
    return rig.drive(inlet_K.repeat(ticks), flow_kg_s.repeat(ticks), every)


def smoothed(config, samples, withhold=()):
    (found,) = estimates_of(
        FinishedRun((), config, lambda: [samples]), Tracker(config, withhold), smooth=True
    )
    return found


def altered(samples, config, channels, rows, change):
    """A copy in which `change`, a value or a function of the readings, replaces some of them."""
    values = samples.values.copy()
    for name in channels.split():
        column = config.channels.index(name)
        values[rows, column] = change(values[rows, column]) if callable(change) else change
    return Samples(samples.tick, samples.time_s, values)


def with_wax(config, **keys):
    """The same rig, with these keys changed in every module."""
    modules = [module.model_dump() | keys for module in config.modules]
    return Config.model_validate(config.model_dump() | {"modules": modules})


def known(config):
    """As after a fit: the filter is told that the wax, its amount and the lags are as configured."""
    std = {"latent_heat_J_kg": 1000.0, "housing_J_K": 10.0, "plate_extra_J_K": 5.0}
    quick = {name: {"lag_std_s": 0.05, "along_std_m": 0.001, "up_std_m": 0.0} for name in config.channels[1:]}
    document = with_wax(config, curve_std_K=0.05, std=std).model_dump() | {"thermocouples": quick}
    document["filter"]["flow_gain_std"] = 0.005
    return Config.model_validate(document)
