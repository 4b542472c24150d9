"""The Kalman filter's own algebra, in place."""

from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.numerics.sparse import Pattern, add_product, solve_columns

# Each projection may break another limit. Any that is still broken after so many waits for the next frame.
MAX_PROJECTIONS = 8
# A sound model is off by so many deviations too seldom to be believed.
DEVIATIONS = 3.0
_NONE = np.arange(0)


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

    The last two have a row for each, which may be short. `astray` is how the state is off for each unit
    of the model's error, which also moved heat. `withheld` is a part of H·P that the gain is to leave out.
    """

    H: Floats
    innovation: Floats
    noise_variance: Floats
    model_variance: Floats
    astray: Floats
    withheld: Floats


def observed(H: Floats, innovation: Floats, variance: Floats) -> Observed:
    """As in the textbook."""
    return Observed(H, innovation, variance, 0 * variance, H[:, :0], H[:, :0])


def stacked(first: Observed, plain: Observed) -> Observed:
    short = (np.pad(rows, ((0, len(plain.H)), (0, 0))) for rows in first[4:])
    return Observed._make([*map(np.concatenate, zip(first[:4], plain, strict=False)), *short])


def update(x: Floats, P: Floats, seen: Observed, held: Ints = _NONE, underweight: float = 0.0) -> float:
    """Returns the innovations' log-likelihood. `underweight` times H·P·Hᵀ is added to the model's error.

    The `held` states count in the gain but are not corrected, as in a Schmidt filter. Whatever the gain
    leaves out, P is that of the gain that was used.
    """
    HP, block = np.zeros_like(seen.H), np.ix_(held, held)
    add_product(HP, seen.H, P)
    spread, kept = HP @ seen.H.T, P[block]
    modelled = underweight * spread + np.diag(seen.model_variance)
    whiten = np.linalg.inv(np.linalg.cholesky(spread + modelled + np.diag(seen.noise_variance)))
    if nodes := seen.astray.shape[1]:
        moved = modelled @ seen.astray
        HP[:, :nodes] += moved
        P[:nodes, :nodes] += seen.astray.T @ moved
    root, whitened = whiten @ HP, whiten @ seen.innovation
    step = whitened @ root
    add_product(P, np.ascontiguousarray(-root.T), root)
    if seen.withheld.size:
        unused = whiten @ seen.withheld
        unused[:, held] = root[:, held]
        step -= whitened @ unused
        add_product(P, np.ascontiguousarray(unused.T), unused)
    step[held], P[block] = 0, kept
    x += step
    return float(np.log(whiten.diagonal()).sum() - whitened @ whitened / 2)


def is_denied(error: float, variance: float) -> bool:
    return bool(error**2 > DEVIATIONS**2 * variance)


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
