"""A Rauch-Tung-Striebel smoother of the modules' charges, on the filter's own frames.

A charge is a module's SOC by enthalpy, not held from 0 to 1. It is the one passing thing whose error lasts:
temperatures are soon forgotten, and the lasting unknowns are carried back whole, by running the filter again.
The state has a copy of each charge as it was a frame ago, which every update corrects with the rest. That
gives the link from each frame to the one before, in a few numbers.
"""

from array import array
from typing import Literal, NamedTuple

import numpy as np

from estimator_core.compiling import Floats, Ints, Records
from estimator_core.filters.refined import denial
from estimator_core.filters.refined.capacity import CHANGE, CONFIRMED, start_stds
from estimator_core.filters.refined.linearisation import soc_gradient
from estimator_core.filters.refined.placing import WIDE_SOC_STD
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.rivals import Rivals
from estimator_core.filters.refined.words import Words
from estimator_core.learnt import Left

Role = Literal["learns", "smooths", "reports"]


class Course(NamedTuple):
    """At each frame's end: the charges from the whole run, their covariance, their deviations at the time,
    and the doubt that denials cast on them.
    """

    ticks: Floats
    charges: Floats
    covariances: Floats
    live_stds: Floats
    denied_stds: Floats

    def at(self, tick: int) -> tuple[Floats, ...]:
        """Of several at one tick, the last."""
        after = min(int(self.ticks.searchsorted(tick, "right")), len(self.ticks) - 1)
        before = max(after - 1, 0)
        share = np.interp(tick, self.ticks[[before, after]], [0.0, 1.0])
        return tuple(one[before] + share * (one[after] - one[before]) for one in self[1:])


class Epoch(NamedTuple):
    """The mean and the covariance of the lasting unknowns, which held until the store changed."""

    until_tick: float
    learnt: tuple[Floats, ...]


class Earlier(NamedTuple):
    """What one pass hands to the next. The last three are the first pass's: its words at the start, and the
    doubts that it ended with, of a denial and of its start. A later pass knows no more of those.
    """

    course: Course
    epochs: list[Epoch]
    told: Records | None
    unexplained_stds: Floats
    start_stds: Floats


class Hindsight:
    """What a bank keeps of one pass over a run.

    An outlet's errors last, so a store with nothing else `hears_once`: later it `learns` only when denied.
    Sensors inside are heard again, for the first pass met them with a wrong curve.
    The last pass `steers`: it is held to the earlier one's course, and so is all that it reports.
    """

    def __init__(self, rig: Rig, earlier: Earlier | None, role: Role) -> None:
        self.earlier, self.steers = earlier, role == "reports" and earlier is not None
        self.hears_once = role != "learns" and bool(rig.in_stream.all())
        self.learns = earlier is None or not self.hears_once
        modules = len(rig.fits)
        self._epochs: list[Epoch] = []
        self._told, self._changing = earlier.told if earlier else None, False
        # The charge before is `was` + `gain` · (the charge now − `now`), give or take `apart`.
        self._link = np.dtype(
            [("tick", float), *((key, float, (modules,)) for key in ("charge", "was", "now", "denied"))]
            + [(key, float, (modules, modules)) for key in ("covariance", "gain", "apart")]
        )
        self._links, self._last = array("d"), np.zeros((), self._link)
        self._predicted: Floats = np.zeros(modules)

    def predict(self, rig: Rig) -> None:
        """At a frame's end, before its update."""
        self._predicted = rig.charges

    def advise(self, words: Words, tick: int) -> None:
        """Before a start. The word is weak, since the readings that gave it are to be counted again.

        So sensors that showed the start before will better it, and a start that stayed a guess gets none.
        """
        if self.earlier is None:
            self._told = words.each.copy() if self._told is None else self._told
            return
        if self._told is not None and tick <= self.earlier.course.ticks[0]:
            words.each[:] = self._told
        charges, covariance, live_stds, _ = self.earlier.course.at(tick)
        for k, (charge, variance) in enumerate(zip(charges, covariance.diagonal(), strict=True)):
            std = min(2 * live_stds[k], WIDE_SOC_STD)
            if (variance < WIDE_SOC_STD**2 or self.steers) and not 0 < words.each["std"][k] <= std:
                words.give(k, Left(min(max(charge, 0.0), 1.0), std, False, np.zeros(0)), guided=True)

    def steer(self, rig: Rig, tick: int) -> Floats:
        """Put the state on the course, and return the charges' covariance there."""
        assert self.earlier is not None
        epochs = self.earlier.epochs
        while tick > epochs[len(self._epochs)].until_tick:
            self._epochs.append(epochs[len(self._epochs)])
            denial.go_back(rig, epochs[len(self._epochs)].learnt)
        charges, covariance, _, rig.fits["denied_std"] = self.earlier.course.at(tick)
        rig.fits["denied_cycles"] = 0.0
        # Past an end, the sensors say better how far.
        off = (charges - rig.charges) * (charges.clip(0, 1) != rig.charges.clip(0, 1))
        # Each node takes the change as far as its error goes with its module's.
        nodes, module, gradient = rig.storing, rig.storing_module, soc_gradient(rig)[:, rig.storing]
        shares = gradient[module, range(len(nodes))]
        ways = np.maximum((rig.P[np.ix_(nodes, nodes)] * np.abs(gradient[module])).sum(axis=1), 1e-12)
        rig.state.x[nodes] += ways * (off / np.bincount(module, ways * shares))[module]
        rig.refresh()
        return covariance

    def mark(self, rivals: Rivals, tick: int, missed: float, known: tuple[Floats, ...]) -> None:
        """Link this frame to the last. Since then SOC may have moved by `missed`, unknown to the filter."""
        rig, last, link = rivals.leader, self._last, np.zeros((), self._link)
        x, P, at, gradient = rig.state.x, rig.P, rig.unknowns, soc_gradient(rig)
        rows = gradient @ P
        own = rows @ gradient.T
        # What sets the hypotheses apart was as wrong a frame ago.
        lasting = rivals.spread + np.diag((rig.fits["first_std"] * rig.fits["waits"]) ** 2)
        link["tick"], link["charge"], link["covariance"] = tick, rig.charges, own + lasting
        link["denied"] = denial.doubts(rig)
        if rig.phase["linked_tick"][0] == last["tick"]:
            link["was"], link["now"] = x[at.earlier], link["charge"]
            then, both, now = (
                one + lasting for one in (P[at.earlier][:, at.earlier], rows[:, at.earlier], own)
            )
        else:
            # The state has been set anew, so only the model's own step joins the two.
            link["was"] = last["charge"]
            link["now"] = self._predicted if tick > last["tick"] else last["charge"]
            then = both = last["covariance"]
            now = then + missed**2 * np.eye(len(then))
        link["gain"] = np.linalg.solve(now + 1e-14 * np.eye(len(now)), both).T
        link["apart"] = then - link["gain"] @ both
        self._links.frombytes(link.tobytes())
        self._last, rig.phase["linked_tick"], rows[:, at.earlier] = link, tick, own
        x[at.earlier], P[at.earlier], P[:, at.earlier] = link["charge"], rows, rows.T
        self._predicted = link["charge"].copy()
        self._note_changes(rig, tick, known)

    def _note_changes(self, rig: Rig, tick: int, known: tuple[Floats, ...]) -> None:
        """A denial before any whole melt is of the configuration. What is then learnt held from the start."""
        at, history = rig.unknowns, rig.history[: len(known[0])]
        changing = bool(rig.phase["suspect"][0] or (history["noted"] * (history["tick"] == tick)).any())
        if changing and not self._changing and (known[0][at.confirmed - at.learnt.start] == CONFIRMED).all():
            self._epochs.append(Epoch(tick, (known[0].copy(), known[1].copy())))
        self._changing, self.learns = changing, self.learns or changing

    def hand_on(self, rig: Rig, learnt: tuple[Floats, ...]) -> Earlier | None:
        """Once the pass is over, with what is known then."""
        if not self._links:
            return None
        if self.earlier:
            unexplained, of_start = self.earlier.unexplained_stds, self.earlier.start_stds
        else:
            unexplained = CHANGE * (rig.fits["denied_std"] > 0) * (self._changing and not self._epochs)
            of_start = start_stds(rig)
        course = _smoothed(np.frombuffer(self._links, self._link))
        course.denied_stds[:] = np.maximum(course.denied_stds, unexplained)
        course.covariances[:] += np.diag(of_start**2)
        if self.earlier and self.hears_once:
            # Only the first pass has counted each reading once, so no later one may be surer.
            first, own = self.earlier.course, np.arange(len(of_start))
            variances = resampled(first.ticks, first.covariances[:, own, own], course.ticks)
            moved = course.charges - resampled(first.ticks, first.charges, course.ticks)
            course.covariances[:, own, own] = (
                np.maximum(course.covariances[:, own, own], variances) + moved**2
            )
        return Earlier(course, [*self._epochs, Epoch(np.inf, learnt)], self._told, unexplained, of_start)


def resampled(ticks: Floats, columns: Floats, new_ticks: Floats | Ints) -> Floats:
    return np.column_stack([np.interp(new_ticks, ticks, column) for column in columns.T])


def _smoothed(links: Records) -> Course:
    charges, covariances, denied = (links[key].copy() for key in ("charge", "covariance", "denied"))
    live_stds = np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
    was, now, gains, apart = (links[key] for key in ("was", "now", "gain", "apart"))
    for k in range(len(links) - 1, 0, -1):
        charges[k - 1] = was[k] + gains[k] @ (charges[k] - now[k])
        covariances[k - 1] = apart[k] + gains[k] @ covariances[k] @ gains[k].T
        # A change comes before its denial, so that doubt reaches back through a cycle, as it does forward.
        denied[k - 1] = np.maximum(
            denied[k - 1], denied[k] - CHANGE * np.abs(charges[k] - charges[k - 1]) / 2
        )
    return Course(links["tick"].copy(), charges, covariances, live_stds, denied)
