"""A fit in words: a comment for each value in the file, and a line for each key on the terminal."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from daq_service.config.writing import Place
from daq_service.studies.fitting.revision import FAR, FittedValue
from daq_service.studies.fitting.solver import Fit

COLUMNS = ("key", "before", "after", "one std", "")
MOST_NAMED = 3
# An error must fall to this share of itself for a fit to count as better.
BETTER = 0.9


def notes(values: Sequence[FittedValue]) -> dict[Place, str]:
    comments = {}
    for v in values:
        std = [] if math.isnan(v.std) else [f"± {_plain(v.std, 2)}"]
        comments[*v.table, v.name] = f"Fitted: {'; '.join([*std, f'was {v.before:g}', *v.remarks])}."
    return comments


def rows(values: Sequence[FittedValue]) -> Iterator[list[str]]:
    """Each key's range over the modules or the thermocouples."""
    for key in dict.fromkeys(v.name for v in values):
        own = [v for v in values if v.name == key]
        remarks = [
            remark + _of([v.owner for v in own if remark in v.remarks], len(own))
            for remark in dict.fromkeys(remark for v in own for remark in v.remarks)
        ]
        before, after, std = zip(*((v.before, v.value, v.std) for v in own), strict=True)
        yield [key, _range(before, 6), _range(after, 6), _range(std, 2), "; ".join(remarks)]


def verdicts(fit: Fit) -> Iterator[tuple[bool, str]]:
    """Sentences on whether to trust it, each with whether it is a warning."""
    if not fit.scores:
        yield True, "The fit could not be checked: the data are too short to hold any back."
    for of, unit, before, after in fit.scores:
        better = after < BETTER * before
        yield (
            not better,
            f"On the last third of the data, a fit to the rest is {'better' if better else 'NO BETTER'}: "
            f"the RMS error {of} goes from {before:.3f}{unit} to {after:.3f}{unit}.",
        )
    if far := dict.fromkeys(v.name for v in fit.findings if FAR in v.remarks):
        yield (
            True,
            f"The fit is far from the configuration in {', '.join(far)}: "
            "check the dimensions, the wiring and the flow's unit before you use it.",
        )
    if not fit.is_settled:
        yield True, "The values did not settle, so they are less sure than their deviations say."
    for what in fit.not_shown:
        yield False, f"These data did not show {what}."


def with_overall(errors_K: Mapping[str, tuple[float, float]]) -> list[tuple[str, float, float]]:
    before_K, after_K = np.sqrt(np.mean(np.square(list(errors_K.values())), axis=0))
    return [*((name, *pair) for name, pair in errors_K.items()), ("all", before_K, after_K)]


def _of(owners: Sequence[str], count: int) -> str:
    if len(owners) == count:
        return ""
    return f" ({', '.join(owners)})" if len(owners) <= MOST_NAMED else f" ({len(owners)} of {count})"


def _range(numbers: Sequence[float], digits: int) -> str:
    ends = () if math.isnan(numbers[0]) else (min(numbers), max(numbers))
    return " to ".join(dict.fromkeys(_plain(end, digits) for end in ends))


def _plain(number: float, digits: int) -> str:
    return np.format_float_positional(number, digits, fractional=False, trim="-")
