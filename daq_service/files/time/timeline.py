"""Putting the sheets of a run on one time axis: one after another, and side by side."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding
from daq_service.files.time.order import Order
from daq_service.sheets.sheet import (
    MAX_BLOCK_ROWS,
    Block,
    Origin,
    Place,
    Rows,
    Sheet,
    columns_found,
    listed,
    warn,
)

ZONE_STEP_S = 900
MAX_ZONE_S = 14 * 3600
# Tasks that one program starts, start within this of each other.
MAX_START_SKEW_S = 10.0
# How many of its own periods away a reading may be, and still belong to a row of another file.
REACH_PERIODS = 1.01
# So many rows show how a sheet was logged.
TELLING_ROWS = 200
# Rows as close as this are sampled, however their stamps jitter.
SAMPLED_S = 1.0
# From this period on, a log is a trend, whose values hold.
TREND_S = 10.0

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Part:
    """A sheet, the channels that it gives, and when it starts. Its times plus `shift_s` are the run's.

    `period_s` is 0 unless its first rows are evenly spaced. It `repeats` if two of those on end are alike.
    """

    sheet: Sheet
    bindings: Sequence[Binding]
    first_s: float
    origin: Origin | None
    shift_s: float = 0.0
    period_s: float = 0.0
    repeats: bool = False
    newest_first: bool = False

    @property
    def start_s(self) -> float:
        return self.first_s + self.shift_s

    @property
    def channels(self) -> tuple[str, ...]:
        return tuple(binding.channel for binding in self.bindings)

    def read(self) -> Iterator[Rows]:
        blocks = self.sheet.read([binding.column for binding in self.bindings])
        if self.newest_first:
            blocks = iter([Rows.join(list(blocks)).reordered(slice(None, None, -1))])
        for rows in blocks:
            # A table that had to be held whole goes on in blocks of the usual size.
            count, whole = len(rows.time_s), self.newest_first or self.sheet.own_times
            for start in range(0, count, size := MAX_BLOCK_ROWS if whole else max(count, 1)):
                block = rows.take(slice(start, start + size))
                yield replace(block, progress=min(1.0, (start + size) / count)) if whole else block


def arrange(bound: dict[Sheet, list[Binding]], settings: Files) -> list[list[Part]]:
    """Chains of parts that hold the same channels, each in order of time.

    The widest chain comes first; of several, the one with the most even and frequent rows.
    """
    parts = [
        _locate(sheet, some)
        for sheet, bindings in bound.items()
        for some in ([[binding] for binding in bindings] if sheet.own_times else [bindings])
    ]
    pace_s = {part.channels: math.inf for part in parts}
    for part in parts:
        pace_s[part.channels] = min(pace_s[part.channels], float(f"{part.period_s or math.inf:.2g}"))
    parts.sort(key=lambda part: (-len(part.bindings), pace_s[part.channels], part.channels))
    if len(parts) > 1 and settings.align == "clock":
        parts = _by_clock(parts, settings)
    chains: dict[tuple[str, ...], list[Part]] = {}
    for part in parts:
        chains.setdefault(part.channels, []).append(part)
    owners: dict[str, Part] = {}
    for chain in chains.values():
        chain.sort(key=lambda part: part.start_s)
        for channel in chain[0].channels:
            if (other := owners.setdefault(channel, chain[0])) is not chain[0]:
                raise _both_hold(other, chain[0], channel)
        for one, other in pairwise(chain):
            if one.start_s == other.start_s and settings.time_backwards != "continue":
                raise _both_hold(one, other, one.channels[0])
    lead = next(iter(chains.values()))[0]
    arranged = []
    for chain in chains.values():
        skew_s = chain[0].start_s - lead.start_s if settings.align == "start" else 0.0
        arranged.append([replace(part, shift_s=part.shift_s - lead.shift_s - skew_s) for part in chain])
    return _from_first_row(arranged)


def leads(chains: Sequence[Sequence[Part]]) -> list[bool]:
    """Which chains may begin the run: the widest that are evenly spaced or, with none, all."""
    first = chains[0][0]
    if 0 < first.period_s < TREND_S:
        return [chain[0] is first for chain in chains]
    return [
        not first.period_s or (len(part.bindings) == len(first.bindings) and part.period_s > 0)
        for part, *_ in chains
    ]


def is_sampled_with(part: Part, lead: Part) -> bool:
    """Whether its nearest reading serves a row of the lead: it is fast, or was polled in the same round."""
    if part.period_s < TREND_S:
        return part.period_s > 0 and (lead.period_s > 0 or part.period_s < SAMPLED_S)
    skew = (part.start_s - lead.start_s) / part.period_s
    return abs(lead.period_s / part.period_s - 1) < 0.01 and abs(skew) < 0.1


def _from_first_row(chains: list[list[Part]]) -> list[list[Part]]:
    """Stamps are counted from the run's first row, whichever chain has that."""
    lead = chains[0][0]
    own = (chain[0] for chain, led in zip(chains, leads(chains), strict=True) if led)
    first_s = min(part.start_s for part in own if part is lead or not is_sampled_with(part, lead))
    if not lead.origin or lead.start_s or not first_s:
        return chains
    chains[0][0] = replace(lead, origin=replace(lead.origin, clock_s=lead.origin.clock_s + first_s))
    return [[replace(part, shift_s=part.shift_s - first_s) for part in chain] for chain in chains]


def _locate(sheet: Sheet, bindings: Sequence[Binding]) -> Part:
    part = Part(sheet, bindings, 0.0, None)
    rows = _first_rows(part)
    if rows is None:
        raise InputError(
            f"{sheet.place}: no row has a time that can be read: check files.time_column and files.date_order"
            + columns_found(sheet.place, sheet.columns)
        )
    with np.errstate(all="ignore"):
        steps = np.diff(rows.time_s)
        if (steps < 0).sum() > 3 * (steps > 0).sum():
            part = replace(part, newest_first=True)
            rows = _first_rows(part) or rows
            steps = np.diff(rows.time_s)
        repeats = bool((rows.values[1:] == rows.values[:-1]).all(axis=1).any())
        period_s = period_of(steps)
    return replace(
        part, first_s=float(rows.time_s[0]), origin=rows.origin, period_s=period_s, repeats=repeats
    )


def _first_rows(part: Part) -> Rows | None:
    blocks: list[Rows] = []
    for rows in part.read():
        blocks.append(rows)
        if sum(len(block.time_s) for block in blocks) >= TELLING_ROWS:
            break
    return Rows.join(blocks) if blocks else None


def period_of(steps_s: NDArray[np.float64]) -> float:
    """0 unless they are even."""
    if not len(steps_s := steps_s[steps_s > 0]):
        return 0.0
    usual_s = float(np.median(steps_s))
    even = (abs(steps_s / usual_s - 1) < 0.5).mean() >= 0.9 and (len(steps_s) > 4 or usual_s < TREND_S)
    return usual_s if even or usual_s < SAMPLED_S else 0.0


def _both_hold(one: Part, other: Part, channel: str) -> InputError:
    return InputError(
        f"{one.sheet.place} and {other.sheet.place} both hold {channel}, and are not one log split in time: "
        "give the files of one run only, choose a worksheet or group with files.sheet, or map the channel as "
        f'"group/name" under [files.channels]{columns_found(other.sheet.place, other.sheet.columns)}'
    )


def _by_clock(parts: Sequence[Part], settings: Files) -> list[Part]:
    parts = _in_one_date_order(parts)
    return [replace(part, shift_s=_lag_s(part, parts[0], settings)) for part in parts]


def _in_one_date_order(parts: Sequence[Part]) -> Sequence[Part]:
    """Of the orders of day and month that all the parts allow, the one in which they start closest."""
    added = [dict(part.origin.by_order) if part.origin else {} for part in parts]
    orders = [o for o in ("dmy", "mdy", "ymd") if all(o in own or not own for own in added)]

    def under(order: str) -> list[Part]:
        return [
            replace(part, origin=replace(part.origin, clock_s=part.origin.clock_s + own[order]))
            if part.origin and own
            else part
            for part, own in zip(parts, added, strict=True)
        ]

    def spread_s(dated: Sequence[Part]) -> float:
        return float(np.ptp([part.origin.clock_s for part in dated if part.origin] or [0.0]))

    return min(map(under, orders), key=spread_s, default=parts)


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


def last_of_each_time(blocks: Iterator[tuple[Part, Block]]) -> Iterator[tuple[Part, Block]]:
    """Leave out a row if the next has its time and its channels: simulators write both sides of a step."""
    ahead, warned = next(blocks, None), False
    while ahead:
        (part, (time_s, values)), ahead = ahead, next(blocks, None)
        next_s, next_values = (array[:1] for array in ahead[1]) if ahead else ([math.nan], values[:1])
        if (again := time_s == np.append(time_s[1:], next_s)).any():
            again &= (np.isnan(values) | ~np.isnan(np.concatenate([values[1:], next_values]))).all(axis=1)
            if again.any() and not warned:
                warned = True
                warn(
                    f"{part.sheet.place}: rows share a time, first at {time_s[again][0]:.10g} s; "
                    "the last of them counts"
                )
            time_s, values = time_s[~again], values[~again]
        if len(time_s):
            yield part, (time_s, values)


def overlap_error(place: Place, channels: Sequence[str]) -> InputError:
    return InputError(
        f"{place}: its times do not overlap those of the other files, so it has no {listed(channels)} for "
        "this run: give the files of one run, check files.date_order, "
        'or set files.align = "start" if they began together by different clocks'
    )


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
            raise overlap_error(self._place, self._channels)
        if self._unmatched:
            warn(
                f"{self._place}: no reading near {self._unmatched} of the run's rows; they count as missing. "
                "If it is logged only when it changes, set limits.on_change"
            )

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
