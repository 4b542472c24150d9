"""What a building system or a historian says of a reading's worth, in its cell or in a column beside it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from daq_service.sheets.cells import cell_at, is_number
from daq_service.sheets.sheet import Column
from daq_service.units import name_key

_NAME = re.compile(
    "(.*?)(?:(?:data|opc|trend)?(?:status(?:flags?|code)?|quality(?:code)?|flags?|reliability|integrity)"
    "|qualität)\\d*"
)
# An overridden point shows what someone typed. One in alarm, or cooling down, still shows what was measured.
_BAD = re.compile(
    r"\b((?<!cool )(?<!ramp )(?<!shut )(?<!ing )down\b|fault|stale|disabled|null|bad"
    r"|unreliable|offline|invalid|uncertain|questionable|overrid|error"
    r"|fail|comm(s|unication)? ?(fail|loss|lost|error)|(out of|not in) service|no (data|sensor|input|output)"
    r"|not connected|(open|shorted) loop|(over|under) ?range|timeout|gestört|störung|ungültig)"
)
_GOOD = re.compile(r"(|ok|good.*|reliable|normal|valid|online|start|none|no (fault|error).*|.*alarm|gut)")
# OPC's codes for a good reading. Other systems count otherwise: 0 is good in some, and bad in others.
_OPC_GOOD = range(192, 220)


@lru_cache(1024)
def is_sound(flag: str, opc: bool = False) -> bool | None:
    """None for a flag that is not known. `opc` says that a number is OPC's code."""
    words = " ".join(re.findall(r"[^\W_]+", flag.casefold()))
    if is_number(flag):
        return words.isdecimal() and int(words) in _OPC_GOOD if opc else None
    if _BAD.search(words) and not words.startswith(("no fault", "no error")):
        return False
    return True if _GOOD.fullmatch(words) else None


def is_flag_column(column: Column, head: Sequence[Sequence[str]]) -> bool:
    cells = {cell_at(row, column.index) for row in head} - {""}
    if _NAME.fullmatch(column.key) or not cells:
        return bool(_NAME.fullmatch(column.key))
    # "Offline" or "Error" throughout is a dead sensor's own column.
    known = all(cell[0] == "{" or (name_key(cell) and is_sound(cell) is not None) for cell in cells)
    return known and any(map(is_sound, cells))


def with_flags(columns: Sequence[Column], head: Sequence[Sequence[str]]) -> tuple[Column, ...]:
    """A flag is for the column that it names. Else it is for its neighbour or, if it is the only one, all."""
    flags = [column for column in columns if is_flag_column(column, head)]
    if not flags:
        return tuple(columns)
    others = [column for column in columns if column not in flags]
    values = [
        c for c in others if any(re.match(r"[-+]?[\d.,]+(?![-/:.\d])", cell_at(r, c.index)) for r in head)
    ]
    stems = {flag: named[1] if (named := _NAME.fullmatch(flag.key)) else "" for flag in flags}
    bare = [flag for flag in flags if not stems[flag]]
    own: dict[Column, list[Column]] = {column: [] for column in columns}
    for flag, stem in stems.items():
        if stem:
            owners = [c for c in others if stem in (c.key, c.stem_key, c.stem_key.removesuffix("value"))]
        elif len(bare) == 1 or len(values) == 1 or bare[-1].index - bare[0].index < len(bare):
            owners = others
        elif values and values[-1].index > bare[-1].index and values[0].index > bare[0].index:
            owners = [c for c in others if c.index > flag.index][:1]
        else:
            owners = [c for c in others if c.index < flag.index][-1:]
        for owner in owners:
            own[owner].append(flag)
    return tuple(replace(column, flags=tuple(own[column])) for column in columns)
