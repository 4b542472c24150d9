"""What the filters have learnt, as bytes that later releases read: for the state folder and for recordings.

It is a NumPy archive. `header` is JSON, and group k of its list has the arrays `k.mean` and `k.covariance`.
"""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from daq_service.config import Config
from daq_service.wire.first_learning import corrected_keys, in_si
from daq_service.wire.messages import Part
from daq_service.wire.state import State, pack_state, unpack_state
from estimator_core.learnt import Learnt

FORMAT_VERSION: Final = 2
MAX_CHANGES_NAMED = 4
# With the inputs, these decide what a reading is, and so what its learnt offset or gain belongs to.
NI_KEYS = {"thermocouple_type", "autozero", "flow_kg_s_per_V", "flow_zero_V"}
INSTRUMENT_KEYS = {"gain", "gain_std", "zero", "zero_std", "span", "span_std"}
# An unknown of an instrument is named by its column, which moves when another group's wiring changes.
_COLUMN = re.compile(r"^column (\d+) ")


class _Group(Part):
    first: int = Field(ge=0, description="The place of its first module in the configuration.")
    modules: list[str] = Field(min_length=1)
    columns: dict[str, int]
    settings: dict[str, Any]
    names: list[str] = Field(description="Of the unknowns, in the order of the arrays.")


class _Header(Part):
    format_version: int
    groups: list[_Group]


@dataclass(frozen=True)
class KeptGroup:
    """What some modules learnt together, with the columns and the settings that they had then."""

    learnt: Learnt
    modules: list[str]
    columns: dict[str, int]
    settings: dict[str, Any]
    version: int = FORMAT_VERSION

    def objection(self, config: Config, spans: Collection[range]) -> str:
        """Why it does not hold under `config`, whose modules learn in `spans`. Empty if it does."""
        span = self.learnt.modules
        if span not in spans or [config.modules[k].name for k in span] != self.modules:
            return "the list of modules has changed"
        excused = {key for k in span for key in corrected_keys(config.modules[k]) if self.version == 1}
        # A key that the writer did not know has changed only if it is not at its default.
        changed = [
            key
            for key, value, is_default in _settings(config, span)
            if key not in excused
            and (self.settings[key] != value if key in self.settings else not is_default)
        ]
        more = f" and {len(changed) - MAX_CHANGES_NAMED} more" if changed[MAX_CHANGES_NAMED:] else ""
        return f"{', '.join(changed[:MAX_CHANGES_NAMED])}{more} changed" if changed else ""

    def learnt_for(self, config: Config) -> Learnt:
        now = _columns(config, self.learnt.modules)
        moved = {str(column): now.get(channel) for channel, column in self.columns.items()}
        names = (_COLUMN.sub(lambda old: f"column {moved.get(old[1])} ", name) for name in self.learnt.names)
        learnt = self.learnt._replace(names=tuple(names))
        return in_si(learnt, self.settings, config) if self.version == 1 else learnt


def is_finite(learnt: Sequence[Learnt]) -> bool:
    return all(np.isfinite(one.mean).all() and np.isfinite(one.covariance).all() for one in learnt)


def pack_learning(config: Config, learnt: Sequence[Learnt]) -> bytes:
    groups = []
    arrays: State = {}
    for k, (span, names, mean, covariance) in enumerate(learnt):
        groups.append(
            _Group(
                first=span.start,
                modules=[config.modules[place].name for place in span],
                columns=_columns(config, span),
                settings={key: value for key, value, _ in _settings(config, span)},
                names=list(names),
            )
        )
        arrays |= {f"{k}.mean": mean, f"{k}.covariance": covariance}
    header = _Header(format_version=FORMAT_VERSION, groups=groups).model_dump_json().encode()
    return pack_state({"header": np.frombuffer(header, np.uint8), **arrays})


def unpack_learning(packed: bytes) -> list[KeptGroup]:
    """Raises `ValueError` if it is damaged, or of a later format."""
    arrays = unpack_state(packed)
    try:
        header = json.loads(arrays["header"].tobytes())
        if (version := header["format_version"]) not in (1, FORMAT_VERSION):
            raise ValueError(f"it has format {version!r}, but this tes-daq reads up to {FORMAT_VERSION}")
        return [
            KeptGroup(
                Learnt(
                    range(group.first, group.first + len(group.modules)),
                    tuple(group.names),
                    arrays[f"{k}.mean"].astype(float, casting="safe"),
                    arrays[f"{k}.covariance"].astype(float, casting="safe"),
                ),
                group.modules,
                group.columns,
                group.settings,
                version,
            )
            for k, group in enumerate(_Header.model_validate(header).groups)
        ]
    except (KeyError, TypeError, ValidationError, json.JSONDecodeError, UnicodeDecodeError):
        raise ValueError("damaged: it lacks a part, or has one of the wrong kind") from None


def _instruments(config: Config, span: range) -> list[str]:
    """The channels of which something is learnt."""
    names: list[str | None] = []
    for k in span:
        module = config.modules[k]
        for j, ends in enumerate(module.ends):
            names += [config.routes[k, j].meter, ends.inlet]
        names += [*module.sensors, module.heater, module.level]
    return list(dict.fromkeys(filter(None, names)))


def _columns(config: Config, span: range) -> dict[str, int]:
    channels = config.channels
    return {name: channels.index(name) for name in _instruments(config, span)}


def _settings(config: Config, span: range) -> Iterator[tuple[str, Any, bool]]:
    """Each key that the learning of these modules rests on, its value, and whether that is the default."""
    yield from _keys("filter", config.filter)
    for module in config.modules[span.start : span.stop]:
        yield from _keys(f"modules.{module.name}", module)
    if config.source.kind == "ni":
        yield from _keys("ni", config.ni, NI_KEYS)
    for name in _instruments(config, span):
        if config.quantities[name] == "temperature":
            yield from _keys(f"thermocouples.{name}", config.thermocouple(name))
        else:
            yield from _keys(f"instruments.{name}", config.instrument(name), INSTRUMENT_KEYS)
        if table := {"ni": "ni", "pushed": "files"}.get(config.source.kind):
            wired = getattr(config, table).channels
            yield f"{table}.channels.{name}", wired.get(name), name not in wired


def _keys(place: str, table: BaseModel, only: set[str] | None = None) -> Iterator[tuple[str, Any, bool]]:
    # Taken from here, an inner table such as a curve is also without the keys at their defaults.
    given = table.model_dump(mode="json", include=only, exclude_defaults=True)
    for key, value in table.model_dump(mode="json", include=only).items():
        yield f"{place}.{key}", given.get(key, value), key not in given
