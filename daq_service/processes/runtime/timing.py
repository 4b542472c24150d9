"""What the processes must agree on: how long they keep ticks, how late one may be, and how a run ends."""

from pydantic import Field

from daq_service.wire.feed import Pace
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

KEPT_TICKS = 600 * TICK_RATE_HZ
# Beyond the daq's grace: when a tick is no longer worth sending.
MAX_LATE_S = 0.3
# However slow the source, an estimate goes out this often, so that silence still means a dead service.
LONGEST_BEAT_S = 1.0
# The estimator's last word before it stops.
END_TOPIC = b"end"


class Timing(Pace):
    """Goes with each message from the estimator to the publisher."""

    stale_ticks: int = Field(ge=0, description="An estimate further than this from its sample is stale.")
    period_ticks: int = Field(0, ge=0, description="Of a slow source; 0 if every tick has its estimate.")


def beat_ticks(period_ticks: int) -> int:
    """From one estimate to the next, unless a sample comes between."""
    return min(max(period_ticks, 1), round(LONGEST_BEAT_S * TICK_RATE_HZ))


def next_within_s(pace: Pace, period_ticks: int) -> float:
    """How long subscribers may have to wait for the next estimate, beyond the usual lateness."""
    beats_s = 2 * beat_ticks(period_ticks) * TICK_S if period_ticks else 0.0
    return beats_s + pace.grace_s * pace.sped_up
