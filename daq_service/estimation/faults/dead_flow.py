"""A meter that reads nothing while the fluid runs."""

import math

from daq_service.estimation.faults.sensors import (
    NEVER,
    OFFSET_K,
    PLATE,
    WALL,
    Sensors,
    is_resting,
    is_running,
    since_s,
)
from estimator_core.compiling import Record, called, part

DEAD_FLOW_K = 1.5
SETTLE_RESPONSES, ANCHOR_RESPONSES, DEAD_HOLD_RESPONSES = 15.0, 20.0, 60.0
# Within this time a standing pipe moves by more than half an offset, if it is so far from the room.
STANDING_S, FROM_ROOM_K = 1800.0, 5.0


@part
def is_flow_dead(s: Sensors, circuit: Record, tick: int) -> bool:
    """True while the meter reads nothing but the temperatures move as only running fluid can make them.

    Ask when the meter has a usable reading: between two, the pump may have started unseen.
    """
    module = s.modules[circuit.module]
    elapsed = 0.0 if circuit.tick == NEVER else since_s(tick, circuit.tick) / module.response_s
    circuit.tick = tick
    others_rested_tick = _others_rested_tick(s, circuit, tick)
    if others_rested_tick == NEVER:
        circuit.explained_tick = tick
    explained = since_s(tick, circuit.explained_tick) < SETTLE_RESPONSES * module.response_s
    if explained or not is_resting(s.channels[circuit.meter]) or elapsed > ANCHOR_RESPONSES:
        circuit.ran = (circuit.ran + elapsed) * is_running(s.channels[circuit.meter])
        if circuit.ran > 1 and circuit.exit >= 0:
            circuit.anchor_K = s.channels[circuit.exit].value
        circuit.resting, circuit.moved_tick = 0, NEVER
        return False
    accused = since_s(tick, circuit.moved_tick) < DEAD_HOLD_RESPONSES * module.response_s
    walled = _is_walled(s, circuit.module)
    if _wall_follows(s, circuit, tick, elapsed) if walled else _pipes_run(s, circuit, tick, elapsed):
        circuit.accused_tick = circuit.accused_tick if accused else tick
        circuit.moved_tick, accused = tick, True
    return bool(accused and others_rested_tick >= circuit.accused_tick)


@part
def _others_rested_tick(s: Sensors, circuit: Record, tick: int) -> int:
    """Up to when the module's heater and other circuits are known to have been off. NEVER if one is not."""
    module = s.modules[circuit.module]
    if module.heater >= 0:
        tick = NEVER if module.heating else s.channels[module.heater].fresh_tick
    for j in range(module.first, module.stop):
        if s.circuits[j].meter != circuit.meter:
            other = s.channels[s.circuits[j].meter]
            tick = min(tick, other.fresh_tick) if is_resting(other) else NEVER
    return tick


@part
def _is_walled(s: Sensors, k: int) -> bool:
    walled = False
    for c in s.members[k]:
        walled |= c >= 0 and s.channels[c].role in (PLATE, WALL) and not s.channels[c].withheld
    return walled


@called
def _pipes_run(s: Sensors, circuit: Record, tick: int, elapsed: float) -> bool:
    """Standing fluid drifts toward the room, or settles to the store soon after the stop."""
    module, entry, exit_ = s.modules[circuit.module], s.channels[circuit.entry], s.channels[circuit.exit]
    if circuit.exit < 0 or not (entry.known and exit_.known):
        circuit.resting = 0
    if circuit.exit < 0 or not (entry.usable and exit_.usable):
        return False
    if not circuit.resting:
        # A meter's noise is no flow that could have gone on.
        circuit.strayed_K = 0.0 if circuit.ran > 1 else OFFSET_K
        circuit.resting, circuit.rest_tick, circuit.ran = 1, tick, 0.0
        circuit.entry_K, circuit.exit_K = entry.value, exit_.value
    melt_K, rested_s = (module.melts_from_K + module.melts_to_K) / 2, since_s(tick, circuit.rest_tick)
    # A flow that starts pulls the end that it leaves by back toward the melt.
    was_K, now_K = circuit.exit_K - melt_K, exit_.value - melt_K
    drifted = abs(was_K) > abs(circuit.anchor_K - melt_K) + DEAD_FLOW_K
    if s.channels[circuit.meter].reversible and abs(entry.value - melt_K) < abs(now_K):
        was_K, now_K = circuit.entry_K - melt_K, entry.value - melt_K
    pulled = (was_K - now_K) * math.copysign(1.0, was_K) > 2 * DEAD_FLOW_K
    circuit.entry_K += min(elapsed, 1.0) * (entry.value - circuit.entry_K)
    circuit.exit_K += min(elapsed, 1.0) * (exit_.value - circuit.exit_K)
    if pulled and (drifted or rested_s > SETTLE_RESPONSES * module.response_s):
        return True
    # A flow that never stopped leaves the outlet where it was, between the melt and the inlet.
    circuit.strayed_K = max(circuit.strayed_K, abs(exit_.value - circuit.anchor_K))
    room_K = (
        s.channels[module.room].value if module.room >= 0 and s.channels[module.room].known else module.room_K
    )
    drop_K = (entry.value - exit_.value) * math.copysign(1.0, exit_.value - melt_K)
    clear = abs(exit_.value - melt_K) > OFFSET_K and abs(exit_.value - room_K) > FROM_ROOM_K
    held = circuit.strayed_K < OFFSET_K / 2 and rested_s > max(STANDING_S, module.response_s)
    return bool(held and clear and drop_K > DEAD_FLOW_K)


@called
def _wall_follows(s: Sensors, circuit: Record, tick: int, elapsed: float) -> bool:
    wall_K, entry = _steady_wall_K(s, circuit.module, tick), s.channels[circuit.entry]
    if math.isnan(wall_K):
        circuit.resting = 0
    if math.isnan(wall_K) or not entry.usable:
        return False
    ahead_K = entry.value - wall_K
    if not circuit.resting:
        # The fluid left standing in the channel still has some heat to give.
        circuit.resting, circuit.rest_tick, circuit.anchor_K = 1, tick, wall_K
        circuit.toward, circuit.allowed_K = math.copysign(1.0, ahead_K), DEAD_FLOW_K + 0.4 * abs(ahead_K)
    if since_s(tick, circuit.rest_tick) < SETTLE_RESPONSES * s.modules[circuit.module].response_s:
        circuit.smooth_K = wall_K
        passed = ahead_K * circuit.toward < -OFFSET_K
        return bool((wall_K - circuit.anchor_K) * circuit.toward > circuit.allowed_K and not passed)
    # After a rest, a reversible flow may enter by either end.
    other = s.channels[circuit.exit]
    if s.channels[circuit.meter].reversible and other.usable and abs(other.value - wall_K) > abs(ahead_K):
        ahead_K = other.value - wall_K
    circuit.smooth_K += min(elapsed / ANCHOR_RESPONSES, 1.0) * (wall_K - circuit.smooth_K)
    return bool((wall_K - circuit.smooth_K) * math.copysign(1.0, ahead_K) > DEAD_FLOW_K)


@part
def _steady_wall_K(s: Sensors, k: int, tick: int) -> float:
    """The wall's mean without its two extremes, so that one drifting sensor cannot accuse the meter."""
    total_K, low_K, high_K, count = 0.0, math.inf, -math.inf, 0
    for c in s.members[k]:
        wall = s.channels[c]
        if c >= 0 and wall.role in (PLATE, WALL) and not wall.withheld:
            if not wall.usable or since_s(tick, wall.fresh_tick) > ANCHOR_RESPONSES * wall.response_s:
                return math.nan
            total_K, count = total_K + wall.value, count + 1
            low_K, high_K = min(low_K, wall.value), max(high_K, wall.value)
    return (total_K - low_K - high_K) / (count - 2) if count > 2 else total_K / count
