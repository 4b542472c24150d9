"""One pass of the smoother over a run, for all the banks of a store."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined.bank import Bank
from estimator_core.filters.refined.hindsight import Course, Hindsight
from estimator_core.filters.refined.placing import WIDE_SOC_STD


class Pass:
    """It is made before the banks' first row, and read after their last."""

    def __init__(self, banks: Sequence[Bank], earlier: Self | None, steers: bool) -> None:
        self.banks, self._before = banks, earlier._courses if earlier else [None] * len(banks)
        for bank, course in zip(banks, self._before, strict=True):
            bank.hindsight = Hindsight(len(bank.stores), course, steers)

    @property
    def _courses(self) -> list[Course | None]:
        return [bank.hindsight.course if bank.hindsight else None for bank in self.banks]

    @property
    def has_settled(self) -> bool:
        """Whether it finds the start about where it began. A first pass began from the configuration."""
        return all(
            not now or (before and np.abs(now.charges[0] - before.charges[0]).max() <= WIDE_SOC_STD / 2)
            for now, before in zip(self._courses, self._before, strict=True)
        )

    def charges(self, ticks: Ints) -> Floats:
        """(rows, modules), from the whole run; NaN for a module whose filter never started."""
        columns: list[Floats] = []
        for bank, course in zip(self.banks, self._courses, strict=True):
            for k in range(len(bank.stores)):
                columns.append(
                    np.interp(ticks, course.ticks, course.charges[:, k]) if course else ticks * np.nan
                )
        return np.column_stack(columns)
