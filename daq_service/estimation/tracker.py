"""The one step from samples to estimates: screen the readings, filter them, and judge the result."""

import hashlib
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import estimator_core
from daq_service.config import Config
from daq_service.config.rig import FOR_PEOPLE
from daq_service.config.schema import suggestion
from daq_service.errors import InputError
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.filters import build_filters
from daq_service.estimation.screening import Screen, Screened
from daq_service.samples import Samples
from daq_service.status import Health
from estimator_core.blocks import Block, Result
from estimator_core.compiling import Floats, Ints, Records, kernel, source_digest
from estimator_core.filters.refined.hindsight import Role
from estimator_core.filters.refined.passes import Pass
from estimator_core.forecast.description import StoreDescription
from estimator_core.forecast.present import Declared
from estimator_core.learnt import Change, Findings, Learnt, Left
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.series import Method, SeriesFilter
from estimator_core.snapshots import flattened, restore_flattened
from estimator_core.verdict import OK, Reason, blame_sensor, decide

_HEALTHY, _WITHHELD, _DRIFTING = int(Health.OK), int(Health.WITHHELD), int(Health.DRIFTING)
_STARTING = int(Reason.STARTING)


class _Step(NamedTuple):
    """Every array of one step, from the raw readings to the estimates."""

    screened: Screened
    block: Block
    estimates: Estimates


class Tracker:
    """Deterministic: it reads no clock, and how the rows are split into blocks changes no bit.

    `withhold` names channels to use for nothing. `update_rate_hz` thins the measurement updates; the inputs
    are still taken from every row. `another` makes an unused one with the same settings.
    """

    def __init__(
        self,
        config: Config,
        withhold: Collection[str] = (),
        *,
        method: Method = "sdre",
        update_rate_hz: float | None = None,
    ) -> None:
        refuse_unknown(config, withhold)
        if update_rate_hz is not None and not 0 < update_rate_hz <= TICK_RATE_HZ:
            raise InputError(f"--update-rate {update_rate_hz}: give a rate above 0 and up to {TICK_RATE_HZ}")
        self._settings = config.model_dump_json(
            include={"filter", "limits", "modules", "thermocouples", "instruments"},
            exclude={"modules": {"__all__": FOR_PEOPLE}},
        )
        self._settings += repr((sorted(withhold), method, update_rate_hz))
        self.another = partial(Tracker, config, withhold, method=method, update_rate_hz=update_rate_hz)
        self._filters = build_filters(config, method)
        self._screen = Screen(config, withhold)
        self.weights = self._filters.capacities_J / self._filters.capacities_J.sum()
        self._update_rate_hz = update_rate_hz
        self._health = np.zeros(len(config.channels), np.int8)
        self._awaited = np.zeros(len(config.channels), np.bool_)
        self._ahead: SeriesFilter | None = None
        self._next_row: _Step | None = None
        self._names, self._channels = [module.name for module in config.modules], config.channels
        self.grid, self.volumes = self._filters.grid, self._filters.volumes
        self.max_soc_std = self._filters.max_soc_std
        self.step(Samples.at_ticks(np.zeros(0, np.int64), np.zeros((0, len(config.channels)))))

    def step(self, samples: Samples, states: bool = False) -> Estimates:
        """One estimate per row, after its update. Ticks may jump, but not go back."""
        return self._run(self._prepared(samples, states))

    def expect_row(self) -> None:
        """Make the arrays for `step_row` now, so that its sample need not wait for that."""
        self._next_row = self._next_row or self._blank_row()

    def step_row(self, tick: int, values: Sequence[float]) -> Estimates:
        """As `step` with `states`, for one row on its tick."""
        step, self._next_row = self._next_row or self._blank_row(), None
        step.block.ticks[0], step.estimates.time_s[0] = tick, tick / TICK_RATE_HZ
        step.screened.readings[0] = values
        return self._run(step)

    def _blank_row(self) -> _Step:
        blank = Samples(np.zeros(1, np.int64), np.zeros(1), np.zeros((1, len(self._health))))
        return self._prepared(blank, states=True)

    def _prepared(self, samples: Samples, states: bool) -> _Step:
        ticks, screened = np.array(samples.tick, np.int64), self._screen.unscreened(samples.values)
        updates = np.ones(len(ticks), np.bool_)
        block = self._filters.block(ticks, screened.readings, screened.doubted, updates, states)
        return _Step(screened, block, _unjudged(ticks, samples.time_s, block.result, screened.health))

    def _run(self, step: _Step) -> Estimates:
        screened, block, estimates = step
        self._filters.refuse_going_back(block.ticks)
        self._screen.run(block.ticks, screened)
        if self._update_rate_hz is not None:
            block.rows.updates[:] = self._updates(block.ticks, self._update_rate_hz)
        self._filters.run(block)
        self._judge(estimates, block.result, screened.awaited)
        if len(block.ticks):
            self._health[:], self._awaited[:], self._ahead = screened.health[-1], screened.awaited[-1], None
        return estimates

    def forecast(self, tick: int, states: bool = False) -> Estimates:
        """Predict on a copy. The statuses are the last sample's: its age is for the caller to judge."""
        if self._ahead is None or (self._ahead.tick or 0) > tick:
            self._ahead = self._filters.copy()
        ticks = np.array([tick])
        result = self._ahead.coast(tick, states)
        estimates = _unjudged(ticks, ticks / TICK_RATE_HZ, result, self._health[None].copy())
        self._judge(estimates, result, self._awaited[None])
        return estimates

    def _updates(self, ticks: Ints, rate_hz: float) -> NDArray[np.bool_]:
        before = -1 if self.tick is None else self.tick
        periods = np.floor(np.append(before, ticks) * rate_hz / TICK_RATE_HZ + 1e-9)
        return np.asarray(np.diff(periods) > 0)

    def _judge(self, estimates: Estimates, result: Result, awaited: NDArray[np.bool_]) -> None:
        channels = result.aside, awaited, estimates.health
        _judge(result.modules, *channels, self._screen.members, self.weights, estimates.soc, estimates.status)

    @property
    def awaited(self) -> list[str]:
        """The inputs that have never been read, and are not yet missing."""
        return list(compress(self._channels, self._awaited))

    @property
    def tick(self) -> int | None:
        """Of the last sample."""
        return self._filters.tick

    @property
    def period_ticks(self) -> int:
        """The usual spacing of the samples so far."""
        return self._filters.period_ticks

    @property
    def covariances(self) -> Floats:
        return self._filters.covariances

    @property
    def learnt(self) -> list[Learnt]:
        return self._filters.learnt

    def adopt(self, learnt: Learnt, *, at_start_soc: bool = False) -> None:
        """Start afresh from what was learnt under the same configuration. Raises ValueError if it cannot."""
        self._filters.adopt(learnt, at_start_soc=at_start_soc)
        self._ahead = None

    def tell(self, soc: float, std: float = 0.02, module: int | None = None) -> None:
        """The SOC at the next sample, of one module or of each. Raises ValueError if it cannot be."""
        self._filters.tell(soc, std, module)
        self._ahead = None

    def look_back(self, earlier: Pass | None, role: Role) -> Pass:
        """Make an unused one a pass of the smoother. Raises ValueError if it cannot be."""
        return self._filters.look_back(earlier, role)

    @property
    def left(self) -> list[Left]:
        return self._filters.left

    def resume(self, lefts: Sequence[Left | None], elapsed_s: float) -> None:
        """Before the first sample, and after `adopt`. Raises ValueError if it cannot."""
        self._filters.resume(lefts, elapsed_s)
        self._ahead = None

    @property
    def changes(self) -> list[Change]:
        return self._filters.changes

    @property
    def findings(self) -> Findings | None:
        return self._filters.findings

    @property
    def description(self) -> StoreDescription:
        """The store after the last sample. Raises ValueError if there is no estimate to describe."""
        return self._filters.description(self._names, self._channels)

    def times_ahead(self, state: Floats, melting_share: Floats, *inputs: float) -> Floats:
        return self._filters.times_ahead(state, melting_share, *inputs)

    @property
    def inputs(self) -> list[Declared]:
        return self._filters.inputs

    @property
    def fingerprint(self) -> str:
        """Differs between any two trackers, or versions of the code, that could estimate differently."""
        code = source_digest(Path(__file__).parent) + source_digest(Path(estimator_core.__file__).parent)
        return hashlib.sha256((self._settings + code).encode()).hexdigest()

    def snapshot(self) -> dict[str, np.ndarray]:
        return flattened(self._state)

    def restore(self, snapshot: Mapping[str, np.ndarray]) -> None:
        """Raises ValueError, with nothing changed, if the snapshot does not fit or is not finite."""
        restore_flattened(self._state, snapshot)
        self._ahead = None

    @property
    def _state(self) -> dict[str, np.ndarray]:
        return (
            self._filters.state
            | self._screen.state
            | {"last_health": self._health, "last_awaited": self._awaited}
        )


def refuse_unknown(config: Config, withhold: Collection[str]) -> None:
    observed = [name for name, quantity in config.quantities.items() if quantity in ("temperature", "share")]
    for name in withhold:
        if name in config.channels and name not in observed:
            raise InputError(
                f"--withhold {name}: no filter can do without that; name thermocouples or gauges"
            )
        if name not in observed:
            hint = suggestion(name, observed) or "; the thermocouples are " + ", ".join(observed[:40])
            raise InputError(f"--withhold {name}: no such channel{hint}")


def _unjudged(ticks: Ints, time_s: Floats, result: Result, health: NDArray[np.int8]) -> Estimates:
    soc, status = np.empty(len(ticks)), np.empty(len(ticks), np.int64)
    return Estimates(
        ticks, time_s, soc, status, result.modules, health, result.temperatures_K, result.overall
    )


@kernel
def _judge(
    modules: Records,
    aside: NDArray[np.bool_],
    awaited: NDArray[np.bool_],
    health: NDArray[np.int8],
    members: Ints,
    weights: Floats,
    soc: Floats,
    status: Ints,
) -> None:
    """A fault in any channel that a module depends on is one more reason against it. So is a first wait."""
    for row in range(len(soc)):
        for c in range(health.shape[1]):
            if aside[row, c] and health[row, c] == _HEALTHY:
                health[row, c] = _DRIFTING
        soc[row], status[row] = 0.0, OK
        for k in range(len(members)):
            module = modules[row, k]
            for c in members[k]:
                if c >= 0 and health[row, c] > _WITHHELD:
                    blame_sensor(module)
                elif c >= 0 and awaited[row, c]:
                    decide(module, module.reasons | _STARTING)
            soc[row] = min(soc[row] + weights[k] * module.soc, 1.0)
            status[row] = max(status[row], module.status)
