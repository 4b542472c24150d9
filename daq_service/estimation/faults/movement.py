"""What has been going on in each module: which way its fluids run, their heat, and its temperatures."""

import math

from daq_service.estimation.faults.sensors import (
    INLET,
    LONE_OUTLET,
    NEVER,
    OFFSET_K,
    OUTLET,
    PLATE,
    ROOM,
    WALL,
    Sensors,
    is_resting,
    is_running,
    latest,
    since_s,
)
from estimator_core.compiling import Record, called, part

GAP_RESPONSES = 5.0


@part
def note_movement(s: Sensors, tick: int) -> None:
    turned = s.modules[0].tick == NEVER
    for j in range(len(s.circuits)):
        circuit = s.circuits[j]
        meter = s.channels[circuit.meter]
        if is_resting(meter):
            meter.rested_tick = meter.fresh_tick
        elif meter.known:
            meter.ran_tick = meter.fresh_tick
            if (meter.value < 0) != circuit.backward:
                circuit.entry, circuit.exit, circuit.backward = circuit.exit, circuit.entry, meter.value < 0
                meter.rested_tick, turned = tick, True
                # The new outlet was free to hold still while it was the inlet.
                end = s.channels[circuit.exit]
                end.frozen_heat_J, end.frozen_peers_K = circuit.heat_J, s.modules[circuit.module].plate_K
    if turned:
        _cast_ends(s)
    for k in range(len(s.modules)):
        _note_temperatures(s, k)
        _note_heat(s, s.modules[k], tick)


@called
def _cast_ends(s: Sensors) -> None:
    """Give the thermometers in the pipes their roles, for the way that the fluid now runs."""
    for j in range(len(s.circuits)):
        for c in (s.circuits[j].entry, s.circuits[j].exit):
            if c >= 0:
                s.channels[c].role = INLET
    for j in range(len(s.circuits)):
        circuit = s.circuits[j]
        if circuit.exit >= 0:
            end = s.channels[circuit.exit]
            # Where reversed branches join, no one wall bounds the mixture.
            end.role = OUTLET if s.modules[circuit.module].even_wall and end.role == INLET else LONE_OUTLET
            end.module, end.circuit = circuit.module, j


@part
def _note_temperatures(s: Sensors, k: int) -> None:
    """The wall's mean is 0 until each of its sensors has been heard, or given up."""
    module = s.modules[k]
    total_K, count, awaited = 0.0, 0, False
    for c in s.members[k]:
        channel = s.channels[c]
        if c >= 0 and channel.role in (PLATE, WALL):
            total_K, count = total_K + channel.known * channel.value, count + channel.known
            awaited |= not (channel.spoken or channel.verdict)
        if c >= 0 and (channel.role == ROOM or (module.heating and channel.role >= INLET)):
            _note_met(module, channel.accepted)
    module.plate_K = total_K / count if count and not awaited else module.plate_K


@part
def _note_met(module: Record, value_K: float) -> None:
    if value_K:
        module.coldest_K, module.hottest_K = min(module.coldest_K, value_K), max(module.hottest_K, value_K)


@part
def _note_heat(s: Sensors, module: Record, tick: int) -> None:
    heat_W = 0.0
    if module.heater >= 0:
        heat_W, module.heating = latest(s.channels[module.heater]), not is_resting(s.channels[module.heater])
    for j in range(module.first, module.stop):
        circuit = s.circuits[j]
        meter, entry = s.channels[circuit.meter], s.channels[circuit.entry]
        _note_met(module, entry.accepted)
        drop_K = latest(entry) - latest(s.channels[circuit.exit]) if circuit.exit >= 0 else math.nan
        if not (is_resting(meter) or abs(drop_K) <= OFFSET_K):
            heat_W += circuit.share * abs(latest(meter)) * circuit.fluid_J_kgK * drop_K
    elapsed_s, module.tick = since_s(tick, module.tick), tick
    # Nothing says what passed in a gap, or while any one source went unmeasured.
    if math.isfinite(heat_W) and elapsed_s < GAP_RESPONSES * module.response_s:
        module.heat_J += heat_W * elapsed_s
        for j in range(module.first, module.stop):
            if is_running(s.channels[s.circuits[j].meter]):
                s.circuits[j].heat_J += heat_W * elapsed_s
