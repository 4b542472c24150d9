"""The list of past faults, gaps and changes, with their clock times."""

import time

from daq_service.advice import advice_on
from daq_service.amounts import duration
from daq_service.pages.dashboard.memory import Memory
from daq_service.pages.figures import table

MAX_ROWS = 200


def clock(memory: Memory, time_s: float) -> str:
    """By this machine's clock, with the date unless that is today; or in a played run, since it began."""
    if memory.played:
        return duration(round(time_s, 1))
    then = time.localtime(time_s)
    return time.strftime(
        "%H:%M:%S" if then[:3] == time.localtime(memory.now_s)[:3] else "%Y-%m-%d %H:%M:%S", then
    )


def since(memory: Memory) -> dict[str, tuple[float, str]]:
    """When each present reason began, as a time and in words."""
    starts_s = {code: memory.journal.since_s(code) for code in memory.ongoing}
    return {code: (at_s, clock(memory, at_s)) for code, at_s in starts_s.items() if at_s is not None}


def render_past(memory: Memory) -> str:
    """Newest first. Reasons that came and went together share a row."""
    together: dict[tuple[float, float, bool], list[str]] = {}
    for code, spells in memory.journal.spells.items():
        for spell in spells:
            lasts = code in memory.ongoing and spell is spells[-1]
            together.setdefault((*spell, lasts), []).append(code)
    rows = [
        (
            advice.what,
            clock(memory, start_s),
            "now" if lasts else clock(memory, end_s) if end_s > start_s else "",
            duration(round(end_s - start_s, 1)) if end_s > start_s else "",
        )
        for (start_s, end_s, lasts), codes in sorted(together.items(), reverse=True)[:MAX_ROWS]
        for advice in advice_on(codes, memory.layout)
    ]
    header = (
        "What",
        "From (the store's time)" if memory.played else f"From ({time.strftime('%Z')})",
        "To",
        "Lasted",
    )
    return table(header, rows or [("Nothing so far.", "", "", "")])
