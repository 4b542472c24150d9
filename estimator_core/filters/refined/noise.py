"""What the model leaves out, as process noise and measurement noise.

Times and rates go by the store's response time, unless a name has the second in it.
"""

import math

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined import kalman
from estimator_core.filters.refined.capacity import WHOLE_MELT
from estimator_core.filters.refined.diagnosis import Diagnosis
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import (
    AMBIENT_W,
    LIQUID_FRACTION,
    SLOPE,
    TEMPERATURE_K,
)
from estimator_core.filters.refined.rig import UNLINKED, Rig
from estimator_core.filters.refined.scales import IDLE, LASTS, NOISES, RENEWED_MELT, UNREAD_K
from estimator_core.filters.refined.stepping import BACKFLOW
from estimator_core.materials import FREEZING

# The cold junction follows the room, as a damped swing of this size and period.
JUNCTION_K, JUNCTION_RAD_S = 0.25, 2 * math.pi / 1200
# A module departs from the shared curve by this much. That changes only as it melts: so at rest, more
# readings of one temperature say no more about the enthalpy.
DISCREPANCY_K = 0.1
# When molten material nucleates cannot be foretold. So each kelvin of enthalpy that it loses, below where
# it should freeze, adds this share of the undercooling's square to that departure.
NUCLEATION_PER_K = 0.05
# Where the wall and the outlet disagree, the heat between them is taken to go uncounted for this long.
IMBALANCE_LASTS = 10.0

# How far a pipe's standing water may be from the water that follows it.
STALE_PIPE_K = 3.0
# Flows and powers from here on are in parts of their meter's reference. A meter's noise is this.
METER_NOISE = 0.01
# Shut valves let this much through, and more is allowed for each kelvin by which the first sensors depart.
LEAK, LEAK_PER_K = 2e-4, 5e-3
# A lost flow is anywhere from none to its reference.
LOST_FLOW = 0.5
# With no rows at all, SOC may be moving this fast: as at that flow, with the inlet far from the melt.
UNSEEN_SOC = 0.025

# The heat from the room, which matters only in long rests, is new after this long, as day turns to night.
ROOM_S = 6 * 3600.0
# What is learnt ages over this much running time, as wax and sensors do.
AGEING_S = 90 * 86_400.0

# The model's error at a sensor, as white noise, since an error that lasts cannot be averaged away:
# so much per K² of the drop along the stream, and at a wall of that across the film. A real plate needs it.
DROP, FILM = 2e-4, 2e-3
# The error of a sensor that is deep in the material lasts this long. With less weight, the model strays until
# it is denied.
SLACK_LASTS = 20.0
# A sensor that disagrees loses weight at once, as if its error were new every so often. With less weight
# than this, a dead meter passes for a denial before it is found.
DISAGREEMENT_LASTS = 0.5
# So do all of a module's while the model does not fit it, or what is learnt would take up that error. The
# outlet loses less, because only it counts energy.
OUTLET_MISMATCH, WALL_MISMATCH = 2.0, 50.0


def start_passing_states(rig: Rig) -> None:
    at = rig.unknowns
    rig.state.x[at.learnt.stop :] = rig.P[at.learnt.stop :] = rig.P[:, at.learnt.stop :] = 0
    rig.phase["linked_tick"] = UNLINKED
    rig.P[at.junction, at.junction] = rig.P[at.junction + 1, at.junction + 1] = JUNCTION_K**2
    rig.P[at.discrepancy, at.discrepancy] = _discrepancy_K2(rig)
    rig.P[at.wander, at.wander] = rig.state.x[at.roughness] ** 2


def doubt_inputs(rig: Rig, frame: Frame, diagnosis: Diagnosis) -> None:
    """Before a frame is propagated: how wrong the inlets and the meters may have been during it.

    A jump may have come at any time between two rows, which gives a twelfth of its square.
    """
    P, span = rig.P, frame.span
    if frame.unseen:
        # What a gap may have hidden is added when it ends.
        return
    for k, (feed, node) in enumerate(zip(frame.feeds, rig.inlets, strict=True)):
        if diagnosis.unfed[k] or frame.inlet_stands[k]:
            wandered_K2 = (UNREAD_K if diagnosis.unfed[k] else STALE_PIPE_K) ** 2 * span / LASTS
            P[node, node] += min(wandered_K2, UNREAD_K**2) * (P[node, node] < UNREAD_K**2)
            continue
        # Undoing a lag amplifies noise and jumps alike.
        lag, noise_K2 = max(feed["lag_s"], 0.0) / frame.step_s, rig.noise_K2[k]
        P[node, node] += (
            noise_K2 / max(feed["frame_readings"], 1) * (1 + lag**2 / 4)
            + max(feed["frame_jump_K"] ** 2 - NOISES**2 * noise_K2, 0.0) / 12 * (1 + 1.5 * lag)
            + (STALE_PIPE_K * frame.inlet_stagnation[k]) ** 2
        )
    leak_K = diagnosis.leak_K
    for drive, usual, i in zip(
        frame.drives, rig.model.meters["reference"], rig.unknowns.unmetered, strict=True
    ):
        if drive["frame_lost_ticks"]:
            P[i, i] += max((LOST_FLOW * usual) ** 2 - P[i, i], 0) * min(span / LASTS, 1)
        elif drive["frame_resting_ticks"] == frame.ticks:
            leak = usual * math.hypot(LEAK, max(drive["trickle"] / usual - 2 * METER_NOISE, 0.0))
            P[i, i] += leak**2 * (span / IDLE if P[i, i] else 1.0) + (LEAK_PER_K * usual * leak_K) ** 2 * span
        else:
            white = (METER_NOISE * usual) ** 2 / max(drive["frame_readings"], 1)
            P[i, i] += white + drive["frame_jump"] ** 2 / 12
        # The sensors that show a leak are on the first meter's way.
        leak_K = 0.0


def renew_inputs(rig: Rig, frame: Frame, diagnosis: Diagnosis) -> None:
    """After its update: a measured input's error in the next frame owes nothing to its error in this one."""
    x, P, streams, renewed = rig.state.x, rig.P, rig.model.streams, []
    for drive, usual, i in zip(
        frame.drives, rig.model.meters["reference"], rig.unknowns.unmetered, strict=True
    ):
        x[i] = max(x[i], -abs(drive["metered"]) - BACKFLOW * usual)
        resting = drive["frame_resting_ticks"] == frame.ticks
        if not drive["frame_lost_ticks"]:
            renewed += [] if resting and not drive["metered"] else [i]
        elif resting and diagnosis.excess_K.any():
            # Fluid is plainly running. No update would get there from a trickle, which only one node feels.
            x[i], P[i], P[:, i] = usual / 2, 0.0, 0.0
            P[i, i] = (x[i] / 2) ** 2
    starts = rig.feeding @ (streams["share"] * frame.drives["metered"][streams["meter"]] > 0)
    renewed += rig.inlets[(starts | ~frame.inlet_stands) & ~diagnosis.unfed].tolist()
    x[renewed] = P[renewed] = P[:, renewed] = 0


def let_wander(rig: Rig, frame: Frame, melted: Floats) -> None:
    """The unknowns that change by themselves."""
    at, x, P, step_s = rig.unknowns, rig.state.x, rig.P, frame.step_s
    kept = np.exp(-melted / RENEWED_MELT)
    step = np.diag([0.0, 0.0, *kept])
    step[:2, :2] = swing = _swing(JUNCTION_RAD_S * step_s)
    own = slice(at.junction, at.junction + len(step))
    x[own], P[own] = step @ x[own], step @ P[own]
    P[:, own] = P[:, own] @ step.T
    P[own, own][:2, :2] += JUNCTION_K**2 * (np.eye(2) - swing @ swing.T)
    P[at.discrepancy, at.discrepancy] += _discrepancy_K2(rig) * (1 - kept**2) + _nucleation_K2(rig, frame)

    if frame.idle:
        room = at.values[:, AMBIENT_W]
        P[room, room] += np.maximum(at.covariance[room, room] - P[room, room], 0) * min(step_s / ROOM_S, 1)

    if not frame.resting and frame.tick % (LASTS * rig.response_ticks) < frame.ticks:
        kalman.fade(rig.learnt[1], at.covariance[at.learnt, at.learnt], LASTS * rig.response_s / AGEING_S)


def _discrepancy_K2(rig: Rig) -> Floats:
    """A pure substance melts where it does."""
    return np.asarray(np.minimum(DISCREPANCY_K, rig.width_K / 20) ** 2)


def _swing(radians: float) -> Floats:
    """Φ of an oscillator at half of critical damping, whose second state is its rate per radian."""
    turned = radians * math.sqrt(0.75)
    cosine, sine = math.cos(turned), math.sin(turned) / math.sqrt(0.75)
    return np.asarray(
        math.exp(-radians / 2) * np.array([[cosine + sine / 2, sine], [-sine, cosine - sine / 2]])
    )


def _nucleation_K2(rig: Rig, frame: Frame) -> Floats:
    at, x = rig.unknowns, rig.state.x
    freezes_K = x[at.knots[:, FREEZING, -3]][rig.node_module]
    undercooled = (frame.means[LIQUID_FRACTION] > WHOLE_MELT) & (frame.means[TEMPERATURE_K] < freezes_K)
    lost_K = rig.storing_means(undercooled * np.maximum(-frame.rate_K_s, 0)) * frame.step_s
    return np.asarray(
        NUCLEATION_PER_K * lost_K * (x[at.undercooling] ** 2 + rig.P[at.undercooling, at.undercooling])
    )


def disturb_nodes(rig: Rig, frame: Frame, diagnosis: Diagnosis, slope: Floats) -> None:
    """After a frame is propagated: heat that the model knows nothing of."""
    for k in np.flatnonzero(diagnosis.excess_K + diagnosis.imbalance_K).tolist():
        per_K = slope[rig.storing[rig.storing_module == k]].mean()
        passed_J = frame.stream_W_K[k] * rig.response_s * diagnosis.imbalance_K[k]
        passed_K = passed_J / rig.model.modules["storing_J_K"][k]
        # At least a tenth, or a sharp melt would take any enthalpy at all for a small error.
        lost_K = diagnosis.excess_K[k] / max(per_K, 0.1)
        _shift(rig, k, (lost_K**2 + IMBALANCE_LASTS * passed_K**2) * frame.span, per_K)


def doubt_socs(rig: Rig, std: float) -> None:
    for k, span_K in enumerate(rig.span_K):
        _shift(
            rig, k, (std * span_K) ** 2, rig.state.nodes[SLOPE, rig.storing[rig.storing_module == k]].mean()
        )


def _shift(rig: Rig, k: int, variance_K2: float, slope: float) -> None:
    """Doubt a module's enthalpy. Its other nodes warm as the storing ones do: in the melt, by less."""
    first, count = rig.model.modules[["first", "nodes"]][k].item()
    warming = np.full(count, slope)
    warming[rig.storing[rig.storing_module == k] - first] = 1.0
    own = slice(first, first + count)
    rig.P[own, own] += variance_K2 * (np.outer(warming, warming) + 0.1 * np.diag(warming))


def reading_variances_K2(rig: Rig, frame: Frame, diagnosis: Diagnosis) -> tuple[Floats, Floats]:
    """Of each sensor's mean over the frame: its own noise, and the model's error."""
    drop_K2, film_K2 = frame.drop_K[rig.sensor_module] ** 2, frame.film_K[rig.sensor_module] ** 2
    mismatch = np.where(rig.in_stream, OUTLET_MISMATCH, WALL_MISMATCH)
    lasting_K2 = (
        DROP * drop_K2
        + FILM * film_K2 * ~rig.in_stream
        + SLACK_LASTS * frame.slack_K**2
        + DISAGREEMENT_LASTS * diagnosis.disagreement_K2
        + mismatch * rig.fits["mismatch_K2"][rig.sensor_module]
    )
    white_K2 = rig.noise_K2[len(rig.inlets) :] / np.maximum(frame.readings, 1)
    return white_K2, lasting_K2 / frame.stands_for
