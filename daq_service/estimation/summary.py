"""What went wrong in a whole run, in a few lines."""

import numpy as np

from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.status import Health

# For a fault that may be the configuration's: the least share of the rows that suggests so, and the mend.
MENDS = {
    Health.MISSING: (
        0.05,
        "; if it is logged only when it changes, set limits.on_change, or if seldom, limits.max_age_s",
    ),
    Health.REVERSED: (0.0, "; if the flow does run backward, give its modules reversible = true"),
}


class Summary:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.rows = 0
        self._events: dict[str, tuple[float, int]] = {}
        self._mends: dict[str, tuple[float, str]] = {}

    def add(self, estimates: Estimates) -> None:
        self.rows += len(estimates)
        health = estimates.health
        for column in np.flatnonzero(health.max(axis=0) > Health.WITHHELD):
            for fault in map(Health, np.unique(health[:, column])):
                if fault > Health.WITHHELD:
                    what = f"{self._config.channels[column]} is {fault.name.lower().replace('_', ' ')}"
                    self._note(what, estimates, health[:, column] == fault)
                    if fault in MENDS:
                        self._mends[what] = MENDS[fault]
        for field, text in (
            ("misfit", "the model does not fit {} (see `tes-daq fit`)"),
            ("resets", "the filter of {} has had to start again"),
        ):
            for k in np.flatnonzero(estimates.modules[field].any(axis=0)):
                self._note(
                    text.format(self._config.modules[k].name), estimates, estimates.modules[field][:, k] > 0
                )

    def _note(self, what: str, estimates: Estimates, rows: np.ndarray) -> None:
        first_s, count = self._events.get(what, (estimates.time_s[rows.argmax()], 0))
        self._events[what] = first_s, count + int(rows.sum())

    def _mend(self, what: str, count: int) -> str:
        least_share, mend = self._mends.get(what, (0.0, ""))
        return mend if count >= least_share * self.rows else ""

    def warnings(self) -> list[str]:
        return [
            f"{what}: {count:,} of {self.rows:,} rows, first at {first_s:.10g} s{self._mend(what, count)}"
            for what, (first_s, count) in self._events.items()
        ]
