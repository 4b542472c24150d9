"""The fine plant with instruments on it, wired as the configuration says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.samples import Samples
from daq_service.sources.simulated.changes import Changes
from daq_service.sources.simulated.drawing import draw
from daq_service.sources.simulated.duties import Duties
from daq_service.sources.simulated.imperfections import RIGS, Imperfections
from daq_service.sources.simulated.instruments import Instruments
from daq_service.sources.simulated.planned import PlannedInputs
from estimator_core.compiling import Floats, Ints
from estimator_core.materials import FREEZING, MELTING, composite
from estimator_core.parameters import TICK_RATE_HZ, TICK_S, Grid
from estimator_core.plant import Plant, Trace, fine_grid
from estimator_core.plant.scale import limits_K, rig_scale
from estimator_core.plant.schedule import Kind, Schedule
from estimator_core.plant.service import DAY_S

# A lead-in stops within this many ticks of its melt, or after an hour if the inlet cannot get it there.
# Both go with the store's time.
LEAD_IN_TICKS = 20
MAX_LEAD_IN_TICKS = 3600 * TICK_RATE_HZ
# Unless a room is drawn, one that has a thermometer swings this far each way in a day.
ROOM_SWING_K = 2.0
# A heater cuts out this far above the warm SOC limit, and at least the second below `limits.max_K`.
CUTOUT_ABOVE_K, CUTOUT_BELOW_K = 20.0, 5.0


class Stretch(NamedTuple):
    """What the instruments read, what was so, and the true SOC of all modules together."""

    samples: Samples
    truth: Trace
    soc: Floats

    @classmethod
    def join(cls, parts: Sequence["Stretch"]) -> "Stretch":
        samples, truths, socs = zip(*parts, strict=True)
        return cls(Samples.join(samples), Trace.join(truths), np.concatenate(socs))


class SimulatedRig:
    """`simulated.seed` draws the rig, which `drawn` describes; `run_seed` picks one of many runs of it."""

    def __init__(
        self,
        config: Config,
        imperfections: Imperfections | None = None,
        *,
        run_seed: int = 0,
        initial_K: float | None = None,
        schedule: Kind = "gentle",
        grid: Grid | None = None,
    ) -> None:
        seed, flaws = config.simulated.seed, imperfections or RIGS[config.simulated.rig]
        self.drawn, self._changes = draw(config, flaws), Changes(config)
        self.modules, self.offsets_K = self.drawn.modules, self.drawn.offsets_K
        grid, scale = grid or fine_grid(config.modules), rig_scale(config.modules)
        self.scale = scale._replace(flow=scale.flow / config.routes[0, 0].share)
        duties = Duties(config, np.random.default_rng([seed, 4, run_seed]), schedule == "mid-melt-flow")
        self.schedule = Schedule(
            config.modules[0], np.random.default_rng([seed, 2, run_seed]), schedule, self.scale, duties
        )
        self._units, self._meters = duties.units[:, None], list(config.meters)
        self._heated = [k for k, module in enumerate(config.modules) if module.heater]
        # Modules with one thermometer are in the room of the first of them.
        rooms = [module.ambient for module in config.modules]
        self._room_of = {k: rooms.index(room) for k, room in enumerate(rooms) if room}
        noise, inlet_drifts = (
            np.random.default_rng([seed, 1, run_seed]),
            not self.schedule.inlet_moves_at_rest,
        )
        self.instruments = Instruments(config, flaws, self.drawn, grid, noise, inlet_drifts)
        initial_K = initial_K or self._scheduled_start_K()
        warm_K = max(limits_K(module)[1] for module in config.modules)
        self._plant = Plant(
            self.modules,
            initial_K,
            grid,
            seeded=self.drawn.seeded,
            taps=self.instruments.places,
            routes=config.routes,
            cutout_K=min(warm_K + CUTOUT_ABOVE_K, config.limits.max_K - CUTOUT_BELOW_K),
            unevenness=dict(enumerate(self.drawn.unevenness)),
        )
        self.instruments.start_at(initial_K)
        self._tick, self._initial_K = 0, initial_K
        if self.schedule.lead_in and self.schedule.initial_melt:
            self._lead_in(*self.schedule.lead_in, self.schedule.initial_melt)

    def run(self, ticks: int, every: int = 1) -> Stretch:
        """Follow the schedule, and sample every `every`-th tick since the rig began.

        Between samples the schedule is looked at only as often as the plant takes a step.
        """
        if not self.schedule.follows_soc or not ticks:
            return self._follow(ticks, every)
        parts, end = [], self._tick + ticks
        while self._tick < end:
            parts.append(self._follow(min(end - self._tick, self.schedule.ticks_left()), every))
            self.schedule.soc = self._plant.soc
        return Stretch.join(parts)

    def _follow(self, ticks: int, every: int) -> Stretch:
        at = self._looks(ticks, every)
        inlets_K, flows_kg_s = self.schedule.take_all(ticks, at)
        return self._sample(inlets_K, self._units * flows_kg_s, at, ticks, every)

    def rehearse(self, plan: PlannedInputs, ticks: int, every: int = 1) -> Stretch:
        """As `run`, but with the plan's inputs. Its ticks count from the rig's beginning."""
        changes = plan.tick[slice(*np.searchsorted(plan.tick, [self._tick, self._tick + ticks]))]
        at = np.union1d(self._looks(ticks, every), changes - self._tick)
        inlets_K, rates, rooms_K = plan.at(self._tick + at)
        return self._sample(np.nan_to_num(inlets_K, nan=self._initial_K), rates, at, ticks, every, rooms_K)

    def _looks(self, ticks: int, every: int) -> Ints:
        """Of the next ticks: the first, the samples', and those on which the plant takes a step."""
        samples, steps = (np.arange(-self._tick % n, ticks, n) for n in (every, self._plant.step_ticks))
        return steps if len(steps) == ticks else np.unique(np.concatenate([[0], samples, steps]))

    def drive(self, inlet_K: Floats, flow_kg_s: Floats, every: int = 1, hold: int = 1) -> Stretch:
        """Each inlet and flow lasts for `hold` ticks. They are the first meter's; other ports rest."""
        ticks = hold * len(inlet_K)
        at = np.arange(0, ticks, hold)
        if hold > 1:
            at = np.union1d(at, np.arange(-self._tick % every, ticks, every))
        inlets_K, rates = (
            np.full((len(self._units), len(at)), self._initial_K, float),
            np.zeros((len(self._units), len(at))),
        )
        inlets_K[0], rates[0] = np.array(np.broadcast_arrays(inlet_K, flow_kg_s)).take(at // hold, 1)
        return self._sample(inlets_K, rates, at, ticks, every)

    def _sample(
        self, inlets_K: Floats, rates: Floats, at: Ints, ticks: int, every: int, rooms_K: Floats | None = None
    ) -> Stretch:
        """The inputs are by port, and `at` some of the next ticks, among them the first and the samples'.

        `rooms_K` is by module, and NaN where the room is to swing by itself.
        """
        self._changes.lose(self._plant, self._tick)
        loss_tick = self._changes.next_loss_tick
        if loss_tick is not None and (n := int(np.searchsorted(at, loss_tick - self._tick))) < len(at):
            early_K, late_K = (None, None) if rooms_K is None else np.hsplit(rooms_K, [n])
            before = self._sample(inlets_K[:, :n], rates[:, :n], at[:n], int(at[n]), every, early_K)
            after = self._sample(
                inlets_K[:, n:], rates[:, n:], at[n:] - at[n], ticks - int(at[n]), every, late_K
            )
            return Stretch.join([before, after])
        rows, held_ticks = (self._tick + at) % every == 0, np.append(at, ticks)[1:] - at
        truth, followed = self._advance(inlets_K, rates, self._tick + at, held_ticks, rows, rooms_K)
        sampled, flows_kg_s = self._tick + at[rows], rates[: len(self._meters), rows].T
        self._tick += ticks
        values = self.instruments.read(sampled, flows_kg_s, followed[rows], truth.soc, hums=every == 1)
        capacities_J = self._plant.capacities_J
        soc = (truth.soc * capacities_J).sum(axis=1) / capacities_J.sum()
        return Stretch(Samples.at_ticks(sampled, self._changes.misread(sampled, values)), truth, soc)

    def _advance(
        self,
        inlets_K: Floats,
        rates: Floats,
        ticks: Ints,
        held_ticks: Ints,
        noted: NDArray[np.bool_],
        planned_K: Floats | None = None,
    ) -> tuple[Trace, Floats]:
        count, room = len(self._meters), self.drawn.room
        unread_K = room.swing_K(ticks) if room else np.zeros(len(ticks))
        swing_K = unread_K if room else ROOM_SWING_K * np.sin(2 * np.pi * TICK_S / DAY_S * ticks)
        own_K = {k: p.ambient_K + unread_K for k, p in enumerate(self.modules)}
        rooms_K = {k: self.modules[k].ambient_K + swing_K for k in self._room_of.values()}
        if planned_K is not None:
            rooms_K = {
                k: np.where(np.isnan(planned_K[k]), its_K, planned_K[k]) for k, its_K in rooms_K.items()
            }
        truth, tapped = self._plant.run_rows(
            inlets_K[0],
            np.where(rates[0] < 0, rates[0], np.maximum(rates[0], self.drawn.leak_kg_s)),
            held_ticks,
            noted,
            feeds={meter: (inlets_K[n], rates[n]) for n, meter in enumerate(self._meters) if n},
            heater_W=dict(zip(self._heated, rates[count:], strict=True)),
            ambient_K=own_K | {k: rooms_K[first] for k, first in self._room_of.items()},
        )
        around_K = np.reshape([*rooms_K.values()], (len(rooms_K), len(ticks))).T
        return truth, self.instruments.follow(tapped, around_K, own_K[0], rates[:count].T, held_ticks)

    def _scheduled_start_K(self) -> float:
        if self.schedule.initial_melt is None or self.schedule.lead_in:
            return self.schedule.initial_K
        wax = composite(self.modules[0])
        return float(np.mean([wax.temperature_K(self.schedule.initial_melt, w) for w in (MELTING, FREEZING)]))

    def _lead_in(self, inlet_K: float, flow_kg_s: float, melt: float) -> None:
        """Melt this share of all the wax before the first sample."""
        factors = self.schedule.factors[:, None].repeat(LEAD_IN_TICKS, axis=1)
        inlets_K, ticks = np.where(factors, inlet_K, self._initial_K), np.zeros(LEAD_IN_TICKS, np.int64)
        inputs = inlets_K, flow_kg_s * factors * self._units, ticks
        held_ticks, last = np.full(LEAD_IN_TICKS, round(self.scale.time)), np.arange(LEAD_IN_TICKS)[::-1] == 0
        for _ in range(0, MAX_LEAD_IN_TICKS, LEAD_IN_TICKS):
            if self._advance(*inputs, held_ticks, last)[0].melt_fraction.mean() >= melt:
                return
