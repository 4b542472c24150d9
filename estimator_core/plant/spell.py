"""The unit that schedules are made of."""

from typing import NamedTuple

from estimator_core.parameters import TICK_S

VALVE_LAG_S = 0.5
# So short that a step is over within its tick.
STEP_LAG_S = TICK_S / 20


class Spell(NamedTuple):
    """One that `goes_on` from the last keeps to the same port."""

    seconds: float
    inlet_K: float
    flow_kg_s: float
    inlet_lag_s: float = STEP_LAG_S
    valve_lag_s: float = VALVE_LAG_S
    goes_on: bool = False
