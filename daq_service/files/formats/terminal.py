"""The time that a serial monitor or a terminal puts before each line that it receives."""

import re
from collections.abc import Sequence
from dataclasses import replace

from daq_service.sheets.cells import is_number
from daq_service.sheets.text import Lines

_STAMP = r"(?:\d[-/.\d]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+)?"
_PREFIX = re.compile(
    rf"(?:[\[(<]({_STAMP})[\])>](?![,;|\t]):?|({_STAMP})(?: *(?:-+>|<-+|>+|<+|→|←|(?=RX\b))|:(?= )))"
    r" *(?:RX\b[:>]? *)?"
)


def has_prefixes(texts: Sequence[str]) -> bool:
    texts = list(filter(None, texts[:200]))
    return sum(_PREFIX.match(text) is not None for text in texts) > len(texts) / 2


def without_prefix(text: str) -> str:
    return text[match.end() :] if (match := _PREFIX.match(text)) else text


def prefix_as_cell(lines: Lines, separator: str) -> Lines:
    """Each line gains a first cell: its time if it holds numbers, and otherwise a name for that column."""

    def with_cell(text: str) -> str:
        match, rest = _PREFIX.match(text), without_prefix(text)
        if not any(map(is_number, rest.split(separator))):
            return f"received{separator}{rest}" if rest.strip() else ""
        stamp = (match[1] or match[2]) if match else ""
        return f'"{stamp}"{separator}{rest}'

    return replace(lines, texts=list(map(with_cell, lines.texts)))
