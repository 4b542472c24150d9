"""The number in a payload: all of it, or one field of its JSON."""

import re

import orjson

from daq_service.sources.points import NoReading

MAX_BYTES = 2**18
# With no comma, which may be a decimal mark or set off the thousands.
_NUMBER = re.compile(r"\s*[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?\s*", re.ASCII)


class NotThere(NoReading):
    """The JSON is sound, but lacks the field. It may be meant for another channel."""


def number_in(payload: bytes, field: str | None) -> float:
    """Raises `NoReading`."""
    if len(payload) > MAX_BYTES:
        raise NoReading(f"a payload of {len(payload):,} bytes is too long")
    # A sender in C may count its string's last zero.
    text = payload.decode("utf-8-sig", errors="replace").rstrip("\0")
    found: object = text
    if field is not None or text.lstrip().startswith('"'):
        try:
            found = orjson.loads(text)
        except orjson.JSONDecodeError:
            raise NoReading(f"{_shown(text)} is not JSON") from None
    if field is not None:
        if not isinstance(found, dict | list):
            raise NoReading(f"{_shown(text)} has no fields; for a bare number, leave field out")
        found = _at(found, field)
    if type(found) in (int, float, str) and _NUMBER.fullmatch(str(found)):
        return float(str(found))
    is_json = isinstance(found, dict) or str(found).lstrip().startswith("{")
    raise NoReading(f"{_shown(found)} is not a number" + '; name its field, like field = "a.b"' * is_json)


def _at(document: object, field: str) -> object:
    """A dot steps into an object or a list, unless it is part of a key."""
    items = dict(enumerate(document)) if isinstance(document, list) else document
    members = {str(key): value for key, value in items.items()} if isinstance(items, dict) else {}
    if field in members:
        return members[field]
    for key in sorted(members, key=len, reverse=True):
        if field.startswith(f"{key}."):
            return _at(members[key], field[len(key) + 1 :])
    raise NotThere(f"it has no field {field!r}, among {_shown(list(members))}")


def _shown(found: object) -> str:
    return repr(found)[:100]
