"""What is known of SOC from outside: a person's word, or how a module was left before a gap or a reboot."""

import copy
import math
from typing import Self

import numpy as np

from estimator_core.compiling import Records, record_type
from estimator_core.filters.refined import curves, layout
from estimator_core.filters.refined.noise import UNSEEN_SOC
from estimator_core.filters.refined.rig import Rig
from estimator_core.learnt import Left
from estimator_core.materials import MELTING

# A `std` of 0 is no word. One that is `mapped` comes with each node's enthalpy, and one that is
# `guided` is from a filter.
WORD = record_type("soc std elapsed_s", "resting mapped guided")


class Words:
    """One for each module, until a row comes to use it."""

    def __init__(self, rig: Rig) -> None:
        self._modules = rig.model.modules
        self.each, self.enthalpy_K = np.zeros(len(self._modules), WORD), np.zeros(rig.nodes)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.each, twin.enthalpy_K = self.each.copy(), self.enthalpy_K.copy()
        return twin

    def give(self, k: int, left: Left, elapsed_s: float = 0.0, guided: bool = False) -> None:
        own = self.nodes_of(k)
        mapped = len(left.enthalpy_K) == own.stop - own.start
        guided = guided or mapped or elapsed_s > 0
        self.each[k] = left.soc, max(left.soc_std, 1e-6), elapsed_s, left.resting, mapped, guided
        self.enthalpy_K[own] = left.enthalpy_K if mapped else 0.0

    def nodes_of(self, k: int) -> slice:
        first, count = self._modules[["first", "nodes"]][k].item()
        return slice(first, first + count)

    def now(self, rig: Rig, resting: bool) -> Records:
        """As the time since has left them. With no flow before or after it, that was a rest."""
        words, x, at = self.each.copy(), rig.state.x, rig.unknowns
        for k in np.flatnonzero(words["elapsed_s"]):
            word, loss, verdict = words[k], at.values[k, layout.AMBIENT_W_K], rig.state.verdicts[k]
            table, span_K = rig.state.tables[k, MELTING], verdict["full_K"] - verdict["empty_K"]
            at_K = np.interp(verdict["empty_K"] + word["soc"] * span_K, *table[: curves.LIQUID])
            per_W_K = (
                (verdict["room_K"] - at_K) * word["elapsed_s"] / span_K / self._modules["storing_J_K"][k]
            )
            unseen = UNSEEN_SOC * word["elapsed_s"] / rig.response_s * (not (resting and word["resting"]))
            # The loss slows as the store nears the room, which this leaves out.
            lost = x[loss] * per_W_K
            word["std"] = math.hypot(word["std"], math.sqrt(rig.P[loss, loss]) * per_W_K, lost**2, unseen)
            word["soc"] = min(max(word["soc"] + lost, min(word["soc"], 0.0)), max(word["soc"], 1.0))
        return words
