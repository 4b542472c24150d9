"""Putting what a filter has learnt into its configuration: each value, and its deviation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
from pydantic import BaseModel

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.config.rig import Channel, Filter, Module, Thermocouple
from daq_service.config.writing import Place
from daq_service.estimation.tracker import Tracker
from estimator_core.learnt import Finding, Findings, Wax
from estimator_core.materials import composite
from estimator_core.shapes.dimensions import OwnNetwork
from estimator_core.shapes.own import film_edges

# A value that keeps more of its prior deviation than this owes little to the data.
UNDETERMINED_SHARE = 0.6
# A curve that is known better than this, as a pure substance's is, stays as it is.
KNOWN_CURVE_K = 0.03
UNDETERMINED, AT_A_BOUND = "not determined by these data", "at a bound"
LATENT: Final = "latent_heat_J_kg"
FILM = "convection_W_m2K"
SENSOR_STD_KEYS = {
    "offset_K": "offset_std_K",
    "lag_s": "lag_std_s",
    "along_m": "along_std_m",
    "up_m": "up_std_m",
}


@dataclass(frozen=True)
class FittedValue:
    """The key `name` of the table at `table`, which is `owner`'s. `std` is NaN where there is none."""

    table: Place
    owner: str
    name: str
    before: float
    value: float
    std: float
    remarks: tuple[str, ...]


def with_findings(
    config: Config, tracker: Tracker, unread: Collection[str], keep_latent: bool = False
) -> tuple[Config, list[FittedValue]]:
    """What the configuration holds fixed stays as it is, and so do `unread` sensors in the stream."""
    found, prior, document = tracker.findings, Tracker(config).findings, config.model_dump()
    assert found is not None and prior is not None
    values = []
    for own in found.modules if keep_latent else ():
        own[LATENT] = own[LATENT]._replace(std=0.0, prior_std=0.0)
    for group in tracker.learnt:
        for sharing in _by_wax(config, group.modules):
            latent_J_kg = _shared_latent_J_kg([found.modules[k][LATENT] for k in sharing])
            for k in sharing:
                values += _put_curve(document["modules"][k], k, found, prior.waxes[k])
                values += _put_module(document["modules"][k], k, found, latent_J_kg)
    for column, name in enumerate(config.channels):
        own = found.sensors.get(column, {})
        if own and config.quantities[name] != "temperature":
            table = document["instruments"].setdefault(name, Channel().model_dump())
            for key in (key for key, finding in own.items() if finding.prior_std):
                values.append(_put(table, Channel, ("instruments", name), name, key, own[key]))
                table[f"{key}_std"] = _bounded(Channel, f"{key}_std", values[-1].std)
        # An unread sensor on a wall is taken to sit like its fellows: its place's estimate goes by that.
        elif own and (name not in unread or "up_m" in own):
            table = document["thermocouples"].setdefault(name, Thermocouple().model_dump())
            values += _put_thermocouple(table, name, own)
    if found.flow_gain.prior_std:
        gain = _put(document["filter"], Filter, ("filter",), "the meter", "flow_gain", found.flow_gain)
        document["filter"]["flow_gain_std"] = _bounded(Filter, "flow_gain_std", gain.std)
        values.append(gain)
    return validated(document, "the fitted configuration"), values


def with_pipe_lag(config: Config, lag_s: float | None) -> tuple[Config, list[FittedValue]]:
    """None leaves each module's as it is."""
    modules, values = [], []
    for k, old in enumerate(config.modules):
        new_s, remark = (old.pipe_lag_s, UNDETERMINED) if lag_s is None else (lag_s, "best of a few tried")
        modules.append(old.model_copy(update={"pipe_lag_s": new_s}))
        values.append(
            FittedValue(("modules", k), old.name, "pipe_lag_s", old.pipe_lag_s, new_s, math.nan, (remark,))
        )
    return config.model_copy(update={"modules": tuple(modules)}), values


def _by_wax(config: Config, modules: range) -> list[list[int]]:
    """The filter gives modules one curve only while their materials are equal, so these must stay so."""
    groups: dict[object, list[int]] = {}
    for k in modules:
        module = config.modules[k]
        groups.setdefault((composite(module), module.curve_std_K, module.latent_heat_J_kg), []).append(k)
    return list(groups.values())


def _shared_latent_J_kg(found: Sequence[Finding]) -> float:
    """The mean, unless a module holds its own as given."""
    surest = min(found, key=lambda one: one.std)
    return _rounded(float(np.mean([one.value for one in found])), surest.std) if surest.std else surest.value


def _put_curve(table: dict[str, Any], k: int, found: Findings, prior: Wax) -> list[FittedValue]:
    """A table is too long to print, so the keys that it overrules stand for it."""
    if table["curve_std_K"] < KNOWN_CURVE_K:
        return []
    curve = found.waxes[k].as_curve()
    std_K, prior_K = (float(np.interp(0.5, w.liquid_fraction, w.std_K)) for w in (found.waxes[k], prior))
    remarks = (UNDETERMINED,) * (std_K > UNDETERMINED_SHARE * prior_K)
    values = [
        FittedValue(
            ("modules", k),
            table["name"],
            key,
            table[key],
            value,
            std_K if key == "melting_point_K" else math.nan,
            remarks,
        )
        for key, value in curve.nearest_keys().items()
    ]
    table["curve"], table["curve_std_K"] = curve, min(_two_digits(found.curve_std_K[k]), table["curve_std_K"])
    return values


def _put_module(table: dict[str, Any], k: int, found: Findings, latent_J_kg: float) -> list[FittedValue]:
    values = []
    for key, finding in found.modules[k].items():
        if finding.prior_std:
            given = latent_J_kg if key == LATENT else None
            values.append(_put(table, Module, ("modules", k), table["name"], key, finding, given))
            table["std"][key] = values[-1].std
    if (table["network"] or table["block"]) and (film := next((v for v in values if v.name == FILM), None)):
        # These have no such key. Its deviation stays a share of the default, and their films take the rest.
        films = [table["block"]]
        if table["network"]:
            own_films = film_edges(OwnNetwork.model_validate(table["network"]), only_own=True)
            films = [table["network"]["edges"][edge] for edge in own_films]
        for one in films:
            for key in filter(one.get, ("conductance_W_K", "molten_W_K", "coil_W_K")):
                one[key] = float(f"{one[key] * film.value / film.before:.4g}")
        table[FILM], table["std"][FILM] = film.before, _two_digits(film.std * film.before / film.value)
        values.remove(film)
    return values


def _put_thermocouple(table: dict[str, Any], name: str, found: dict[str, Finding]) -> list[FittedValue]:
    # The filter saw readings that already had the configured offset taken off.
    offset = found["offset_K"]._replace(value=found["offset_K"].value + table["offset_K"])
    values = []
    for key, finding in (found | {"offset_K": offset}).items():
        if finding.prior_std:
            values.append(_put(table, Thermocouple, ("thermocouples", name), name, key, finding))
            table[SENSOR_STD_KEYS[key]] = _bounded(Thermocouple, SENSOR_STD_KEYS[key], values[-1].std)
    return values


def _put(
    table: dict[str, Any],
    model: type[BaseModel],
    at: Place,
    owner: str,
    key: str,
    found: Finding,
    given: float | None = None,
) -> FittedValue:
    """Set a key to what was found, or to `given`. Any distance between the two joins the deviation."""
    wanted = _rounded(found.value, found.std) if given is None else given
    before, table[key] = table[key], _bounded(model, key, wanted)
    remarks = (UNDETERMINED,) * (found.std > UNDETERMINED_SHARE * found.prior_std)
    remarks += (AT_A_BOUND,) * (table[key] != wanted)
    std = _two_digits(math.hypot(found.std, table[key] - found.value))
    return FittedValue(at, owner, key, before, table[key], std, remarks)


def _bounded(model: type[BaseModel], key: str, value: float) -> float:
    for rule in model.model_fields[key].metadata:
        value = min(max(value, getattr(rule, "ge", -math.inf)), getattr(rule, "le", math.inf))
    return float(value)


def _rounded(value: float, std: float) -> float:
    """To the second digit of its deviation. Adding zero turns -0.0 into 0.0."""
    return round(value, 1 - math.floor(math.log10(std))) + 0.0 if std else value


def _two_digits(std: float) -> float:
    return float(f"{std:.2g}")
