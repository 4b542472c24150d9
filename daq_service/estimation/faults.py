"""Readings that are in range but cannot be true: stuck, spiking, or no flow while heat plainly moves."""

import math
from typing import NamedTuple

from estimator_core.compiling import Floats, Ints, Record, Records, part, record_type
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

METER, INLET, OUTLET, PLATE = range(4)

CHANNEL = record_type(
    """low high offset_K noise_K last rise jitter rest_jitter frozen_peers_K
    accepted accepted_rise_K doubted_K""",
    "role module withheld seen changes repeats frozen_tick accepted_tick doubts fault fault_until",
)
MODULE = record_type(
    "plate_K jump_K recent_K span_K smooth_K anchor_K toward allowed_K", "tick resting rest_tick dead_until"
)

# A signal is noisy if it turns round at this share of its samples; white noise does at two in three.
NOISY_JITTER = 0.4
JITTER_SAMPLES = 50
STUCK_REPEATS = 15
STUCK_TICKS = TICK_RATE_HZ // 2
STUCK_WHILE_PEERS_MOVE_K = 3.0

SPIKE_K = 1.0
SPIKE_STDS = 8.0
SPIKE_K_S = 2.0
# How fast a sensor can close on the other temperatures in its module, per second.
PLATE_RATE_PER_S, WATER_RATE_PER_S = 3.0, 30.0
UNSEEN_WATER_S = 2.0

DEAD_FLOW_K = 1.5
SETTLE_TICKS = 15 * TICK_RATE_HZ
DEAD_HOLD_TICKS = 60 * TICK_RATE_HZ
ANCHOR_S = 20.0


class Sensors(NamedTuple):
    channels: Records
    modules: Records
    members: Ints
    rest_flow_kg_s: float


@part
def note_movement(s: Sensors, values: Floats) -> None:
    """Sum up each module's row: its plate's mean, and how much has been going on in it."""
    for k in range(len(s.modules)):
        total_K = recent_K = largest_K = second_K = 0.0
        low_K, high_K, count = math.inf, -math.inf, 0
        for c in s.members[k]:
            if c < 0 or not math.isfinite(values[c]):
                continue
            channel = s.channels[c]
            if channel.role == PLATE:
                total_K, count = total_K + values[c], count + 1
            if channel.accepted > 0:
                jump_K = abs(values[c] - channel.accepted)
                largest_K, second_K = max(largest_K, jump_K), max(second_K, min(largest_K, jump_K))
                recent_K = max(recent_K, channel.accepted_rise_K)
                known_K = values[c] if c == s.members[k, 0] and channel.doubts else channel.accepted
                low_K, high_K = min(low_K, known_K), max(high_K, known_K)
        module = s.modules[k]
        module.jump_K, module.recent_K, module.span_K = second_K, recent_K, max(high_K - low_K, 0.0)
        module.plate_K = total_K / count if count else module.plate_K


@part
def is_stuck(s: Sensors, k: int, tick: int, values: Floats) -> bool:
    """A constant is no fault in a clean or coarse signal; it is in a noisy one, or one whose peers move."""
    channel = s.channels[k]
    rise = values[k] - channel.last if channel.seen else 0.0
    resting = channel.role == METER and values[k] <= s.rest_flow_kg_s
    if rise != 0 or not channel.seen:
        # Repeats are scored only once they end, so that being stuck does not come to look normal.
        turned = rise * channel.rise < 0 and channel.repeats == 0
        kept = (1 - 1 / JITTER_SAMPLES) ** (1 + channel.repeats * (channel.repeats < STUCK_REPEATS))
        if resting:
            channel.rest_jitter = channel.rest_jitter * kept + turned / JITTER_SAMPLES
        else:
            long_repeat = channel.repeats >= STUCK_REPEATS and channel.jitter < NOISY_JITTER
            channel.jitter = 0.0 if long_repeat else channel.jitter * kept + turned / JITTER_SAMPLES
        channel.changes += channel.seen
        channel.last, channel.rise, channel.seen = values[k], rise, 1
        channel.repeats, channel.frozen_tick = 0, tick
        channel.frozen_peers_K = s.modules[channel.module].plate_K
        return False
    channel.repeats += 1
    if channel.repeats < STUCK_REPEATS or tick - channel.frozen_tick < STUCK_TICKS:
        return False
    if (channel.rest_jitter if resting else channel.jitter) > NOISY_JITTER:
        return True
    if channel.role == PLATE or (channel.role == OUTLET and values[0] > s.rest_flow_kg_s):
        if abs(s.modules[channel.module].plate_K - channel.frozen_peers_K) > STUCK_WHILE_PEERS_MOVE_K:
            return True
        for c in s.members[channel.module, 1:]:
            if c >= 0 and channel.changes < JITTER_SAMPLES // 10 and s.channels[c].jitter > NOISY_JITTER:
                return True
    return False


@part
def is_spike(s: Sensors, k: int, tick: int, values: Floats) -> tuple[bool, bool]:
    """Whether to leave this reading out, and whether the sensor is known to have spiked.

    Water can really jump, so there only a return shows a spike. A plate cannot.
    """
    channel, value_K = s.channels[k], values[k]
    if channel.accepted == 0:
        return False, False
    elapsed_s = (tick - channel.accepted_tick) * TICK_S
    margin_K = SPIKE_K + SPIKE_STDS * channel.noise_K
    jump_K = abs(value_K - channel.accepted)
    if channel.doubts:
        returned = jump_K < min(
            abs(value_K - channel.doubted_K), 0.5 * abs(channel.doubted_K - channel.accepted)
        )
        # Between rows this far apart, running water may have been anywhere.
        unseen = channel.role == OUTLET and channel.doubts == 1 and elapsed_s > 2 * UNSEEN_WATER_S
        if returned or unseen or _is_among_peers(s, k, values, margin_K):
            certain = returned or channel.doubts > 1
            channel.doubts = 0
            return False, certain
        channel.doubts += 1
        channel.doubted_K = value_K
        return True, True
    explained_K = 2 * channel.accepted_rise_K
    if _is_bounded(s, k, values):
        module = s.modules[channel.module]
        rate_per_s = PLATE_RATE_PER_S if channel.role == PLATE else WATER_RATE_PER_S
        possible_K = module.span_K * min(rate_per_s * elapsed_s, 1.0)
        explained_K = min(2 * max(module.jump_K, module.recent_K), possible_K)
    if jump_K <= margin_K + SPIKE_K_S * elapsed_s + explained_K:
        return False, False
    channel.doubts, channel.doubted_K = 1, value_K
    return True, channel.role == PLATE and not _is_among_peers(s, k, values, margin_K)


@part
def _is_bounded(s: Sensors, k: int, values: Floats) -> bool:
    """Whether other sensors limit what this one can do. None limits an inlet, or an outlet without one."""
    channel = s.channels[k]
    return channel.role == PLATE or (
        channel.role == OUTLET and math.isfinite(values[s.members[channel.module, 0]])
    )


@part
def _is_among_peers(s: Sensors, k: int, values: Floats, margin_K: float) -> bool:
    """A plate sensor belongs among the plate's others, and running water between the inlet and the plate."""
    channel = s.channels[k]
    if not _is_bounded(s, k, values) or (channel.role == OUTLET and not values[0] > s.rest_flow_kg_s):
        return True
    low_K, high_K = math.inf, -math.inf
    for c in s.members[channel.module]:
        if (
            c >= 0
            and c != k
            and math.isfinite(values[c])
            and (channel.role == OUTLET or s.channels[c].role == PLATE)
        ):
            low_K, high_K = min(low_K, values[c]), max(high_K, values[c])
    return bool(low_K > high_K or low_K - margin_K <= values[k] <= high_K + margin_K)


@part
def note_accepted(channel: Record, tick: int, value: float) -> None:
    if math.isfinite(value):
        channel.accepted_rise_K = abs(value - channel.accepted) if channel.accepted else 0.0
        channel.accepted, channel.accepted_tick = value, tick


@part
def is_flow_dead(s: Sensors, tick: int, values: Floats) -> bool:
    """True while the meter reads nothing but a plate follows its inlet, as only running water can make it."""
    if not math.isfinite(values[0]):
        return False
    dead = False
    for k in range(len(s.modules)):
        module, inlet_K = s.modules[k], values[s.members[k, 0]]
        elapsed_s, module.tick = (tick - module.tick) * TICK_S, tick
        if values[0] > s.rest_flow_kg_s or elapsed_s > ANCHOR_S:
            module.resting, module.dead_until = 0, 0
            continue
        plate_K = _steady_plate_K(s, k, values)
        if math.isnan(plate_K):
            module.resting = 0
        elif math.isfinite(inlet_K):
            ahead_K = inlet_K - plate_K
            if not module.resting:
                # The water left standing in the channel still has some heat to give.
                module.resting, module.rest_tick, module.anchor_K = 1, tick, plate_K
                module.toward, module.allowed_K = (
                    math.copysign(1.0, ahead_K),
                    DEAD_FLOW_K + 0.4 * abs(ahead_K),
                )
            if tick - module.rest_tick < SETTLE_TICKS:
                moved = (plate_K - module.anchor_K) * module.toward > module.allowed_K
                module.smooth_K = plate_K
            else:
                module.smooth_K += min(elapsed_s / ANCHOR_S, 1.0) * (plate_K - module.smooth_K)
                moved = (plate_K - module.smooth_K) * math.copysign(1.0, ahead_K) > DEAD_FLOW_K
            if moved:
                module.dead_until = tick + DEAD_HOLD_TICKS
        dead = dead or tick < module.dead_until
    return dead


@part
def _steady_plate_K(s: Sensors, k: int, values: Floats) -> float:
    """The plate's mean without its two extremes, so that one drifting sensor cannot accuse the meter."""
    total_K, low_K, high_K, count = 0.0, math.inf, -math.inf, 0
    for c in s.members[k]:
        if c >= 0 and s.channels[c].role == PLATE and not s.channels[c].withheld:
            total_K, count = total_K + values[c], count + 1
            low_K, high_K = min(low_K, values[c]), max(high_K, values[c])
    return (total_K - low_K - high_K) / (count - 2) if count > 2 else total_K / count
