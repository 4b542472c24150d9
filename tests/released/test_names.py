"""Every command, flag, key and Python name of a release still takes what it took, with the same default."""

import math

import pytest

from tests.released import surface
from tests.released.stored import FIRST, facts, lost, since


def narrowed(old, new):
    """What a caller of `old` could trip over in `new`. Both map names to their facts."""
    problems = [f"{name} is new and required" for name in new.keys() - old.keys() if new[name]["required"]]
    for name, was in old.items():
        if (now := new.get(name)) is None:
            problems.append(f"{name} is gone")
            continue
        fixed = {"position", "takes_value", "repeats"} | (
            set() if was["required"] else {"required", "default"}
        )
        problems += lost({fact: was[fact] for fact in fixed & was.keys()}, now, name)
        if "choices" in now and not ("choices" in was and set(was["choices"]) <= set(now["choices"])):
            problems.append(f"{name} now takes only {now['choices']}")
        for bounds, sign in ((surface.LOWER_BOUNDS, 1), (surface.UPPER_BOUNDS, -1)):
            for bound in now.keys() & bounds:
                if sign * now[bound] > sign * was.get(bound, -sign * math.inf):
                    problems.append(f"{name} has a tighter {bound}, {now[bound]}")
    return problems


@since(FIRST)
@pytest.mark.parametrize("described", [surface.commands, surface.configuration])
def test_commands_and_tables_take_what_they_took(files, described):
    """Promises: released programs."""
    old, new = facts(files, described.__name__), described()
    assert old.keys() <= new.keys()
    problems = [f"{name}: {problem}" for name in old for problem in narrowed(old[name], new[name])]
    assert problems == []


@since(FIRST)
def test_python_names_keep_their_signatures(files):
    """Promises: released programs."""
    old = facts(files, "python")
    new = surface.python_names()
    parameters = {
        name: described.pop("parameters") for name, described in old.items() if "parameters" in described
    }
    assert lost(old, new) == []
    assert [
        f"{name}: {problem}"
        for name, was in parameters.items()
        for problem in narrowed(was, new[name]["parameters"])
    ] == []


OLD = {"a": {"required": False, "default": 1, "position": 0, "min": 0, "max": 9, "choices": [1, 2]}}


@pytest.mark.parametrize(
    "change", [{"default": 2}, {"position": 1}, {"required": True}, {"min": 1}, {"max": 8}, {"choices": [1]}]
)
def test_the_comparison_sees_a_narrowing(change):
    assert narrowed(OLD, {"a": OLD["a"] | change})


def test_the_comparison_allows_only_optional_additions():
    wider = {"a": OLD["a"] | {"min": -1, "max": 10, "choices": [1, 2, 3]}}
    assert not narrowed(OLD, wider | {"b": {"required": False}})
    assert narrowed(OLD, wider | {"b": {"required": True}})
    assert narrowed(OLD, {})
