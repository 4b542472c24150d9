"""Amounts as people read them, in a unit that suits their size. Standard library only."""

from typing import NamedTuple


class Multiple(NamedTuple):
    symbol: str
    size: float


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.3g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def between(low_s: float | None, time_s: float, high_s: float) -> str:
    """The range of a time, to two figures, in the unit that `duration` gives that time."""
    unit = Multiple("min", 60.0) if 120 <= round(time_s) < 7200 else time_unit(round(time_s))
    low, high = (f"{float(f'{end_s / unit.size:.2g}'):,g}" for end_s in (low_s or 0.0, high_s))
    return f"{low} to {high} {unit.symbol}"


def time_unit(longest_s: float) -> Multiple:
    return Multiple("s", 1.0) if longest_s < 7200 else Multiple("h", 3600.0)


def energy_unit(largest_J: float) -> Multiple:
    if largest_J < 2e6:
        return Multiple("kJ", 1e3)
    return Multiple("MJ", 1e6) if largest_J < 1e10 else Multiple("GJ", 1e9)


def power_unit(largest_W: float) -> Multiple:
    return Multiple("W", 1.0) if largest_W < 1e4 else Multiple("kW", 1e3)
