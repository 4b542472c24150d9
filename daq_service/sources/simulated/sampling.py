"""How often a logger would read a store."""

from daq_service.config import Config
from estimator_core.pace import step_ticks
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant.scale import scale_of
from estimator_core.shapes.building import network_of

# The reference module is logged at the first of these, which is every eighth step of its filter.
PERIODS_S = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50)


def usual_period_ticks(config: Config) -> int:
    """The longest round period that is as fine for the quickest module as the first is for the reference."""
    least = min(
        1 if scale_of(p).time == 1 and p.shape == "plate" else step_ticks(p, network_of(p))
        for p in config.modules
    )
    periods = [round(period_s * TICK_RATE_HZ) for period_s in PERIODS_S]
    return max(period for period in periods if period <= least * periods[0])
