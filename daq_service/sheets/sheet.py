"""What every format is read into: named columns that share one time axis."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from daq_service.errors import InputError
from daq_service.units import name_key, parse_unit, split_unit, unit_like_parts

MAX_COLUMNS = 16_384
MAX_NAMES_LISTED = 100
MAX_BLOCK_ROWS = 2048
MAX_BLOCK_CELLS = 2**18

# Times, and a row of readings for each.
Block = tuple[NDArray[np.float64], NDArray[np.float64]]


class FileWarning(UserWarning):
    """A run was read, but part of it was left out or had to be inferred."""


@dataclass(frozen=True)
class Place:
    """A file, or one worksheet or TDMS group in it, as messages name it."""

    path: Path
    part: str = ""
    row_noun: str = "line"

    def __str__(self) -> str:
        return f"{self.path}, {quoted(self.part)}" if self.part else str(self.path)

    def at(self, row: int) -> str:
        return f"{self}, {self.row_noun} {row}"


@dataclass(frozen=True)
class Column:
    """`stated_unit` is from a units row or a property. The name may hold a unit too.

    `label` and `aliases` are other names for it, and `noted_units` may be its unit, by what the file says
    elsewhere. `mentioned_units` are in the file's remarks, and may be of anything. `flags` are the columns
    that say whether its readings are sound. If it is `switched`, its cells say on or off.
    """

    index: int
    name: str
    stated_unit: str = ""
    label: str = ""
    noted_units: tuple[str, ...] = ()
    mentioned_units: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    flags: tuple["Column", ...] = ()
    switched: bool = False

    @property
    def is_nameless(self) -> bool:
        return self.name == f"column {self.index + 1}"

    @cached_property
    def key(self) -> str:
        return name_key(self.name)

    @cached_property
    def stem_key(self) -> str:
        return name_key(split_unit(self.name)[0])

    @cached_property
    def suffix(self) -> str:
        return split_unit(self.name)[1]

    @cached_property
    def inner_units(self) -> list[str]:
        return [part for part in unit_like_parts(self.name) if parse_unit(part)]

    @cached_property
    def other_keys(self) -> set[str]:
        """Its label, a label within its name, and what stands before a unit in the middle of its name."""
        names = [self.label, *self.aliases, *re.findall(r"(?:<|LBL:)([^<>(),]+)[>),]", self.name)]
        for unit in self.inner_units[:1]:
            before, _, after = self.name.partition(unit)
            names.append(before if name_key(before) else after)
        return set(filter(None, map(name_key, names)))


@dataclass(frozen=True)
class Origin:
    """The clock's reading at time zero, in seconds since 1970 or, for a time of day, since midnight.

    `by_order` has what to add to it under each order of day and month that the file's dates allow.
    `offset_min` is how far the first stamp's zone is ahead of UTC.
    """

    clock_s: float
    kind: Literal["UTC", "local time", "time of day"]
    by_order: tuple[tuple[str, int], ...] = ()
    offset_min: int = 0


@dataclass(frozen=True)
class Rows:
    """Readings in the file's own units. `number` counts rows as the user's editor does.

    `progress` is about how much of the sheet has now been read, from 0 to 1.
    """

    number: NDArray[np.int64]
    time_s: NDArray[np.float64]
    values: NDArray[np.float64]
    origin: Origin | None = None
    progress: float = 1.0

    @classmethod
    def join(cls, blocks: Sequence[Self]) -> Self:
        arrays = zip(*((rows.number, rows.time_s, rows.values) for rows in blocks), strict=True)
        number, time_s, values = map(np.concatenate, arrays)
        return cls(number, time_s, values, blocks[-1].origin)

    def take(self, which: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return replace(self, number=self.number[which], time_s=self.time_s[which], values=self.values[which])

    def reordered(self, order: slice | NDArray[np.intp]) -> Self:
        """Times that were counted from the first row are counted from the new first."""
        rows = self.take(order)
        if not (rows.origin and len(rows.time_s) and (first_s := float(rows.time_s[0])) < 0):
            return rows
        origin = replace(rows.origin, clock_s=rows.origin.clock_s + first_s)
        return replace(rows, time_s=np.round(rows.time_s - first_s, 6), origin=origin)


@dataclass(frozen=True, eq=False)
class Sheet:
    """`read` starts from the top each time, and yields the chosen columns in blocks.

    `peek` gives a column's first few readings, even where the sheet's time cannot be read. If its columns
    have their `own_times`, each is read by itself.
    """

    place: Place
    columns: tuple[Column, ...]
    read: Callable[[Sequence[Column]], Iterator[Rows]]
    peek: Callable[[Column], NDArray[np.float64]]
    own_times: bool = False


def block_rows(columns: int) -> int:
    return max(16, min(MAX_BLOCK_ROWS, MAX_BLOCK_CELLS // max(columns, 1)))


def warn(message: str) -> None:
    """Python shows each text once, however often a command reads the run."""
    warnings.warn(message, FileWarning, stacklevel=1)


def quoted(text: str) -> str:
    """Text from a file, made short and safe for a terminal."""
    shown = "".join(character if character.isprintable() else "?" for character in text[:80])
    return f'"{shown}{"…" if len(text) > 80 else ""}"'


def listed(names: Sequence[str]) -> str:
    more = len(names) - MAX_NAMES_LISTED
    return ", ".join(map(quoted, names[:MAX_NAMES_LISTED])) + (f" and {more} more" if more > 0 else "")


def columns_found(place: Place, columns: Sequence[Column]) -> str:
    """The last line of a message about a column."""
    return f"\n  Columns found in {place}: {listed([column.name for column in columns])}"


def refuse_too_wide(place: Place, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{place}: {columns} columns, but the limit is {MAX_COLUMNS}; save only those needed"
        )
