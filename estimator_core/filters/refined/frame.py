"""A frame is the time between two updates: half a response time or so. This sums one up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Ints, Records
from estimator_core.filters.refined.layout import RISE_K, TEMPERATURE_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.parameters import TICK_S

Flags = NDArray[np.bool_]

# After so many response times at rest, what the fluid left has evened out, and only the room moves the state.
IDLE = 150.0
# A front passes a point at once, and a node slowly. So a sensor that is deep in the material may be off by
# this share of its difference from the fluid, and by what it moves in so many response times.
DEEP_DRIVE, DEEP_RATE = 0.2, 2.0


class Frame(NamedTuple):
    tick: int  # at its end
    ticks: int
    step_s: float
    span: float  # its length, in response times
    rows: int
    feeds: Records  # a `layout.FEED` for each inlet
    drives: Records  # a `layout.DRIVE` for each meter
    gauges: Records  # a `layout.GAUGE` for each module
    means: Floats  # the summed rows of `State.nodes`
    rate_K_s: Floats  # of each node's state
    driving: Floats  # each meter's true mean, along its direction
    directions: Floats
    stream_W_K: Floats  # of each module's strongest stream
    resting: bool  # no meter has read anything throughout
    idle: bool  # nor has for `IDLE`
    meter_lost: bool
    unseen: float  # for how many response times neither the meters nor any sensor have been read
    inlet_lost: Flags
    inlet_stands: Flags  # no fluid has entered there
    inlet_stagnation: Floats
    drop_K: Floats  # along that stream
    film_K: Floats  # across its film, RMS
    slack_K: Floats  # by how much each sensor may differ from a sound model, if it is deep in the material
    readings: Ints  # how many each sensor gave
    innovation_K: Floats  # their mean, less the model's


def close(rig: Rig) -> Frame:
    """Also clears the sums for the next frame."""
    state, streams, cells, phase = rig.state, rig.model.streams, rig.model.cells, rig.phase[0]
    (ticks, rows, silent_ticks), tick = state.frame.item(0), int(state.progress["tick"][0])
    feeds, drives, readings = state.feeds.copy(), state.drives.copy(), state.tallies["readings"].copy()
    means, rests = state.sums / ticks, drives["frame_resting_ticks"] == ticks
    resting, lost, T = bool(rests.all()), bool(drives["frame_lost_ticks"].any()), means[TEMPERATURE_K]
    directions = np.where(rests, drives["direction"], np.copysign(1.0, drives["frame_sum"]) ** rig.reversible)
    driving = drives["frame_sum"] / ticks * directions
    its_way = streams["share"] * directions[streams["meter"]] > 0
    runs, flows_kg_s = (
        its_way & ~rests[streams["meter"]],
        np.abs(streams["share"]) * driving[streams["meter"]],
    )
    lead = rig.leading(its_way, flows_kg_s * runs)
    film_K2 = (T[cells["fluid"]] - T[cells["wall"]]) ** 2 * rig.cell_shares
    if not lost:
        phase["heard_tick"] = tick
    elif readings.any():
        # A gap may have begun within this frame.
        phase["heard_tick"] = tick - silent_ticks
    if not resting:
        phase["flowed_tick"] = tick
    exits_K, rate_K_s = T[streams["exit"][lead]], means[RISE_K] / TICK_S
    frame = Frame(
        tick=tick,
        ticks=ticks,
        step_s=ticks * TICK_S,
        span=ticks / rig.response_ticks,
        rows=rows,
        feeds=feeds,
        drives=drives,
        gauges=state.gauges.copy(),
        means=means,
        rate_K_s=rate_K_s,
        driving=driving,
        directions=directions,
        stream_W_K=(flows_kg_s * streams["specific_heat_J_kgK"])[lead],
        resting=resting,
        idle=tick - int(phase["flowed_tick"]) > IDLE * rig.response_ticks,
        meter_lost=lost,
        unseen=(tick - int(phase["heard_tick"])) / rig.response_ticks,
        inlet_lost=(feeds["frame_lost_ticks"] > 0) & (rig.feeding @ its_way),
        inlet_stands=~(rig.feeding @ runs),
        inlet_stagnation=np.where(rig.feeding, state.pipes["frame_stagnation"], 1.0).min(axis=1),
        drop_K=np.abs(T[streams["entry"][lead]] - exits_K) * runs[lead],
        film_K=np.sqrt(np.bincount(cells["stream"], film_K2)[lead]),
        slack_K=rig.deep
        * np.hypot(
            DEEP_DRIVE * (exits_K[rig.sensor_module] - T[rig.sensors]),
            DEEP_RATE * rig.response_s * rate_K_s[rig.sensors],
        ),
        readings=readings,
        innovation_K=state.tallies["innovation_K"] / np.maximum(readings, 1),
    )
    clear(rig)
    return frame


def clear(rig: Rig) -> None:
    state = rig.state
    state.sums[:] = state.frame[:] = state.gauges[:] = state.tallies["readings"] = state.tallies[
        "innovation_K"
    ] = 0
    for records in (state.feeds, state.drives, state.pipes):
        for name in records.dtype.names or ():
            if name.startswith("frame_"):
                records[name] = 0
