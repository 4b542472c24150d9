"""Which of a rig's ports does the work in each spell of a schedule."""

import numpy as np
from numpy.random import Generator

from daq_service.config import Config
from estimator_core.compiling import Floats
from estimator_core.parameters import ModuleParameters
from estimator_core.plant.scale import rig_scale
from estimator_core.plant.spell import Spell
from estimator_core.shapes.building import network_of

# A heater gives the latent heat in this time, which goes with the store's.
HEATER_MELT_S = 60.0
# Beside the first, a parallel meter gets this much of its usual share.
UNEVENNESS = (0.7, 1.2)


class Duties:
    """The ports are the flow meters, then the heaters. `units` turn a schedule's flows into their kg/s and W.

    A store is drawn through its own circuit, backwards if it is reversible. It is charged by a further
    circuit or a heater if it has one. With `own_first`, the first spell goes forwards through its own.
    """

    def __init__(self, config: Config, rng: Generator, own_first: bool) -> None:
        self._module, self._rng, self._own_next = config.modules[0], rng, own_first
        meters, heated = config.meters, [m for m in config.modules if m.heater]
        usual_kg_s = [meter.usual_kg_s for meter in meters.values()]
        melt_s = HEATER_MELT_S * rig_scale(config.modules).time
        self.usual_kg_s = usual_kg_s[0]
        self.units = np.array([*usual_kg_s, *(_latent_J(m) / melt_s for m in heated)]) / self.usual_kg_s
        # Meters on one inlet work together, whichever circuit of its module each is on.
        by_inlet, by_meter = dict[str, int](), dict[str, int]()
        for (k, j), route in config.routes.items():
            by_meter.setdefault(route.meter, by_inlet.setdefault(config.modules[k].ends[j].inlet, j))
        self._teams = np.array([*by_meter.values(), *[-1] * len(heated)])
        self._reversible = np.array(
            [*(meter.reversible for meter in meters.values()), *[False] * len(heated)]
        )

    def __call__(self, spell: Spell) -> Floats:
        teams, warms = self._teams, spell.inlet_K > self._module.melting_point_K
        charges = warms == self._module.is_hot
        able = ((teams > 0) & (charges | self._reversible)) | ((teams < 0) & warms)
        if self._own_next or not (charges and able.any()):
            able = (teams == 0) | (able & (not self._own_next))
        team = self._rng.choice(np.unique(teams[able]))
        factors = np.append(1.0, self._rng.uniform(*UNEVENNESS, len(teams) - 1))
        if team < 0:
            factors[:] = self.usual_kg_s / (spell.flow_kg_s or self.usual_kg_s)
        elif not (charges or self._own_next):
            factors[self._reversible] *= -1
        self._own_next = False
        return np.where(teams == team, factors, 0.0)


def _latent_J(p: ModuleParameters) -> float:
    network = network_of(p)
    return float(network.storing_m3.sum() * network.material.latent_J_m3)
