"""Products and solutions for matrices that are stored whole but are mostly zeros."""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from estimator_core.compiling import Floats, called, kernel

# Unsigned indices spare numba its test for counting from the end.
Indices = NDArray[np.uint32]


class Pattern(NamedTuple):
    """Where a matrix and its LU factors can be non-zero.

    Step k eliminates unknown `order[k]`, which is coupled to `others[starts[k] : starts[k + 1]]`.
    """

    order: Indices
    starts: Indices
    others: Indices


def pattern_of(filled: NDArray[np.bool_]) -> Pattern:
    """Eliminates the least connected unknown first, which keeps the factors sparse."""
    linked = filled | filled.T
    np.fill_diagonal(linked, False)
    degree, order, others = linked.sum(axis=1), [], []
    for _ in range(len(linked)):
        pivot = int(degree.argmin())
        rest = np.flatnonzero(linked[pivot])
        linked[np.ix_(rest, rest)] = True
        linked[rest, rest] = linked[rest, pivot] = False
        degree[rest], degree[pivot] = linked[rest].sum(axis=1), len(linked)
        order.append(pivot)
        others.append(rest)
    starts = np.cumsum([0, *map(len, others)])
    return Pattern(*(np.asarray(part, np.uint32) for part in (order, starts, np.concatenate(others))))


@called
def factorise(pattern: Pattern, matrix: Floats) -> None:
    """LU in place, with each pivot inverted. A heat balance is diagonally dominant: no rows are swapped."""
    order, starts, others = pattern
    for k in range(len(order)):
        pivot, span = order[k], range(uint64(starts[k]), uint64(starts[k + 1]))
        matrix[pivot, pivot] = inverse = 1 / matrix[pivot, pivot]
        for a in span:
            i = others[a]
            matrix[i, pivot] = factor = matrix[i, pivot] * inverse
            for b in span:
                matrix[i, others[b]] -= factor * matrix[pivot, others[b]]


@called
def solve(pattern: Pattern, factors: Floats, vector: Floats) -> None:
    """In place."""
    order, starts, others = pattern
    for k in range(len(order)):
        pivot = order[k]
        value = vector[pivot]
        for a in range(uint64(starts[k]), uint64(starts[k + 1])):
            vector[others[a]] -= factors[others[a], pivot] * value
    for k in range(len(order) - 1, -1, -1):
        pivot = order[k]
        value = vector[pivot]
        for a in range(uint64(starts[k]), uint64(starts[k + 1])):
            value -= factors[pivot, others[a]] * vector[others[a]]
        vector[pivot] = value * factors[pivot, pivot]


@kernel
def solve_columns(pattern: Pattern, factors: Floats, columns: Floats) -> None:
    """`solve`, for every column at once."""
    order, starts, others = pattern
    for k in range(len(order)):
        for i in others[starts[k] : starts[k + 1]]:
            _add_scaled(columns[i], -factors[i, order[k]], columns[order[k]])
    for k in range(len(order) - 1, -1, -1):
        row, inverse = columns[order[k]], factors[order[k], order[k]]
        for j in others[starts[k] : starts[k + 1]]:
            _add_scaled(row, -factors[order[k], j], columns[j])
        for j in range(len(row)):
            row[j] *= inverse


@kernel
def add_product(total: Floats, sparse: Floats, dense: Floats) -> None:
    """total += sparse @ dense"""
    for i in range(sparse.shape[0]):
        # Four rows are added at a time, which spares most of the loads and stores.
        a = b = c = d = waiting = 0
        for k in range(sparse.shape[1]):
            if sparse[i, k] != 0:
                a, b, c, d, waiting = k, a, b, c, waiting + 1
                if waiting == 4:
                    wa, wb, wc, wd, waiting = sparse[i, a], sparse[i, b], sparse[i, c], sparse[i, d], 0
                    for j in range(total.shape[1]):
                        total[i, j] += (
                            wa * dense[a, j] + wb * dense[b, j] + wc * dense[c, j] + wd * dense[d, j]
                        )
        for k in (a, b, c):
            _add_scaled(total[i], sparse[i, k] * (waiting > 0), dense[k])
            waiting -= 1


@called
def _add_scaled(total: Floats, weight: float, row: Floats) -> None:
    if weight != 0:
        for j in range(len(total)):
            total[j] += weight * row[j]
