"""Reading what the releases wrote, and comparing with it. A later release may add, but not take."""

import json
import math
import tomllib
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

HERE = Path(__file__).resolve().parent
# Oldest first. Each folder is named after the commit that wrote it.
RELEASES = FIRST, SECOND = [HERE / commit for commit in ("4b6c0c5", "f170a9f")]
RECORDING = FIRST / "recordings"


def since(release):
    """Run a test with `files` as the folder of that release, and of each later one."""
    return pytest.mark.parametrize("files", RELEASES[RELEASES.index(release) :], ids=lambda path: path.name)


def facts(files, name):
    return json.loads((files / f"{name}.json").read_text())


def settings(path):
    return tomllib.loads(path.read_text("utf-8"))


def numbers(files, name):
    shapes = facts(files, "numbers")[name]
    with np.load(files / "numbers.npz") as archive:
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


def assert_taught(new, taught, untaught):
    """`new` is far nearer to what the release gave with its learning than to what it gave without."""
    error, effect = (np.abs(np.subtract(values, taught)).mean() for values in (new, untaught))
    assert error < effect / 3
