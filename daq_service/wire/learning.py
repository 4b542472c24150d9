"""What the filters have learnt, as bytes that later releases read: for the state folder and for recordings.

It is a NumPy archive. `header` is JSON, and group k of its list has the arrays `k.mean` and `k.covariance`.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from daq_service.config import Config
from daq_service.config.rig import FOR_PEOPLE
from daq_service.wire.messages import Part
from daq_service.wire.state import State, pack_state, unpack_state
from estimator_core.learnt import Learnt

FORMAT_VERSION: Final = 2
# With the inputs, these decide what a reading is, and so what its learnt offset or gain belongs to.
NI_KEYS = {"thermocouple_type", "autozero", "flow_kg_s_per_V", "flow_zero_V"}
INSTRUMENT_KEYS = {"gain", "gain_std", "zero", "zero_std", "span", "span_std"}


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
                columns=columns_of(config, span),
                settings={key: value for key, value, _ in settings_of(config, span)},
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


def columns_of(config: Config, span: range) -> dict[str, int]:
    """An unknown of an instrument is named by its column, which moves when any module's wiring changes."""
    channels = config.channels
    return {name: channels.index(name) for name in _instruments(config, span)}


def settings_of(config: Config, span: range) -> Iterator[tuple[str, Any, bool]]:
    """Each key that these modules' learning may rest on, its value, and whether that is the default."""
    yield from _keys("filter", config.filter)
    for module in config.modules[span.start : span.stop]:
        yield from _keys(f"modules.{module.name}", module, type(module).model_fields.keys() - FOR_PEOPLE)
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
