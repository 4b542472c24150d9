"""One Kalman filter for a few modules in series, which is how they share what they have in common.

The compiled model moves the state on every tick. After each frame this brings the covariance up to date,
and corrects the state by the frame's mean innovations.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats, Ints, record_type
from estimator_core.filters.interface import UNKNOWN_SOC_STD, Method, Outputs, Rows, Store
from estimator_core.filters.refined import (
    diagnosis,
    frame,
    kalman,
    layout,
    linearisation,
    noise,
    starting,
    stepping,
)
from estimator_core.filters.refined.rig import Rig
from estimator_core.learnt import Learnt
from estimator_core.parameters import TICK_RATE_HZ, TICK_S
from estimator_core.wiring import Meter

PHASE = record_type("provisional_std least_liquid most_liquid melts", "started ready_tick heard_tick")
OK, STARTING, DEGRADED = range(3)

# After a start or a gap a module is "starting" for this long, and then until it is this sure.
SETTLE_TICKS, TRUSTED_SOC_STD = TICK_RATE_HZ // 2, 0.02
# It is "degraded" once it is less sure than this, until it is trusted again.
DEGRADED_SOC_STD = 0.05
# After a longer gap, no linear update could mend the prediction: it may be on the wrong side of the melt.
LONGEST_GAP_TICKS = 8 * TICK_RATE_HZ
# A start in a melt whose curve is not known leaves SOC this unsure, or more. Learning from there would put
# the curve in the wrong place, so all that is learnt is provisional until a start would be this sure.
PROVISIONAL_SOC_STD, ANCHORED_SOC_STD = 0.06, 0.03
# The latent heat is learnt only once this share of the melt has been seen. Before that, all that seems to
# tell of it is the depth of the melt front, which is where the model is weakest.
SEEN_MELT = 0.5
# P is that of a linearised filter on a coarse grid.
STD_FACTOR, LEAST_SOC_STD = 1.0, 0.001


class Bank:
    log = None

    def __init__(self, stores: Sequence[Store], method: Method, meter: Meter) -> None:
        self.rig, self._method = Rig(stores, meter), method
        self._H, self._spare = linearisation.observation(self.rig), np.empty_like(self.rig.P)
        self._columns = np.append(self.rig.model.inlets["column"], self.rig.model.sensors["column"])
        self._phase = np.zeros(1, PHASE)
        self._health = np.zeros(len(self._columns), diagnosis.HEALTH)
        self._fits = np.zeros(len(stores), diagnosis.FIT)
        # What was known at the last start, or while provisional, before it.
        at = self.rig.unknowns
        self._known = at.mean[at.learnt].copy(), at.covariance[at.learnt, at.learnt].copy()

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.rig, twin._known = self.rig.copy(), (self._known[0].copy(), self._known[1].copy())
        twin._phase, twin._health, twin._fits = self._phase.copy(), self._health.copy(), self._fits.copy()
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        own = {"P": self.rig.P, "phase": self._phase, "health": self._health, "fits": self._fits}
        return self.rig.state._asdict() | own | {"known": self._known[0], "known_P": self._known[1]}

    @property
    def learnt(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of `Unknowns.names`, without anything provisional. Views."""
        at = self.rig.unknowns.learnt
        return (
            self._known if self._phase["provisional_std"][0] else (self.rig.state.x[at], self.rig.P[at, at])
        )

    def adopt(self, learnt: Learnt) -> None:
        """Unknowns that `learnt` does not name keep their priors. Raises ValueError, with nothing changed."""
        at, theirs = self.rig.unknowns, {name: i for i, name in enumerate(learnt.names)}
        count, whole = len(learnt.names), np.asarray(learnt.covariance, float)
        if np.shape(learnt.mean) != (count,) or whole.shape != (count, count):
            raise ValueError("the learnt values do not match their names")
        if not np.isfinite(whole.sum() + np.sum(learnt.mean)) or not kalman.is_covariance(whole):
            raise ValueError("the learnt values are not finite, or their covariance is impossible")
        known = np.array([name in theirs for name in at.names])
        given = [theirs[name] for name in at.names if name in theirs]
        mean, covariance = self._known
        mean[:], covariance[:] = (
            at.mean[at.learnt],
            at.covariance[at.learnt, at.learnt] * np.outer(~known, ~known),
        )
        mean[known], covariance[np.ix_(known, known)] = learnt.mean[given], whole[np.ix_(given, given)]
        self._fall_back()
        self._phase["started"] = 0

    def step(self, rows: Rows, out: Outputs) -> None:
        rig, phase, row = self.rig, self._phase[0], 0
        if not len(rows.timing):
            self._compile(rows, out)
        while row < len(rows.timing):
            stop = len(rows.timing)
            if not phase["started"]:
                self._start(int(rows.timing[row, 1]), rows.readings[row])
                stop = stop if phase["started"] else row + 1
            first, (row, reason) = (
                row,
                stepping.run(
                    rig.model, rig.state, rig.work, rows, row, stop, out.estimates, out.temperatures_K
                ),
            )
            out.aside[first:row, self._columns] = self._health["aside"]
            if reason != stepping.DONE:
                self._end_frame(rows, row, reason)

    def _compile(self, rows: Rows, out: Outputs) -> None:
        """Run every kernel once, on a copy, so that the first sample does not wait for one to load."""
        twin = self.copy()
        twin._phase["started"] = twin.rig.state.progress["taken"] = 0
        ticks = np.array([[0, 0, np.inf], [0, stepping.FRAME_TICKS, np.inf]])
        readings = np.full((2, rows.readings.shape[1]), self.rig.limits_K[0, 0])
        readings[:, 0] = 0.0
        estimates = np.empty((2, out.estimates.shape[1]), out.estimates.dtype)
        twin.step(
            Rows(ticks, readings, readings, np.ones(2, bool)),
            Outputs(estimates, readings < 0, out.temperatures_K),
        )

    def _end_frame(self, rows: Rows, row: int, reason: int) -> None:
        rig, phase, (before, tick, _) = self.rig, self._phase[0], rows.timing[row]
        closed = frame.close(rig)
        try:
            if self._method != "model":
                self._filter(
                    closed,
                    (closed.tick - before) * TICK_S
                    if closed.flow_lost and not rig.state.progress["taken"][0]
                    else 0.0,
                )
            sound = np.isfinite(rig.state.x.sum() + rig.P.trace())
        except np.linalg.LinAlgError:
            sound = False
        if not sound:
            rig.state.verdicts["resets"] += 1
            self._fall_back()
            self._start(closed.tick, rows.readings[row])
            return
        if reason == stepping.GAP_ENDS and np.isfinite(rows.readings[row, self._columns]).any():
            phase["ready_tick"], rig.state.verdicts["status"] = tick + SETTLE_TICKS, STARTING
            if tick - phase["heard_tick"] > LONGEST_GAP_TICKS:
                self._start(closed.tick, rows.readings[row])
                return
        if closed.readings.any():
            phase["heard_tick"] = closed.tick
            if phase["provisional_std"] and self._ambiguity(rows.readings[row]) < ANCHORED_SOC_STD:
                self._start(closed.tick, rows.readings[row])
                return
        rig.refresh()
        self._judge(closed.tick)

    def _filter(self, closed: frame.Frame, unseen_s: float) -> None:
        rig, phase, x, P = self.rig, self._phase[0], self.rig.state.x, self.rig.P
        blind = closed.flow_lost or closed.inlet_lost.any() or closed.tick < phase["ready_tick"]
        found = diagnosis.diagnose(rig, closed, self._health, self._fits, judging=not blind)
        phase["melts"] += np.abs(rig.storing_means(closed.rate_K_s) / rig.latent_K).mean() * closed.step_s
        noise.doubt_inputs(rig, closed, found)
        noise.let_wander(rig, closed, found, phase["melts"])
        spread_K = linearisation.spread_K(rig, closed) * (self._method != "ekf")
        slope, J = linearisation.temperature_jacobian(rig, closed.means, spread_K)
        kalman.propagate(P, linearisation.transition(rig, closed, slope, J), self._spare)
        noise.disturb_nodes(rig, closed, found, slope, unseen_s)
        if (used := found.trusted).any():
            held = self._held(
                closed,
                closed.flow_lost or found.unfed(closed).any() or (closed.resting and found.excess_K.any()),
            )
            variances_K2 = noise.reading_variances_K2(rig, closed, found)
            kalman.update(x, P, self._H[used], closed.innovation_K[used], variances_K2[used], held)
            kalman.constrain(x, P, rig.unknowns.limits, rig.unknowns.floors, held)
        if self.log is not None:
            self.log.append(
                (
                    closed.tick / 80,
                    0,
                    np.where(used, closed.innovation_K, np.nan),
                    x.copy(),
                    np.sqrt(P.diagonal()),
                )
            )
        if closed.totals["rows"]:
            noise.renew_inputs(rig, closed, found)

    def _held(self, closed: frame.Frame, everything: bool | np.bool_) -> Ints:
        """The unknowns that this frame has no right to change."""
        at, phase = self.rig.unknowns, self._phase[0]
        liquid = self.rig.storing_means(closed.means[layout.LIQUID_FRACTION])[0]
        phase["least_liquid"], phase["most_liquid"] = (
            min(phase["least_liquid"], liquid),
            max(phase["most_liquid"], liquid),
        )
        if everything:
            return np.arange(at.learnt.start, at.learnt.stop)
        return (
            at.values[:, layout.LATENT]
            if phase["most_liquid"] - phase["least_liquid"] < SEEN_MELT
            else np.arange(0)
        )

    def _fall_back(self) -> None:
        rig, at = self.rig, self.rig.unknowns.learnt
        rig.state.x[at], rig.P[at, at] = self._known

    def _start(self, tick: int, readings: Floats) -> None:
        rig, phase = self.rig, self._phase[0]
        if phase["provisional_std"]:
            self._fall_back()
        at = rig.unknowns.learnt
        self._known[0][:], self._known[1][:] = rig.state.x[at], rig.P[at, at]
        self._health[:] = self._fits[:] = 0
        starting.start(rig, tick, readings)
        ambiguity = self._ambiguity(readings)
        phase["provisional_std"] = ambiguity * (ambiguity > PROVISIONAL_SOC_STD)
        phase["started"] = np.isfinite(readings[rig.model.sensors["column"]]).any()
        phase["ready_tick"], phase["heard_tick"] = tick + SETTLE_TICKS, tick
        phase["least_liquid"], phase["most_liquid"], rig.state.verdicts["status"] = 1.0, 0.0, STARTING
        self._judge(tick)

    def _ambiguity(self, readings: Floats) -> float:
        """How unsure of SOC a start from these readings would be, for want of a known curve."""
        rig, at = self.rig, self.rig.unknowns
        x, tables = at.mean.copy(), np.empty_like(rig.state.tables)
        x[at.learnt] = self._known[0]
        rig.fill_tables(tables, x)
        middle = at.knots[:, 0, at.knots.shape[2] // 2] - at.learnt.start
        std_K = np.sqrt(self._known[1][middle, middle])
        if std_K.max() < 0.5:
            return 0.0
        found, per_node = starting.guess(rig, readings, tables, std_K), np.zeros(rig.nodes)
        per_node[rig.storing] = np.hypot(found.spread_K, found.unseen_K / 2)
        return float(
            (
                rig.storing_means(per_node) / (rig.state.verdicts["empty_K"] - rig.state.verdicts["full_K"])
            ).max()
        )

    def _judge(self, tick: int) -> None:
        verdicts, phase = self.rig.state.verdicts, self._phase[0]
        variance = STD_FACTOR**2 * linearisation.soc_covariance(self.rig).diagonal() + LEAST_SOC_STD**2
        std = np.sqrt(variance + phase["provisional_std"] ** 2)
        verdicts["soc_std"] = np.minimum(std, UNKNOWN_SOC_STD) if phase["started"] else UNKNOWN_SOC_STD
        verdicts["misfit"] = self._fits["misfit"]
        if tick >= phase["ready_tick"]:
            verdicts["status"][verdicts["soc_std"] <= TRUSTED_SOC_STD] = OK
        verdicts["status"][(verdicts["status"] == OK) & (verdicts["soc_std"] > DEGRADED_SOC_STD)] = DEGRADED
