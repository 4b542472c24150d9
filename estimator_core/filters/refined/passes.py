"""One pass of the smoother over a run, for all the banks of a store."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined.bank import Bank
from estimator_core.filters.refined.hindsight import Earlier, Hindsight, Role, resampled
from estimator_core.learnt import Learnt

# A course has settled when it moves by less than its deviation, or than this.
SETTLED_SOC = 0.015


class Pass:
    """It is made before the banks' first row, and read after their last."""

    def __init__(self, banks: Sequence[Bank], earlier: Self | None, role: Role) -> None:
        self._banks, self._before = banks, earlier._handed_on if earlier else [None] * len(banks)
        for bank, before in zip(banks, self._before, strict=True):
            bank.hindsight = Hindsight(bank.rig, before, role)
            if before:
                bank.adopt(Learnt(range(0), tuple(bank.rig.unknowns.names), *before.epochs[0].learnt))

    @cached_property
    def _handed_on(self) -> list[Earlier | None]:
        return [
            bank.hindsight.hand_on(bank.rig, bank.learnt) if bank.hindsight else None for bank in self._banks
        ]

    @property
    def has_settled(self) -> bool:
        """Whether it finds about the same course as the pass before. A first pass has none."""
        for bank, now, before in zip(self._banks, self._handed_on, self._before, strict=True):
            if now and not before:
                return False
            if now and before and not (bank.hindsight and bank.hindsight.hears_once):
                ticks, charges, covariances, *_ = now.course
                moved = charges.clip(0, 1) - resampled(*before.course[:2], ticks).clip(0, 1)
                if (moved**2 > np.maximum(covariances.diagonal(0, 1, 2), SETTLED_SOC**2)).any():
                    return False
        return True

    def charges(self, ticks: Ints) -> Floats:
        """(rows, modules), from the whole run; NaN for a module whose filter never started."""
        return np.hstack(
            [
                resampled(*now.course[:2], ticks) if now else np.full((len(ticks), len(bank.stores)), np.nan)
                for bank, now in zip(self._banks, self._handed_on, strict=True)
            ]
        )
