"""Writing a configuration, with each setting's description as its comment."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from tomlkit.items import Array, Table

from daq_service.config.relevance import following_keys, idle_keys, is_required
from daq_service.config.rig import Channel, Limits
from daq_service.config.schema import Config
from daq_service.errors import InputError
from estimator_core.parameters import Curve
from estimator_core.shapes.dimensions import OwnNetwork, Spot

Place = tuple[str | int, ...]
NUMBERS_PER_LINE = 10


def render_config(
    config: Config, heading: str, notes: Mapping[Place, str] | None = None, brief: bool = False
) -> str:
    """TOML that loads back as `config`. `notes` replaces comments, e.g. at ("modules", 0, "length_m").

    A key that means nothing for its module is left out. One that follows from others is a comment, so that it
    goes on following them. A `brief` file has only the keys that have a note or an unusual value.
    """
    document = tomlkit.document()
    for line in heading.splitlines():
        document.add(tomlkit.comment(one_line(line)))
    document.add(tomlkit.nl())
    _Writer(config, notes or {}, brief).fill(document, config, ())
    return tomlkit.dumps(document)


def write_config(
    config: Config, path: Path, heading: str, notes: Mapping[Place, str] | None = None, brief: bool = False
) -> None:
    """Write a new file. An existing one may hold hours of calibration, so it is never replaced."""
    text = render_config(config, heading, notes, brief)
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


@dataclass(frozen=True)
class _Writer:
    config: Config
    notes: Mapping[Place, str]
    brief: bool

    def fill(self, table: Table | tomlkit.TOMLDocument, model: BaseModel, at: Place) -> None:
        curve = getattr(model, "curve", None)
        overruled = curve.nearest_keys() if isinstance(curve, Curve) else {}
        idle, following = idle_keys(model), following_keys(model, self.config)
        if isinstance(model, Channel):
            idle = Channel.model_fields.keys() - self.config.instrument_keys(str(at[-1]))
        # In TOML a table's own keys must come before its sub-tables.
        for key, value in sorted(model, key=lambda item: _is_table(item[1])):
            field, place = type(model).model_fields[key], (*at, key)
            usual, origin = following.get(key, (field.default, ""))
            dull = self.brief and not self._has_note(place) and not is_required(model, key)
            # The usual limits too must be written, for a store that brings others.
            if value == usual and (key in idle or dull) and not isinstance(value, Limits):
                continue
            comment = one_line(self.notes.get(place) or field.description or "")
            if value is None or value == {} or (key, value) == ("circuits", ()):
                table.add(tomlkit.comment(f"{key} (not set): {comment}"))
            elif key in overruled:
                table.add(tomlkit.comment(f"{key} (about {value:g}, by the curve): {comment}"))
            elif origin and value == usual:
                table.add(
                    tomlkit.comment(f"{key} = {tomlkit.item(value).as_string()} # By {origin}. {comment}")
                )
            elif isinstance(model, Curve | OwnNetwork):
                table.add(tomlkit.comment(comment))
                table.add(key, _wrapped(value) if isinstance(model, Curve) else _listed(value))
            else:
                item = self._item(value, place)
                if self.brief and isinstance(item, Table) and not item.as_string():
                    continue
                if comment:
                    (item[0] if isinstance(value, tuple) and _is_table(value) else item).comment(comment)
                table.add(key, item)

    def _has_note(self, at: Place) -> bool:
        """A note on a whole table of the file has all of that table written."""
        return at[:1] in self.notes or any(place[: len(at)] == at for place in self.notes)

    def _item(self, value: Any, at: Place) -> Any:
        if isinstance(value, Spot):
            return tomlkit.value(_inline(value, *(() if value.node else ("along", "depth"))))
        if not _is_table(value):
            return tomlkit.item(to_jsonable_python(value))
        if isinstance(value, tuple):
            array = tomlkit.aot()
            for index, member in enumerate(value):
                array.append(self._item(member, (*at, index)))
            return array
        table = tomlkit.table()
        if isinstance(value, BaseModel):
            self.fill(table, value, at)
            return table
        for key, member in value.items():
            item = self._item(member, (*at, key))
            if note := self.notes.get((*at, key)):
                item.comment(one_line(note))
            table.add(key, item)
        return table


def _inline(model: BaseModel, *always: str) -> str:
    """On one line, without the keys that are at their defaults."""
    keys = model.model_dump(mode="json", include=set(always))
    keys |= model.model_dump(mode="json", exclude_defaults=True)
    return (
        "{ " + ", ".join(f"{key} = {tomlkit.item(value).as_string()}" for key, value in keys.items()) + " }"
    )


def _listed(models: tuple[BaseModel, ...]) -> Array:
    return tomlkit.array("[\n" + "".join(f"  {_inline(model)},\n" for model in models) + "]")


def _wrapped(numbers: tuple[float, ...]) -> Array:
    """Ten to a line and lined up, so that a row of a curve is at the same spot in each of its columns."""
    cells = [f"{number!r:>7}," for number in numbers]
    lines = (" ".join(cells[k : k + NUMBERS_PER_LINE]) for k in range(0, len(cells), NUMBERS_PER_LINE))
    return tomlkit.array("[\n  " + "\n  ".join(lines) + "\n]")


def _is_table(value: Any) -> bool:
    if isinstance(value, tuple):
        return bool(value) and isinstance(value[0], BaseModel)
    if isinstance(value, Spot):
        return False
    return isinstance(value, BaseModel) or (isinstance(value, dict) and bool(value))


def one_line(text: str) -> str:
    """Names from users' files end up in comments and tables, and must not be able to leave them."""
    return "".join(character if character.isprintable() else " " for character in text)
