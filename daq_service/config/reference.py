"""The manual's page of all configuration keys, from their declarations."""

import sys
from collections.abc import Iterator
from typing import Any

import tomlkit

from daq_service.config.schema import Config

Schema = dict[str, Any]

HEADING = """\
# Configuration keys

<!-- Generated: python -m daq_service.config.reference > docs/keys.md -->

[Configuration](configuration.md) explains the file. A key's name ends in its unit. The defaults are the
reference plate's: `material`, `shape` and `reference_flow_kg_s` change some, as `tes-daq init` shows.
A dash means not set. *Refined only* means that the [`paper` filter](filters.md) does not use the key.
"""
BOUNDS = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "to", "exclusiveMaximum": "under"}


def reference_page() -> str:
    schema = Config.model_json_schema()
    return "\n".join([HEADING, *_sections(schema, "", "The top of the file", schema["$defs"], {})])


def _sections(
    table: Schema, path: str, title: str, definitions: dict[str, Schema], seen: dict[str, str]
) -> Iterator[str]:
    """That of `table`, then those of the tables within it. `seen` has the title of each kind so far."""
    rows: list[str] = []
    within: list[str] = []
    for key, field in table["properties"].items():
        kind, form = _table_in(field)
        if kind:
            title_within = f"`{form.format(path + key)}`"
            if kind not in seen:
                seen[kind] = title_within
                inner = path + key + (".NAME." if "NAME" in form else ".")
                within.extend(_sections(definitions[kind], inner, title_within, definitions, seen))
            default, allowed = "", f"see {seen[kind]}"
        else:
            default = "required" if key in table.get("required", ()) else _value(field.get("default"))
            allowed = _allowed(field)
        rows.append(f"| `{key}` | {default} | {allowed} | {field.get('description', '')} |\n")
    yield f"## {title}\n\n| Key | Default | Allowed | Meaning |\n|---|---|---|---|\n{''.join(rows)}"
    yield from within


def _table_in(field: Schema) -> tuple[str, str]:
    """The kind of table that a key holds, if any, and the form of its header in TOML."""
    field = field.get("anyOf", [field])[0]
    (by_name,) = field.get("patternProperties", {"": {}}).values()
    for member, form in ((field, "[{}]"), (field.get("items", {}), "[[{}]]"), (by_name, "[{}.NAME]")):
        if "$ref" in member:
            return member["$ref"].rsplit("/", 1)[1], form
    return "", ""


def _allowed(field: Schema) -> str:
    if "anyOf" in field:
        return ", or ".join(_allowed(choice) for choice in field["anyOf"] if choice.get("type") != "null")
    if choices := field.get("enum") or ([field["const"]] if "const" in field else []):
        return ", ".join(map(_value, choices))
    if bounds := [f"{word} {field[bound]:.10g}" for bound, word in BOUNDS.items() if bound in field]:
        return " ".join(bounds)
    plain = {"string": "text", "array": "list", "object": "table", "boolean": "true, false"}
    return plain.get(field["type"], str(field["type"]))


def _value(value: Any) -> str:
    if value in (None, [], {}):
        return "–"
    return f"{value:.10g}" if type(value) in (int, float) else f"`{tomlkit.item(value).as_string()}`"


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
