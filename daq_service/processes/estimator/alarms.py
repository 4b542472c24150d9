"""Saying once what has changed: a sensor's health, a filter's reset, a model that does not fit, the rig."""

from collections.abc import Iterable

import structlog

from daq_service.changes import Changes
from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.status import Health
from estimator_core.learnt import Change

log = structlog.get_logger()


class Alarms:
    def __init__(self, config: Config, known: Iterable[Change] = ()) -> None:
        self._changes = Changes(config, known)
        self._confirmed: list[int] | None = None
        self._channels = config.channels
        self._modules = [module.name for module in config.modules]
        self._health = [int(Health.OK)] * len(self._channels)
        self._misfit = [0] * len(self._modules)
        self._resets = [0] * len(self._modules)

    def review(self, estimates: Estimates) -> list[int]:
        """Log the changes. Returns the rows at which some sensor's health changed."""
        changed = []
        columns = (estimates.tick, estimates.health, estimates.modules["misfit"], estimates.modules["resets"])
        for row, (tick, health, misfit, resets) in enumerate(
            zip(*(c.tolist() for c in columns), strict=True)
        ):
            if health != self._health:
                self._report_health(tick, health)
                changed.append(row)
            if misfit != self._misfit:
                self._report_misfit(tick, misfit)
            if resets != self._resets:
                for name, times in _changes(self._modules, self._resets, resets):
                    # The count goes back to 0 when the filters are told to forget.
                    if times:
                        log.error("a non-finite filter has reset itself", module=name, times=times, tick=tick)
            self._health, self._misfit, self._resets = health, misfit, resets
        self._report_confirmed(estimates)
        return changed

    def review_changes(self, changes: Iterable[Change]) -> list[tuple[int, str]]:
        """Log those that are news, and return the tick and the words of each."""
        news = self._changes.news(changes)
        for tick, words in news:
            log.warning(words, tick=tick)
        return news

    def _report_confirmed(self, estimates: Estimates) -> None:
        rows = estimates.modules["confirmed"]
        # What was confirmed before these filters began is no news.
        before, self._confirmed = self._confirmed or rows[0].tolist(), rows[-1].tolist()
        if before != self._confirmed:
            for name, now in _changes(self._modules, before, self._confirmed):
                if now:
                    log.info("the capacity is confirmed", module=name, tick=int(estimates.tick[-1]))

    def _report_health(self, tick: int, health: list[int]) -> None:
        for name, now in _changes(self._channels, self._health, health):
            if now > Health.WITHHELD:
                log.warning("sensor fault", sensor=name, health=Health(now).name.lower(), tick=tick)
            else:
                log.info("sensor recovered", sensor=name, tick=tick)

    def _report_misfit(self, tick: int, misfit: list[int]) -> None:
        for name, now in _changes(self._modules, self._misfit, misfit):
            if now:
                log.warning(
                    "the model does not fit the module: run `tes-daq fit` on a recording",
                    module=name,
                    tick=tick,
                )
            else:
                log.info("the model fits the module again", module=name, tick=tick)


def _changes(
    names: list[str] | tuple[str, ...], before: list[int], after: list[int]
) -> list[tuple[str, int]]:
    return [(name, new) for name, old, new in zip(names, before, after, strict=True) if new != old]
