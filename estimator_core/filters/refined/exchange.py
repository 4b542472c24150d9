"""How far the model of the heat exchanger is trusted, and where its errors go.

An outlet that differs from the model's means that other heat has moved than the model thinks. So the measured
heat is booked, and the error that lasts goes into the conductances. They wander about their lasting values as
the melt goes on, and the deviation of that wander's logarithm is the module's roughness.

None of this is needed where sensors on an even wall are witnesses to the heat that it takes.
"""

import math

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined.capacity import CONFIRMED
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import CAPACITY_J_K
from estimator_core.filters.refined.rig import ANYTHING, NOTHING, Rig
from estimator_core.filters.refined.scales import RENEWED_MELT
from estimator_core.filters.refined.stepping import FLUSHED, LONGEST_GAP
from estimator_core.filters.refined.unknowns import ROUGHNESS

# The roughness is at least the wander that has been met, and so many times that if it was downward: an
# exchanger that falls short is likely to get worse. It keeps within the pair.
CAUTION, ROUGHNESS_RANGE = 4.0, (0.02, 3.0)


def let_wander(rig: Rig, frame: Frame, melted: Floats) -> None:
    """`melted` is the share of each module's melt that the frame has covered, either way.

    The wander is also new when the heat turns round.
    """
    x, P, at = rig.state.x, rig.P, rig.unknowns
    headings = np.sign(rig.storing_means(frame.rate_K_s))
    for k in np.flatnonzero(rig.fits["witnessed"] == 0).tolist():
        fit, i, kept = rig.fits[k], at.wander[k], math.exp(-melted[k] / RENEWED_MELT)
        # A hypothesis that suspects something else takes the exchanger to be as it was.
        if rig.phase["suspect"][0] in (NOTHING, ANYTHING):
            _roughen(rig, frame, k, kept)
            # A wander that stays is a lasting error after all. At first there may be one as large.
            lasting = min(x[at.roughness[k]], 2 * ROUGHNESS) ** 2 * (melted[k] + (not x[at.roughest[k]]))
            P[np.ix_(at.untried[k], at.untried[k])] += lasting
            met = x[at.roughness[k]] * (x[at.confirmed[k]] < CONFIRMED)
            x[at.roughest[k]] = max(x[at.roughest[k]], met, ROUGHNESS)
        if not frame.resting:
            kept, fit["heading"] = kept * (headings[k] == fit["heading"]), headings[k]
        x[i] = min(max(kept * x[i], -ROUGHNESS_RANGE[1]), ROUGHNESS_RANGE[1])
        P[i] *= kept
        P[:, i] *= kept
        P[i, i] += x[at.roughness[k]] ** 2 * (1 - kept**2)


def _roughen(rig: Rig, frame: Frame, k: int, kept: float) -> None:
    x, at, (least, most) = rig.state.x, rig.unknowns, ROUGHNESS_RANGE
    outlets = rig.health[len(rig.inlets) :][rig.in_stream & (rig.sensor_module == k) & (frame.readings > 0)]
    # Of the outlet's bias, what is beyond two deviations of all else that is in doubt.
    unexpected_K = math.sqrt((outlets["bias_K"] ** 2 - 4 * outlets["expected_K2"]).max(initial=0))
    by_outlet = 0.0 if rig.fits["settled"][k] else unexpected_K / max(frame.drop_K[k], 1.0)
    met = max(-x[at.wander[k]], x[at.wander[k]] / CAUTION, by_outlet)
    faded = max(kept * x[at.roughness[k]], least)
    x[at.roughness[k]] = rough = min(max(faded, CAUTION * met), most)
    # Among rivals, one that needs a rougher exchanger is that much less likely.
    rig.phase["evidence"] -= CAUTION * math.log(rough / faded)


def astray_K(rig: Rig, frame: Frame) -> Floats:
    """For each sensor, how the nodes are off if it is a kelvin above the model. Only an outlet moves heat.

    A reading stands for all the fluid that has passed since the one before, unless that is a long gap.
    """
    if not (lone := rig.lone_outlets).any():
        return np.zeros((len(lone), 0))
    sensors, own = rig.health[len(rig.inlets) :], rig.model.sensors["stream"]
    streams, passing = rig.model.streams[own], lone & (frame.stagnation[own] <= FLUSHED) & (frame.unseen == 0)
    flow_kg_s = np.maximum(streams["share"] * (frame.directions * frame.driving)[streams["meter"]], 0)
    stream_W_K = flow_kg_s * streams["specific_heat_J_kgK"] * passing
    longest_s = max(frame.stands_for, LONGEST_GAP) * rig.response_s
    passed_J_K = np.minimum(sensors["uncounted_J_K"] + stream_W_K * frame.step_s, stream_W_K * longest_s)
    sensors["uncounted_J_K"] = passed_J_K * (frame.readings == 0)
    # The heat goes where the model's is going.
    busy_K = np.zeros(rig.nodes)
    busy_K[rig.storing] = np.abs(frame.rate_K_s[rig.storing]) + 1e-12
    busy_K /= np.bincount(rig.node_module, busy_K * rig.state.nodes[CAPACITY_J_K])[rig.node_module]
    return np.asarray(passed_J_K[:, None] * rig.receiving[:, rig.node_module] * busy_K)


def withheld(rig: Rig, H: Floats) -> Floats:
    """The part of H·P that would blame the pipes' offsets for an error of the exchanger. H is the sensors'.

    A tenth of a kelvin between two of them may be a tenth of the heat. So an outlet tells of them only once
    the model has earned trust, by halving its first roughness, or while next to no heat moves.
    """
    at, P, lone = rig.unknowns, rig.P, rig.lone_outlets
    if not lone.any():
        return np.zeros((len(H), 0))
    distrust = np.minimum(2 * rig.state.x[at.roughness] / ROUGHNESS, 1.0) ** 2 * (rig.fits["settled"] == 0)
    offsets = np.unique(np.append(at.offsets[: len(rig.inlets)], at.offsets[len(rig.inlets) :][lone]))
    through = H @ P[:, offsets] @ np.linalg.pinv(P[np.ix_(offsets, offsets)], hermitian=True) @ P[offsets]
    return np.asarray((distrust[rig.sensor_module] * lone)[:, None] * through)
