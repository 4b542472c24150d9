"""One Kalman filter for a few modules in series, which is how they share what they have in common.

The compiled model moves the state step by step, and stops after each frame for the filter's cycle. This
runs the two in turn, starts them, and says how sure the result is. Times are in parts of the store's
response time.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from estimator_core.compiling import Floats, record_type
from estimator_core.filters.interface import Method, Outputs, Rows, Store, estimate_type
from estimator_core.filters.refined import capacity, denial, frame, kalman, noise, placing, starting, stepping
from estimator_core.filters.refined.cycle import cycle
from estimator_core.filters.refined.diagnosis import MISFIT_K, MISMATCH_TIME, PERSIST
from estimator_core.filters.refined.doubts import soc_stds
from estimator_core.filters.refined.hindsight import Hindsight
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.rivals import Rivals
from estimator_core.filters.refined.unknowns import ROUGHNESS
from estimator_core.filters.refined.words import Words
from estimator_core.learnt import Learnt, Left
from estimator_core.verdict import GUESSING, STARTING

# No enthalpy gets this far unless the filter has diverged.
ABSURD_K = 1e4
# Channels have their own times, so for this long a start is made again whenever one more has spoken.
GATHERING = 2.0

# `guessed` is 1 from a start that left SOC open until sensors inside have shown it.
PROGRESS = record_type("soc_std shown missed", "started guessed channels gathering_tick")


class Bank:
    def __init__(self, stores: Sequence[Store], method: Method) -> None:
        self.rig, self._method, self.stores = Rig(stores, method != "model"), method, stores
        self.words, self._rivals, self._own = Words(self.rig), Rivals(self.rig), np.zeros(1, PROGRESS)
        self._least_std = np.array([store.wired.parameters.least_soc_std for store in stores])
        self._columns = np.array([sensor.column for sensor in self.rig.joined.thermocouples])
        modules, meters = self.rig.model.modules, self.rig.model.meters
        self._channels = np.setdiff1d([*self._columns, *meters["column"], *modules["gauge_column"]], -1)
        # From when the filter was last sound: the lasting unknowns' mean and covariance, and each SOC.
        self._known = (*map(np.copy, self.rig.learnt), np.zeros(len(stores)))
        self.hindsight: Hindsight | None = None

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.rig, twin._known, twin._own = self.rig.copy(), copy.deepcopy(self._known), self._own.copy()
        twin.words, twin._rivals, twin.hindsight = self.words.copy(), self._rivals.copy(twin.rig), None
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        return self.rig.arrays | {
            "bank": self._own,
            **dict(zip(("known", "known_P", "known_soc"), self._known, strict=True)),
            "words": self.words.each,
            "words_K": self.words.enthalpy_K,
            "rivals": self._rivals.memory,
            "weights": self._rivals.weights,
            "spread": self._rivals.spread,
        }

    @property
    def learnt(self) -> tuple[Floats, ...]:
        """The mean and the covariance of `Unknowns.names`, without what rests on one guess of several."""
        rig, at = self.rig, self.rig.unknowns
        mean, covariance = self._known[:2] if self._rivals and self._own["guessed"] else rig.learnt
        gain = at.gains[0] - at.learnt.start
        if covariance[gain, gain] == 0:
            covariance = covariance + np.outer(rig.gain_doubt, rig.gain_doubt)
        return mean, covariance

    @property
    def left(self) -> list[Left]:
        return self._lefts(self.rig.state.verdicts["soc_std"]) if self._own["started"] else []

    def _lefts(self, stds: Floats) -> list[Left]:
        """Without the least doubt, which the next filter adds again."""
        rig, stds = self.rig, np.sqrt(np.maximum(stds**2 - self._least_std**2, 0))
        resting = not rig.state.drives["metered"].any()
        return [
            Left(float(soc), float(std), resting, rig.state.x[self.words.nodes_of(k)].copy())
            for k, (soc, std) in enumerate(zip(rig.socs(), stds, strict=True))
        ]

    def adopt(self, learnt: Learnt) -> None:
        """Unknowns that `learnt` does not name keep their priors. Raises ValueError, with nothing changed."""
        at, count = self.rig.unknowns, len(learnt.names)
        if learnt.mean.shape != (count,) or learnt.covariance.shape != (count, count):
            raise ValueError("the learnt values do not match their names")
        if not np.isfinite(learnt.mean.sum() + learnt.covariance.sum()) or not kalman.is_covariance(
            learnt.covariance
        ):
            raise ValueError("the learnt values are not finite, or their covariance is impossible")
        theirs = {name: i for i, name in enumerate(learnt.names)}
        named = np.array([name in theirs for name in at.names])
        given = [theirs[name] for name in at.names if name in theirs]
        mean, covariance, _ = self._known
        mean[:] = at.mean[at.learnt]
        mean[named] = learnt.mean[given]
        covariance[:] = at.covariance[at.learnt, at.learnt] * np.outer(~named, ~named)
        covariance[np.ix_(named, named)] = learnt.covariance[np.ix_(given, given)]
        self._rivals.seed([1.0])
        _fill(self.rig.learnt, self._known)
        self._own[:] = self.words.each[:] = self.rig.phase["learning"] = 0

    def tell(self, k: int, word: Left, elapsed_s: float) -> None:
        self.words.give(k, word, elapsed_s)
        # A start that is still gathering is made again, or it would drop the word.
        self._own["channels"] = 0

    def step(self, rows: Rows, out: Outputs) -> None:
        """With no rows, it loads the compiled code, so that the first sample need not wait for that."""
        rig, row, count = self.rig, 0, len(rows.timing)
        if not count:
            self._rehearse(rows, out)
        own, plain = self._own[0], stepping.unnamed(rig.model, rig.state, rig.work, rows)
        if count and own["started"] and not own["gathering_tick"] and self.words.each["std"].any():
            self._hear(int(rows.timing[0, 0]))
        followed = 0
        while (first := row) < count:
            gathering = (not own["started"] or own["gathering_tick"]) and self._gather(rows, row)
            stop = row + 1 if gathering else count
            row, why = stepping.run(plain, row, stop, out.estimates, out.temperatures_K)
            if np.count_nonzero(aside := rig.health["aside"]):
                out.aside[first:row, self._columns[aside == 1]] = True
            out.soc_std[first:row] += own["soc_std"]
            level = why != stepping.DONE and bool(rig.state.progress["taken"][0])
            for rival in self._rivals.rigs:
                self._follow(rival, rows, followed, row + level, level)
            followed = max(followed, row + level)
            if why != stepping.DONE and self._end_frame(rows.held[row], why == stepping.GAP_ENDS, level):
                followed = row

    def _follow(self, rival: Rig, rows: Rows, row: int, stop: int, level: bool) -> None:
        """Take a rival through the leader's rows. If the leader's frame ends at the last, so does its own."""
        plain, modules = stepping.unnamed(rival.model, rival.state, rival.work, rows), len(rival.fits)
        unwanted = np.empty((stop, modules), estimate_type(rival.state.probes.shape[1]))
        while row < stop:
            row, why = stepping.run(plain, row, stop, unwanted, np.empty((0, modules, 0)))
            if why != stepping.DONE or (level and rival.state.frame["ticks"][0]):
                if self._cycle(rival, frame.close(rival)):
                    rival.refresh()
                else:
                    rival.become(self.rig)
                    return

    @property
    def _is_steered(self) -> bool:
        return bool(self.hindsight and self.hindsight.steers)

    def _gather(self, rows: Rows, row: int) -> bool:
        """Start, or start again with more to go by. False once there is no more to wait for."""
        own, tick, readings = self._own[0], int(rows.timing[row, 1]), rows.held[row]
        channels = np.count_nonzero(np.isfinite(readings[self._channels]))
        if not own["started"] or channels > own["channels"]:
            if not (own["started"] and own["gathering_tick"]):
                own["gathering_tick"] = tick + GATHERING * self.rig.response_ticks
            own["channels"] = channels
            self._start(tick, readings)
        if own["started"] and (channels == len(self._channels) or tick >= own["gathering_tick"]):
            own["gathering_tick"] = self.words.each[:] = 0
        return bool(own["gathering_tick"])

    def _rehearse(self, rows: Rows, out: Outputs) -> None:
        twin, model = self.copy(), self.rig.model
        twin._own["started"] = 0
        timing = np.array([[0, tick, np.inf, 1] for tick in (0, stepping.FRAME_STEPS * model.step_ticks)])
        readings = np.full((2, rows.readings.shape[1]), model.modules["zero_K"][0] - 10)
        readings[:, model.meters["column"]] = 0.0
        estimates = np.empty((2, out.estimates.shape[1]), out.estimates.dtype)
        twin.step(
            Rows(timing, readings + np.inf, readings, readings, readings, np.ones(2, bool)),
            Outputs(estimates, readings < 0, out.temperatures_K, np.zeros(2)),
        )

    def _hear(self, tick: int) -> None:
        """A word to a filter that is under way."""
        words = self.words.each
        for rig in (self.rig, *self._rivals.rigs):
            for k in np.flatnonzero(words["std"]).tolist():
                placing.place(rig, k, words["soc"][k], words["std"][k], mapped=not self._own["guessed"])
                rig.fits["denied_std"][k] = min(rig.fits["denied_std"][k], words["std"][k])
        if words["std"].all():
            self._own["guessed"] = 0
            if not self.rig.phase["suspect"][0]:
                self._rivals.seed([1.0])
        words[:] = 0
        self._judge(tick)

    def _end_frame(self, readings: Floats, gap_ends: bool, level: bool) -> bool:
        """True if the filter has started again. When it is `level`, its rivals are at the same row."""
        rig, unseen = self.rig, self.rig.phase["unseen"][0]
        ended = frame.close(rig)
        if self.hindsight:
            self.hindsight.predict(rig)
        if not self._cycle(rig, ended):
            rig.state.verdicts["resets"] += 1
            _fill(rig.learnt, self._known)
            for k, std in enumerate(rig.state.verdicts["soc_std"] if self._own["started"] else ()):
                self.words.give(k, Left(self._known[2][k], std + noise.UNSEEN_SOC, False, np.zeros(0)))
            self._start(ended.tick, readings)
            self.words.each[:] = 0
            return True
        rig.refresh()
        if gap_ends and np.isfinite(readings[self._columns]).any():
            rig.phase["ready_tick"] = ended.tick + stepping.FRAME_STEPS * rig.model.step_ticks
        if gap_ends and np.isfinite(readings[rig.model.meters["column"]]).all():
            unseen, rig.phase["unseen"], rig.phase["heard_tick"] = ended.unseen, 0.0, ended.tick
        elif unseen and ended.rows and not ended.drives["frame_readings"].any():
            # The rows went on, so the meter may have been lost because it failed to see a flow.
            rig.phase["rested"] = 0
        if unseen and not rig.phase["unseen"] and self._resume(ended.tick, readings, unseen):
            return True
        if self._is_shown(ended, readings):
            self._start(ended.tick, readings)
            return True
        if level and not self._is_steered:
            self._confer(ended)
        self._judge(ended.tick)
        return False

    def _confer(self, ended: frame.Frame) -> None:
        """Weigh the rivals, answer a denial, and now and then put by what has been learnt."""
        rig, rivals, at = self.rig, self._rivals, self.rig.unknowns
        if rivals:
            rivals.weigh()
        explained = denial.answer(rivals, self._known, ended.tick)
        for one in (rig, *rivals.rigs):
            one.state.progress["taken"] = one is rig
        if explained or ended.tick % (MISMATCH_TIME * rig.response_ticks) < ended.ticks:
            smooth = rig.state.x[at.roughness] <= np.maximum(rig.state.x[at.roughest] / 2, ROUGHNESS)
            fitting = (rig.fits["denied_std"] == 0) & (rig.fits["mismatch_K2"] < (MISFIT_K / 2) ** 2)
            if explained or ((smooth & fitting).all() and not self._own["guessed"]):
                _fill(self._known, self.learnt)

    def _resume(self, tick: int, readings: Floats, unseen: float) -> bool:
        """After so long without readings. True if the filter is to start again."""
        rig, stds = self.rig, soc_stds(self._rivals, self._least_std, 0.0)[0]
        rested = rig.phase["rested"][0] and (starting.streams_now(rig, readings)[0] == 0).all()
        missed = noise.UNSEEN_SOC * unseen * (not rested)
        if unseen <= stepping.LONGEST_GAP:
            for one in (rig, *self._rivals.rigs):
                noise.doubt_socs(one, missed)
            return False
        if rested:
            sensed_stds, _, witnessed = starting.start(sensed := rig.copy(), tick, readings)
            pairs = zip(sensed.socs(), sensed_stds, rig.socs(), stds, strict=True)
            if not (witnessed & [placing.denies(*pair) for pair in pairs]).any():
                return False
        for k, left in enumerate(self._lefts(np.hypot(stds, missed))):
            self.words.give(k, left)
        self._own["started"], self._own["missed"] = 0, missed
        return True

    def _is_shown(self, ended: frame.Frame, readings: Floats) -> bool:
        """Whether the sensors now show what a start had to guess.

        What was learnt since is then dropped, for it may have put the curve in the wrong place.
        """
        own, fits = self._own[0], self.rig.fits
        # Unless a module waits, the guess is also over when one hypothesis is left.
        own["guessed"] &= bool(self._rivals or fits["waits"].any())
        if not own["guessed"]:
            return False
        telling = ended.readings.any() and (fits["waits"].any() or fits["settled"].all())
        shown = telling and starting.is_plain(self.rig, readings, *self._known[:2])
        own["shown"] = (own["shown"] + ended.span) * shown
        return bool(own["shown"] > (starting.SHOWN if fits["waits"].any() else PERSIST))

    def _cycle(self, rig: Rig, ended: frame.Frame) -> bool:
        """False if the state is no longer sound."""
        try:
            if self._method != "model":
                learns = not self.hindsight or self.hindsight.learns
                cycle(rig, ended, self._method == "ekf", not self._own["guessed"], learns)
        except np.linalg.LinAlgError:
            return False
        x, walls = rig.state.x, rig.model.cells["wall"]
        return bool(np.isfinite(x.sum() + rig.P.trace()) and np.abs(x[walls]).max() < ABSURD_K)

    def _start(self, tick: int, readings: Floats) -> None:
        rig, own = self.rig, self._own[0]
        if own["guessed"] and (self._rivals or own["shown"]):
            _fill(rig.learnt, self._known)
        else:
            _fill(self._known, rig.learnt)
        own["started"] = np.isfinite(readings[self._columns]).any()
        if self.hindsight:
            self.hindsight.advise(self.words, tick)
        several = own["started"] and self._method != "model" and not self._is_steered
        placing.begin(self._rivals, self.words, tick, readings, several)
        own["guessed"], own["shown"] = bool(self._rivals), 0.0
        self._judge(tick)

    def _judge(self, tick: int) -> None:
        rig, own, verdicts = self.rig, self._own[0], self.rig.state.verdicts
        missed = noise.UNSEEN_SOC * rig.phase["unseen"][0] + 1e3 * (not own["started"])
        smoothed = None
        if self.hindsight and own["started"]:
            if self.hindsight.steers:
                smoothed = self.hindsight.steer(rig, tick)
            else:
                self.hindsight.mark(self._rivals, tick, own["missed"], self._known)
            own["missed"] = 0.0
        verdicts["soc_std"], own["soc_std"] = soc_stds(self._rivals, self._least_std, missed, smoothed)
        verdicts["misfit"] = rig.fits["misfit"] | (rig.fits["denied_std"] > 0)
        verdicts["confirmed"] = rig.state.x[rig.unknowns.confirmed] == capacity.CONFIRMED
        settling = (tick < rig.phase["ready_tick"][0] and smoothed is None) or not own["started"]
        guessing = own["guessed"] * (verdicts["soc_std"] >= rig.fits["first_std"] / 2)
        verdicts["status"] = STARTING if settling else GUESSING * guessing
        self._known[2][:] = rig.socs()


def _fill(targets: Sequence[Floats], sources: Sequence[Floats]) -> None:
    for target, source in zip(targets, sources, strict=False):
        target[:] = source
