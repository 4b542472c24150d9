"""Judging the thermocouples and the model by the innovations.

A sensor is blamed only while the others agree with the model. When all disagree, the state gives way.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Records, record_type
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.stepping import FLUSHED

# One for each thermocouple, the inlets first.
HEALTH = record_type("bias_K contrary_s", "aside")
# One for each module.
FIT = record_type("mismatch_K2", "misfit")

# A sensor's bias is its mean innovation over the short time. A module's mismatch is its sensors' biases
# squared, over the long one.
BIAS_S, MISMATCH_S = 2.0, 30.0
# A sensor is set aside when its bias has been beyond the gate for this long, and taken back at half the gate.
# The gate is a floor, plus so many times the others' bias, plus a share of the differences that drive heat.
PERSIST_S = 3.0
GATE_K, GATE_RATIO, GATE_DRIVE = 0.6, 5.0, 0.15
# Standing water hides more: a leak past the valves reaches the sensors up to this far along the stream.
LEAK_REACH, LEAK_K = 1 / 3, 3.0
# A wrong inlet shifts every sensor after it alike, to within this share. Wrong wax shifts the outlet less.
INLET_ALIKE = 0.3
# A module whose sensors are all further off than this has a wrong state.
LOST_K = 0.75
MISFIT_K = 0.35


class Diagnosis(NamedTuple):
    inlets_aside: NDArray[np.bool_]
    trusted: NDArray[np.bool_]  # the sensors to update by
    disagreement_K2: Floats  # each sensor's bias squared, beyond its noise and its module's `excess_K`
    excess_K: Floats  # by how much each module's state is wrong, beyond `LOST_K`
    mismatch_K2: Floats
    leak_K: float  # by how much the sensors that a leak would reach first are off

    def unfed(self, frame: Frame) -> NDArray[np.bool_]:
        """The inlets that have to be followed through the other sensors."""
        return frame.inlet_lost | self.inlets_aside


def diagnose(rig: Rig, frame: Frame, health: Records, fits: Records, judging: bool) -> Diagnosis:
    """Bring `health` and `fits` up to date. Without `judging`, no verdict changes."""
    inlets, module = len(rig.inlets), rig.model.sensors["module"]
    sensors, seen, weight = health[inlets:], frame.readings > 0, min(frame.step_s / BIAS_S, 0.5)
    bias_K = sensors["bias_K"]
    bias_K += seen * weight * (frame.innovation_K - bias_K)
    noise_K2 = rig.noise_K2[inlets:] / np.maximum(frame.readings, 1) * weight
    trusted = seen & (sensors["aside"] == 0)
    # Row k picks the trusted sensors of module k.
    members = trusted & (module == np.arange(len(fits))[:, None])
    reached = frame.resting & (rig.joined.positions < LEAK_REACH)

    if judging:
        others = members[module] & ~np.eye(len(module), dtype=bool)
        others_K = np.sqrt((others @ bias_K**2) / np.maximum(others.sum(axis=1), 1))
        gate_K = GATE_K + GATE_RATIO * others_K + GATE_DRIVE * (frame.drop_K + frame.film_K)[module]
        gate_K = np.where(sensors["aside"], gate_K / 2, gate_K + LEAK_K * reached)
        _persist(sensors, (np.abs(bias_K) > gate_K) & (others.sum(axis=1) >= 2), seen, frame.step_s)
        _judge_inlets(rig, frame, health[:inlets], bias_K, members)
        squares_K2 = (members @ np.maximum(bias_K**2 - noise_K2, 0)) / np.maximum(members.sum(axis=1), 1)
        fits["mismatch_K2"] += min(frame.step_s / MISMATCH_S, 0.5) * (squares_K2 - fits["mismatch_K2"])

    # The least that all of a module's sensors are off by, in one direction.
    least_K = np.maximum(
        np.where(members, bias_K, np.inf).min(axis=1), np.where(members, -bias_K, np.inf).min(axis=1)
    )
    excess_K = np.where(members.any(axis=1), np.maximum(least_K - LOST_K, 0), 0.0)
    fits["misfit"] = (excess_K > 0) | (fits["mismatch_K2"] > MISFIT_K**2 / (1 + fits["misfit"]))
    own_K = np.maximum(np.abs(bias_K) - excess_K[module], 0)
    leak_K = np.sqrt(
        np.maximum(bias_K**2 - 9 * noise_K2, 0)[trusted & reached & (module == 0)].max(initial=0)
    )
    return Diagnosis(
        health["aside"][:inlets] == 1,
        seen & (sensors["aside"] == 0),
        np.maximum(own_K**2 - noise_K2, 0),
        excess_K,
        fits["mismatch_K2"],
        float(leak_K),
    )


def _judge_inlets(
    rig: Rig, frame: Frame, health: Records, bias_K: Floats, members: NDArray[np.bool_]
) -> None:
    """An inlet that is set aside is still fed to the model, whose state then holds its error."""
    wrong = np.zeros(len(health), bool)
    for k, node in enumerate(rig.inlets):
        fed = members[np.argmax(rig.model.modules["inlet"] == node)]
        if health["aside"][k]:
            health["bias_K"][k] += min(frame.step_s / BIAS_S, 0.5) * (rig.state.x[node] - health["bias_K"][k])
            wrong[k] = abs(health["bias_K"][k]) > GATE_K
        elif fed.sum() >= 2 and (fed & (rig.model.sensors["in_stream"] == 1)).any():
            health["bias_K"][k] = shift_K = bias_K[fed].mean()
            wrong[k] = abs(shift_K) > GATE_K and np.abs(bias_K[fed] - shift_K).max() < INLET_ALIKE * abs(
                shift_K
            )
    telling = (frame.feeds["frame_readings"] > 0) & (frame.totals["stagnation"] <= FLUSHED)
    _persist(health, wrong, telling, frame.step_s)


def _persist(health: Records, wrong: NDArray[np.bool_], telling: NDArray[np.bool_], step_s: float) -> None:
    """A verdict changes once the evidence has gone against it for a while."""
    contrary_s = health["contrary_s"]
    contrary_s[telling] = ((contrary_s + step_s) * (wrong != health["aside"]))[telling]
    turned = contrary_s >= PERSIST_S
    health["aside"][turned], contrary_s[turned] = wrong[turned], 0.0
