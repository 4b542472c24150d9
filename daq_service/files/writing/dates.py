"""When a run's rows were taken, by the calendar."""

import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import bind
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.order import Order
from daq_service.files.time.timeline import Part, arrange
from daq_service.sheets.sheet import Origin, Sheet, warn
from daq_service.sheets.stamps import DAY_S

DATE_COLUMN = "date_time"
# Less is rounding, and no setting of a clock.
LEAST_SETTING_S = 1e-3


@dataclass(frozen=True)
class Dates:
    """A log's own clock. From each of `since_s` on, it reads `time_s` plus that `ahead_s`, since 1970."""

    origin: Origin
    since_s: NDArray[np.float64]
    ahead_s: NDArray[np.float64]

    def at(self, time_s: NDArray[np.float64]) -> NDArray[np.datetime64]:
        """In UTC, unless the log is in local time."""
        ahead_s = self.ahead_s[np.searchsorted(self.since_s, time_s, "right") - 1]
        return np.rint((time_s + ahead_s) * 1e3).astype(np.int64).astype("datetime64[ms]")

    def cells(self, time_s: NDArray[np.float64]) -> list[str]:
        """ISO 8601. Local time has no zone, and a log with offsets keeps its first."""
        zone, offset_min = "Z" if self.origin.kind == "UTC" else "", self.origin.offset_min
        if offset_min:
            zone = "{}{:02}:{:02}".format("+-"[offset_min < 0], *divmod(abs(offset_min), 60))
        own = self.at(time_s) + np.timedelta64(offset_min, "m")
        return [stamp + zone for stamp in np.datetime_as_string(own).tolist()]


def dates_of(paths: Sequence[Path], config: Config, optional: Collection[str] = ()) -> Dates | None:
    """None for a log without dates, and for a recording, whose estimate table has only `reasons` as text."""
    if any(map(is_recorded, paths)):
        return None
    # Reading the run itself gives the same warnings.
    with warnings.catch_warnings(action="ignore"):
        chain = arrange(bind(open_sheets(paths, config), config, optional), config.files)[0]
        if not (origin := chain[0].origin) or origin.kind == "time of day":
            return None
        rival = _other_date_order(chain[0], config)
        moved_s = _moved_past_midnight_s(chain[0]) if rival else 0.0
        origin = replace(origin, clock_s=origin.clock_s + (moved_s or 0.0))
        since_s, ahead_s = [-np.inf], [origin.clock_s]
        if config.files.time_backwards == "continue":
            _add_settings(chain, config, since_s, ahead_s)
    dates = Dates(origin, np.array(since_s), np.array(ahead_s))
    if moved_s is None:
        day = dates.at(np.array([chain[0].first_s]))[0].astype("datetime64[D]")
        warn(
            f"{chain[0].sheet.place}: {DATE_COLUMN} takes its first date as {day}, but it would also suit "
            f'files.date_order = "{rival}": set that key'
        )
    return dates


def time_zero_s(paths: Sequence[Path], config: Config, optional: Collection[str] = ()) -> float | None:
    """Seconds since 1970 UTC at the run's `time_s` 0, if its files tell."""
    with warnings.catch_warnings(action="ignore"):
        if is_recorded(paths[0]):
            from daq_service.files.recording.reading import read_time_zero_s

            return read_time_zero_s(paths)
        dates = dates_of(paths, config, optional)
    if dates and dates.origin.kind == "UTC":
        return dates.origin.clock_s
    if dates and config.files.utc_offset_h is not None:
        return dates.origin.clock_s - config.files.utc_offset_h * 3600
    return None


def _other_date_order(lead: Part, config: Config) -> str | None:
    """One in which the first stamp is another day, as 01/02/24 is. Reading needs none within a day."""
    own_s = _first_clock_s(lead.sheet, lead)
    for order in () if config.files.date_order else ("mdy", "ymd"):
        other = config.model_copy(update={"files": config.files.model_copy(update={"date_order": order})})
        with suppress(InputError):
            sheets = open_sheets([lead.sheet.place.path], other)
            clocks_s = {_first_clock_s(sheet, lead) for sheet in sheets if sheet.place == lead.sheet.place}
            if clocks_s and not clocks_s & {None, own_s}:
                return order
    return None


def _first_clock_s(sheet: Sheet, lead: Part) -> float | None:
    rows = next(sheet.read([lead.bindings[0].column]), None)
    return rows.origin.clock_s if rows and rows.origin else None


def _moved_past_midnight_s(lead: Part) -> float | None:
    """The next date tells the reader which field is the day, and so may move its origin. None without one."""
    first_s = _first_clock_s(lead.sheet, lead) or 0.0
    for rows in lead.read():
        if rows.origin and np.ptp((rows.origin.clock_s + np.append(lead.first_s, rows.time_s)) // DAY_S):
            return rows.origin.clock_s - first_s
    return None


def _add_settings(chain: Sequence[Part], config: Config, since_s: list[float], ahead_s: list[float]) -> None:
    """Where the clock was put back, as when summer time ends, while `time_s` went on."""
    order, zero_s = Order(config.files), ahead_s[0]
    for part in chain:
        for rows in part.read():
            own_s = rows.time_s + part.shift_s
            # The clock goes through in place of the readings, but a row of zeros must still look like one.
            clock_s = np.where((rows.values == 0).all(axis=1), 0.0, zero_s + own_s)
            time_s, kept = order.check(part.sheet.place, replace(rows, time_s=own_s, values=clock_s[:, None]))
            known = kept[:, 0] != 0
            time_s, leads_s = time_s[known], (kept[:, 0] - time_s)[known]
            settings = abs(np.diff(leads_s, prepend=ahead_s[-1])) > LEAST_SETTING_S
            since_s += time_s[settings].tolist()
            ahead_s += leads_s[settings].tolist()
