"""Putting what a filter has learnt into its configuration: each value, and its deviation."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, Final

import numpy as np
from pydantic import BaseModel

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.config.rig import Channel, Filter, Module, Thermocouple
from daq_service.config.writing import Place
from daq_service.estimation.tracker import Tracker
from daq_service.studies.fitting.learning import UNDETERMINED_SHARE, Lesson
from estimator_core.learnt import Finding, Findings, Wax
from estimator_core.materials import Floats, composite
from estimator_core.parameters import PURE_CURVE_K
from estimator_core.shapes.dimensions import OwnNetwork
from estimator_core.shapes.own import film_edges

FAR, UNREACHED = "far from the configuration", "no sensor reached it"
UNDETERMINED, AT_A_BOUND = "not determined by these data", "at a bound"
LATENT: Final = "latent_heat_J_kg"
AMOUNT: Final = "amount_factor"
FILM = "convection_W_m2K"
# What a drawing or a data sheet gives is seldom off by more than these ratios, nor a melting point by more.
FAR_RATIOS = {LATENT: 1.2, AMOUNT: 1.2, "flow_gain": 1.1, "gain": 1.1, FILM: 2.0, "conduction_factor": 2.0}
FAR_K = 2.0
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
    config: Config, lesson: Lesson, unread: Collection[str], read_K: Floats
) -> tuple[Config, list[FittedValue]]:
    """What the configuration holds fixed stays as it is, and so do `unread` gauges and sensors in the stream.

    `read_K` has the least and the greatest reading of each module.
    """
    found, prior, document = lesson.findings, Tracker(config).findings, config.model_dump()
    assert prior is not None
    values = []
    for group in lesson.learnt:
        for sharing in _by_wax(config, group.modules):
            sizes = {k: _size(config.modules[k], found.modules[k][LATENT]) for k in sharing}
            size = _shared([finding for _, finding in sizes.values()])
            for k, (key, finding) in sizes.items():
                own, table = dict(found.modules[k]), document["modules"][k]
                del own[LATENT]
                if not config.modules[k].is_pure:
                    values += _put_curve(table, k, found, prior.waxes[k], read_K[sharing])
                values += _put_module(table, k, {key: finding} | own, size)
    for column, name in enumerate(config.channels):
        own = found.sensors.get(column, {})
        if own and config.quantities[name] != "temperature" and name not in unread:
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
        groups.setdefault(
            (composite(module), module.curve_std_K, module.latent_heat_J_kg, module.is_pure), []
        ).append(k)
    return list(groups.values())


def _size(module: Module, latent: Finding) -> tuple[str, Finding]:
    """The key that takes what was learnt of the capacity. A pure substance has one latent heat."""
    if module.is_pure or (AMOUNT in module.std and not module.std.get(LATENT)):
        return AMOUNT, Finding._make(one * module.amount_factor / module.latent_heat_J_kg for one in latent)
    return LATENT, latent


def _shared(found: Sequence[Finding]) -> float:
    """The mean, unless a module holds its own as given."""
    surest = min(found, key=lambda one: one.std)
    return _rounded(float(np.mean([one.value for one in found])), surest.std) if surest.std else surest.value


def _put_curve(
    table: dict[str, Any], k: int, found: Findings, prior: Wax, read_K: Floats
) -> list[FittedValue]:
    """A table is too long to print, so the keys that it overrules stand for it."""
    curve = found.waxes[k].as_curve()
    std_K, prior_K = (float(np.interp(0.5, w.liquid_fraction, w.std_K)) for w in (found.waxes[k], prior))
    remarks = (UNDETERMINED,) * (std_K > UNDETERMINED_SHARE * prior_K)
    values = [
        FittedValue(("modules", k), table["name"], key, table[key], value, math.nan, remarks)
        for key, value in curve.nearest_keys().items()
    ]
    middle = values[0]
    remarks += (UNREACHED,) * (not ((read_K[:, 0] <= middle.value) & (middle.value <= read_K[:, 1])).any())
    remarks += (FAR,) * (abs(middle.value - middle.before) > FAR_K)
    values[0] = replace(middle, std=std_K, remarks=remarks)
    table["curve"], table["curve_std_K"] = (
        curve,
        min(max(_two_digits(found.curve_std_K[k]), PURE_CURVE_K), table["curve_std_K"]),
    )
    return values


def _put_module(table: dict[str, Any], k: int, found: dict[str, Finding], size: float) -> list[FittedValue]:
    values = []
    for key, finding in found.items():
        if finding.prior_std:
            given = size if key in (LATENT, AMOUNT) else None
            if given:
                # One deviation stands for both.
                table["std"] = {one: std for one, std in table["std"].items() if one not in (LATENT, AMOUNT)}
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
    remarks += (FAR,) * (key in FAR_RATIOS and max(wanted / before, before / wanted) > FAR_RATIOS[key])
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
