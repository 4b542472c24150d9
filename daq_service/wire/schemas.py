"""JSON Schemas of the messages: exact ones for the reference, and plain ones for recordings."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from daq_service.wire.messages import PUBLISHED, Message

Schema = dict[str, Any]

NULL_IN_RECORDINGS = ("time_to_empty_s", "time_to_full_s", "reading", "state", "learnt")


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def published_schema() -> Schema:
    """Of any message on the public address."""
    each, shared = models_json_schema(
        [(kind, "validation") for kind in PUBLISHED], schema_generator=_Untitled
    )
    choices = [
        schema | {"description": f"Topic {kind.topic.decode()}"}
        for kind, schema in zip(PUBLISHED, each.values(), strict=True)
    ]
    return {"$schema": _Untitled.schema_dialect, "oneOf": choices, **shared}


def recorded_schema(kind: type[Message], reading_keys: tuple[str, ...]) -> Schema:
    """With one plain `type` per property, for viewers that follow neither `$ref` nor `anyOf`."""
    schema = kind.model_json_schema(schema_generator=_Untitled)
    schema = _plain(schema, schema.pop("$defs", {}))
    if readings := schema["properties"].get("readings"):
        readings["properties"] = {key: {"type": "number"} for key in reading_keys}
    return schema


def _plain(schema: Schema, definitions: dict[str, Schema]) -> Schema:
    schema = dict(schema)
    if reference := schema.pop("$ref", None):
        schema = definitions[reference.rsplit("/", 1)[1]] | schema
    if choices := schema.pop("anyOf", None):
        schema |= choices[0]
    if "items" in schema:
        schema["items"] = _plain(schema["items"], definitions)
    if schema["type"] == "object":
        properties = schema.get("properties", {})
        schema["properties"] = {
            name: _plain(value, definitions)
            for name, value in properties.items()
            if name not in NULL_IN_RECORDINGS
        }
        if nullable := {f"^{name}$": properties[name] for name in NULL_IN_RECORDINGS if name in properties}:
            schema["patternProperties"] = nullable
    return schema


if __name__ == "__main__":
    print(json.dumps(published_schema(), indent=2))
