"""The filters of modules in series, behind one front for both presets."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Self, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from estimator_core.blocks import Block, Blocks, Result
from estimator_core.compiling import Floats, Ints
from estimator_core.filters.clock import new_clocks, note_samples
from estimator_core.filters.interface import UNKNOWN_SOC_STD, Filter
from estimator_core.filters.interface import Method as Method
from estimator_core.filters.paper import PaperFilter
from estimator_core.filters.refined.filter import RefinedFilter
from estimator_core.filters.refined.hindsight import Role
from estimator_core.filters.refined.passes import Pass
from estimator_core.forecast.description import StoreDescription
from estimator_core.forecast.present import Declared
from estimator_core.foresight import Foresight
from estimator_core.learnt import Change, Findings, Learnt, Left
from estimator_core.pace import STEPS_PER_RESPONSE
from estimator_core.parameters import PRESET_GRIDS, TICK_S, Grid, Preset, reported_grid
from estimator_core.stores import capacity_J, stores_of
from estimator_core.verdict import MAX_SOC_STD, judge
from estimator_core.wiring import Meter, WiredModule

if TYPE_CHECKING:
    from estimator_core.forecast.model import StoreModel

# The cost of a step grows as the cube of the volumes.
MAX_VOLUMES = 600
# A step is then a tenth of a second, over which the model can still be taken as frozen.
MAX_STRIDE = 8


class SeriesFilter:
    """Continuous-discrete filters that predict every tick and update when a sample comes.

    `method="model"` runs the model on the inputs alone, with no covariance and no updates. Under `paper` it
    can take a `stride` of several ticks at a step, which trades a little accuracy for speed.

    A column may be silent for four of its periods, or for its `max_ages_s`. Inputs go straight from one row
    to the next, unless they come `on_change`.
    """

    def __init__(
        self,
        modules: Sequence[WiredModule],
        preset: Preset = "refined",
        *,
        grid: Grid | None = None,
        method: Method = "sdre",
        stride: int = 1,
        max_flow_kg_s: float = 0.25,
        rest_flow_kg_s: float = 0.006,
        flow_gain: float = Meter.gain,
        flow_gain_std: float = Meter.gain_std,
        start_soc: float | None = None,
        start_soc_std: float = 0.02,
        max_ages_s: Mapping[int, float] | None = None,
        on_change: bool = False,
        max_soc_std: float = MAX_SOC_STD,
    ) -> None:
        if not modules:
            raise ValueError("there must be at least one module")
        as_in_paper = preset == "paper"
        own = grid or (PRESET_GRIDS[preset] if as_in_paper else None)
        self.grid = grid = grid or reported_grid(preset, modules[0].parameters.shape)
        if grid.nx * grid.ny > MAX_VOLUMES:
            raise ValueError(
                f"a {grid.nx} × {grid.ny} grid is over the limit of {MAX_VOLUMES} volumes; lower nx or ny"
            )
        if method not in get_args(Method):
            raise ValueError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}")
        if not 1 <= stride <= (MAX_STRIDE if method == "model" else 1):
            raise ValueError(f"stride must be 1, or up to {MAX_STRIDE} for the model alone")
        columns = [column for module in modules for column in module.columns]
        if min(columns) < 0:
            raise ValueError("a sensor's column cannot be negative")
        self._columns = 1 + max(columns)

        if start_soc is not None and (as_in_paper or not (0 <= start_soc <= 1 and start_soc_std > 0)):
            raise ValueError("start_soc: it needs the refined preset, and must be from 0 to 1")

        meter = Meter(0, rest_flow_kg_s, flow_gain, flow_gain_std)
        self._stores = stores = stores_of(modules, own, as_in_paper, meter)
        self._blocks = Blocks(stores, grid, self._columns)
        self.volumes = self._blocks.volumes
        self._filter: Filter = (
            PaperFilter(stores, method, stride, max_flow_kg_s)
            if as_in_paper
            else RefinedFilter(stores, method)
        )
        self._start = start_soc, start_soc_std
        if start_soc is not None:
            self.tell(start_soc, start_soc_std)
        # The paper's `soc_std` means too little to go by.
        self.max_soc_std = math.inf if as_in_paper else float(max_soc_std)
        self._tells_times = True
        # Of its quickest module: about 1/27 of the time that an inlet 10 K above the melt takes to melt it.
        self.response_s = STEPS_PER_RESPONSE * min(self.steps_s)
        self._foresight = Foresight(self._filter, stores, self._columns, self.response_s)
        # How slowly the thermometers of its quickest circuit follow it.
        self.pipe_s = self._foresight.pipe_s
        # Of each module at the last row, and then the overall one.
        self._soc_stds = np.full(len(modules) + 1, UNKNOWN_SOC_STD)
        self._clock = new_clocks(self._columns, self.response_s, max_ages_s or {}, not on_change)

    def step(
        self,
        ticks: ArrayLike,
        readings: ArrayLike,
        *,
        doubted: Floats | None = None,
        updates: NDArray[np.bool_] | None = None,
        states: bool = False,
    ) -> Result:
        """Filter rows of readings: flow (kg/s) in column 0, the others in SI, NaN where a column is silent.

        `doubted` holds readings left out as possible spikes; an inlet's is used if the next row bears it out.
        Rows where `updates` is False supply only the inputs.
        """
        block = self._blocks.checked(ticks, readings, doubted, updates, states)
        self.refuse_going_back(block.ticks)
        self.run(block)
        return block.result

    def block(
        self, ticks: Ints, readings: Floats, doubted: Floats, updates: NDArray[np.bool_], states: bool
    ) -> Block:
        """For one `run`. The arguments are those of `step`, unchecked, and may be filled in until then."""
        return self._blocks.new(ticks, readings, doubted, updates, states)

    def run(self, block: Block) -> None:
        """Fill its `result`. This is the part of `step` that has to wait for the readings."""
        note_samples(self._clock, block.ticks, *block.rows[:4])
        if self._tells_times:
            self._foresight.step(block)
        else:
            self._filter.step(block.rows, block.out)
        judge(block.out.estimates, self.max_soc_std)
        self._blocks.finish(block, self._soc_stds)

    @property
    def inputs(self) -> list[Declared]:
        """What drives the store, in the order of a forecast's."""
        return self._foresight.inputs

    def description(
        self, names: Sequence[str] | None = None, channels: Sequence[str] = ()
    ) -> StoreDescription:
        """The store after the last row. Raises ValueError if there is no estimate to describe.

        `names` are the modules', and `channels` the columns'.
        """
        return self._foresight.description(names, channels, self._soc_stds.tolist())

    def model(self, names: Sequence[str] | None = None, channels: Sequence[str] = ()) -> "StoreModel":
        """The store after the last row, with what has been learnt, for forecasts and linear models."""
        from estimator_core.forecast.model import StoreModel

        return StoreModel(self.description(names, channels))

    def times_ahead(
        self, state: Floats, melting_share: Floats, inlet_K: float, flow_kg_s: float, *others: float
    ) -> Floats:
        """To empty and to full from a row of a forecast: for each module, and then for the whole store."""
        return self._foresight.times_s(state, melting_share, (inlet_K, flow_kg_s, *others))

    def coast(self, tick: int, states: bool = False) -> Result:
        """Predict up to `tick` with the inputs held. Do it on a `copy`, unless no sample will come."""
        period_ticks = self._clock["period_ticks"].copy()
        nothing = np.full((1, self._columns), np.nan)
        result = self.step([tick], nothing, updates=np.zeros(1, np.bool_), states=states)
        self._clock["period_ticks"] = period_ticks
        return result

    def refuse_going_back(self, ticks: Ints) -> None:
        last = self.tick
        if (len(ticks) and last is not None and ticks[0] < last) or (
            len(ticks) > 1 and (np.diff(ticks) < 0).any()
        ):
            raise ValueError("ticks must not go back")

    @property
    def tick(self) -> int | None:
        """Of the last row."""
        *_, tick, samples, _ = self._clock.item(-1)
        return int(tick) if samples else None

    @property
    def period_ticks(self) -> int:
        """The usual spacing of the rows so far."""
        return max(round(self._clock[-1]["period_ticks"]), 1)

    @property
    def capacities_J(self) -> Floats:
        """Each module's energy between SOC 0 and 1."""
        return np.array([capacity_J(store.wired.parameters, store.network) for store in self._stores])

    @property
    def steps_s(self) -> list[float]:
        """For each module, the longest step of its filter while anything drives it."""
        return [store.step_ticks * TICK_S for store in self._stores]

    @property
    def slowness(self) -> list[int]:
        """The same in ticks, for programs that were written with it."""
        return [store.step_ticks for store in self._stores]

    @property
    def covariances(self) -> Floats:
        """The covariance of each module's temperatures: the paper's P."""
        return self._blocks.regridded(self._filter.covariances)

    @property
    def learnt(self) -> list[Learnt]:
        """A copy of all that has been learnt, for each group of modules that learn together."""
        return self._filter.learnt if isinstance(self._filter, RefinedFilter) else []

    def adopt(self, learnt: Learnt, *, at_start_soc: bool = False) -> None:
        """Start afresh from what a filter of the same modules has learnt. Raises ValueError if it cannot.

        The store has run since `start_soc` was given, so that is dropped, unless `at_start_soc`.
        """
        self._refined("learns nothing").adopt(learnt)
        if at_start_soc and (soc := self._start[0]) is not None:
            for module in learnt.modules:
                self.tell(soc, self._start[1], module)

    def tell(self, soc: float, std: float = 0.02, module: int | None = None) -> None:
        """The SOC at the next row, of one module or of each. What has been learnt is kept."""
        if not (0 <= soc <= 1 and 0 < std < math.inf):
            raise ValueError(f"a SOC must be from 0 to 1, and its deviation above 0, not {soc:g} ± {std:g}")
        if module is not None and module not in range(len(self._stores)):
            raise ValueError(f"there is no module {module}")
        for k in range(len(self._stores)) if module is None else [module]:
            self._refined("cannot be told its SOC").tell(k, Left(soc, std, False, np.zeros(0)))

    @property
    def left(self) -> list[Left]:
        """Each module after the last row. None under `paper`, or before the first estimate."""
        return self._filter.left if isinstance(self._filter, RefinedFilter) else []

    def resume(self, lefts: Sequence[Left | None], elapsed_s: float) -> None:
        """Before the first row, and after `adopt`: go on from how the modules were left so long before it."""
        if len(lefts) != len(self._stores) or not elapsed_s >= 0:
            raise ValueError("there must be an entry for each module, and a time that is not negative")
        if not all(np.isfinite(one.soc + one.soc_std + one.enthalpy_K.sum()) for one in lefts if one):
            raise ValueError("what was left is not finite")
        for k, one in enumerate(lefts):
            if one is not None and elapsed_s < math.inf:
                self._refined("cannot be told its SOC").tell(k, one, elapsed_s)

    @property
    def changes(self) -> list[Change]:
        """The latest of each key."""
        return self._filter.changes if isinstance(self._filter, RefinedFilter) else []

    def look_back(self, earlier: Pass | None, role: Role) -> Pass:
        """Before the first row: make this a pass of the smoother, after an `earlier` one over the same rows.

        The one that "reports" estimates each row from the whole run. No other gives times to empty or full.
        """
        self._tells_times = role == "reports"
        return Pass(self._refined("has no smoother").banks, earlier, role)

    def _refined(self, or_else: str) -> RefinedFilter:
        if not isinstance(self._filter, RefinedFilter):
            raise ValueError(f"the paper preset {or_else}")
        return self._filter

    @property
    def findings(self) -> Findings | None:
        """What has been learnt, in the parameters' own keys. None under `paper`."""
        return self._filter.findings if isinstance(self._filter, RefinedFilter) else None

    def copy(self) -> Self:
        """A filter that goes on from here by itself. The two must not be stepped at the same time."""
        twin = copy.copy(self)
        twin._clock, twin._filter = self._clock.copy(), self._filter.copy()
        twin._foresight, twin._soc_stds = self._foresight.copy(twin._filter), self._soc_stds.copy()
        return twin

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The arrays themselves, for a checkpoint to save and to fill."""
        return {"clock": self._clock, "soc_stds": self._soc_stds} | self._filter.state | self._foresight.state
