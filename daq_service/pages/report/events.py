"""The gaps of a run, and each spell of each reason against its estimate."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from daq_service.advice import GAP, RESET
from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.status import Health
from estimator_core.verdict import Reason

# For each code, so that one chattering sensor cannot hide the others.
MAX_LISTED = 200


@dataclass
class Event:
    """`code` is as in an estimate's `reasons`."""

    code: str
    start_s: float
    end_s: float


class Events:
    """Lists the first events of each code, and counts them all, and their `rows`."""

    def __init__(self, config: Config) -> None:
        self.listed: list[Event] = []
        self.counts, self.rows = Counter[str](), Counter[str]()
        self._config = config
        self._ongoing: dict[str, Event] = {}
        self._resets = np.zeros((1, len(config.modules)), np.int64)

    def add_gap(self, start_s: float, end_s: float) -> None:
        self._begin(Event(GAP, start_s, end_s))

    def add(self, estimates: Estimates) -> None:
        earlier, self._ongoing = self._ongoing, {}
        for code, present in self._conditions(estimates):
            edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
            for start, stop in edges.reshape(-1, 2).tolist():
                event = earlier.get(code) if start == 0 else None
                event = event or self._begin(Event(code, float(estimates.time_s[start]), 0.0))
                event.end_s = float(estimates.time_s[stop - 1])
                self.rows[code] += stop - start
                if stop == len(present):
                    self._ongoing[code] = event

    def _conditions(self, estimates: Estimates) -> list[tuple[str, NDArray[np.bool_]]]:
        found = [
            (f"{Health(fault).name.lower()}:{channel}", health == fault)
            for channel, health in zip(self._config.channels, estimates.health.T, strict=True)
            for fault in np.unique(health[health > Health.WITHHELD])
        ]
        resets = np.diff(estimates.modules["resets"], axis=0, prepend=self._resets)
        self._resets = estimates.modules["resets"][-1:]
        for k, module in enumerate(self._config.modules):
            reasons = estimates.modules["reasons"][:, k]
            found += [
                (f"{str(one.name).lower()}:{module.name}", reasons & int(one) > 0) for one in ~Reason.SENSOR
            ]
            found.append((f"{RESET}:{module.name}", resets[:, k] > 0))
        return found

    def _begin(self, event: Event) -> Event:
        self.counts[event.code] += 1
        if self.counts[event.code] <= MAX_LISTED:
            self.listed.append(event)
        return event
