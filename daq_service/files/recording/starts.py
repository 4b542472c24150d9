"""The `filter` message. A large rig's is too long for one, and goes in parts."""

from base64 import b64encode
from collections.abc import Iterable, Iterator

from daq_service.wire.messages import FilterStart, Frames

# Twice this in base64 leaves a quarter of a message for the configuration. A multiple of 3 needs no padding,
# so the parts' texts can be joined.
PART_BYTES = 9 * 2**19


def in_parts(start: FilterStart, state: bytes | None, learnt: bytes | None) -> list[Frames]:
    def text(whole: bytes | None, part: int) -> str | None:
        return None if whole is None else b64encode(whole[part * PART_BYTES :][:PART_BYTES]).decode()

    parts = max(1, -(-max(len(state or b""), len(learnt or b"")) // PART_BYTES))
    pieces: Iterator[dict[str, object]] = (
        {"part": part, "parts": parts, "state": text(state, part), "learnt": text(learnt, part)}
        | ({"config": {}, "left": []} if part else {})
        for part in range(parts)
    )
    return [start.model_copy(update=piece).frames() for piece in pieces]


def joined(messages: Iterable[FilterStart]) -> Iterator[FilterStart]:
    """Undo `in_parts`. One that lacks a part has a `state` that fails its checksums."""
    held: list[FilterStart] = []
    for message in messages:
        if held and message.part == 0:
            yield _whole(held)
            held = []
        held.append(message)
    if held:
        yield _whole(held)


def _whole(parts: list[FilterStart]) -> FilterStart:
    texts = {
        key: "".join(getattr(part, key) or "" for part in parts)
        for key in ("state", "learnt")
        if getattr(parts[0], key) is not None
    }
    return parts[0].model_copy(update=texts)
