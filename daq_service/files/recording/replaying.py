"""Doing to the filters of a replay what was done to the live ones, at the same samples."""

from base64 import b64decode
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.files.recording.reading import messages_in, one_run, warn
from daq_service.files.recording.starts import joined
from daq_service.samples import Samples
from daq_service.wire.inheritance import inherit
from daq_service.wire.learning import unpack_learning
from daq_service.wire.messages import FilterStart, Told
from daq_service.wire.resuming import Resumed
from daq_service.wire.state import State, unpack_state
from estimator_core.learnt import Learnt, Left


class Filters(Protocol):
    @property
    def fingerprint(self) -> str: ...
    @property
    def learnt(self) -> list[Learnt]: ...
    def adopt(self, learnt: Learnt) -> None: ...
    def resume(self, lefts: Sequence[Left | None], elapsed_s: float) -> None: ...
    def tell(self, soc: float, std: float, module: int | None) -> None: ...
    def snapshot(self) -> State: ...
    def restore(self, snapshot: State) -> None: ...


def as_live(
    paths: Sequence[Path],
    blocks: Iterable[Samples],
    filters: Filters,
    config: Config | None = None,
    words_only: bool = False,
) -> Iterator[Samples]:
    """Pass a recording's blocks on to unused `filters`, putting those in the live ones' state on the way.

    A replay then repeats the live estimates from any file on, also where the estimator had to start afresh.
    Filters of another version begin from what the live ones had learnt and from their SOC, wherever those
    began. Filters with other settings, which `config` then gives, hear only what `tes-daq set-soc` said;
    and so do any with `words_only`.
    """
    follower, events = _Follower(filters, config), _events(one_run(paths))
    if words_only:
        events = (event for event in events if isinstance(event, Told))
    event, begun = next(events, None), False
    for block in blocks:
        while event and event.tick <= block.tick[-1]:
            row = int(np.searchsorted(block.tick, event.tick))
            if block.tick[row] == event.tick:
                if row:
                    yield block[:row]
                block, begun = block[row:], begun or row > 0
                try:
                    follower.hear(event) if isinstance(event, Told) else follower.follow(event, begun)
                except ValueError as error:
                    what = "given SOC" if isinstance(event, Told) else "filters' state"
                    warn(f"{paths[0]}: left out the {what} at tick {event.tick}: {error}")
            event = next(events, None)
        yield block
        begun = True


class _Follower:
    def __init__(self, filters: Filters, config: Config | None) -> None:
        self._filters, self._config = filters, config
        self._unused, self._fingerprint = filters.snapshot(), filters.fingerprint
        self._last: FilterStart | None = None
        # An estimator that is killed just after using a word goes back to before it, and records it again.
        self._heard: set[str] = set()

    def follow(self, start: FilterStart, begun: bool) -> None:
        filters, self._last = self._filters, start
        if start.fingerprint == self._fingerprint:
            filters.restore(self._unused if start.state is None else unpack_state(b64decode(start.state)))
            self._heard.clear()
        elif ((start.afresh or start.state is None) if begun else start.state) and self._has_settings_of(
            start
        ):
            config = validated(start.config, "")
            filters.restore(self._unused)
            self._heard.clear()
            if start.learnt:
                groups = unpack_learning(b64decode(start.learnt))
                for prior in filters.learnt:
                    filters.adopt(inherit(config, prior, groups).learnt)
            if start.left:
                lefts = Resumed(start.left).lefts([module.name for module in config.modules])
                filters.resume(lefts, start.elapsed_s)

    def hear(self, told: Told) -> None:
        last, is_known = self._last, told.in_mark or told.id in self._heard
        self._heard.add(told.id)
        # A start is one of the settings, so other settings bring their own.
        if is_known or (told.is_start and not (last and self._has_settings_of(last))):
            return
        config = self._config or (last and validated(last.config, ""))
        names = [module.name for module in config.modules] if config else []
        if told.module not in (None, *names):
            raise ValueError(f"there is no module {told.module}")
        self._filters.tell(told.soc, told.soc_std, names.index(told.module) if told.module else None)

    def _has_settings_of(self, start: FilterStart) -> bool:
        # Here, for the recorder imports this package and must not load the filters.
        from daq_service.estimation.tracker import Tracker

        try:
            return self._fingerprint == start.fingerprint or (
                self._fingerprint == Tracker(validated(start.config, "")).fingerprint
            )
        except InputError:
            return False


def _events(files: Sequence[Path]) -> Iterator[FilterStart | Told]:
    """In order. Of those before one sample, the state comes first."""
    before = None
    for path in files:
        found = list(messages_in(path, FilterStart, Told))
        starts = list(joined(one for one in found if isinstance(one, FilterStart)))
        for start in starts:
            if before not in (None, start.fingerprint):
                warn(
                    f"{path}: the estimator's settings or version changed at tick {start.tick}, "
                    "and one replay can repeat the live estimates on only one side of that"
                )
            before = start.fingerprint
        events: list[FilterStart | Told] = [*starts, *(one for one in found if isinstance(one, Told))]
        yield from sorted(events, key=lambda event: event.tick)
