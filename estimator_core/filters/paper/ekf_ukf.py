"""An extended and an unscented Kalman filter on the paper's model, to compare the SDRE filter with.

The outputs are linear in x, so only their predictions differ from its.
"""

import math
from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Record, called, part
from estimator_core.filters.paper.arrays import Model, Work
from estimator_core.filters.paper.equations import PROCESS_NOISE_K2, predict_covariance, predict_state
from estimator_core.numerics.exponential import Uniformised
from estimator_core.parameters import TICK_S

# Far below the width of any melt, and far above the rounding of a temperature.
DIFFERENCE_STEP_K = 1e-4
# Van der Merwe's scaled sigma points, with κ = 0. This β is the best for a Gaussian.
SIGMA_ALPHA, SIGMA_BETA = 0.1, 2.0
# A pivot this small beside its variance is rounding error.
LEAST_PIVOT = 1e-14


class Points(NamedTuple):
    """Both filters move x through a tick, and with it x ± each row of `offsets_K`.

    The rows of `moved_K` are the points on the plus side, those on the minus side, and x itself.
    """

    unscented: bool
    offsets_K: Floats
    moved_K: Floats


def room_for_points(nodes: int, unscented: bool) -> Points:
    return Points(unscented, DIFFERENCE_STEP_K * np.eye(nodes), np.zeros((2 * nodes + 1, nodes)))


@called
def predict(
    model: Model, memory: Record, x: Floats, P: Floats, work: Work, S: Uniformised, points: Points
) -> None:
    """One tick of x and P."""
    n, offsets_K, moved_K = len(x), points.offsets_K, points.moved_K
    if points.unscented:
        _fill_sigma_offsets(P, offsets_K)
    for i in range(n):
        moved_K[2 * n, i] = x[i]
        for j in range(n):
            moved_K[j, i], moved_K[n + j, i] = x[i] + offsets_K[j, i], x[i] - offsets_K[j, i]
    for j in range(len(moved_K)):
        predict_state(model, moved_K[j], memory.inlet_K, memory.flow_kg_s, TICK_S, work, S)
    for i in range(n):
        x[i] = moved_K[2 * n, i]
        for j in range(2 * n):
            moved_K[j, i] -= x[i]
    if points.unscented:
        _unscented_transform(moved_K, x, P, work.vector[0])
    else:
        # The Jacobian, by central differences, takes the place of Φ.
        for j in range(n):
            for i in range(n):
                work.Phi_transposed[j, i] = (moved_K[j, i] - moved_K[n + j, i]) / (2 * DIFFERENCE_STEP_K)
        predict_covariance(P, work.Phi_transposed, work.product)


@part
def _fill_sigma_offsets(P: Floats, root: Floats) -> None:
    """By Cholesky, rootᵀ·root = α²·n·P. A state that is known exactly gets a row of zeros."""
    n = len(P)
    spread = SIGMA_ALPHA**2 * n
    for j in range(n):
        for i in range(n):
            root[j, i] = spread * P[j, i] if i >= j else 0.0
        for k in range(j):
            for i in range(j, n):
                root[j, i] -= root[k, j] * root[k, i]
        scale = 1 / math.sqrt(root[j, j]) if root[j, j] > LEAST_PIVOT * spread * P[j, j] else 0.0
        for i in range(j, n):
            root[j, i] *= scale


@part
def _unscented_transform(deviations_K: Floats, x: Floats, P: Floats, shift_K: Floats) -> None:
    """Taken about the central point, which x holds on entry, so that P is a sum of squares."""
    n = len(x)
    weight = 1 / (2 * SIGMA_ALPHA**2 * n)
    for i in range(n):
        shift_K[i] = 0.0
        for j in range(2 * n):
            shift_K[i] += weight * deviations_K[j, i]
        x[i] += shift_K[i]
        for k in range(i + 1):
            total_K2 = 0.0
            for j in range(2 * n):
                total_K2 += deviations_K[j, i] * deviations_K[j, k]
            P[i, k] = P[k, i] = weight * total_K2 + (SIGMA_BETA - SIGMA_ALPHA**2) * shift_K[i] * shift_K[k]
        P[i, i] += PROCESS_NOISE_K2
