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
from estimator_core.filters.refined.unknowns import WANDERING

# The conductances' wander is new after this share of a melt, and whenever the heat turns round.
WANDER_MELT = 0.3
# The roughness is that wander's RMS over so many melts.
ROUGHNESS_MELTS = 0.3
TRUSTED = 0.15
LASTING, BIAS, COST = 1.0, 1.0, 4.0
CAUTION, LEAST, MOST = 4.0, 0.02, 3.0


def let_wander(rig: Rig, frame: Frame, melted: Floats) -> None:
    """`melted` is the share of each module's melt that the frame has covered, either way."""
    x, P, wander, rough = rig.state.x, rig.P, rig.unknowns.wander, rig.unknowns.roughness
    sensors, fits = rig.health[len(rig.inlets) :], rig.fits
    beyond_K2 = np.maximum(sensors["bias_K"] ** 2 - BIAS * sensors["expected_K2"], 0) * rig.anchoring * (frame.readings > 0)
    off = np.sqrt(np.bincount(rig.sensor_module, beyond_K2, len(melted))) / np.maximum(frame.drop_K, 1.0)
    faded, met = x[rough] * np.exp(-melted / ROUGHNESS_MELTS), np.maximum(np.abs(x[wander]), off * (frame.drop_K > 0))
    x[rough] = np.clip(np.maximum(faded, CAUTION * met), LEAST, MOST) * (faded > 0)
    rig.phase["evidence"] -= COST * np.log(np.maximum(x[rough], LEAST) / np.maximum(faded, LEAST)).sum()
    before = np.maximum(fits["roughest"], rig.unknowns.mean[rough])
    known = (x[rig.unknowns.confirmed] > 0) & (fits["roughest"] > 0)
    fits["denial"][known & (x[rough] > 2 * before) & (rig.model.modules["gauge_column"] < 0) & (rig.sensors_inside < 2)] = 0.25
    fits["roughest"] = np.where(known, before, np.maximum(before, x[rough]))
    for lasting, more in zip(rig.unknowns.values[:, WANDERING], fits["roughest"] ** 2 - before**2, strict=True):
        if more > 0:
            free = lasting[rig.unknowns.covariance[lasting, lasting] > 0]
            P[np.ix_(free, free)] += more * LASTING
    x[wander] = np.clip(x[wander], -MOST, MOST)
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


def withheld(rig: Rig, H: Floats) -> Floats | None:
    """The part of H·P that would blame the pipes' offsets for an error of the exchanger.

    A tenth of a kelvin between them may be a tenth of the heat. So an outlet that is on its own tells of
    them only once the model has earned trust, or while next to no heat moves. H has a row for each sensor.
    """
    at, P = rig.unknowns, rig.P
    distrust = np.minimum(rig.state.x[at.roughness] / TRUSTED, 1.0) ** 2 * (rig.fits["settled"] == 0)
    if not (shares := distrust[rig.sensor_module] * rig.anchoring).any():
        return None
    offsets = np.unique(at.offsets[np.append(np.ones(len(rig.inlets), bool), rig.anchoring)])
    return np.asarray(shares[:, None] * (H @ P[:, offsets] @ np.linalg.pinv(P[np.ix_(offsets, offsets)]) @ P[offsets]))
