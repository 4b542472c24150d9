"""Finding the state, at the start and after a gap, and saying when it has been found.

The paper is silent on all of this.
"""

import math

from estimator_core.compiling import Floats, Record, called, part
from estimator_core.filters.paper.arrays import Model
from estimator_core.filters.paper.equations import melt_fraction, output_K
from estimator_core.parameters import TICK_RATE_HZ, TICK_S

# After a start or a gap a filter is "starting" for this long, and then until it is this sure.
SETTLE_TICKS, SETTLED_SOC_STD = TICK_RATE_HZ // 2, 0.02
# The sensors are near the wall, so it takes this long to learn how far a melt under way has got. One is
# under way if the melt fraction may differ by so much across the store.
MID_MELT_TICKS, MID_MELT_SPREAD = 30 * TICK_RATE_HZ, 0.1
# After a gap the walls are left free to follow their sensors, for at most this long.
RECOVERY_TICKS = 60 * TICK_RATE_HZ
# After a gap this long, a prediction that is this far off is dropped for a new start.
LONG_GAP_TICKS, FAR_OFF_K = 15 * TICK_RATE_HZ, 1.5
# With the inputs unknown, SOC is taken to make a random walk, and to drift for about as long as a melt takes.
WALK_SOC_PER_ROOT_S, DRIFT_SOC_PER_S, LONGEST_DRIFT_S = 0.025, 0.02, 60.0
# 10 K either way is a store's whole working range, so a larger variance would say no more.
MAX_VARIANCE_K2 = 100.0


@called
def start(model: Model, memory: Record, x: Floats, P: Floats, tick: int, readings: Floats) -> None:
    """From the mean of the first valid outputs, with P = I; until there are any, from the melting point."""
    total_K, outputs = 0.0, 0
    for probe in range(len(model.C)):
        sum_K, count = 0.0, 0
        for s in range(model.constants.sensors):
            reading_K = readings[model.sensors[s].column]
            if model.sensors[s].probe == probe and math.isfinite(reading_K):
                sum_K, count = sum_K + reading_K, count + 1
        if count:
            total_K, outputs = total_K + sum_K / count, outputs + 1
    mean_K = total_K / outputs if outputs else model.material.melting_point_K
    for i in range(len(x)):
        x[i] = mean_K
        for j in range(P.shape[1]):
            P[i, j] = i == j
    if memory.inputs_tick != tick and not memory.inlet_is_measured:
        memory.inlet_K = mean_K

    # The far side of the store may trail the sensors by twice what they trail the inlet.
    far_side_K = mean_K - 2 * (memory.inlet_K - mean_K) * (memory.flow_kg_s > 0)
    spread = abs(melt_fraction(model.material, mean_K) - melt_fraction(model.material, far_side_K))
    wait_ticks = MID_MELT_TICKS if spread > MID_MELT_SPREAD else SETTLE_TICKS
    memory.settles_from = max(memory.settles_from, tick + wait_ticks)
    memory.started, memory.settled, memory.settled_soc_std, memory.recovering_until = outputs > 0, 0, 0.0, 0
    # The start itself is no check on the state, which counts as unchecked for a second.
    memory.inputs_tick, memory.update_tick = tick, tick - TICK_RATE_HZ


@called
def add_unmeasured_heat(model: Model, P: Floats, unchecked_s: float) -> None:
    """Process noise for a tick whose inputs are unknown. It enters where real heat does, at the walls.

    A wrong heat rate lasts, so the variance grows faster the longer no sensor has checked it.
    """
    soc2_per_s = WALK_SOC_PER_ROOT_S**2 + 2 * DRIFT_SOC_PER_S**2 * min(unchecked_s, LONGEST_DRIFT_S)
    heat_J2 = soc2_per_s * model.constants.span_J**2 * TICK_S / len(model.stream)
    for film in range(len(model.stream)):
        fluid, wall = model.edges[film].i, model.edges[film].j
        if P[wall, wall] < MAX_VARIANCE_K2:
            variance_K2 = heat_J2 / (model.nodes[fluid].capacity_J_K + model.nodes[wall].capacity_J_K) ** 2
            for i in (fluid, wall):
                for j in (fluid, wall):
                    P[i, j] += variance_K2


@called
def resume(model: Model, memory: Record, x: Floats, tick: int, gap_ticks: int, readings: Floats) -> None:
    """At the first sample after a gap, which has been crossed by prediction.

    No linear update can mend a prediction that is on the wrong side of the melt, so that one is dropped.
    """
    wait_ticks = min(max(gap_ticks // 3, min(gap_ticks, SETTLE_TICKS)), MID_MELT_TICKS)
    memory.settles_from = max(memory.settles_from, tick + wait_ticks)
    memory.settled, memory.recovering_until = 0, tick + RECOVERY_TICKS
    far_off = valid = 0
    for s in range(model.constants.sensors):
        innovation_K = readings[model.sensors[s].column] - output_K(model.C, model.sensors[s].probe, x)
        far_off, valid = far_off + (abs(innovation_K) > FAR_OFF_K), valid + math.isfinite(innovation_K)
    if gap_ticks > LONG_GAP_TICKS and 2 * far_off > valid:
        memory.started = 0


@part
def settle(memory: Record, tick: int, soc_std: float) -> None:
    """Uncertainty that was there before a gap is not for a wait to remove, so it raises the limit."""
    if tick >= memory.settles_from and soc_std <= math.hypot(SETTLED_SOC_STD, memory.settled_soc_std):
        memory.settled, memory.recovering_until = 1, 0
    if memory.settled:
        memory.settled_soc_std = soc_std
