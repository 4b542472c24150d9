"""The names of the plant's schedules. They stand apart, so that listing them loads no plant."""

from typing import Literal

Kind = Literal[
    "gentle",
    "hard",
    "slow-melt",
    "mid-melt-rest",
    "mid-melt-flow",
    "week",
    "fortnight",
    "household",
    "cycles",
]
