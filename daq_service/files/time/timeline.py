"""Putting the sheets of a run on one time axis: one after another, and side by side."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding
from daq_service.files.time.order import Order
from daq_service.sheets.sheet import Block, Origin, Place, Rows, Sheet, columns_found, listed, warn

ZONE_STEP_S = 900
MAX_ZONE_S = 14 * 3600
# Tasks that one program starts, start within this of each other.
MAX_START_SKEW_S = 10.0
# How many of its own periods away a reading may be, and still belong to a row of another file.
REACH_PERIODS = 1.01

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Part:
    """A sheet, the channels that it gives, and when it starts. Its times plus `shift_s` are the run's."""

    sheet: Sheet
    bindings: Sequence[Binding]
    first_s: float
    origin: Origin | None
    shift_s: float = 0.0

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(binding.channel for binding in self.bindings)

    def read(self) -> Iterator[Rows]:
        blocks = self.sheet.read([binding.column for binding in self.bindings])
        return (rows for rows in blocks if len(rows.time_s))


def arrange(bound: dict[Sheet, list[Binding]], settings: Files) -> list[list[Part]]:
    """Chains of parts that hold the same channels, each in order of time. The widest chain comes first."""
    parts = [_locate(sheet, bindings) for sheet, bindings in bound.items()]
    parts.sort(key=lambda part: -len(part.bindings))
    if len(parts) > 1 and settings.align == "clock":
        parts = _by_clock(parts, settings)
    chains: dict[tuple[str, ...], list[Part]] = {}
    for part in parts:
        chains.setdefault(part.channels, []).append(part)
    owners: dict[str, Part] = {}
    for chain in chains.values():
        chain.sort(key=lambda part: part.first_s + part.shift_s)
        for channel in chain[0].channels:
            if (other := owners.setdefault(channel, chain[0])) is not chain[0]:
                raise _both_hold(other, chain[0], channel)
        for one, other in pairwise(chain):
            together = one.first_s + one.shift_s == other.first_s + other.shift_s
            if together and settings.time_backwards != "continue":
                raise _both_hold(one, other, one.channels[0])
    lead = next(iter(chains.values()))[0]
    start_s = lead.first_s + lead.shift_s
    arranged = []
    for chain in chains.values():
        skew_s = chain[0].first_s + chain[0].shift_s - start_s if settings.align == "start" else 0.0
        arranged.append([replace(part, shift_s=part.shift_s - lead.shift_s - skew_s) for part in chain])
    return arranged


def _locate(sheet: Sheet, bindings: Sequence[Binding]) -> Part:
    part = Part(sheet, bindings, 0.0, None)
    rows = next(part.read(), None)
    if rows is None:
        raise InputError(
            f"{sheet.place}: no row has a time that can be read: check files.time_column and files.date_order"
            + columns_found(sheet.place, sheet.columns)
        )
    return replace(part, first_s=float(rows.time_s[0]), origin=rows.origin)


def _both_hold(one: Part, other: Part, channel: str) -> InputError:
    return InputError(
        f"{one.sheet.place} and {other.sheet.place} both hold {channel}, and are not one log split in time: "
        "give the files of one run only, choose a worksheet or group with files.sheet, or map the channel as "
        f'"group/name" under [files.channels]{columns_found(other.sheet.place, other.sheet.columns)}'
    )


def _by_clock(parts: Sequence[Part], settings: Files) -> list[Part]:
    return [replace(part, shift_s=_lag_s(part, parts[0], settings)) for part in parts]


def _lag_s(part: Part, lead: Part, settings: Files) -> float:
    """How long after the lead's time zero this part's comes."""
    kinds = [item.origin.kind if item.origin else "seconds from its start" for item in (lead, part)]
    cause = f"{lead.sheet.place} is in {kinds[0]}, but {part.sheet.place} is in {kinds[1]}"
    mend = 'set files.align = "start" if they began together'
    if kinds[0] != kinds[1] and set(kinds) != {"UTC", "local time"}:
        raise InputError(f"{cause}, so they cannot be joined by the clock: {mend}")
    if not (part.origin and lead.origin):
        return 0.0
    lag_s = round(part.origin.clock_s - lead.origin.clock_s, 6)
    if kinds[0] == kinds[1]:
        return lag_s
    sign = 1 if kinds[0] == "UTC" else -1
    if settings.utc_offset_h is not None:
        return lag_s - sign * settings.utc_offset_h * 3600
    apart_s = lag_s + part.first_s - lead.first_s
    zone_s = float(np.rint(apart_s / ZONE_STEP_S)) * ZONE_STEP_S
    if not (abs(apart_s - zone_s) <= MAX_START_SKEW_S and abs(zone_s) <= MAX_ZONE_S):
        raise InputError(f"{cause}: set files.utc_offset_h and files.date_order, or {mend}")
    warn(f"{cause}; they start together if files.utc_offset_h = {sign * zone_s / 3600:g}, and were joined so")
    return lag_s - zone_s


def follow(
    chain: Sequence[Part], settings: Files, on_progress: Progress | None
) -> Iterator[tuple[Part, Block]]:
    """Every row of a chain, on the run's time axis, which never runs backwards."""
    order = Order(settings)
    for done, part in enumerate(chain):
        for rows in part.read():
            if on_progress:
                on_progress((done + rows.progress) / len(chain))
            time_s = np.round(rows.time_s + part.shift_s, 6) if part.shift_s else rows.time_s
            block = order.check(part.sheet.place, replace(rows, time_s=time_s))
            if len(block[0]):
                yield part, block


class Follower:
    """Gives, for each row of the lead, the nearest row of another chain."""

    def __init__(self, blocks: Iterator[Block], place: Place, channels: Sequence[str]) -> None:
        self._blocks = blocks
        self._place = place
        self._channels = channels
        self._time_s, self._values = next(blocks)
        self._period_s = 0.0
        self._matched = self._unmatched = 0

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """`time_s` goes on from the last call's. NaN where this chain has no row near."""
        values = np.full((len(time_s), len(self._channels)), np.nan)
        done = 0
        while done < len(time_s):
            more = self._time_s[-1] >= time_s[done] and self._period_s > 0
            if not more and self._advance():
                continue
            stop = int(np.searchsorted(time_s, self._time_s[-1], "right")) if more else len(time_s)
            self._fill(time_s[done:stop], values[done:stop])
            done = stop
            if not more and not self._matched:
                self.finish()
        return values

    def finish(self) -> None:
        if not self._matched:
            raise InputError(
                f"{self._place}: its times do not overlap those of the other files, so it has no "
                f"{listed(self._channels)} for this run: give the files of one run, check files.date_order, "
                'or set files.align = "start" if they began together by different clocks'
            )
        if self._unmatched:
            warn(f"{self._place}: no reading near {self._unmatched} of the run's rows; they count as missing")

    def _advance(self) -> bool:
        block = next(self._blocks, None)
        if block:
            keep = -1 if self._period_s else 0
            self._time_s = np.concatenate([self._time_s[keep:], block[0]])
            self._values = np.concatenate([self._values[keep:], block[1]])
        self._measure_period()
        return block is not None

    def _measure_period(self) -> None:
        steps = np.diff(self._time_s)
        if (steps > 0).any() and (len(steps) > 8 or not self._period_s):
            self._period_s = float(np.median(steps[steps > 0]))

    def _fill(self, time_s: NDArray[np.float64], values: NDArray[np.float64]) -> None:
        nearest = np.searchsorted((self._time_s[1:] + self._time_s[:-1]) / 2, time_s)
        near = abs(self._time_s[nearest] - time_s) <= REACH_PERIODS * self._period_s
        values[near] = self._values[nearest[near]]
        self._matched += int(near.sum())
        self._unmatched += int((~near).sum())
