"""A reading that holds still when it cannot."""

import math

from daq_service.estimation.faults.sensors import (
    GAUGE,
    LONE_OUTLET,
    METER,
    OFFSET_K,
    OUTLET,
    PLATE,
    POWER,
    ROOM,
    Sensors,
    is_resting,
    is_running,
    measures,
    since_s,
)
from estimator_core.compiling import Record, called, clip, part

# A signal is noisy if it turns round at this share of its samples; white noise does at two in three.
NOISY_JITTER = 0.4
JITTER_SAMPLES = 50
STUCK_REPEATS = 15
STUCK_RESPONSES = 0.5
STUCK_WHILE_PEERS_MOVE_K = 3.0
# In a store that is slower than this, a coarse reading may dither for minutes and then hold still for longer.
# It only dithers if its changes are on average smaller than so many of its least.
DITHER_FROM_S, DITHER_STEPS = 2.0, 1.3
# Shares of the latent heat that may pass while a reading holds still. Where a front recedes from the wall,
# the outlet and then the rest must move. Elsewhere a reading may hold until more has passed than there is.
OUTLET_SHARE, GAUGE_SHARE, INSIDE_SHARE, WHOLE_SHARE = 0.2, 0.3, 0.5, 1.5
# In a whole melt, such a reading moves by at least this share of its distance from the inlet.
LEAST_MOVEMENT = 0.1
# This near to empty or full, a gauge may be at the end of its travel.
GAUGE_END = 0.15


@part
def is_stuck(s: Sensors, channel: Record, tick: int) -> bool:
    """A constant is no fault in a clean or coarse signal; it is in a noisy one, or one whose peers move."""
    if channel.role in (POWER, ROOM):
        return False
    resting = channel.role == METER and is_resting(channel)
    if channel.value != channel.last or not channel.seen:
        _note_change(channel, resting)
        channel.frozen_tick, channel.frozen_peers_K = tick, s.modules[channel.module].plate_K
        if _is_alone(channel):
            channel.frozen_heat_J = _heat_J(s, channel)
        return False
    channel.repeats += 1
    channel.frozen_peers_K = channel.frozen_peers_K or s.modules[channel.module].plate_K
    held_s = since_s(tick, channel.frozen_tick)
    if channel.repeats < STUCK_REPEATS or held_s < STUCK_RESPONSES * channel.response_s:
        return False
    # A meter cuts off its noise at rest, and a gauge at its ends.
    clamped = channel.value == 0 or (channel.role == GAUGE and channel.value == 1)
    if not clamped and _is_noisy(channel, channel.rest_jitter if resting else channel.jitter):
        return True
    if _is_alone(channel):
        return _outlasts_the_heat(s, channel, held_s)
    flushed = channel.role == OUTLET and is_running(s.channels[s.circuits[channel.circuit].meter])
    return (flushed or channel.role == PLATE) and _lags_its_peers(s, channel)


@part
def _note_change(channel: Record, resting: bool) -> None:
    rise = channel.value - channel.last if channel.seen else 0.0
    # Repeats are scored only once they end, so that being stuck does not come to look normal.
    # With `and`, noise would make this a branch that the processor guesses wrong at every other reading.
    turned = ((rise * channel.rise < 0) & (channel.repeats == 0)) * (1 / JITTER_SAMPLES)
    kept = 1 - 1 / JITTER_SAMPLES
    if 0 < channel.repeats < STUCK_REPEATS:
        kept **= 1 + channel.repeats
    if resting:
        channel.rest_jitter = channel.rest_jitter * kept + turned
    else:
        long_repeat = channel.repeats >= STUCK_REPEATS and channel.jitter < NOISY_JITTER
        channel.jitter = 0.0 if long_repeat else channel.jitter * kept + turned
    channel.changes += channel.seen
    if channel.seen and (channel.response_s > DITHER_FROM_S or _is_alone(channel)):
        channel.least_step = min(channel.least_step or math.inf, abs(rise))
        # A real jump must not pass for noise.
        step = min(abs(rise), 3 * channel.least_step)
        channel.mean_step += (step - channel.mean_step) / min(channel.changes, JITTER_SAMPLES)
    channel.last, channel.rise, channel.seen, channel.repeats = channel.value, rise, 1, 0


@part
def _is_alone(channel: Record) -> bool:
    """With no peer to vouch for it, only the heat that passes can show it stuck."""
    return bool(channel.role == GAUGE or channel.role >= LONE_OUTLET)


@part
def _is_noisy(channel: Record, jitter: float) -> bool:
    dithers = channel.response_s > DITHER_FROM_S and channel.mean_step <= DITHER_STEPS * channel.least_step
    return jitter > NOISY_JITTER and not dithers


@part
def _lags_its_peers(s: Sensors, channel: Record) -> bool:
    """Whether its plate has moved on, or it has hardly ever changed while the others are noisy."""
    if abs(s.modules[channel.module].plate_K - channel.frozen_peers_K) > STUCK_WHILE_PEERS_MOVE_K:
        return True
    if channel.changes < JITTER_SAMPLES // 10:
        for c in s.members[channel.module]:
            peer = s.channels[c]
            if c >= 0 and measures(peer, channel.module) and _is_noisy(peer, peer.jitter):
                return True
    return False


@part
def _heat_J(s: Sensors, channel: Record) -> float:
    """An outlet in a standing pipe knows nothing of the heat from other sources."""
    if channel.role == LONE_OUTLET:
        return float(s.circuits[channel.circuit].heat_J)
    return float(s.modules[channel.module].heat_J)


@called
def _outlasts_the_heat(s: Sensors, channel: Record, held_s: float) -> bool:
    """Whether the module has gained or lost more heat than could leave this reading as it is."""
    module = s.modules[channel.module]
    range_K = module.hottest_K - module.coldest_K
    sensible_J = module.sensible_J_K * range_K
    allowed_J = WHOLE_SHARE * module.latent_J + sensible_J
    if channel.role == GAUGE:
        midway = GAUGE_END < (channel.value - module.gauge_zero) / module.gauge_span < 1 - GAUGE_END
        allowed_J = max(GAUGE_SHARE, 2 * channel.least_step) * module.latent_J + (not midway) * sensible_J
    else:
        apart_K = _apart_K(s, channel)
        if apart_K <= OFFSET_K and not module.heating:
            channel.frozen_heat_J = _heat_J(s, channel)
            return False
        melting = module.melts_from_K - OFFSET_K < channel.value < module.melts_to_K + OFFSET_K
        least = OUTLET_SHARE if channel.role == LONE_OUTLET else INSIDE_SHARE
        share = clip(channel.least_step / (LEAST_MOVEMENT * apart_K), least, WHOLE_SHARE)
        if module.front_recedes and not melting and share < WHOLE_SHARE:
            # A wave of sensible heat may have to cross the whole module first.
            allowed_J = max(share * module.latent_J, WHOLE_SHARE * module.sensible_J_K * apart_K)
    lost_J = module.ambient_W_K * range_K * held_s
    return bool(abs(_heat_J(s, channel) - channel.frozen_heat_J) > allowed_J + lost_J)


@part
def _apart_K(s: Sensors, channel: Record) -> float:
    """How far it is from the farthest inlet whose fluid can reach it."""
    module, apart_K = s.modules[channel.module], 0.0
    for j in range(module.first, module.stop):
        if channel.role != LONE_OUTLET or j == channel.circuit:
            apart_K = max(apart_K, abs(s.channels[s.circuits[j].entry].accepted - channel.value))
    return apart_K
