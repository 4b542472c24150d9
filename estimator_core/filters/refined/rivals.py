"""While SOC could be one of several, a filter runs for each, and the readings weigh them."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Ints
from estimator_core.filters.refined.linearisation import soc_covariance
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import TRUST

# So many cover a whole melt, in steps over which one filter's linear update still holds.
HYPOTHESES = 6
# One that is less likely than this is dropped.
UNLIKELY = 1e-3


class Rivals:
    """The hypotheses besides the `leader`, whose estimate is the one given: it is the nearest to their mean.

    `weights` begin with the leader's. `spread` is the mixture's mean square about it, less the leader's own.
    """

    def __init__(self, leader: Rig) -> None:
        self.leader, self._rigs = leader, dict[int, Rig]()
        self.weights, self.spread = np.eye(HYPOTHESES)[0], np.zeros((len(leader.fits),) * 2)
        self.memory = np.zeros((HYPOTHESES - 1, leader.size), np.int64)

    def copy(self, leader: Rig) -> Self:
        twin = copy.copy(self)
        twin.leader, twin._rigs, twin.weights, twin.spread = (
            leader,
            {},
            self.weights.copy(),
            self.spread.copy(),
        )
        twin.memory = self.memory.copy() if self else np.zeros(self.memory.shape, np.int64)
        return twin

    def __bool__(self) -> bool:
        return bool(self.weights[0] < 1)

    @property
    def rigs(self) -> list[Rig]:
        return [self._rig(slot) for slot in np.flatnonzero(self.weights)[1:]] if self else []

    def _rig(self, slot: int) -> Rig:
        if slot and slot not in self._rigs:
            self._rigs[slot] = self.leader.laid_over(self.memory[slot - 1])
        return self._rigs[slot] if slot else self.leader

    def seed(self, weights: Sequence[float]) -> list[Rig]:
        """As many copies of the leader, itself first, for the caller to tell apart and then `weigh`."""
        self._drop(np.flatnonzero(self.weights)[1:])
        self.weights[: len(weights)], self.spread[:] = np.divide(weights, np.sum(weights)), 0.0
        for rig in self.rigs:
            rig.become(self.leader)
        return [self.leader, *self.rigs]

    def weigh(self) -> None:
        """By the evidence since the last time. All must have had the same rows."""
        slots, rigs = np.flatnonzero(self.weights), [self.leader, *self.rigs]
        evidence = TRUST * np.array([rig.phase["evidence"][0] for rig in rigs])
        weights = self.weights[slots] * np.exp(evidence - evidence.max())
        socs, covariances = np.array([rig.socs() for rig in rigs]), np.array([*map(soc_covariance, rigs)])
        variances, order = covariances.diagonal(axis1=1, axis2=2), np.argsort(-weights, kind="stable")
        for rank, i in enumerate(order):
            rigs[i].phase["evidence"] = 0.0
            # Two that have come to agree are one.
            for j in order[:rank]:
                alike = rigs[i].phase["suspect"] == rigs[j].phase["suspect"]
                if weights[j] and alike and ((socs[i] - socs[j]) ** 2 < variances[j]).all():
                    weights[j], weights[i] = weights[j] + weights[i], 0.0
        # A suspect may be late to learn its change, so it stays within reach.
        least = UNLIKELY * weights.sum()
        weights[weights < least] = least if self.leader.phase["suspect"][0] else 0.0
        weights /= weights.sum()
        best = int(np.where(weights, np.square(socs - weights @ socs).sum(axis=1), np.inf).argmin())
        apart = socs - socs[best]
        self.spread[:] = np.tensordot(weights, covariances, 1) + apart.T * weights @ apart - covariances[best]
        if best:
            former = self.leader.copy()
            self.leader.become(rigs[best])
            rigs[best].become(former)
            weights[[0, best]] = weights[[best, 0]]
        self.weights[slots] = weights
        self._drop(slots[weights == 0])

    def choose(self) -> None:
        """Go on with the likeliest alone."""
        self.leader.become(self._rig(int(self.weights.argmax())))
        self.seed([1.0])

    def _drop(self, slots: Ints) -> None:
        self.weights[slots], self.memory[slots - 1] = 0.0, 0
