"""How far the model of the heat exchanger is trusted, and where its errors go.

An outlet that differs from the model's means that other heat has moved than the model thinks. So the measured
heat is booked, and the error that lasts goes into the conductance.
"""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import CAPACITY_J_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.stepping import FLUSHED

# The conductances' wander is new after this share of a melt, and whenever the heat turns round.
WANDER_MELT = 0.3
# The roughness is that wander's RMS over so many melts.
ROUGHNESS_MELTS = 1.0


def let_wander(rig: Rig, frame: Frame, melted: Floats) -> None:
    """`melted` is the share of each module's melt that the frame has covered, either way."""
    x, P, wander, rough = rig.state.x, rig.P, rig.unknowns.wander, rig.unknowns.roughness
    variance = x[rough] ** 2
    variance -= np.expm1(-melted / ROUGHNESS_MELTS) * (x[wander] ** 2 + P[wander, wander] - variance)
    # What has been met already is no more than two deviations.
    x[rough] = np.maximum(np.sqrt(variance), np.abs(x[wander]) / 2)
    kept = np.exp(-melted / WANDER_MELT)
    if not frame.resting:
        heading = np.sign(rig.storing_means(frame.rate_K_s))
        kept, rig.fits["heading"] = kept * (heading == rig.fits["heading"]), heading
    x[wander] *= kept
    P[wander] *= kept[:, None]
    P[:, wander] *= kept
    P[wander, wander] += x[rough] ** 2 * (1 - kept**2)


def astray_K(rig: Rig, frame: Frame) -> Floats:
    """For each sensor, how the nodes are off if it is a kelvin above the model. Only an outlet moves heat.

    A reading stands for all the fluid that has passed since the one before.
    """
    sensors, streams = rig.health[len(rig.inlets) :], rig.model.streams[rig.model.sensors["stream"]]
    flow_kg_s = streams["share"] * (frame.directions * frame.driving)[streams["meter"]]
    passing = rig.in_stream & (frame.stagnation[rig.model.sensors["stream"]] <= FLUSHED) & (frame.unseen == 0)
    passed_J_K = np.maximum(flow_kg_s, 0) * streams["specific_heat_J_kgK"] * frame.step_s
    uncounted_J_K = (sensors["uncounted_J_K"] + passed_J_K) * passing
    sensors["uncounted_J_K"] = uncounted_J_K * (frame.readings == 0)

    # The heat goes where the model's is going.
    busy_K, nodes = np.zeros(rig.nodes), rig.storing
    busy_K[nodes] = np.abs(frame.rate_K_s[nodes]) + 1e-12
    busy_K /= np.bincount(rig.node_module, busy_K * rig.state.nodes[CAPACITY_J_K])[rig.node_module]
    return np.asarray(uncounted_J_K[:, None] * rig.receiving[:, rig.node_module] * busy_K)
