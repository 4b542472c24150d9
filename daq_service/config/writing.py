"""Writing a complete configuration, with each setting's description as its comment."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from tomlkit.items import Array, Table

from daq_service.config.schema import Config
from daq_service.errors import InputError
from estimator_core.parameters import Curve

Place = tuple[str | int, ...]
NUMBERS_PER_LINE = 10


def render_config(config: Config, heading: str, notes: Mapping[Place, str] | None = None) -> str:
    """TOML that loads back as `config`. `notes` replaces comments, e.g. at ("modules", 0, "length_m")."""
    document = tomlkit.document()
    for line in heading.splitlines():
        document.add(tomlkit.comment(_one_line(line)))
    document.add(tomlkit.nl())
    _fill(document, config, (), notes or {})
    return tomlkit.dumps(document)


def write_config(config: Config, path: Path, heading: str, notes: Mapping[Place, str] | None = None) -> None:
    """Write a new file. An existing one may hold hours of calibration, so it is never replaced."""
    text = render_config(config, heading, notes)
    refuse_existing(path)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from None


def refuse_existing(path: Path) -> None:
    """Call before long work whose result `write_config` will store."""
    if path.exists():
        raise InputError(
            f"{path} exists already, and a configuration is never overwritten: choose a new name"
        )
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}")


def _fill(
    table: Table | tomlkit.TOMLDocument, model: BaseModel, at: Place, notes: Mapping[Place, str]
) -> None:
    curve = getattr(model, "curve", None)
    overruled = curve.nearest_keys() if isinstance(curve, Curve) else {}
    # In TOML a table's own keys must come before its sub-tables.
    for key, value in sorted(model, key=lambda item: _is_table(item[1])):
        comment = _one_line(notes.get((*at, key)) or type(model).model_fields[key].description or "")
        if value is None or value == {}:
            table.add(tomlkit.comment(f"{key} (not set): {comment}"))
            continue
        if key in overruled:
            table.add(tomlkit.comment(f"{key} (about {value:g}, by the curve): {comment}"))
            continue
        if isinstance(model, Curve):
            table.add(tomlkit.comment(comment))
            table.add(key, _wrapped(value))
            continue
        item = _item(value, (*at, key), notes)
        if comment:
            (item[0] if isinstance(value, tuple) and _is_table(value) else item).comment(comment)
        table.add(key, item)


def _item(value: Any, at: Place, notes: Mapping[Place, str]) -> Any:
    if not _is_table(value):
        return tomlkit.item(to_jsonable_python(value))
    if isinstance(value, tuple):
        array = tomlkit.aot()
        for index, member in enumerate(value):
            array.append(_item(member, (*at, index), notes))
        return array
    table = tomlkit.table()
    if isinstance(value, BaseModel):
        _fill(table, value, at, notes)
        return table
    for key, member in value.items():
        item = _item(member, (*at, key), notes)
        if note := notes.get((*at, key)):
            item.comment(_one_line(note))
        table.add(key, item)
    return table


def _wrapped(numbers: tuple[float, ...]) -> Array:
    """Ten to a line and lined up, so that a row of a curve is at the same spot in each of its columns."""
    cells = [f"{number!r:>7}," for number in numbers]
    lines = (" ".join(cells[k : k + NUMBERS_PER_LINE]) for k in range(0, len(cells), NUMBERS_PER_LINE))
    return tomlkit.array("[\n  " + "\n  ".join(lines) + "\n]")


def _is_table(value: Any) -> bool:
    if isinstance(value, tuple):
        return bool(value) and isinstance(value[0], BaseModel)
    return isinstance(value, BaseModel) or (isinstance(value, dict) and bool(value))


def _one_line(text: str) -> str:
    """Names from users' files end up in comments, and must not be able to leave them."""
    return "".join(character if character.isprintable() else " " for character in text)
