"""exp(AΔt) and its integral, by uniformisation, for a sparse A with no negative entry off its diagonal.

With λ the largest −Aᵢᵢ, the matrix S = I + A/λ has no negative entry, and exp(AΔt) = Σ Poisson(k; λΔt) Sᵏ.
The sum cannot cancel, so it needs no scaling and squaring, and its remainder is known. The remainder is
added to the last term, which keeps the sum exactly conservative.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Ints, Records, part, record_type
from estimator_core.numerics.strips import STRIP, add_scaled, load, padded, store, zero

# Enough for λΔt up to 700, beyond which the first Poisson weight underflows.
MAX_TERMS = 1000
# Any λ above the largest −Aᵢᵢ will do. This one keeps A/λ finite when A is zero.
LEAST_RATE_PER_S = 1e-3

_ENTRY = record_type("value", "row diagonal")


class Uniformised(NamedTuple):
    """S in two forms, by columns for products with a matrix and by diagonals for those with a vector.

    Column j has the `entries` from `starts[j]` to `starts[j + 1]`. `diagonals[d, i]` is S[i, i + offsets[d]].
    `weights` and `sums` are scratch space.
    """

    starts: Ints
    entries: Records
    offsets: Ints
    diagonals: Floats
    weights: Floats
    sums: Floats


def room_for(nonzero: NDArray[np.bool_]) -> Uniformised:
    """For any A that is zero off its diagonal wherever `nonzero` is false."""
    size = len(nonzero)
    columns, rows = np.nonzero(nonzero.T | np.eye(size, dtype=bool))
    entries = np.zeros(len(rows), _ENTRY)
    offsets, entries["diagonal"] = np.unique(columns - rows, return_inverse=True)
    entries["row"] = rows
    starts = np.searchsorted(columns, np.arange(size + 1))
    # A margin of zeros on either side lets a sum be read shifted by any offset.
    sums = padded(2, 3 * size + STRIP)
    return Uniformised(starts, entries, offsets, padded(len(offsets), size), np.zeros(MAX_TERMS), sums)


@part
def uniformise(A: Floats, S: Uniformised) -> float:
    """Fill S. Returns λ."""
    rate_per_s = LEAST_RATE_PER_S
    for i in range(len(A)):
        rate_per_s = max(rate_per_s, -A[i, i])
    scale_s = 1 / rate_per_s
    for j in range(len(A)):
        for e in _column(S.starts, j):
            entry = S.entries[e]
            i = uint64(entry.row)
            entry.value = A[i, j] * scale_s + (entry.row == j)
            S.diagonals[uint64(entry.diagonal), i] = entry.value
    return rate_per_s


@part
def integrate(S: Uniformised, rate_per_s: float, step_s: float, tolerance: float, vector: Floats) -> None:
    """Multiply the padded row `vector[0]` by the integral of exp(Aτ) from 0 to `step_s`, in place."""
    size, weights, sums = len(S.starts) - 1, S.weights, S.sums
    degree, tail_s = _fill_poisson(weights, rate_per_s * step_s, tolerance), 0.0
    for column in range(0, size, STRIP):
        store(sums, (degree + 1) & 1, size + column, zero())
    for k in range(degree, 0, -1):
        tail_s += weights[k] / rate_per_s
        for column in range(0, size, STRIP):
            total = add_scaled(zero(), tail_s, load(vector, 0, column))
            for d in range(len(S.offsets)):
                shifted = load(sums, (k + 1) & 1, size + column + S.offsets[d])
                total = add_scaled(total, load(S.diagonals, d, column), shifted)
            store(sums, k & 1, size + column, total)
    for column in range(0, size, STRIP):
        store(vector, 0, column, load(sums, 1, size + column))


@part
def exponential_transposed(
    S: Uniformised, rate_per_s: float, step_s: float, tolerance: float, out: Floats, spare: Floats
) -> None:
    """exp(A·step_s)ᵀ into `out`, by Horner's rule. `out` and `spare` are square and padded."""
    size, degree = len(out), _fill_poisson(S.weights, rate_per_s * step_s, tolerance)
    if degree & 1:
        out, spare = spare, out
    for j in range(size):
        for column in range(0, size, STRIP):
            store(out, j, column, zero())
        out[j, j] = S.weights[degree]
    for k in range(degree - 1, -1, -1):
        for column in range(0, size, STRIP):
            for j in range(size):
                total = zero()
                for e in _column(S.starts, j):
                    total = add_scaled(total, S.entries[e].value, load(out, S.entries[e].row, column))
                store(spare, j, column, total)
        for j in range(size):
            spare[j, j] += S.weights[k]
        out, spare = spare, out


@part
def _fill_poisson(weights: Floats, mean: float, tolerance: float) -> int:
    """Returns the degree at which the remainder is within the tolerance."""
    term, rest, degree = math.exp(-mean), 1.0, 0
    while degree < MAX_TERMS - 1 and (degree < 2 or rest - term > tolerance):
        weights[degree] = term
        rest -= term
        degree += 1
        term *= mean / degree
    weights[degree] = rest
    return degree


@part
def _column(starts: Ints, j: int) -> range:
    # Unsigned indices spare numba its test for counting from the end.
    return range(uint64(starts[j]), uint64(starts[j + 1]))
