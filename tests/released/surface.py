"""The names that a program may use, as plain data. The same code describes the release and this tree."""

import enum
import importlib.util
import inspect
import typing

import pydantic
import typer
from pydantic_core import to_jsonable_python

from daq_service import client

# Internal, but no command prints its flags or its keys in a form for programs. Follow these if they move.
from daq_service.commands.main import app
from daq_service.config import Config

MODULES = ("estimator_core", "daq_service.client", "daq_service.notebook", "daq_service.simulator")
LOWER_BOUNDS = ("minimum", "exclusiveMinimum", "minItems", "minLength", "min")
UPPER_BOUNDS = ("maximum", "exclusiveMaximum", "maxItems", "maxLength", "max")
SPECIAL_METHODS = ("__enter__", "__exit__")


def commands():
    """For each command, its options by each spelling and its arguments by position."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        hints = typing.get_type_hints(command.callback)
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p.param_type_name == "option"]
        found[name] = {f"argument {k + 1}": _flag(p, hints[p.name]) for k, p in enumerate(arguments)} | {
            spelling: _flag(p, hints[p.name]) for p in options for spelling in (*p.opts, *p.secondary_opts)
        }
    return found


def _flag(parameter, hint):
    facts = {
        "default": to_jsonable_python(parameter.default),
        "required": parameter.required,
        "takes_value": not getattr(parameter, "is_flag", False),
    }
    if parameter.multiple or parameter.nargs == -1:
        facts["repeats"] = True
    for option in (hint, *typing.get_args(hint)):
        if typing.get_origin(option) is typing.Literal:
            facts["choices"] = list(typing.get_args(option))
    bounds = {side: getattr(parameter, side, None) for side in ("min", "max")}
    return facts | {side: bound for side, bound in bounds.items() if bound is not None}


def configuration():
    """For each table, its keys with their defaults, bounds and choices."""
    schema = Config.model_json_schema()

    def alternatives(node):
        if "$ref" in node:
            return alternatives(schema["$defs"][node["$ref"].rsplit("/", 1)[1]])
        return (
            [leaf for choice in node["anyOf"] for leaf in alternatives(choice)] if "anyOf" in node else [node]
        )

    def table_in(node):
        for leaf in alternatives(node):
            if "properties" in leaf:
                return leaf
            for inner in (leaf.get("items"), *leaf.get("patternProperties", {}).values()):
                if inner and (table := table_in(inner)):
                    return table
        return None

    def tables(name, table):
        keys = {}
        for key, node in table["properties"].items():
            keys[key] = facts = {"required": key in table.get("required", ())}
            if inner := table_in(node):
                yield from tables(f"{name}.{key}", inner)
                continue
            facts["default"] = node.get("default")
            for leaf in alternatives(node):
                facts |= {bound: leaf[bound] for bound in (*LOWER_BOUNDS, *UPPER_BOUNDS) if bound in leaf}
                if "enum" in leaf:
                    facts["choices"] = facts.get("choices", []) + leaf["enum"]
        yield name, keys

    return dict(tables("config", schema))


def python_names():
    """Each exported name and each public member of one, with its kind and its signature."""
    found = {}
    for module in map(importlib.import_module, filter(importlib.util.find_spec, MODULES)):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _described(thing)
            if inspect.isclass(thing):
                found |= {f"{path}.{member}": _described(value) for member, value in _members(thing)}
    return found


def _members(kind):
    if issubclass(kind, enum.Enum):
        return [(name, member.value) for name, member in kind.__members__.items()]
    inherited = {*dir(pydantic.BaseModel), *dir(Exception), *(dir(dict) if issubclass(kind, dict) else ())}
    names = (name for name in dir(kind) if not name.startswith("_") or name in SPECIAL_METHODS)
    return [(name, getattr(kind, name)) for name in names if name not in inherited]


def _described(thing):
    if inspect.isclass(thing) and issubclass(thing, enum.IntEnum):
        return {"kind": "enumeration"}
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return {"kind": "exception"}
    if thing is client.Estimate:
        # Programs read one and do not make one, so it may gain required fields.
        return {"kind": "message", "fields": dict.fromkeys(thing.model_fields, True)}
    if callable(thing):
        return {"kind": "callable", "parameters": _parameters(thing)}
    if isinstance(thing, int | float):
        return {"kind": "value", "value": thing}
    return {"kind": "value"}


def _parameters(function):
    found = {}
    for position, p in enumerate(inspect.signature(function).parameters.values()):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        found[p.name] = facts = {"required": p.default is p.empty}
        if p.default is not p.empty:
            facts["default"] = to_jsonable_python(p.default, fallback=repr)
        if p.kind != p.KEYWORD_ONLY:
            facts["position"] = position
    return found
