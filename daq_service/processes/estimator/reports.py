"""Turning the filters' arrays into messages, and keeping the last ten minutes of them for the recorder."""

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.estimation import time_ranges
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.reasons import Reasons
from daq_service.processes.runtime.timing import KEPT_TICKS
from daq_service.status import Health, Status, when_late
from daq_service.units import SI_SYMBOLS, si_names
from daq_service.wire.feed import Pace
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import (
    STATUS_TEXT,
    VERSION,
    Estimate,
    Frames,
    LearntCurves,
    Model,
    ModuleEstimate,
    Remark,
    Sample,
    SensorHealth,
)
from daq_service.wire.waxes import wax_curves
from estimator_core.forecast.description import StoreDescription
from estimator_core.learnt import Findings
from estimator_core.parameters import TICK_S
from estimator_core.shapes.building import volume_count

REAL_TIME = Pace(tick_s=TICK_S, grace_s=0.0)
MAX_KEPT_BYTES = 64 * 2**20
# The name, then those that are fields of the filters' records, then the reasons and the temperatures.
MODULE_KEYS = tuple(key for key in ModuleEstimate.model_fields if key not in time_ranges.KEYS)
FIELDS = tuple(key.removeprefix("capacity_") for key in MODULE_KEYS[1:-2])
HEALTH_TEXT = {int(health): health.name.lower() for health in Health}

# tick, timestamp, monotonic_s, sample_tick, sample_index
Stamp = tuple[int, float, float, int, int]


def stamp_of(sample: Sample, ticks_later: int = 0, tick_s: float = 0.0) -> Stamp:
    later_s = ticks_later * tick_s
    tick = sample.tick + ticks_later
    return tick, sample.timestamp + later_s, sample.monotonic_s + later_s, sample.tick, sample.index


class Reporter:
    """Words the messages of one run."""

    def __init__(self, config: Config, run: str, pace: Pace = REAL_TIME) -> None:
        self.run = run
        self.period_s: float | None = None
        self.next_within_s = 0.0
        self._playing = {"replay": pace.replay, "speed": round(TICK_S / pace.tick_s, 6)}
        self._ranges = time_ranges.TimeRanges(config)
        self._config = config
        self._volumes = [(module.name, volume_count(module, config.grid)) for module in config.modules]
        units = [SI_SYMBOLS[quantity] for quantity in config.quantities.values()]
        self._sensors = list(zip(config.channels, si_names(config.quantities), units, strict=True))
        self._layout = layout_of(config, run)
        self._reasons = Reasons(config)
        self._last_reasons: tuple[tuple[bytes, bytes], list[tuple[str, ...]]] = (b"", b""), []
        self._pick: itemgetter[Any] | None = None

    def row(self, stamp: Stamp, estimates: Estimates, row: int, lateness: Status = Status.OK) -> Frames:
        field = None if estimates.temperatures_K is None else estimates.temperatures_K[row]
        soc, status = estimates.soc.item(row), estimates.status.item(row)
        overall, health = estimates.overall.item(row), estimates.health[row]
        return self.estimate(stamp, soc, status, overall, estimates.modules[row], health, field, lateness)

    def estimate(
        self,
        stamp: Stamp,
        soc: float,
        status: int,
        overall: Sequence[float],
        modules: NDArray[np.void],
        health: NDArray[np.int8],
        temperatures_K: NDArray[np.float64] | None = None,
        lateness: Status = Status.OK,
    ) -> Frames:
        pick = self._pick = self._pick or itemgetter(*map((modules.dtype.names or ()).index, FIELDS))
        fields = [[]] * len(modules) if temperatures_K is None else temperatures_K.tolist()
        each = self._reasons_of(modules, health) if status else [()] * len(modules)
        reasons = list(dict.fromkeys(chain(*each))) if status else []
        worded: list[dict[str, Any]] = [
            dict(zip(MODULE_KEYS, (name, *pick(numbers), own, field[:count]), strict=True))
            for (name, count), numbers, own, field in zip(
                self._volumes, modules.tolist(), each, fields, strict=True
            )
        ]
        if lateness:
            status, reasons = when_late(status, reasons, lateness)
            for module in worded:
                module["status"], module["reasons"] = when_late(module["status"], module["reasons"], lateness)
        tick, timestamp, monotonic_s, sample_tick, sample_index = stamp
        whole = {"soc_std": overall[0], "time_to_empty_s": overall[1], "time_to_full_s": overall[2]}
        self._ranges.add_to(whole, worded)
        return Estimate.pack(
            {
                "run": self.run,
                "tick": tick,
                "timestamp": timestamp,
                "monotonic_s": monotonic_s,
                "sample_tick": sample_tick,
                "sample_index": sample_index,
                "status": status,
                "status_text": STATUS_TEXT[status],
                "reasons": reasons,
                "soc": soc,
                **whole,
                "modules": worded,
                "period_s": self.period_s,
                "next_within_s": self.next_within_s,
                **self._playing,
            }
        )

    def _reasons_of(self, modules: NDArray[np.void], health: NDArray[np.int8]) -> list[tuple[str, ...]]:
        """They stay the same for many ticks."""
        if (cause := (modules["reasons"].tobytes(), health.tobytes())) != self._last_reasons[0]:
            self._last_reasons = cause, self._reasons(modules["reasons"].tolist(), health.tolist())
        return self._last_reasons[1]

    def health(self, sample: Sample, health: NDArray[np.int8], dropped: int) -> Frames:
        sensors = [
            {
                "name": name,
                "health": code,
                "health_text": HEALTH_TEXT[code],
                "reading": sample.readings.get(key, math.nan),
                "unit": unit,
            }
            for (name, key, unit), code in zip(self._sensors, health.tolist(), strict=True)
        ]
        timed = {"run": self.run, "tick": sample.tick, "timestamp": sample.timestamp}
        return SensorHealth.pack(timed | {"sensors": sensors, "dropped_messages": dropped})

    def layout(self, finished: bool = False) -> Frames:
        return self._layout.model_copy(update={"finished": finished}).frames()

    def learnt(self, findings: Findings, changes: Iterable[Remark] = ()) -> Frames:
        waxes = wax_curves(self._config.modules, findings.waxes)
        return LearntCurves(version=VERSION, run=self.run, waxes=waxes, changes=[*changes]).frames()

    def model(self, sample: Sample, store: StoreDescription, now_s: float) -> Frames:
        return Model(
            version=VERSION,
            run=self.run,
            tick=sample.tick,
            timestamp=sample.timestamp,
            sent_s=now_s,
            store=store,
        ).frames()


class EstimateHistory:
    """An entry for each sample: its estimate without the temperature field, after any news that goes with it.

    Entries are kept as numbers and worded on request, which takes a third of the memory.
    """

    def __init__(self, reporter: Reporter, pace: Pace, first: int) -> None:
        self.run = reporter.run
        self.pace = pace
        self.oldest = self.head = first
        self._reporter = reporter
        self._rows: NDArray[np.void] | None = None
        self._news: dict[int, list[Frames | Future[list[Frames]]]] = {}
        self._unworded: list[Future[list[Frames]]] = []

    def add_news(self, index: int, news: Frames | Future[list[Frames]]) -> None:
        self._news.setdefault(index, []).append(news)
        if isinstance(news, Future):
            self._unworded.append(news)

    @property
    def ready(self) -> bool:
        """False while `messages` could have to wait for news that is still being worded."""
        self._unworded = [news for news in self._unworded if not news.done()]
        return not self._unworded

    def extend(self, samples: list[Sample], estimates: Estimates) -> None:
        if self._rows is None:
            modules = ("modules", estimates.modules.dtype, estimates.modules.shape[1:])
            health = ("health", np.int8, estimates.health.shape[1:])
            whole = [("soc", "f8"), ("status", "i8"), ("overall", estimates.overall.dtype)]
            row_type = np.dtype([("stamp", "i8,f8,f8,i8,i8"), *whole, modules, health])
            self._rows = np.zeros(min(KEPT_TICKS, MAX_KEPT_BYTES // row_type.itemsize), row_type)
        for row, sample in enumerate(samples):
            entry = (stamp_of(sample), estimates.soc[row], estimates.status[row], estimates.overall[row])
            self._rows[self.head % len(self._rows)] = (*entry, estimates.modules[row], estimates.health[row])
            self.head += 1
            if self.head - self.oldest > len(self._rows):
                self._news.pop(self.oldest, None)
                self.oldest += 1

    def messages(self, first: int, stop: int) -> Iterator[Frames]:
        if self._rows is not None:
            for index in range(first, stop):
                for news in self._news.get(index, ()):
                    yield from news.result() if isinstance(news, Future) else [news]
                yield self._reporter.estimate(*self._rows.item(index % len(self._rows)))
