"""What a study hands back: claims, and the curves behind them."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Floats

COLUMNS = ("what", "paper or target", "ours", "verdict")


class Claim(NamedTuple):
    """`holds` is None for a figure that is given only for comparison."""

    what: str
    theirs: str
    ours: str
    holds: bool | None = None

    @property
    def cells(self) -> tuple[str, ...]:
        return (*self[:3], {True: "holds", False: "does not hold", None: ""}[self.holds])


def at_most(what: str, limit: float, value: float, unit: str = "") -> Claim:
    return Claim(what, f"≤ {limit:g} {unit}".strip(), f"{value:.3g} {unit}".strip(), bool(value <= limit))


class Figure(NamedTuple):
    title: str
    time_s: Floats
    flow_kg_s: Floats
    lines: dict[str, Floats]


@dataclass
class Study:
    title: str
    method: str
    claims: list[Claim] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def rms(errors: Floats) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))
