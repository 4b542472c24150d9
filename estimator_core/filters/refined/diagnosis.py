"""Judging the thermocouples and the model by the innovations.

A sensor is blamed only while the others agree with the model. When all disagree, the state gives way.
Times are in parts of the store's response time.
"""

from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Records
from estimator_core.filters.refined.frame import Flags, Frame
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import LASTS, NOISES, PERSIST
from estimator_core.filters.refined.stepping import FLUSHED

# A sensor's bias is its mean innovation over this time. A module's mismatch is its sensors' biases squared,
# over the time that a model's error lasts.
BIAS_TIME = 2.0
# A sensor is set aside when its bias persists beyond the gate, and taken back at half the gate. That is a
# thermocouple's tolerance, plus so many times the others' bias, plus a share of the differences that drive
# heat.
GATE_K, GATE_RATIO, GATE_DRIVE = 0.5, 5.0, 0.1
# Standing water hides more: a leak past the valves reaches the sensors up to this far along the stream.
LEAK_REACH, LEAK_K = 1 / 3, 3.0
# A wrong inlet shifts the outlet, and the wall by between these shares of that. A wrong outlet leaves the
# wall where it is, and a wrong wax shifts the wall most.
INLET_SHARES = (0.12, 1.1)
# A module whose sensors are all further off than this has a wrong state.
LOST_K = 0.75
# A module whose mismatch is above this does not fit, until it has halved.
MISFIT_K = 0.35


class Diagnosis(NamedTuple):
    unfed: Flags  # the inlets that are lost or set aside
    following: bool  # an input, or the state itself, has to be followed through the sensors
    trusted: Flags  # the sensors to update by
    disagreement_K2: Floats  # each sensor's bias squared, beyond its noise and its module's `excess_K`
    excess_K: Floats  # by how much each module's state is wrong, beyond `LOST_K`
    imbalance_K: Floats  # by how much each module's outlet is off, beyond its noise and its wall's bias
    leak_K: float  # by how much the sensors that a leak would reach first are off


class _Evidence(NamedTuple):
    """Of each sensor."""

    bias_K: Floats
    noise_K2: Floats  # the variance of a sound sensor's bias
    error_K: Floats  # the bias, as far as the present innovation bears it out
    gate_K: Floats  # before the others' bias is added
    members: Flags  # row k picks the trusted sensors of module k


def diagnose(rig: Rig, frame: Frame, sure: bool) -> Diagnosis:
    """Also brings `rig.health` and `rig.fits` up to date. No verdict changes while an input is lost."""
    inlets, module, in_stream = len(rig.inlets), rig.sensor_module, rig.in_stream
    bias_K, noise_K2, error_K, _, members = evidence = _gather(rig, frame)
    judging = not (frame.meter_lost or frame.inlet_lost.any()) and frame.tick >= rig.phase["ready_tick"][0]
    reached = frame.resting & (frame.directions[0] * (rig.joined.positions - 0.5) < LEAK_REACH - 0.5)
    # With no sensor inside, there is no majority.
    if judging and sure and not in_stream.all():
        _judge_sensors(rig, frame, evidence, reached)
        _judge_inlets(rig, frame, evidence)
    aside = rig.health["aside"] == 1

    # The least that all of a module's sensors are off by, in one direction.
    signed_K = np.where(members, np.array([bias_K, -bias_K])[:, None], np.inf)
    least_K = signed_K.min(axis=2, initial=np.inf).max(axis=0)
    # An outlet alone cannot tell a wrong state from a wrong exchanger.
    walls, unfed = members & ~in_stream, frame.inlet_lost | aside[:inlets]
    excess_K = np.where(walls.any(axis=1), np.maximum(least_K - LOST_K, 0), 0.0)
    _judge_model(rig, frame, evidence, excess_K, explained=not judging or bool(aside[:inlets].any()))

    wall_K = np.abs(walls @ bias_K) / np.maximum(walls.sum(axis=1), 1)
    beyond_K = np.maximum(error_K - NOISES * np.sqrt(noise_K2) - wall_K[module], 0)
    leak_K = float(np.sqrt((bias_K**2 - NOISES**2 * noise_K2)[members[0] & reached].max(initial=0)))
    return Diagnosis(
        unfed=unfed,
        following=bool(frame.meter_lost or unfed.any() or (frame.resting and (excess_K.any() or leak_K))),
        trusted=(frame.readings > 0) & ~aside[inlets:],
        disagreement_K2=np.maximum(np.maximum(np.abs(bias_K) - excess_K[module], 0) ** 2 - noise_K2, 0),
        excess_K=excess_K,
        imbalance_K=members @ (in_stream * beyond_K) * rig.fits["witnessed"],
        leak_K=leak_K,
    )


def take_back_mended(rig: Rig, tick: int) -> None:
    """A thermometer that is set aside has been mended if it is right without the offset that was learnt."""
    x, health = rig.state.x, rig.health
    for j in np.flatnonzero(health["aside"]).tolist():
        # An inlet's bias is what its reading lacks.
        i = rig.unknowns.offsets[j]
        now_K = x[i] + health["bias_K"][j] * (-1 if j < len(rig.inlets) else 1)
        if abs(now_K) < abs(x[i]) / 3:
            rig.note(i, tick, x[i], now_K)
            fresh = [i, *rig.inlets[j : j + 1]]
            x[fresh] = rig.P[fresh] = rig.P[:, fresh] = health["aside"][j] = health["bias_K"][j] = 0
            x[i], rig.P[i, i] = now_K, rig.unknowns.covariance[i, i]


def _gather(rig: Rig, frame: Frame) -> _Evidence:
    inlets, module = len(rig.inlets), rig.sensor_module
    sensors, seen, weight = rig.health[inlets:], frame.readings > 0, min(frame.stands_for / BIAS_TIME, 0.5)
    # Nothing says when between two rows an inlet jumped, so half of a jump is nobody's fault.
    jolt_K = max((frame.feeds["frame_jump_K"] * ~frame.inlet_stands).max() / 2 - GATE_K, 0.0)
    innovation_K = np.sign(frame.innovation_K) * np.maximum(
        np.abs(frame.innovation_K) - jolt_K - frame.slack_K, 0
    )
    bias_K = sensors["bias_K"]
    bias_K += seen * weight * (innovation_K - bias_K)
    # A coarse sensor's rounding does not average away while it holds still.
    floor_K = np.maximum(GATE_K, NOISES * np.sqrt(rig.noise_K2[inlets:]))
    return _Evidence(
        bias_K=bias_K,
        noise_K2=rig.noise_K2[inlets:] / np.maximum(frame.readings, 1) * weight,
        error_K=np.minimum(np.abs(bias_K), np.abs(innovation_K)),
        gate_K=floor_K + GATE_DRIVE * (frame.drop_K[module] + frame.film_K[module] * ~rig.in_stream),
        members=seen & (sensors["aside"] == 0) & (module == np.arange(len(rig.fits))[:, None]),
    )


def _judge_sensors(rig: Rig, frame: Frame, evidence: _Evidence, reached: Flags) -> None:
    sensors, module = rig.health[len(rig.inlets) :], rig.sensor_module
    others = evidence.members[module] & ~np.eye(len(module), dtype=bool)
    count = others.sum(axis=1)
    gate_K = evidence.gate_K + GATE_RATIO * np.sqrt(others @ evidence.bias_K**2 / np.maximum(count, 1))
    wrong = np.where(
        sensors["aside"], np.abs(evidence.bias_K) > gate_K / 2, evidence.error_K > gate_K + LEAK_K * reached
    )
    _persist(sensors, wrong & (count >= 2), frame.readings > 0, frame.span)


def _judge_model(rig: Rig, frame: Frame, evidence: _Evidence, excess_K: Floats, explained: bool) -> None:
    """A fault of an input begins before it is found, so once found it has `explained` the mismatch so far."""
    fits, members = rig.fits, evidence.members
    if explained:
        fits["mismatch_K2"] *= 1 - min(frame.span / BIAS_TIME, 0.5)
        fits["unbalanced"] = 0.0
    elif members.any():
        # Beside a slow store the cold junction swings too fast to follow, and that is no fault of the model.
        swing_K2 = 2 * rig.P[rig.unknowns.junction, rig.unknowns.junction] * (rig.model.step_ticks > 1)
        squares_K2 = np.clip(evidence.bias_K**2 - evidence.noise_K2 - swing_K2, 0, LOST_K**2)
        mean_K2 = members @ squares_K2 / np.maximum(members.sum(axis=1), 1)
        fits["mismatch_K2"] += min(frame.span / LASTS, 1) * (mean_K2 - fits["mismatch_K2"])
        # An outlet that is off means that energy is going astray, whoever turns out to be to blame.
        unbalanced = members @ (rig.in_stream & (evidence.error_K > evidence.gate_K))
        fits["unbalanced"] = (fits["unbalanced"] + frame.span) * unbalanced
    lasting = fits["mismatch_K2"] > MISFIT_K**2 / (1 + fits["misfit"])
    fits["misfit"] = lasting | (excess_K > 0) | (fits["unbalanced"] >= PERSIST) | fits["off_gauge"]


def _judge_inlets(rig: Rig, frame: Frame, evidence: _Evidence) -> None:
    """An inlet that is set aside is still fed to the model, whose state then holds its error."""
    inlets, bias_K = rig.health[: len(rig.inlets)], evidence.bias_K
    wrong, in_stream = np.zeros(len(inlets), bool), rig.in_stream
    off = evidence.error_K > evidence.gate_K
    for k, (node, stream) in enumerate(zip(rig.inlets, rig.feeding.argmax(axis=1), strict=True)):
        fed = evidence.members[rig.model.streams["module"][stream]]
        fed = fed & (~in_stream | (rig.model.sensors["stream"] == stream))
        if inlets["aside"][k]:
            inlets["bias_K"][k] += min(frame.span / BIAS_TIME, 0.5) * (
                rig.state.x[node] - inlets["bias_K"][k]
            )
            wrong[k] = abs(inlets["bias_K"][k]) > GATE_K
        elif (fed & in_stream & off).any() and (fed & ~in_stream).any():
            inlets["bias_K"][k] = bias_K[fed & in_stream].mean()
            wrong[k] = (
                INLET_SHARES[0] < np.median(bias_K[fed & ~in_stream]) / inlets["bias_K"][k] < INLET_SHARES[1]
            )
    telling = (frame.feeds["frame_readings"] > 0) & (frame.inlet_stagnation <= FLUSHED)
    _persist(inlets, wrong, telling, frame.span)


def _persist(health: Records, wrong: Flags, telling: Flags, span: float) -> None:
    """A verdict changes once the evidence has gone against it for a while."""
    contrary = health["contrary"]
    contrary[telling] = ((contrary + span) * (wrong != health["aside"]))[telling]
    turned = contrary >= PERSIST
    health["aside"][turned], contrary[turned] = wrong[turned], 0.0
