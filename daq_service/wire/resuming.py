"""The SOC that filters go on from, by the modules' names: for the state folder and for recordings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from daq_service.wire.messages import ModuleLeft
from estimator_core.learnt import Left


class Resumed(NamedTuple):
    """How some modules were left, so long before the next sample."""

    left: Sequence[ModuleLeft] = ()
    elapsed_s: float = 0.0

    def lefts(self, modules: Sequence[str]) -> list[Left | None]:
        """As `Tracker.resume` takes them."""
        named = {m.name: Left(m.soc, m.soc_std, m.resting, np.array(m.enthalpy_K, float)) for m in self.left}
        return [named.get(name) for name in modules]


def worded(modules: Sequence[str], lefts: Sequence[Left]) -> list[ModuleLeft]:
    """Without any module whose filter is not finite."""
    return [
        ModuleLeft(
            name=name, soc=float(soc), soc_std=float(std), resting=bool(resting), enthalpy_K=nodes_K.tolist()
        )
        for name, (soc, std, resting, nodes_K) in zip(modules, lefts, strict=False)
        if math.isfinite(soc + std + nodes_K.sum())
    ]
