"""Reading files/, which the release wrote, and comparing with it. A later release may add, but not take."""

import json
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
from mcap.reader import make_reader

FILES = Path(__file__).parent / "files"
RECORDING = FILES / "recordings"


def facts(name):
    return json.loads((FILES / f"{name}.json").read_text())


def numbers(name):
    shapes = facts("numbers")[name]
    with np.load(FILES / "numbers.npz") as archive:
        pieces = np.split(archive[name], np.cumsum([math.prod(shape) for shape in shapes.values()])[:-1])
    return {key: piece.reshape(shape) for (key, shape), piece in zip(shapes.items(), pieces, strict=True)}


def recorded(paths):
    """The messages and the schemas by topic, as any MCAP reader finds them."""
    messages, schemas = defaultdict(list), {}
    for path in sorted(paths):
        with path.open("rb") as file:
            reader = make_reader(file)
            summary = reader.get_summary()
            for channel in summary.channels.values():
                schemas[channel.topic] = json.loads(summary.schemas[channel.schema_id].data)
            for _, channel, message in reader.iter_messages():
                messages[channel.topic].append(json.loads(message.data))
    return messages, schemas


def lost(old, new, place=""):
    """The places where `new` lacks a key of `old`, or has another value."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [
            problem
            for key, value in old.items()
            for problem in (
                lost(value, new[key], f"{place}/{key}") if key in new else [f"{place}/{key} is gone"]
            )
        ]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return lost(dict(enumerate(old)), dict(enumerate(new)), place)
    return [] if old == new else [f"{place} was {old!r}, and is {new!r}"]


def assert_begins_with(new, old):
    assert list(new)[: len(old)] == list(old)
