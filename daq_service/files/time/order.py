"""Keeping a log's rows in order of time."""

import numpy as np
from numpy.typing import NDArray

from daq_service.config.files import Files
from daq_service.errors import InputError
from daq_service.sheets.sheet import Block, Place, Rows, warn

HOUR_S = 3600


class Order:
    """Refuses or mends time that steps back, and refuses a gap that would take too long to cross."""

    def __init__(self, settings: Files) -> None:
        self._settings = settings
        self._last_s: float | None = None
        self._step_s = 0.0
        self._added_s = 0.0
        self._warned = False
        self._warned_of_strays = False

    def check(self, place: Place, rows: Rows) -> Block:
        rows = self._without_strays(place, rows)
        if not len(rows.time_s):
            return rows.time_s, rows.values
        time_s, values, number = rows.time_s + self._added_s, rows.values, rows.number
        before_s = time_s[0] if self._last_s is None else self._last_s
        with np.errstate(all="ignore"):
            steps = np.diff(time_s, prepend=before_s)
        if (gaps := np.flatnonzero(~(steps <= self._settings.max_gap_s))).size:
            raise gap_error(place.at(number[gaps[0]]), steps[gaps[0]], self._settings)
        if (steps > 0).any():
            self._step_s = float(np.median(steps[steps > 0]))
        local = rows.origin is not None and rows.origin.kind != "UTC"
        if local and (ahead := self._is_hour(steps - self._step_s)).any():
            warn(
                f"{place.at(number[ahead][0])}: local time jumps ahead by one hour, here read as a pause. "
                "If summer time began there, the run is an hour too long: take it off the later stamps"
            )
        if (back := steps < 0).any():
            clocks_back = local and bool(self._is_hour(self._step_s - steps[back])[0])
            self._report(place.at(number[back][0]), -steps[back][0], clocks_back)
        if self._settings.time_backwards == "continue" and (back.any() or self._added_s):
            added_s = np.cumsum(np.where(back, self._step_s - steps, 0.0))
            time_s, self._added_s = np.round(time_s + added_s, 6), self._added_s + added_s[-1]
        elif self._settings.time_backwards == "skip":
            latest_s = np.maximum.accumulate(np.concatenate([[before_s], time_s]))[:-1]
            fresh = time_s > latest_s
            fresh[0] |= self._last_s is None
            time_s, values = time_s[fresh], values[fresh]
        self._last_s = time_s[-1] if len(time_s) else before_s
        return time_s, values

    def _without_strays(self, place: Place, rows: Rows) -> Rows:
        """Leave out rows of zeros whose time has dropped out too, and a lone row far ahead of the rest."""
        time_s = rows.time_s
        before_s = np.append(-np.inf if self._last_s is None else self._last_s - self._added_s, time_s[:-1])
        if (time_s >= before_s).all():
            return rows
        stray = (time_s < np.maximum.accumulate(before_s)) & (rows.values == 0).all(axis=1)
        stray[:-2] |= (
            (before_s[:-2] < time_s[1:-1]) & (time_s[1:-1] < time_s[2:]) & (time_s[2:] < time_s[:-2])
        )
        if stray.any() and not self._warned_of_strays:
            self._warned_of_strays = True
            warn(
                f"{place.at(rows.number[stray][0])}: its time is out of order, as in a dropout or a "
                "damaged row; it and any like it were left out"
            )
        return rows.take(~stray)

    def _is_hour(self, extra_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """In a log with few rows an hour, a missing row or two look the same."""
        slack_s = min(max(self._step_s, 2.0), 60.0)
        return (abs(extra_s - HOUR_S) <= slack_s) & (self._step_s <= HOUR_S / 2)

    def _report(self, where: str, back_s: float, clocks_back: bool) -> None:
        cause = f"{where}: time runs backwards, by {back_s:g} s"
        mend = (
            'set files.time_backwards to "skip" (for rows that overlap) or "continue" (for a clock '
            "that was reset)"
        )
        if clocks_back:
            cause += ", as when summer time ends"
            mend = 'set files.time_backwards = "continue", and keep the rows in their order'
        if self._settings.time_backwards == "refuse":
            raise InputError(f"{cause}: {mend}")
        if not self._warned:
            warn(f'{cause}; files.time_backwards = "{self._settings.time_backwards}" applies')
        self._warned = True


def gap_error(where: str, gap_s: float, settings: Files) -> InputError:
    return InputError(
        f"{where}: time jumps by a gap of {gap_s:g} s, over the limit of {settings.max_gap_s:g} s: "
        "if the log really paused, replay each side by itself, or raise files.max_gap_s. If not, the time "
        "was misread: see files.units, files.time_unit and files.date_order"
    )
