"""Putting the schema's objections to a configuration into words that name the mend."""

import difflib
import re
from collections.abc import Iterator, Sequence
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from daq_service.config.mqtt import NO_PASSWORD
from daq_service.config.schema import Config, suggestion
from estimator_core.parameters import TABLED, LearntKey

MAX_SHOWN = 8
# The longer of two endings comes first.
UNITS = {
    "_W_K": "W/K",
    "_J_K": "J/K",
    "_K": "kelvin",
    "_W": "watts",
    "_m": "metres",
    "_kg_s": "kg/s",
    "_J_kg": "J/kg",
    "_kg": "kg",
    "_J_kgK": "J/(kg K)",
    "_kg_m3": "kg/m³",
    "_m3": "m³",
    "_W_m2K": "W/(m² K)",
    "_W_mK": "W/(m K)",
    "_J_m3K": "J/(m³ K)",
    "_Pa_s": "Pa s",
}
SHARES = ("_fraction", "_share", "porosity", "along", "depth", "start_soc", "zero", "span")
CHANNELS = ("inlet", "outlet", "flow", "heater", "ambient", "level")
_ANY_UNIT = re.compile(r"(_([cm]?m[23]?|in|ft|[CFKLl]|k?g|[kM]?[JW]|kgK|m[23]?K|s|h|min|m?Pa|cP|gpm))+$")
# What other programs, and drawings, call a key.
OTHER_NAMES = {
    "mass": "material_kg",
    "from": "between",
    "to": "between",
    "volume": "storage_m3",
    "diameter": "outer_diameter_m",
    "wall_thickness": "wall_m",
    "number": "count",
    "height": "bed_length_m",
    "void_fraction": "porosity",
    "fluid_density": "water_density_kg_m3",
    "fluid_specific_heat": "water_specific_heat_J_kgK",
    "density": "pcm_density_kg_m3",
    "room": "ambient",
    "gauge": "level",
    "meter": "flow",
    "flow_meter": "flow",
    "share": "flow_share",
}
# Text with one of these is not repeated in a message.
SECRET = re.compile(r"passw|\bpass\W*=|pwd|secret|token|private key|://.*@", re.IGNORECASE)

Location = Sequence[int | str]


def problems_in(error: ValidationError) -> list[str]:
    details = error.errors()
    # A list whose items all failed is also reported as too short, and a misspelt key as missing.
    meant = {
        (*d["loc"][:-1], _meant(str(d["loc"][-1]), _keys_at(d["loc"][:-1])))
        for d in details
        if d["type"] == "extra_forbidden"
    }
    details = [d for d in details if d["type"] != "too_short"] or details
    details = [d for d in details if d["type"] != "missing" or d["loc"] not in meant]
    more = [f"and {len(details) - MAX_SHOWN} more"] if len(details) > MAX_SHOWN else []
    return [*map(_explain, details[:MAX_SHOWN]), *more]


def _explain(detail: ErrorDetails) -> str:
    location = [part for part in detail["loc"] if part != "[key]"]
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in location).lstrip(".")
    key = str(location[-1]) if location else ""
    match detail["type"]:
        case "extra_forbidden":
            return f"{place}: unknown key{_mend_of_unknown(key, location[:-1])}"
        case "missing" if "between" in location[-2:-1]:
            return f'{place}: an edge joins two nodes: write between = ["one", "other"]'
        case "missing":
            return f"{place}: this key is required{_in_unit(key)}"
        case "value_error":
            reason = str(detail["ctx"]["error"])
            reason += _slipped_below(reason, detail["input"])
            return f"{place}: {reason}" if place else reason
        case "string_pattern_mismatch":
            reason = "a name is an ASCII letter, then up to 63 letters, digits or underscores"
        case "literal_error" if location[-2:-1] == ["std"]:
            known = list(get_args(LearntKey))
            hint = suggestion(key, known) or "; the keys here are " + ", ".join(known)
            return f"{place}: not a key that is learnt{hint}"
        case "literal_error" if key == "material":
            reason = (
                f"those built in are {detail['ctx']['expected']}. For another, leave this key out and give "
                "its data sheet: latent_heat_J_kg, melting_point_K and the rest"
            )
        case "model_type" if key == "curve":
            reason = "name a CSV file in quotes, or write a [modules.curve] table"
        case "string_type" if key in CHANNELS:
            reason = "name its channel, in quotes" + "; a fixed temperature is ambient_K" * (key == "ambient")
        case "model_type" if key == "heater_at":
            reason = "give its spot, as heater_at = { along = 0.0, depth = 0.0 }"
        case "model_type" | "dict_type" if "inside" in location[-2:]:
            reason = "give each thermocouple its spot, as inside.T3 = { along = 0.5, depth = 0.5 }"
        case "model_type" if isinstance(location[-1], int):
            reason = f"write a table, with the keys {', '.join(_keys_at(location))}"
        case "model_type":
            reason = f"write a table, under [{_table_name(location)}] in single brackets"
        case "tuple_type" if isinstance(detail["input"], dict):
            return (
                f"{place}: there may be several, so head each [[{_table_name(location)}]], in double brackets"
            )
        case "tuple_type":
            reason = "write a list, in square brackets"
        case "float_type" | "int_type" if isinstance(detail["input"], str):
            reason = f"write the number alone, without quotes{_in_unit(key)}"
        case _:
            reason = detail["msg"].replace("Input should", "it should").replace("Tuple should", "it should")
            reason = reason.replace(" after validation", "") + _in_unit(key)
    given = f"{place} = {detail['input']!r}"
    return f"{place if SECRET.search(given) else given[: len(place) + 83]}: {reason}"


def _in_unit(key: str) -> str:
    if key.endswith(SHARES):
        return " (in parts of 1, not percent)"
    return next((f" (in {unit})" for ending, unit in UNITS.items() if key.endswith(ending)), "")


def _mend_of_unknown(key: str, table: Location) -> str:
    if key.lower() == "password":
        return f"; {NO_PASSWORD}"
    known = _keys_at(table)
    meant = _meant(key, known)
    if meant and (_stem(key) == _stem(meant) or OTHER_NAMES.get(_stem(key)) == meant):
        unit = " A key ends in its unit" * meant.endswith(tuple(UNITS))
        return f"; did you mean {meant}?{unit}{_in_unit(meant)}"
    homes = [name for name, model in _tables(Config, ()) if key in model.model_fields]
    if homes and (not meant or homes[0][:1] == tuple(table[:1]) or not table):
        if key in (*TABLED, "circuits", "inside", "curve") and not table:
            return f" here; head it {_heading(('modules', key))}, below its module's own keys"
        return f" here; it belongs under {' or '.join(map(_heading, homes[:2]))}, before the next heading"
    return f"; did you mean {meant}?{_in_unit(meant)}" if meant else "; the keys here are " + ", ".join(known)


def _heading(table: tuple[str, ...]) -> str:
    name = ".".join(table) + ".NAME" * (table[-1] in ("thermocouples", "instruments"))
    return f"[[{name}]]" if table[-1] in ("modules", "circuits") else f"[{name}]"


def _stem(key: str) -> str:
    return _ANY_UNIT.sub("", key)


def _meant(key: str, known: list[str]) -> str | None:
    same = [name for name in known if _stem(name) == _stem(key) or name == OTHER_NAMES.get(_stem(key))]
    same.sort(key=lambda name: -difflib.SequenceMatcher(None, key, name).ratio())
    return next(iter(same or difflib.get_close_matches(key, known, n=1)), None)


def _slipped_below(reason: str, given: Any) -> str:
    """In TOML, a module's key that comes after the heading of one of its tables is that table's."""
    tables = given.items() if isinstance(given, dict) else ()
    for name, table in tables:
        for key in table if isinstance(table, dict) else ():
            if key in _keys_at(["modules"]) and f"give {key}" in reason:
                return f". Move it above [modules.{name}]"
    return ""


def _table_name(location: Location) -> str:
    return ".".join(part for part in location if isinstance(part, str))


def _tables(model: type[BaseModel], at: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], type[BaseModel]]]:
    for key, field in model.model_fields.items():
        if inner := _model_in(field.annotation):
            yield (*at, key), inner
            yield from _tables(inner, (*at, key))


def _keys_at(location: Location) -> list[str]:
    model: type[BaseModel] = Config
    for part in location:
        if field := model.model_fields.get(str(part)):
            model = _model_in(field.annotation) or model
    return list(model.model_fields)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
