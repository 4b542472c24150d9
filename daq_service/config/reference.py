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

A key's name ends in its unit. Defaults, in brackets, are the reference plate's; `material`, `shape` and
`reference_flow_kg_s` change some. `tes-daq check` gives the range of a value that it refuses.
"""
REFINED_ONLY = "Refined only: "


def reference_page() -> str:
    schema = Config.model_json_schema()
    return "\n".join([HEADING, *_Page(schema["$defs"]).paragraphs(schema, "", "")])


class _Page:
    """Describes each kind of table once, and each key that two kinds share."""

    def __init__(self, definitions: dict[str, Schema]) -> None:
        self._definitions = definitions
        self._titles: dict[str, str] = {}
        self._title_of_line: dict[str, str] = {}

    def paragraphs(self, table: Schema, path: str, title: str) -> Iterator[str]:
        """Those of `table`, then those of the tables within it."""
        plain: list[str] = []
        refined: list[str] = []
        shared: dict[str, list[str]] = {}
        within: list[str] = []
        for key, field in table["properties"].items():
            kind, form = _table_in(field)
            meaning = field.get("description", "")
            if kind in self._titles:
                plain.append(f"- `{key}`: {meaning} Its keys are those of {self._titles[kind]}.\n")
            elif kind:
                self._titles[kind] = f"`{form.format(path + key)}`"
                inner = path + key + (".NAME." if "NAME" in form else ".")
                within.append(f"## {self._titles[kind]}\n\n{meaning}\n")
                within.extend(self.paragraphs(self._definitions[kind], inner, self._titles[kind]))
            else:
                line = _line(key, field, key in table.get("required", ()))
                if (first := self._title_of_line.setdefault(line, title)) != title:
                    shared.setdefault(first, []).append(f"`{key}`")
                else:
                    (refined if meaning.startswith(REFINED_ONLY) else plain).append(line)
        plain += [f"- {', '.join(keys)}: As in {first}.\n" for first, keys in shared.items()]
        yield "".join(plain)
        if refined:
            yield "Only the `refined` filter uses these:\n\n" + "".join(refined)
        yield from within


def _table_in(field: Schema) -> tuple[str, str]:
    """The kind of table that a key holds, if any, and the form of its header in TOML."""
    field = field.get("anyOf", [field])[0]
    (by_name,) = field.get("patternProperties", {"": {}}).values()
    for member, form in ((field, "[{}]"), (field.get("items", {}), "[[{}]]"), (by_name, "[{}.NAME]")):
        if "$ref" in member:
            return member["$ref"].rsplit("/", 1)[1], form
    return "", ""


def _line(key: str, field: Schema, is_required: bool) -> str:
    meaning = field.get("description", "").removeprefix(REFINED_ONLY)
    meaning = meaning[:1].upper() + meaning[1:]
    choices = [_toml(choice) for choice in field.get("anyOf", [field])[0].get("enum", ())]
    if not all(choice in meaning for choice in choices):
        meaning += f" One of {', '.join(choices)}."
    default = field.get("default")
    note = " (required)" if is_required else "" if default in (None, [], {}) else f" ({_toml(default)})"
    return f"- `{key}`{note}{f': {meaning}' if meaning else ''}\n"


def _toml(value: Any) -> str:
    return f"{value:.10g}" if type(value) in (int, float) else tomlkit.item(value).as_string()


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
