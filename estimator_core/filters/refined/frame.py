"""A frame is the time between two updates: half a response time or so. This sums one up."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Ints, Records, kernel, record_type
from estimator_core.filters.refined.layout import RISE_K, TEMPERATURE_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import IDLE
from estimator_core.parameters import TICK_S

Flags = NDArray[np.bool_]

# A front passes a point at once, and a node slowly. So a sensor that is deep in the material may be off by
# this share of its difference from the fluid, and by what it moves in so many response times.
DEEP_DRIVE, DEEP_RATE = 0.2, 2.0


class Frame(NamedTuple):
    tick: int  # at its end
    ticks: int
    step_s: float
    span: float  # its length, in response times
    stands_for: float  # the same, with those before it that had no rows and were no gap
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
    stagnation: Floats  # the most of each stream's pipes
    drop_K: Floats  # along that stream
    film_K: Floats  # across its film, RMS
    slack_K: Floats  # by how much each sensor may differ from a sound model, if it is deep in the material
    readings: Ints  # how many each sensor gave
    innovation_K: Floats  # their mean, less the model's


# What is found of each meter, inlet and module, on the way to a `Frame`.
_METER = record_type("driving direction", "rests")
_INLET = record_type("stagnation", "needed stands")
_MODULE = record_type("strength stream_W_K drop_K film_K exit_K")


def close(rig: Rig) -> Frame:
    """Also clears the sums for the next frame."""
    model, state, phase = rig.model, rig.state, rig.phase[0]
    (ticks, rows, silent_ticks), tick = state.frame.item(0), int(state.progress["tick"][0])
    feeds, drives, readings = state.feeds.copy(), state.drives.copy(), state.tallies["readings"].copy()
    meters, inlets, modules = (
        np.empty(len(drives), _METER),
        np.empty(len(feeds), _INLET),
        np.empty(len(rig.fits), _MODULE),
    )
    means = state.sums / ticks
    T, rate_K_s = means[TEMPERATURE_K], means[RISE_K] / TICK_S
    resting, lost = _sum_up(model.meters, drives, ticks, meters)
    _follow(model.streams, model.cells, model.inlets, state.pipes, T, meters, inlets, modules)
    if not lost:
        phase["heard_tick"] = tick
    elif readings.any():
        # A gap may have begun within this frame.
        phase["heard_tick"] = tick - silent_ticks
    if not resting:
        phase["flowed_tick"] = tick
    if not phase["unseen"]:
        phase["rested"] = not drives["metered"].any()
    phase["unseen"] = (tick - phase["heard_tick"]) / rig.response_ticks
    behind_K = modules["exit_K"][rig.sensor_module] - T[rig.sensors]
    frame = Frame(
        tick=tick,
        ticks=ticks,
        step_s=ticks * TICK_S,
        span=ticks / rig.response_ticks,
        stands_for=max(ticks, tick - int(phase["row_tick"])) / rig.response_ticks,
        rows=rows,
        feeds=feeds,
        drives=drives,
        gauges=state.gauges.copy(),
        means=means,
        rate_K_s=rate_K_s,
        driving=meters["driving"],
        directions=meters["direction"],
        stream_W_K=modules["stream_W_K"],
        resting=resting,
        idle=tick - int(phase["flowed_tick"]) > IDLE * rig.response_ticks,
        meter_lost=lost,
        unseen=float(phase["unseen"]),
        inlet_lost=feeds["frame_lost_ticks"] * inlets["needed"] > 0,
        inlet_stands=inlets["stands"] > 0,
        inlet_stagnation=inlets["stagnation"],
        stagnation=state.pipes["frame_stagnation"].copy(),
        drop_K=modules["drop_K"],
        film_K=modules["film_K"],
        slack_K=rig.deep
        * np.hypot(DEEP_DRIVE * behind_K, DEEP_RATE * rig.response_s * rate_K_s[rig.sensors]),
        readings=readings,
        innovation_K=state.tallies["innovation_K"] / np.maximum(readings, 1),
    )
    if rows or frame.unseen:
        phase["row_tick"] = tick
    rig.hear(readings > 0)
    clear(rig)
    return frame


@kernel
def _sum_up(meters: Records, drives: Records, ticks: int, found: Records) -> tuple[bool, bool]:
    """Returns whether all rest, and whether any is lost."""
    resting, lost = True, False
    for m in range(len(meters)):
        drive, out = drives[m], found[m]
        out.rests, out.direction = drive.frame_resting_ticks == ticks, drive.direction
        if meters[m].reversible and not out.rests:
            out.direction = math.copysign(1.0, drive.frame_sum)
        out.driving = drive.frame_sum / ticks * out.direction
        resting, lost = resting and out.rests == 1, lost or drive.frame_lost_ticks > 0
    return resting, lost


@kernel
def _follow(
    streams: Records,
    cells: Records,
    entries: Records,
    pipes: Records,
    T: Floats,
    meters: Records,
    inlets: Records,
    modules: Records,
) -> None:
    """At rest, a module's strongest stream is its own circuit, in the way that it last ran."""
    for inlet in inlets:
        inlet.stagnation, inlet.needed, inlet.stands = 1.0, 0, 1
    for module in modules:
        module.strength = -math.inf
    for s in range(len(streams)):
        stream, meter, module = streams[s], meters[streams[s].meter], modules[streams[s].module]
        its_way, flow_kg_s = stream.share * meter.direction > 0, abs(stream.share) * meter.driving
        runs = its_way and not meter.rests
        for k in range(len(inlets)):
            if entries[k].node == stream.entry:
                inlets[k].stagnation = min(inlets[k].stagnation, pipes[s].frame_stagnation)
                inlets[k].needed, inlets[k].stands = inlets[k].needed | its_way, inlets[k].stands * (not runs)
        if its_way and runs * flow_kg_s / stream.reference_flow_kg_s > module.strength:
            module.strength, film_K2 = runs * flow_kg_s / stream.reference_flow_kg_s, 0.0
            for cell in cells[stream.cells_from : stream.cells_to]:
                share = (cell.ends - cell.begins) * cell.flow_share * (cell.film_W_K > 1e-6)
                film_K2 += share * (T[cell.fluid] - T[cell.wall]) ** 2
            module.stream_W_K, module.exit_K = flow_kg_s * stream.specific_heat_J_kgK, T[stream.exit]
            module.drop_K, module.film_K = runs * abs(T[stream.entry] - module.exit_K), math.sqrt(film_K2)


def clear(rig: Rig) -> None:
    state = rig.state
    state.sums[:] = state.frame[:] = state.gauges[:] = 0
    _clear(state.feeds, state.drives, state.pipes, state.tallies)


@kernel
def _clear(feeds: Records, drives: Records, pipes: Records, tallies: Records) -> None:
    for feed in feeds:
        feed.frame_rise_K = feed.frame_jump_K = feed.frame_readings = feed.frame_lost_ticks = 0
    for drive in drives:
        drive.frame_sum = drive.frame_jump = 0
        drive.frame_readings = drive.frame_resting_ticks = drive.frame_lost_ticks = 0
    for pipe in pipes:
        pipe.frame_stagnation = 0
    for tally in tallies:
        tally.innovation_K = tally.readings = 0
