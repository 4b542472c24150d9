"""What `replay` says of the store at the end of a run: what changed, and what is still unconfirmed."""

from collections.abc import Iterable

from daq_service.changes import Changes
from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from estimator_core.learnt import Change
from estimator_core.parameters import TICK_S

MAX_NAMED = 8


class ClosingRemarks:
    def __init__(self, config: Config) -> None:
        self._changes = Changes(config)
        self._found: list[str] = []
        # The paper preset takes the capacity as given.
        modules = config.modules if config.filter.preset != "paper" else ()
        self._unconfirmed = {k: module.name for k, module in enumerate(modules)}

    def add(self, estimates: Estimates, changes: Iterable[Change]) -> None:
        confirmed = estimates.modules["confirmed"]
        self._unconfirmed = {k: name for k, name in self._unconfirmed.items() if not confirmed[:, k].any()}
        for tick, words in self._changes.news(changes):
            time_s = estimates.time_s[-1] + (tick - estimates.tick[-1]) * TICK_S
            self._found.append(f"At {time_s:.10g} s, {words}.")

    def remarks(self) -> list[str]:
        if not (names := list(self._unconfirmed.values())):
            return self._found
        named = ", ".join(names[:MAX_NAMED]) + f" and {len(names) - MAX_NAMED} more" * (
            len(names) > MAX_NAMED
        )
        return [*self._found, f"The capacity of {named} was never confirmed by a whole melt."]
