"""The report's list of what was not ok: why, when, and what to do."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from markupsafe import Markup

from daq_service.advice import advice_on
from daq_service.amounts import duration, time_unit
from daq_service.config import Config
from daq_service.files.recording import is_recording
from daq_service.files.recording.reading import read_time_zero_s
from daq_service.files.writing.dates import Dates, dates_of
from daq_service.pages.figures import Part, heading, table, templates
from daq_service.pages.report.digest import Digest
from daq_service.pages.report.events import MAX_LISTED
from daq_service.sheets.sheet import Origin

TITLE = "Spells that were not ok, gaps and changes"


def calendar_of(paths: Sequence[Path], config: Config) -> Dates | None:
    """A dated log's own clock, or a recording's in UTC."""
    if not is_recording(paths[0]):
        return dates_of(paths, config)
    zero_s = read_time_zero_s(paths)
    return Dates(Origin(zero_s, "UTC"), np.array([-np.inf]), np.array([zero_s]))


def date_at(dates: Dates, time_s: float) -> str:
    """As in the estimate table, but to the second."""
    day_and_time, _, rest = dates.cells(np.array([time_s]))[0].partition(".")
    return f"{day_and_time.replace('T', ' ')} {rest[3:].replace('Z', 'UTC')}".rstrip()


def spell_parts(digest: Digest, dates: Dates | None, changes: list[tuple[float, str]]) -> list[Part]:
    """`changes` are times and words."""
    events, unit = digest.events, time_unit(digest.end_s - digest.start_s)
    if not events.listed and not changes:
        return [heading(TITLE), "None: every row is ok."]
    together: dict[tuple[float, float], list[str]] = {}
    for event in events.listed:
        together.setdefault((event.start_s, event.end_s), []).append(event.code)
    spells = [
        (*span, advice.what) for span, codes in together.items() for advice in advice_on(codes, digest.layout)
    ]
    spells += [(time_s, time_s, words) for time_s, words in changes]
    columns: dict[str, Callable[[float, float], str]] = {
        f"From ({unit.symbol})": lambda start_s, _: f"{start_s / unit.size:.2f}",
        f"To ({unit.symbol})": lambda _, end_s: f"{end_s / unit.size:.2f}",
        "Lasted": lambda start_s, end_s: duration(end_s - start_s) if end_s > start_s else "",
    }
    if dates:
        columns = {"Date and time": lambda start_s, _: date_at(dates, start_s)} | columns
    rows = [(what, *(cell(*span) for cell in columns.values())) for *span, what in sorted(spells)]
    rows += [
        (
            f"{advice_on([code], digest.layout)[0].what}: {count - MAX_LISTED:,} more times",
            *[""] * len(columns),
        )
        for code, count in events.counts.items()
        if count > MAX_LISTED
    ]
    advice = advice_on((code for code, _ in (events.rows + events.counts).most_common()), digest.layout)
    reasons = templates.get_template("advice.html").render(advice=[(one, "") for one in advice])
    return [heading(TITLE), Markup(reasons), table(("What", *columns), rows)]
