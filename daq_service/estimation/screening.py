"""Keeping bad readings from the filters, by what the readings alone can show.

Nothing here asks a model, so it guards every preset alike, and a wrong model cannot blame a good sensor.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.estimation.faults.dead_flow import is_flow_dead
from daq_service.estimation.faults.dropout import has_dropped, is_dropout
from daq_service.estimation.faults.movement import note_movement
from daq_service.estimation.faults.sensors import INLET, METER, ROOM, Sensors, since_s
from daq_service.estimation.faults.silence import SPOKE, is_unread, listen
from daq_service.estimation.faults.spikes import SPIKE_K, is_spike, note_jumps
from daq_service.estimation.faults.stuck import is_stuck
from daq_service.estimation.faults.wiring import sensors_of
from daq_service.samples import Samples
from daq_service.status import Health
from estimator_core.compiling import Floats, Ints, Record, Records, kernel, part

# A fault stays on show for a response time after the last bad reading, so that a flickering one is one event.
LONGEST_HOLD_S = 60.0
# No thermocouple reads outside this; an open one reads far outside it.
OPEN_BELOW_K, OPEN_ABOVE_K = 0.0, 2500.0
_OK, _WITHHELD, _MISSING, _OPEN, _OUT_OF_RANGE, _STUCK, _SPIKING, _DEAD = map(int, list(Health)[:8])
_REVERSED = int(Health.REVERSED)


class Screened(NamedTuple):
    """`readings` has offsets removed, and NaN for anything bad or not due. `doubted` has possible spikes.

    `awaited` marks the inputs that have never been read, and are not yet missing.
    """

    readings: Floats
    doubted: Floats
    health: NDArray[np.int8]
    awaited: NDArray[np.bool_]


class Screen:
    def __init__(self, config: Config, withhold: Collection[str] = ()) -> None:
        self._sensors = sensors_of(config, withhold)

    @property
    def state(self) -> dict[str, np.ndarray]:
        s = self._sensors
        return {"channels": s.channels, "circuits": s.circuits, "plates": s.modules}

    @property
    def members(self) -> Ints:
        """For each module, the columns of every channel that it depends on, padded with -1."""
        return self._sensors.members

    def __call__(self, samples: Samples) -> Screened:
        screened = self.unscreened(samples.values)
        self.run(np.array(samples.tick, np.int64), screened)
        return screened

    def unscreened(self, values: Floats) -> Screened:
        """For `run` to work on, with a copy of the values as its `readings`."""
        values = np.array(values, np.float64, order="C")
        if values.shape[1:] != (len(self._sensors.channels),):
            raise ValueError(f"expected {len(self._sensors.channels)} channels a row, not {values.shape}")
        health, awaited = np.empty(values.shape, np.int8), np.empty(values.shape, np.bool_)
        return Screened(values, np.empty_like(values), health, awaited)

    def run(self, ticks: Ints, screened: Screened) -> None:
        if len(ticks) != len(screened.readings):
            raise ValueError(f"expected {len(ticks)} rows of readings, not {len(screened.readings)}")
        _screen(*self._sensors, ticks, *screened)


@kernel
def _screen(
    channels: Records,
    circuits: Records,
    modules: Records,
    members: Ints,
    ticks: Ints,
    readings: Floats,
    doubted: Floats,
    health: NDArray[np.int8],
    awaited: NDArray[np.bool_],
) -> None:
    # Python hands over four arrays faster than one tuple of them.
    s, count = Sensors(channels, circuits, modules, members), len(channels)
    for row in range(len(ticks)):
        tick = ticks[row]
        listen(s, tick, readings[row])
        dropout, jumped = is_dropout(s), False
        for k in range(count):
            _check_alone(s.channels[k], dropout)
            jumped |= abs(s.channels[k].value - s.channels[k].accepted) > SPIKE_K
        if jumped:
            note_jumps(s)
        note_movement(s, tick)
        for k in range(count):
            doubted[row, k] = _check_among_peers(s, k, tick)
        for j in range(len(s.circuits)):
            meter = s.channels[s.circuits[j].meter]
            if meter.fresh and meter.usable and is_flow_dead(s, s.circuits[j], tick):
                meter.verdict = _DEAD
        for k in range(count):
            readings[row, k] = _accept(s.channels[k], tick)
            health[row, k] = _shown(s.channels[k], tick)
            awaited[row, k] = is_unread(s.channels[k]) and not s.channels[k].lost


@part
def _check_alone(channel: Record, dropout: bool) -> None:
    """A verdict stands until the channel's next reading."""
    if channel.withheld:
        channel.verdict = _WITHHELD
    elif channel.lost or (dropout and channel.fresh and has_dropped(channel)):
        channel.verdict, channel.doubts = _MISSING, channel.doubts if channel.lost else 0
    elif not channel.fresh:
        return
    elif not channel.low <= channel.raw <= channel.high:
        is_open = channel.role >= ROOM and not OPEN_BELOW_K < channel.raw < OPEN_ABOVE_K
        channel.verdict = _OPEN if is_open else _OUT_OF_RANGE
    elif channel.role == METER and channel.raw < -channel.rest and not channel.reversible:
        channel.verdict = _REVERSED
    else:
        channel.verdict, channel.value = _OK, channel.raw - channel.offset
    channel.known = channel.usable = channel.verdict == _OK


@part
def _check_among_peers(s: Sensors, k: int, tick: int) -> float:
    """The reading if it may be a spike, or else NaN."""
    channel = s.channels[k]
    if not (channel.fresh and channel.known):
        return math.nan
    if channel.fresh == SPOKE and is_stuck(s, channel, tick):
        channel.verdict, channel.usable = _STUCK, 0
    elif channel.role >= INLET:
        doubtful, certain = is_spike(s, k, tick)
        channel.verdict, channel.usable = _SPIKING if certain else _OK, not doubtful
        return channel.value if doubtful else math.nan
    return math.nan


@part
def _accept(channel: Record, tick: int) -> float:
    """The reading for the filters."""
    if channel.fresh and channel.usable:
        channel.accepted_rise = abs(channel.value - channel.accepted) if channel.accepted else 0.0
        channel.accepted, channel.accepted_tick = channel.value, tick
    unchanged = channel.on_change and channel.known and channel.verdict != _STUCK
    given = channel.usable if channel.fresh else unchanged
    return channel.accepted if given and channel.verdict != _DEAD else math.nan


@part
def _shown(channel: Record, tick: int) -> int:
    if channel.verdict == _OK:
        held = channel.fault and since_s(tick, channel.fault_tick) < min(channel.response_s, LONGEST_HOLD_S)
        return channel.fault if held else _OK
    if channel.fresh or channel.lost:
        channel.fault, channel.fault_tick = channel.verdict, tick
    return int(channel.verdict)
