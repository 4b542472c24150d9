"""A Rauch-Tung-Striebel smoother of the modules' charges, on the filter's own frames.

A charge is a module's SOC by enthalpy, not held from 0 to 1. It is the one passing thing whose error lasts:
temperatures are soon forgotten, and the lasting unknowns are carried back whole, by running the filter again.
The state has a copy of each charge as it was a frame ago, which every update corrects with the rest. That
gives the link from each frame to the one before, in a few numbers.
"""

from array import array
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined import denial
from estimator_core.filters.refined.capacity import CHANGE, CONFIRMED
from estimator_core.filters.refined.linearisation import soc_gradient
from estimator_core.filters.refined.placing import WIDE_SOC_STD
from estimator_core.filters.refined.rig import UNLINKED, Rig
from estimator_core.filters.refined.rivals import Rivals
from estimator_core.filters.refined.words import Words
from estimator_core.learnt import Left


class Course(NamedTuple):
    """The charges at each frame's end from the whole run, their covariance, and their deviations then."""

    ticks: Floats
    charges: Floats
    covariances: Floats
    live_stds: Floats

    def at(self, tick: int) -> tuple[Floats, ...]:
        """Of several at one tick, the last."""
        after = min(int(self.ticks.searchsorted(tick, "right")), len(self.ticks) - 1)
        before = max(after - 1, 0)
        share = np.interp(tick, self.ticks[[before, after]], [0.0, 1.0])
        return tuple(one[before] + share * (one[after] - one[before]) for one in self[1:])


class Hindsight:
    """What a bank keeps of one pass over a run. It goes by the `earlier` pass's course, if there was one.

    The last pass `steers`: it is held to that course, so that all else that it reports agrees with it.
    """

    def __init__(self, modules: int, earlier: Course | None, steers: bool) -> None:
        self.earlier, self.steers = earlier, steers and earlier is not None
        # What was known before the store first changed, which is what holds at the start.
        self.unchanged: tuple[Floats, ...] | None = None
        # The charge before is `was` + `gain` · (the charge now − `now`), give or take `apart`.
        one, two = (modules,), (modules, modules)
        self._link = np.dtype(
            [("tick", float), *((key, float, one) for key in ("charge", "was", "now", "denied"))]
            + [(key, float, two) for key in ("covariance", "gain", "apart")]
        )
        self._links, self._last = array("d"), np.zeros((), self._link)
        self._predicted = np.zeros(modules)

    def predict(self, rig: Rig) -> None:
        """At a frame's end, before its update."""
        self._predicted = rig.charges

    def advise(self, words: Words, tick: int) -> None:
        """Before a start. The word is weak, since the readings that gave it are to be counted again.

        So sensors that showed the start before will better it, and a start that stayed a guess gets none.
        """
        if self.earlier is None:
            return
        charges, covariance, live_stds = self.earlier.at(tick)
        for k, (charge, variance) in enumerate(zip(charges, covariance.diagonal(), strict=True)):
            std = min(2 * live_stds[k], WIDE_SOC_STD)
            if (variance < WIDE_SOC_STD**2 or self.steers) and not 0 < words.each["std"][k] <= std:
                words.give(k, Left(min(max(charge, 0.0), 1.0), std, False, np.zeros(0)), guided=True)

    def steer(self, rig: Rig, tick: int) -> Floats:
        """By the likeliest change of the nodes. Returns the charges' covariance."""
        assert self.earlier is not None
        charges, covariance, _ = self.earlier.at(tick)
        gradient = soc_gradient(rig)[:, : rig.nodes]
        ways = gradient @ rig.P[: rig.nodes, : rig.nodes]
        rig.state.x[: rig.nodes] += np.linalg.solve(ways @ gradient.T, charges - rig.charges) @ ways
        rig.refresh()
        return covariance

    def mark(self, rivals: Rivals, tick: int, missed: float, known: tuple[Floats, ...]) -> None:
        """Link this frame to the last. Since then SOC may have moved by `missed`, unknown to the filter."""
        rig, last, link = rivals.leader, self._last, np.zeros((), self._link)
        x, P, earlier = rig.state.x, rig.P, rig.unknowns.earlier
        gradient = soc_gradient(rig)
        rows = gradient @ P
        # What sets the hypotheses apart was as wrong a frame ago.
        lasting = rivals.spread + np.diag((rig.fits["first_std"] * rig.fits["waits"]) ** 2)
        link["tick"], link["charge"], link["covariance"] = tick, rig.charges, rows @ gradient.T + lasting
        link["denied"] = denial.doubts(rig)
        if rig.phase["linked_tick"][0] == last["tick"] != UNLINKED:
            link["was"], link["now"] = x[earlier], link["charge"]
            then, both, now = (
                P[np.ix_(earlier, earlier)] + lasting,
                rows[:, earlier] + lasting,
                link["covariance"],
            )
        else:
            # The state has been set anew, so only the model's own step joins the two.
            link["was"], link["now"] = (
                last["charge"],
                self._predicted if tick > last["tick"] else last["charge"],
            )
            then = both = last["covariance"]
            now = then + (missed**2 + 1e-12) * np.eye(len(then))
        link["gain"] = np.linalg.solve(now, both).T
        link["apart"] = then - link["gain"] @ both
        self._links.frombytes(link.tobytes())
        self._last, rig.phase["linked_tick"] = link, tick

        rows[:, earlier] = rows @ gradient.T
        x[earlier], P[earlier], P[:, earlier] = link["charge"], rows, rows.T
        at = rig.unknowns
        changed = rig.phase["suspect"][0] or rig.history["noted"][: len(at.names)].any()
        if changed and not self.unchanged and (known[0][at.confirmed - at.learnt.start] == CONFIRMED).all():
            self.unchanged = known[0].copy(), known[1].copy()

    @cached_property
    def course(self) -> Course | None:
        """Once the pass is over."""
        links = np.frombuffer(self._links, self._link)
        if not len(links):
            return None
        charges, covariances = links["charge"].copy(), links["covariance"].copy()
        live_stds = np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
        was, now, gains, apart = (links[key] for key in ("was", "now", "gain", "apart"))
        for k in range(len(links) - 1, 0, -1):
            charges[k - 1] = was[k] + gains[k] @ (charges[k] - now[k])
            covariances[k - 1] = apart[k] + gains[k] @ covariances[k] @ gains[k].T
        # A change comes before its denial, so that doubt reaches back through a cycle, as it does forward.
        cycles = np.abs(np.diff(charges, axis=0, prepend=charges[:1])).cumsum(axis=0) / 2
        denials = np.diff(links["denied"], axis=0, append=links["denied"][-1:]) > 0
        denied_at = np.minimum.accumulate(np.where(denials, cycles, np.inf)[::-1])[::-1]
        own = np.arange(charges.shape[1])
        covariances[:, own, own] += (CHANGE * np.maximum(1 - (denied_at - cycles), 0)) ** 2
        return Course(links["tick"].copy(), charges, covariances, live_stds)
