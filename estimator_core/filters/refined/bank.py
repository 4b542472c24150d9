"""One Kalman filter for a few modules in series, which is how they share what they have in common.

The compiled model moves the state step by step, and stops after each frame for the filter's cycle. This
runs the two in turn, starts them, and says how far the result can be trusted. Times are in parts of
the store's response time.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.interface import UNKNOWN_SOC_STD, Method, Outputs, Rows, Start, Store
from estimator_core.filters.refined import frame, kalman, starting, stepping
from estimator_core.filters.refined.cycle import cycle
from estimator_core.filters.refined.layout import LIQUID_FRACTION
from estimator_core.filters.refined.linearisation import soc_covariance
from estimator_core.filters.refined.rig import Rig
from estimator_core.learnt import Learnt

OK, STARTING, DEGRADED = range(3)

# After a start or a gap a module is "starting" for this long, and then until it is this sure.
SETTLE, TRUSTED_SOC_STD = 0.5, 0.025
# It is "degraded" while it is less sure than this.
DEGRADED_SOC_STD = 0.05
# P takes the model's form as right. Each kelvin by which the sensors deny it is worth this much in mid-melt.
MISMATCH_SOC_PER_K = 0.2
# No enthalpy gets this far unless the filter has diverged.
ABSURD_K = 1e4
# Channels have their own times, so for this long a start is made again whenever one more has spoken.
GATHERING = 2.0
# A start in a melt that is under way, or whose curve is not known, leaves SOC as unsure as the first or more.
# Learning from there would put the curve in the wrong place. So it is provisional, and is dropped for a new
# start as soon as that would be as sure as the second.
PROVISIONAL_SOC_STD, ANCHORED_SOC_STD = 0.06, 0.03
# P shrinks too fast from so far off. So that doubt is kept until then, or this share of a given start's.
TOLD_KEPT = 0.4
# The new start must be sure for this long, because a reversing inlet passes the wall's temperature
# before the material has evened out.
ANCHORED = 5.0


class Bank:
    def __init__(self, stores: Sequence[Store], method: Method, start: Start | None) -> None:
        self.rig, self._method = Rig(stores), method
        self.stores = stores
        self._told, self.rig.phase["told"] = start, start is not None
        self._least_std = np.array([store.wired.parameters.least_soc_std for store in stores])
        self._columns = np.array([sensor.column for sensor in self.rig.joined.thermocouples])
        modules, meters = self.rig.model.modules, self.rig.model.meters
        self._channels = np.setdiff1d([*self._columns, *meters["column"], *modules["gauge_column"]], -1)
        # The mean and the covariance of the lasting unknowns, as they were at the last start.
        self._known = tuple(map(np.copy, self.rig.learnt))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.rig, twin._known = self.rig.copy(), copy.deepcopy(self._known)
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self.rig.arrays | {"known": self._known[0], "known_P": self._known[1]}

    @property
    def learnt(self) -> tuple[Floats, ...]:
        """The mean and the covariance of `Unknowns.names`, without anything provisional."""
        rig, at = self.rig, self.rig.unknowns
        mean, covariance = self._known if rig.phase["provisional_std"][0] else rig.learnt
        gain = at.gains[0] - at.learnt.start
        if covariance[gain, gain] == 0:
            covariance = covariance + np.outer(rig.gain_doubt, rig.gain_doubt)
        return mean, covariance

    def adopt(self, learnt: Learnt, as_told: bool) -> None:
        """Unknowns that `learnt` does not name keep their priors. Raises ValueError, with nothing changed."""
        at, theirs, count = (
            self.rig.unknowns,
            {name: i for i, name in enumerate(learnt.names)},
            len(learnt.names),
        )
        if learnt.mean.shape != (count,) or learnt.covariance.shape != (count, count):
            raise ValueError("the learnt values do not match their names")
        if not np.isfinite(learnt.mean.sum() + learnt.covariance.sum()) or not kalman.is_covariance(
            learnt.covariance
        ):
            raise ValueError("the learnt values are not finite, or their covariance is impossible")
        named = np.array([name in theirs for name in at.names])
        given = [theirs[name] for name in at.names if name in theirs]
        mean, covariance = self._known
        mean[:] = at.mean[at.learnt]
        mean[named] = learnt.mean[given]
        covariance[:] = at.covariance[at.learnt, at.learnt] * np.outer(~named, ~named)
        covariance[np.ix_(named, named)] = learnt.covariance[np.ix_(given, given)]
        _fill(self.rig.learnt, self._known)
        self.rig.phase["started"] = self.rig.phase["learning"] = self.rig.phase["channels"] = 0
        self.rig.phase["told"] &= as_told

    def step(self, rows: Rows, out: Outputs) -> None:
        """With no rows, it loads the compiled code, so that the first sample need not wait for that."""
        rig, row, count = self.rig, 0, len(rows.timing)
        if not count:
            self._rehearse(rows, out)
        phase, plain = rig.phase[0], stepping.unnamed(rig.model, rig.state, rig.work, rows)
        while (first := row) < count:
            gathering = (not phase["started"] or phase["gathering_tick"]) and self._gather(rows, row)
            stop = row + 1 if gathering else count
            row, why = stepping.run(plain, row, stop, out.estimates, out.temperatures_K)
            if np.count_nonzero(aside := rig.health["aside"]):
                out.aside[first:row, self._columns[aside == 1]] = True
            out.soc_std[first:row] += phase["soc_std"]
            if why != stepping.DONE:
                self._end_frame(rows.held[row], why == stepping.GAP_ENDS)

    def _gather(self, rows: Rows, row: int) -> bool:
        """Start, or start again with more to go by. False once there is no more to wait for."""
        phase, tick, readings = self.rig.phase[0], int(rows.timing[row, 1]), rows.held[row]
        channels = np.count_nonzero(np.isfinite(readings[self._channels]))
        if not phase["started"] or channels > phase["channels"]:
            if not (phase["started"] and phase["gathering_tick"]):
                phase["gathering_tick"] = tick + GATHERING * self.rig.response_ticks
            phase["channels"] = channels
            self._start(tick, readings)
        if phase["started"] and (channels == len(self._channels) or tick >= phase["gathering_tick"]):
            phase["gathering_tick"] = phase["told"] = 0
        return bool(phase["gathering_tick"])

    def _rehearse(self, rows: Rows, out: Outputs) -> None:
        twin, model = self.copy(), self.rig.model
        twin.rig.phase["started"] = 0
        timing = np.array([[0, tick, np.inf, 1] for tick in (0, stepping.FRAME_STEPS * model.step_ticks)])
        readings = np.full((2, rows.readings.shape[1]), model.modules["zero_K"][0] - 10)
        readings[:, model.meters["column"]] = 0.0
        estimates = np.empty((2, out.estimates.shape[1]), out.estimates.dtype)
        twin.step(
            Rows(timing, readings + np.inf, readings, readings, readings, np.ones(2, bool)),
            Outputs(estimates, readings < 0, out.temperatures_K, np.zeros(2)),
        )

    def _end_frame(self, readings: Floats, gap_ends: bool) -> None:
        rig, phase = self.rig, self.rig.phase[0]
        ended = frame.close(rig)
        resumes = gap_ends and np.isfinite(readings[self._columns]).any()
        if not self._cycle(ended):
            rig.state.verdicts["resets"] += 1
            _fill(rig.learnt, self._known)
            self._start(ended.tick, readings)
        elif resumes and ended.unseen > stepping.LONGEST_GAP:
            phase["started"] = 0
        elif self._is_anchored(ended, readings):
            self._start(ended.tick, readings)
        else:
            if resumes:
                phase["ready_tick"], rig.state.verdicts["status"] = (
                    ended.tick + SETTLE * rig.response_ticks,
                    STARTING,
                )
            rig.refresh()
            self._judge(ended.tick)

    def _is_anchored(self, ended: frame.Frame, readings: Floats) -> bool:
        """Whether a provisional start can now be replaced by a sound one."""
        phase = self.rig.phase[0]
        if not phase["provisional_std"]:
            return False
        if (
            not (ended.readings.any() or ended.gauges["readings"].any())
            or starting.ambiguity(self.rig, readings, *self._known) > ANCHORED_SOC_STD
        ):
            phase["ambiguous_tick"] = ended.tick
        return bool(ended.tick - phase["ambiguous_tick"] > ANCHORED * self.rig.response_ticks)

    def _cycle(self, ended: frame.Frame) -> bool:
        """False if the state is no longer sound."""
        try:
            if self._method != "model":
                cycle(self.rig, ended, tangent=self._method == "ekf")
        except np.linalg.LinAlgError:
            return False
        x, walls = self.rig.state.x, self.rig.model.cells["wall"]
        return bool(np.isfinite(x.sum() + self.rig.P.trace()) and np.abs(x[walls]).max() < ABSURD_K)

    def _start(self, tick: int, readings: Floats) -> None:
        rig, phase = self.rig, self.rig.phase[0]
        if phase["provisional_std"]:
            _fill(rig.learnt, self._known)
        else:
            _fill(self._known, rig.learnt)
        was_told = starting.start(rig, tick, readings, self._told if phase["told"] else None)
        ambiguity = starting.ambiguity(rig, readings, *self._known)
        if was_told and self._told:
            # That doubt is not for a wait to remove.
            rig.state.verdicts["trusted_std"] = max(self._told.std, DEGRADED_SOC_STD)
        unsure = self._told.std if was_told and self._told else ambiguity
        phase["provisional_std"] = unsure * (TOLD_KEPT if was_told else 1) * (unsure > PROVISIONAL_SOC_STD)
        phase["ambiguous_tick"] = tick
        phase["started"] = np.isfinite(readings[self._columns]).any()
        phase["ready_tick"], rig.state.verdicts["status"] = tick + SETTLE * rig.response_ticks, STARTING
        self._judge(tick)

    def _judge(self, tick: int) -> None:
        verdicts, phase = self.rig.state.verdicts, self.rig.phase[0]
        liquid = np.clip(self.rig.storing_means(self.rig.state.nodes[LIQUID_FRACTION]), 0, 1)
        # Only a sensor inside can bear out that the melt is over. A wrong curve is wrong at its foot too, so
        # the doubt tapers as the prior on the curve's fractions does.
        in_melt = np.where(self.rig.sensors_inside, np.sqrt(4 * liquid * (1 - liquid)), 1.0)
        mismatch = self.rig.fits["mismatch_K2"] * (MISMATCH_SOC_PER_K * in_melt) ** 2
        # The modules share whatever P leaves out.
        unmodelled = np.sqrt(self._least_std**2 + phase["provisional_std"] ** 2 + mismatch)
        covariance = soc_covariance(self.rig) + np.outer(unmodelled, unmodelled) + (not phase["started"])
        verdicts["soc_std"] = np.minimum(np.sqrt(covariance.diagonal()), UNKNOWN_SOC_STD)
        weights = self.rig.model.modules["soc_weight"]
        phase["soc_std"] = min(np.sqrt(weights @ covariance @ weights), weights @ verdicts["soc_std"])
        verdicts["misfit"], std, status = self.rig.fits["misfit"], verdicts["soc_std"], verdicts["status"]
        # Doubt that was there before a gap is not for a wait to remove.
        before = np.maximum(verdicts["trusted_std"], self._least_std)
        found = (tick >= phase["ready_tick"]) & (std <= np.hypot(TRUSTED_SOC_STD, before))
        status[:] = np.where(
            (status == STARTING) & ~found, STARTING, np.where(std > DEGRADED_SOC_STD, DEGRADED, OK)
        )
        verdicts["trusted_std"][status == OK] = std[status == OK]


def _fill(targets: Sequence[Floats], sources: Sequence[Floats]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[:] = source
