"""A reading that jumps when it cannot."""

import math

from daq_service.estimation.faults.sensors import (
    INLET,
    LONE_OUTLET,
    OUTLET,
    PLATE,
    WALL,
    Sensors,
    is_running,
    measures,
    since_s,
)
from estimator_core.compiling import Record, called, part

SPIKE_K = 1.0
SPIKE_STDS = 8.0
SPIKE_K_PER_RESPONSE = 2.0
# How fast a sensor can close on the other temperatures in its module, per second.
PLATE_RATE_PER_S, WATER_RATE_PER_S = 3.0, 30.0
# Between readings this far apart, running water may have been anywhere.
UNSEEN_WATER_S = 4.0
# The fluid in a store is replaced within this.
FLUSH_RESPONSES = 2.0


@called
def note_jumps(s: Sensors) -> None:
    """What each module's thermometers can explain. `is_spike` needs it in a row with a jump of `SPIKE_K`."""
    for k in range(len(s.modules)):
        recent_K = largest_K = second_K = 0.0
        low_K, high_K = math.inf, -math.inf
        for c in s.members[k]:
            channel = s.channels[c]
            if c >= 0 and channel.role >= INLET and channel.known and channel.accepted:
                jump_K = abs(channel.value - channel.accepted)
                largest_K, second_K = max(largest_K, jump_K), max(second_K, min(largest_K, jump_K))
                recent_K = max(recent_K, channel.accepted_rise)
                known_K = channel.value if channel.doubts and not measures(channel, k) else channel.accepted
                low_K, high_K = min(low_K, known_K), max(high_K, known_K)
        module = s.modules[k]
        module.jump_K, module.recent_K, module.span_K = second_K, recent_K, max(high_K - low_K, 0.0)


@part
def is_spike(s: Sensors, k: int, tick: int) -> tuple[bool, bool]:
    """Whether to leave this reading out, and whether the sensor is known to have spiked.

    Water can really jump, and so can material as a front passes. There only a return shows a spike, or a
    reading beyond all that the module has met. A plate cannot jump.
    """
    channel = s.channels[k]
    if not channel.accepted:
        return False, False
    elapsed_s = since_s(tick, channel.accepted_tick)
    if channel.doubts:
        return _settle_doubt(s, k, elapsed_s)
    excess_K = abs(channel.value - channel.accepted) - _margin_K(channel)
    if excess_K <= 0:
        return False, False
    explained_K = 2 * channel.accepted_rise
    if _is_bounded(s, channel):
        module = s.modules[channel.module]
        rate_per_s = PLATE_RATE_PER_S if channel.role == PLATE else WATER_RATE_PER_S
        possible_K = module.span_K * min(rate_per_s * elapsed_s, 1.0)
        explained_K = min(2 * max(module.jump_K, module.recent_K), possible_K)
    if excess_K <= SPIKE_K_PER_RESPONSE * elapsed_s / channel.response_s + explained_K:
        return False, False
    channel.doubts, channel.doubted_K, channel.doubted_tick = 1, channel.value, tick
    return True, channel.role == PLATE and not _is_among_peers(s, k)


@part
def _settle_doubt(s: Sensors, k: int, elapsed_s: float) -> tuple[bool, bool]:
    channel = s.channels[k]
    returned = abs(channel.value - channel.accepted) < min(
        abs(channel.value - channel.doubted_K), 0.5 * abs(channel.doubted_K - channel.accepted)
    )
    unseen = channel.role == OUTLET and channel.doubts == 1 and elapsed_s > UNSEEN_WATER_S
    # With no peer to bring it back, a reading that stays where it is must in the end be believed.
    lasting = channel.role >= LONE_OUTLET and elapsed_s > FLUSH_RESPONSES * channel.response_s
    if returned or unseen or lasting or _is_among_peers(s, k):
        certain = (returned and not _is_flushing(s, k)) or channel.doubts > 1
        channel.doubts = 0
        return False, certain
    channel.doubts, channel.doubted_K = channel.doubts + 1, channel.value
    return True, True


@part
def _margin_K(channel: Record) -> float:
    return float(SPIKE_K + SPIKE_STDS * channel.noise_K)


@called
def _is_flushing(s: Sensors, k: int) -> bool:
    """As a pump starts, fluid that stood in the store or in a pipe may pass a sensor between two readings."""
    channel = s.channels[k]
    for j in range(len(s.circuits)):
        circuit = s.circuits[j]
        meter = s.channels[circuit.meter]
        within = channel.role >= WALL and channel.module == circuit.module
        stood = since_s(channel.accepted_tick, meter.rested_tick) < FLUSH_RESPONSES * channel.response_s
        unheard = meter.fresh_tick < channel.doubted_tick and not meter.on_change
        may_have_run = unheard or meter.ran_tick > channel.accepted_tick
        if (within or k in (circuit.entry, circuit.exit)) and stood and may_have_run:
            return True
    return False


@part
def _is_bounded(s: Sensors, channel: Record) -> bool:
    """Whether other sensors limit what this one can do. None limits an inlet, or an outlet without one."""
    if channel.role == OUTLET:
        return bool(s.channels[s.circuits[channel.circuit].entry].known)
    return bool(channel.role == PLATE)


@called
def _is_among_peers(s: Sensors, k: int) -> bool:
    """A plate sensor belongs among the plate's others, and running water between the inlet and the plate."""
    channel = s.channels[k]
    module, margin_K = s.modules[channel.module], _margin_K(channel)
    if channel.role >= LONE_OUTLET:
        hottest_K = math.inf if module.heating else max(module.hottest_K, channel.accepted)
        coldest_K = min(module.coldest_K, channel.accepted)
        return bool(coldest_K - margin_K <= channel.value <= hottest_K + margin_K)
    standing = channel.role == OUTLET and not is_running(s.channels[s.circuits[channel.circuit].meter])
    if standing or not _is_bounded(s, channel):
        return True
    low_K, high_K = math.inf, -math.inf
    for c in s.members[channel.module]:
        peer = s.channels[c]
        vouches = peer.role >= INLET if channel.role == OUTLET else peer.role == PLATE
        if c >= 0 and c != k and peer.known and vouches:
            # One that has not spoken since the jump cannot deny it, and an earlier reading may have moved on.
            if peer.fresh_tick < channel.doubted_tick:
                return True
            moved_K = 0.0 if peer.fresh else max(peer.accepted_rise, abs(peer.value - peer.accepted))
            low_K, high_K = min(low_K, peer.value - moved_K), max(high_K, peer.value + moved_K)
    return bool(low_K > high_K or low_K - margin_K <= channel.value <= high_K + margin_K)
