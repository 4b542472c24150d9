"""The Kalman filter's own algebra, in place."""

from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.numerics.sparse import Pattern, add_product, solve_columns

MAX_PROJECTIONS = 8


class Transition(NamedTuple):
    """Φ of one backward Euler step. The nodes' errors become M⁻¹(inertia·nodes + forcing·others).

    `factors` are those of M. The other states stay as they are, and so do the `passing` nodes.
    """

    pattern: Pattern
    factors: Floats
    inertia_W_K: Floats
    forcing: Floats
    passing: Ints

    def apply(self, matrix: Floats) -> None:
        """matrix ← Φ·matrix"""
        rows, others = matrix[: len(self.inertia_W_K)], matrix[len(self.inertia_W_K) :]
        kept = rows[self.passing]
        rows *= self.inertia_W_K[:, None]
        add_product(rows, self.forcing, others)
        solve_columns(self.pattern, self.factors, rows)
        rows[self.passing] = kept


def propagate(P: Floats, transition: Transition, spare: Floats) -> None:
    """P ← Φ·P·Φᵀ. `spare` is scratch space of P's size."""
    nodes = len(transition.inertia_W_K)
    transition.apply(P)
    columns = spare.ravel()[: len(P) * nodes].reshape(-1, nodes)
    columns[:] = P[:nodes].T
    transition.apply(columns)
    P[:, :nodes] = columns


class Observed(NamedTuple):
    """An innovation is H times the state's error, plus the instrument's noise, plus the model's own error.

    `astray` has a row for each: how the nodes are off for each unit of the last, which also moved heat.
    """

    H: Floats
    innovation: Floats
    noise_variance: Floats
    model_variance: Floats
    astray: Floats


def update(x: Floats, P: Floats, seen: Observed, held: Ints, underweight: float, withheld: Floats | None = None) -> float:
    """Returns the innovations' log-likelihood. `underweight` times H·P·Hᵀ is added to the model's error.

    The `held` states count in the gain but are not corrected, as in a Schmidt filter. Likewise, the gain
    leaves out what is `withheld` of H·P. Either way, P is that of the gain that was used.
    """
    HP, nodes = np.zeros_like(seen.H), seen.astray.shape[1]
    add_product(HP, seen.H, P)
    spread = HP @ seen.H.T
    modelled = underweight * spread + np.diag(seen.model_variance)
    whiten = np.linalg.inv(np.linalg.cholesky(spread + modelled + np.diag(seen.noise_variance)))
    moved = modelled @ seen.astray
    HP[:, :nodes] += moved
    P[:nodes, :nodes] += seen.astray.T @ moved
    root, block, whitened = whiten @ HP, np.ix_(held, held), whiten @ seen.innovation
    step, kept = whitened @ root, P[block]
    if withheld is not None:
        unused = whiten @ withheld
        step -= whitened @ unused
        add_product(P, np.ascontiguousarray(unused.T), unused)
    step[held] = 0
    x += step
    add_product(P, np.ascontiguousarray(-root.T), root)
    P[block] = kept
    return float(np.log(whiten.diagonal()).sum() - whitened @ whitened / 2)


def fade(P: Floats, prior: Floats, share: float) -> None:
    """Forget this share of what has been learnt. What is taken as known stays so."""
    lost = share * np.maximum(1 - P.diagonal() / (prior.diagonal() + 1e-300), 0) * (P.diagonal() > 0)
    P += prior * np.sqrt(np.outer(lost, lost))


def take_as_known(P: Floats, state: int) -> Floats:
    """Condition P on one state. Returns the vector whose outer product was taken from it."""
    doubt = P[state] / np.sqrt(P[state, state])
    P -= np.outer(doubt, doubt)
    P[state] = P[:, state] = 0
    return np.asarray(doubt)


def constrain(x: Floats, P: Floats, limits: Floats, floors: Floats, held: Ints) -> None:
    """Make `limits @ x >= floors` by the likeliest change, which moves whatever is correlated too."""
    active = np.zeros(len(floors), bool)
    for _ in range(MAX_PROJECTIONS):
        short = floors - limits @ x
        if short.max() < 1e-6:
            return
        active |= short > 0
        rows = limits[active]
        AP = np.zeros_like(rows)
        add_product(AP, rows, P)
        AP[:, held] = 0
        spread = AP @ rows.T
        x += (
            np.linalg.solve(spread + np.diag(1e-6 * spread.diagonal() + 1e-30), np.maximum(short[active], 0))
            @ AP
        )


def is_covariance(matrix: Floats) -> bool:
    """Symmetric and positive semi-definite, to rounding."""
    scale = np.sqrt(np.abs(matrix.diagonal())) + 1e-150
    correlation = matrix / scale / scale[:, None]
    return bool(
        np.allclose(correlation, correlation.T, atol=1e-6)
        and np.linalg.eigvalsh(correlation).min(initial=0) > -1e-6
    )
