"""What a report says of a run, gathered block by block so that memory stays flat."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.rig import Module
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.flows import circuit_flows_kg_s, held
from daq_service.pages.figures import COLORS
from daq_service.pages.report.envelope import Envelope
from daq_service.pages.report.events import Events
from daq_service.pages.report.hindsight import Hindsight
from daq_service.samples import Samples
from daq_service.status import Health, Status
from daq_service.studies.heat_meter import HeatMeter
from daq_service.units import Quantity
from daq_service.wire.layouts import layout_of
from estimator_core.wiring import outlet_name

PLOTTED_MODULES = len(COLORS)
# Between two samples, this many times the usual spacing is a gap.
GAP_RATIO = 1.6
BATCH_ROWS = 2000

Column = NDArray[np.float64]


class Charge(NamedTuple):
    """The whole store in one row."""

    soc: float = np.nan
    soc_std: float = np.nan
    status: Status = Status.STARTING

    @classmethod
    def of(cls, estimates: Estimates, row: int) -> "Charge":
        return cls(estimates.soc[row], estimates.overall["soc_std"][row], Status(estimates.status[row]))


class Digest:
    """`energy_J` is (modules, 3): by the water's sensors, by the filter's heat rate, and as it stores it."""

    def __init__(self, config: Config, hindsight: Hindsight | None = None) -> None:
        self.config, self.hindsight = config, hindsight
        self.envelope = Envelope()
        self.events = Events(config)
        self.statuses = np.zeros(len(Status), np.int64)
        self.start_s = self.end_s = self.spacing_s = np.nan
        # The first is the first that is not starting, if there is one.
        self.first = self.last = Charge()
        self.layout = layout_of(config, "")
        self._meter: HeatMeter | None = None
        self.gaps_s, self.last_tick = 0.0, 0
        self.gap_starts_s = self._recent_steps_s = np.empty(0)
        modules = len(config.modules)
        self.confirmed = np.zeros(modules, bool)
        self.energy_J = np.zeros((modules, 3))
        self.throughput_J_K, self.balanced_s = np.zeros((2, modules))
        # Count, sum and sum of squares, at each place of each module.
        self.residuals = [{place: np.zeros(3) for place in module.places} for module in config.modules]
        self._last_readings = np.full((1, len(config.channels)), np.nan)
        self._last_stored_J = np.full(modules, np.nan)
        self._column = {name: column for column, name in enumerate(config.channels)}
        self._offsets = np.array([config.thermocouple(name).offset_K for name in config.channels])

    @property
    def ok_share(self) -> float:
        return float(self.statuses[Status.OK] / self.statuses.sum())

    @property
    def plotted(self) -> dict[str, Quantity]:
        """The inputs and the gauges of the first few modules."""
        config, names = self.config, list[str | None]()
        for (k, j), route in config.routes.items():
            if k < PLOTTED_MODULES:
                module, ends = config.modules[k], config.modules[k].ends[j]
                names += [route.meter, None if route.source else ends.inlet, module.ambient, module.heater]
                names += [ends.outlet if route.reversible and not route.sink else None, module.level]
        return {name: config.quantities[name] for name in names if name}

    def add(self, samples: Samples, estimates: Estimates) -> None:
        self.events.add(estimates)
        self.statuses += np.bincount(estimates.status, minlength=len(Status))
        settled = np.flatnonzero(estimates.status != Status.STARTING)
        if self.first.status == Status.STARTING and (settled.size or np.isnan(self.first.soc)):
            self.first = Charge.of(estimates, settled[0] if settled.size else 0)
        self.last, self.last_tick = Charge.of(estimates, -1), int(samples.tick[-1])
        self.confirmed |= estimates.modules["confirmed"].any(axis=0)
        if self._meter is None:
            start = self.hindsight.first_socs if self.hindsight else estimates.modules["soc"][0]
            self._meter = HeatMeter(self.config, start)
        step_s = self._steps_s(samples.time_s)
        readings = np.where(estimates.health <= Health.WITHHELD, samples.values - self._offsets, np.nan)
        # A channel that is only not due holds its last reading.
        standing = held(np.vstack([self._last_readings, readings]))[1:]
        self._last_readings = standing[-1:]
        standing = np.where(estimates.health == Health.OK, standing, readings)
        flows_kg_s = circuit_flows_kg_s(self.config, standing)
        series = {"time_s": samples.time_s, "soc": estimates.soc, "soc_std": estimates.overall["soc_std"]}
        series |= {"status": estimates.status.astype(float), "metered": self._meter.step(samples).soc}
        series["flowing"] = np.max([abs(np.sign(flow_kg_s)) for flow_kg_s in flows_kg_s.values()], axis=0)
        series |= {f"read {name}": standing[:, self._column[name]] for name in self.plotted}
        energy_J = self.energy_J.sum(axis=0) + np.zeros((len(samples), 3))
        for k, module in enumerate(self.config.modules):
            state = estimates.modules[:, k]
            flows = [flows_kg_s[k, j] for j in range(len(module.ends))]
            compared = self._compare(k, module, state, readings, flows)
            energy_J += self._balance(k, module, state, standing, flows, step_s)
            if k < PLOTTED_MODULES:
                compared |= {name: state[name] for name in ("soc", "soc_std", "heat_W")}
                series |= {f"{module.name} {name}": values for name, values in compared.items()}
        series |= dict(zip(("water_J", "heat_J", "stored_J"), energy_J.T, strict=True))
        self.envelope.add(samples.tick, series)

    def _steps_s(self, time_s: Column) -> Column:
        """The time since the row before; NaN for the first row and after a gap."""
        before_s = np.append(self.end_s, time_s[:-1])
        step_s: Column = time_s - before_s
        self.start_s, self.end_s = float(np.fmin(self.start_s, time_s[0])), float(time_s[-1])
        known_s = self._recent_steps_s = np.append(self._recent_steps_s[-BATCH_ROWS:], step_s[step_s > 0])
        if known_s.size:
            usual_s = np.percentile(known_s, 90, method="lower")
            if np.isnan(self.spacing_s):
                self.spacing_s = float(known_s[known_s <= GAP_RATIO * usual_s].mean())
            gaps = step_s > GAP_RATIO * usual_s
            for start_s, end_s in zip(before_s[gaps], time_s[gaps], strict=True):
                self.events.add_gap(start_s, end_s)
            self.gaps_s += float(step_s[gaps].sum())
            self.gap_starts_s = np.append(self.gap_starts_s, before_s[gaps])
            step_s[gaps] = np.nan
        return step_s

    def _compare(
        self, k: int, module: Module, state: NDArray[np.void], readings: Column, flows_kg_s: list[Column]
    ) -> dict[str, Column]:
        series, leaving = (
            {},
            {outlet_name(j): pair for j, pair in enumerate(zip(module.ends, flows_kg_s, strict=True))},
        )
        for place, channels in module.places.items():
            measured_K, estimated_K = self._mean_of(readings, channels), state[f"{place}_K"]
            counts = state["status"] != Status.STARTING
            if place in leaving:
                # Reversed fluid leaves by the inlet. In standing fluid a thermocouple reads its pipe.
                ends, flow_kg_s = leaving[place]
                measured_K = np.where(flow_kg_s < 0, self._mean_of(readings, [ends.inlet]), measured_K)
                counts &= abs(flow_kg_s) > 0
            residual_K = np.where(counts, measured_K - estimated_K, np.nan)
            known_K = residual_K[np.isfinite(residual_K)]
            self.residuals[k][place] += np.array([len(known_K), known_K.sum(), known_K @ known_K])
            series[f"{place} measured"], series[f"{place} estimated"] = measured_K, estimated_K
            series[f"{place} residual"] = residual_K
        return series

    def _balance(
        self,
        k: int,
        module: Module,
        state: NDArray[np.void],
        readings: Column,
        flows_kg_s: list[Column],
        step_s: Column,
    ) -> Column:
        """Returns the three energies since the block began, over the rows in which all are known."""
        heater_J = self._mean_of(readings, [module.heater]) * step_s if module.heater else 0.0
        fluids_J_kgK = [module.water_specific_heat_J_kgK, *(c.specific_heat_J_kgK for c in module.circuits)]
        passed_J_K = np.array(flows_kg_s) * np.outer(fluids_J_kgK, step_s)
        drops_K = [
            self._mean_of(readings, [e.inlet]) - self._mean_of(readings, [e.outlet]) for e in module.ends
        ]
        fluid_J, throughput_J_K = (passed_J_K * drops_K).sum(axis=0), abs(passed_J_K).sum(axis=0)
        stored_J = np.where(state["status"] == Status.STARTING, np.nan, state["stored_J"])
        gained_J = np.diff(stored_J, prepend=self._last_stored_J[k])
        self._last_stored_J[k] = stored_J[-1]
        steps_J = np.column_stack([fluid_J + heater_J, state["heat_W"] * step_s + heater_J, gained_J])
        known = np.isfinite(steps_J).all(axis=1)
        energy_J = np.cumsum(np.where(known[:, None], steps_J, 0), axis=0)
        self.energy_J[k] += energy_J[-1]
        self.throughput_J_K[k] += throughput_J_K[known].sum()
        self.balanced_s[k] += step_s[known].sum()
        return energy_J

    def _mean_of(self, readings: Column, channels: Iterable[str | None]) -> Column:
        """Of those that are healthy in each row."""
        chosen = readings[:, [self._column[name] for name in channels if name]]
        count = np.isfinite(chosen).sum(axis=1)
        return np.asarray(np.nansum(chosen, axis=1) / np.where(count > 0, count, np.nan))


def digest_run(
    config: Config,
    blocks: Iterable[Samples],
    step: Callable[[Samples], Estimates],
    hindsight: Hindsight | None = None,
) -> Digest:
    """Each block is stepped as it comes, since a recording may move the filters between two of them."""
    digest = Digest(config, hindsight)
    waiting: list[tuple[Samples, Estimates]] = []
    for block in blocks:
        if sum(len(samples) for samples, _ in waiting) >= BATCH_ROWS:
            digest.add(*_joined(waiting))
            waiting = []
        waiting.append((block, step(block)))
    digest.add(*_joined(waiting))
    return digest


def _joined(waiting: list[tuple[Samples, Estimates]]) -> tuple[Samples, Estimates]:
    samples = Samples.join([block for block, _ in waiting])
    columns = zip(*((e.soc, e.status, e.modules, e.health, e.overall) for _, e in waiting), strict=True)
    soc, status, modules, health, overall = map(np.concatenate, columns)
    return samples, Estimates(samples.tick, samples.time_s, soc, status, modules, health, None, overall)
