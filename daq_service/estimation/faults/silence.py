"""Whether a channel with no reading in a row is not due, unchanged, or lost."""

import math

from daq_service.estimation.faults.sensors import INLET, METER, NEVER, POWER, Sensors, since_s
from daq_service.status import Health
from estimator_core.compiling import Floats, Record, called, clip, part

# Silence is a fault once it outlasts so many periods, and response times.
AGE_PERIODS, LEAST_AGE_RESPONSES = 4, 0.25
# Until a channel's period is known.
FIRST_WAIT_RESPONSES, ROOM_WAIT_S = 10, 3600.0
# A channel is steady once it has been in so many rows on end: from its first, and since it skipped one.
FIRST_STEADY_ROWS, STEADY_ROWS = 2, 10
# What is remembered stays finite.
LARGEST = 1e30
# A channel's `fresh`.
SILENT, SPOKE, UNCHANGED = range(3)
_STUCK = int(Health.STUCK)


@part
def listen(s: Sensors, tick: int, values: Floats) -> None:
    """Take in a raw row: set each channel's `raw`, `fresh` and `lost`."""
    silent = 0
    for k in range(len(values)):
        silent += math.isnan(values[k])
    if silent:
        _judge_silences(s, tick, values, silent == len(values))
    for k in range(len(values)):
        if not math.isnan(values[k]):
            _note_reading(s.channels[k], tick, values[k])


@part
def _note_reading(channel: Record, tick: int, value: float) -> None:
    spacing_s = since_s(tick, channel.spoken_tick)
    if spacing_s != channel.period_s and channel.spoken and spacing_s > 0:
        # One gap or one early reading must not pass for a new rate.
        usual_s = channel.period_s or spacing_s
        channel.period_s = clip(spacing_s, 0.9 * usual_s, 2 * usual_s)
        channel.poll_s = min(channel.poll_s, spacing_s)
    if channel.fresh != SPOKE and channel.spoken:
        channel.unsteady = STEADY_ROWS
    elif channel.unsteady:
        channel.unsteady -= 1
    channel.raw, channel.spoken, channel.lost = clip(value, -LARGEST, LARGEST), 1, 0
    channel.fresh, channel.fresh_tick, channel.spoken_tick = SPOKE, tick, tick


@called
def _judge_silences(s: Sensors, tick: int, values: Floats, blank: bool) -> None:
    """A hole in a whole row is a loss at once, unless the configuration says how long to wait."""
    steady_lead = companions_lead = 0
    for k in range(len(values)):
        vote = -1 if math.isnan(values[k]) else 1
        steady_lead += vote * _is_steady(s.channels[k])
        companions_lead += vote * _is_companion(s.channels[k])
    for k in range(len(values)):
        channel = s.channels[k]
        if not math.isnan(values[k]):
            continue
        if channel.spoken_tick == NEVER:
            channel.spoken_tick = tick
        # Each count has this channel among the silent, so a draw means that most of the others spoke.
        if channel.spoken:
            hole = _is_steady(channel) and (blank or steady_lead >= 0)
        else:
            hole = _is_companion(channel) and companions_lead >= 0
        if since_s(tick, channel.spoken_tick) > _greatest_age_s(channel) or (hole and not channel.max_age_s):
            channel.lost = 1
        channel.fresh = SILENT
        # An unchanged reading is judged again as often as it seems to be polled, which settles a doubt.
        due = channel.on_change and since_s(tick, channel.fresh_tick) >= channel.poll_s
        if due and channel.spoken and not channel.lost and channel.verdict != _STUCK:
            channel.fresh, channel.fresh_tick = UNCHANGED, tick


@part
def _is_steady(channel: Record) -> bool:
    return not (channel.unsteady or channel.lost or channel.on_change or channel.withheld)


@part
def _is_companion(channel: Record) -> bool:
    """A store's meters and thermometers usually start together. The rest often have another logger."""
    return (channel.role == METER or channel.role >= INLET) and not (channel.on_change or channel.withheld)


@part
def is_unread(channel: Record) -> bool:
    """Of an input, which the filters have to guess until it speaks. The room has a configured value."""
    return channel.role in (METER, POWER, INLET) and not (channel.spoken or channel.withheld)


@part
def _greatest_age_s(channel: Record) -> float:
    if is_unread(channel):
        # No reading stands, so a long age would only put off naming what the estimate waits for.
        return float(min(channel.max_age_s or math.inf, channel.first_wait_s))
    if channel.max_age_s:
        return float(channel.max_age_s)
    if channel.on_change and channel.spoken:
        return math.inf
    if channel.period_s:
        return float(max(AGE_PERIODS * channel.period_s, LEAST_AGE_RESPONSES * channel.response_s))
    return float(channel.first_wait_s)
