"""Date stamps and times of day, as loggers, spreadsheets and LabVIEW write them."""

import math
import re
from collections.abc import Callable
from datetime import date
from typing import NamedTuple

from daq_service.errors import InputError
from daq_service.sheets.sheet import Origin, Place, quoted, warn

DAY_S = 86_400
LABVIEW_EPOCH_S = -2_082_844_800
MAX_STAMP_CHARACTERS = 80
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[-/ ][a-z]{3,9}[-/ ]\d{2,4}|[a-z]{3,9} \d\d?,? \d{4}"
_ZONE = r"(?:\s*(?P<zone>z|utc|gmt|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?))?"
_FORMS = tuple(
    re.compile(form + _ZONE, re.IGNORECASE)
    for form in (
        rf"(?:(?P<date>{_DATE})(?:[t_-]|,?\s+))?(?P<h>\d{{1,4}}):(?P<m>[0-5]?\d):(?P<s>[0-6]?\d(?:[.,]\d+)?)"
        r"(?:\s*(?P<half>[ap])\.?m\.?)?",
        rf"(?P<date>{_DATE})[t_ -](?P<h>\d\d)[-._](?P<m>[0-5]\d)[-._](?P<s>[0-6]\d(?:[.,]\d+)?)",
        r"(?P<date>\d{8})[t_ -](?P<h>\d\d):?(?P<m>[0-5]\d):?(?P<s>[0-6]\d(?:[.,]\d+)?)",
        rf"(?P<date>{_DATE})(?:(?:t|,?\s+)(?P<h>\d\d?):(?P<m>[0-5]\d)(?:\s*(?P<half>[ap])m)?)?",
        # All that Excel keeps of a stamp with a fraction of a second.
        r"(?P<m>\d{1,5}):(?P<s>[0-5]\d[.,]\d+)",
        r"(?P<d>\d{1,3})(?:\s*d(?:ays?)?,?\s*|[. ])(?P<h>\d\d?):(?P<m>[0-5]\d):(?P<s>[0-5]\d(?:[.,]\d+)?)",
    )
)
_ZONES_H = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES_H |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
# Rarer spellings, and how each becomes one of the forms above.
_RESPELLINGS: tuple[tuple[str, str | Callable[[re.Match[str]], str]], ...] = (
    (r"^['\[#]\s*|\s*[\]#]$", ""),
    # EnergyPlus gives no year, and its usual one is no leap year.
    (r"^(\d\d/\d\d)\s+(?=\d\d:)", r"\1/2001 "),
    (rf"^((?:{_DATE}) \d\d:\d\d)\.(\d\d)$", r"\1:\2"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", ""),
    (r"^(\d{1,3}):(\d\d:\d\d:\d\d)[:.](\d{3})$", r"\1 \2.\3"),
    (r"(\d)\s?[h時时시]\s?(\d\d?)\s?(?:m|min|分|분)\s?(\d\d?(?:[.,]\d+)?)\s?[s秒초]$", r"\1:\2:\3"),
    (r"(?:上午|午前|오전)\s*(\S+)$", r"\1 am"),
    (r"(?:下午|午後|오후)\s*(\S+)$", r"\1 pm"),
    (rf"^(\d\d?:[\d:.]+(?: [ap]m)?),?\s+({_DATE})$", r"\2 \1"),
    (r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)[: ]", r"\1-\2-\3 "),
    (r"(utc|gmt)([-+])(\d)(?!\d)", r"\1\g<2>0\3"),
    # With fewer digits, ":5" could be 5 ms, 50 ms or half a second.
    (r"(?<![\d:])(\d+:\d\d:\d\d)[-:; ](\d{3}|\d{6})(?!\d)", r"\1.\2"),
    (r"(\d{4})[年년]\s*(\d\d?)[月월]\s*(\d\d?)[日일]\s*", r"\1-\2-\3 "),
    (r"^([a-z]{3})\s+(\d\d?) (\d\S+(?: [a-z]{3,4})?) (\d{4})$", r"\1 \2 \4 \3"),
    (r"^(\d{4})[-/ ]([a-z]{3,9})[-/ ](\d\d?)\b", r"\3-\2-\1"),
    (rf"\s({'|'.join(_ZONES_H)})$", lambda zone: f"{_ZONES_H[zone[1].lower()]:+03}"),
)
_CLOCK_LIKE = re.compile(r"\d(:|\s?[h時时시]\s?)\d")
_DURATION = re.compile(r"(?:(\d{1,5}):(?=\d+:))?(\d{1,6}):([0-5]\d(?:[.,]\d+)?)")


class Stamp(NamedTuple):
    """`turn_s` is when a stamp with no date starts again from zero; 0 for a date with no time."""

    date: str
    time_s: float
    turn_s: int
    zoned: bool
    offset_min: int = 0


def parse_stamp(cell: str) -> Stamp | None:
    if len(cell) > MAX_STAMP_CHARACTERS:
        return None
    match = _match(cell.strip())
    if match is None and _CLOCK_LIKE.search(cell):
        for pattern, plainer in _RESPELLINGS:
            cell = re.sub(pattern, plainer, cell.strip(), flags=re.IGNORECASE)
        match = _match(cell)
    if match is None:
        return None
    part = match.groupdict().get
    hours = int(part("h") or 0) + 24 * int(part("d") or 0)
    if half := part("half"):
        hours = hours % 12 + (12 if half in "pP" else 0)
    offset_min = 0
    if sign := part("sign"):
        offset_min = int(sign + "1") * (int(match["zone_h"]) * 60 + int(part("zone_m") or 0))
    minutes = hours * 60 + int(part("m") or 0) - offset_min
    time_s = minutes * 60 + float((part("s") or "0").replace(",", "."))
    turn_s = DAY_S if part("h") else 3600 if part("m") else 0
    return Stamp(part("date") or "", time_s, turn_s, bool(part("zone")), offset_min)


def _match(text: str) -> re.Match[str] | None:
    for form in _FORMS:
        if match := form.fullmatch(text):
            return match
    return None


def parse_duration(cell: str) -> float | None:
    """Such as "1:30.5" or "1:01:30.5", in the unit of its last field."""
    if match := _DURATION.fullmatch(cell.strip()):
        return (int(match[1] or 0) * 60 + int(match[2])) * 60 + float(match[3].replace(",", "."))
    return None


def is_stamp(cell: str) -> bool:
    return parse_stamp(cell) is not None


class StampReader:
    """Turns one file's stamps, in order, into seconds since the first.

    Within one day it does not matter which of 01/02 is the month. Across midnight it does, and then the
    order that makes the next date the next day, or the one before, is the only one that could be replayed.
    """

    def __init__(self, place: Place, date_order: str | None) -> None:
        self._place = place
        self._given_order = date_order
        self._first: Stamp | None = None
        self._first_days: dict[str, int] = {}
        self._date = ""
        self._day_s = 0
        self._last_s = 0.0

    def origin(self) -> Origin | None:
        if self._first is None:
            return None
        if not self._first_days:
            return Origin(self._first.time_s, "time of day")
        day = next(iter(self._first_days.values()))
        others = tuple((order, (other - day) * DAY_S) for order, other in self._first_days.items())
        clock_s, offset_min = day * DAY_S + self._first.time_s, self._first.offset_min
        return Origin(clock_s, "UTC" if self._first.zoned else "local time", others, offset_min)

    def seconds(self, cell: str) -> float:
        """NaN for a cell that is not a stamp."""
        stamp = parse_stamp(cell)
        if stamp is None:
            return math.nan
        if self._first is None:
            self._first_days = _days(stamp.date, self._given_order) if stamp.date else {}
            if stamp.date and not self._first_days:
                return math.nan
            self._first, self._date = stamp, stamp.date
        if stamp.date != self._date and not self._change_date(stamp.date):
            return math.nan
        if not stamp.date and stamp.time_s < self._last_s - stamp.turn_s / 2:
            self._day_s += stamp.turn_s
        self._last_s = stamp.time_s
        return self._day_s + stamp.time_s - self._first.time_s

    def _change_date(self, text: str) -> bool:
        days = _days(text, self._given_order) if text else {}
        since = {order: days[order] - first for order, first in self._first_days.items() if order in days}
        if len(set(since.values())) > 1:
            since = {order: day for order, day in since.items() if abs(day - self._day_s // DAY_S) <= 1}
            step = f"{self._place}: the date goes from {quoted(self._date)} to {quoted(text)}"
            if len(set(since.values())) != 1:
                raise InputError(
                    f'{step}, and day and month cannot be told apart: set files.date_order = "dmy" or "mdy"'
                )
            warn(f'{step}, so it was read as if files.date_order = "{next(iter(since))}"')
        if not since:
            return False
        self._first_days = {order: self._first_days[order] for order in since}
        self._date, self._day_s = text, next(iter(since.values())) * DAY_S
        return True


def _days(text: str, given_order: str | None) -> dict[str, int]:
    """Days since 1970, for each order of day, month and year in which `text` is a date."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.split(r"[-/., ]+", text.lower())
    possible = (given_order,) if given_order else ("dmy", "mdy", "ymd")
    certain = "ymd" if len(parts[0]) == 4 and parts[0].isdigit() else None
    for index, order in enumerate(("mdy", "dmy")):
        if parts[index][:3] in _MONTHS:
            parts[index], certain = str(_MONTHS.index(parts[index][:3]) + 1), order
    days = {}
    for order in possible:
        try:
            field = dict(zip(certain or order, map(int, parts), strict=True))
            year = field["y"] + (2000 if field["y"] < 100 else 0)
            days[order] = (date(year, field["m"], field["d"]) - date(1970, 1, 1)).days
        except ValueError:
            continue
    return days
