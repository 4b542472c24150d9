"""Telling a wrong map or a wrong unit from a broken sensor, which is the filters' business."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding
from daq_service.samples import FLOW, Samples
from daq_service.sheets.sheet import Place, quoted, warn
from daq_service.units import CELSIUS, FAHRENHEIT, KELVIN

# Beyond any thermocouple's table: what drivers and loggers give for an open circuit.
OPEN_OUTSIDE_K = (-300.0, 1600.0)
# How far past its SOC limits a store is commonly driven.
OVERDRIVE_K = 5.0


def is_open(reading_K: float) -> bool:
    return bool(np.isfinite(reading_K)) and not OPEN_OUTSIDE_K[0] < reading_K < OPEN_OUTSIDE_K[1]


def typical(values: NDArray[np.float64]) -> float:
    """A reading from the middle of the range; NaN if there is none."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if len(finite) else np.nan


def check_readings(
    first: Samples,
    whole_run: Callable[[], Iterable[Samples]],
    sources: Mapping[str, tuple[Place, Binding]],
    config: Config,
) -> None:
    """Warn of channels that start out absurd. Refuse a run that a setting, not a sensor, makes useless."""
    column_of = {name: k for k, name in enumerate(config.channels)}
    sane = _ever_in_range(first, config)
    reading = {name: typical(first.values[:, column_of[name]]) for name in sources}
    absurd = [n for n in sources if n != FLOW and not sane[column_of[n]] and np.isfinite(reading[n])]
    opened = [name for name in absurd if is_open(reading[name])]

    def stay_absurd(names: Collection[str]) -> bool:
        columns = [column_of[name] for name in names]
        return not any(_ever_in_range(block, config)[columns].any() for block in whole_run())

    def describe(names: list[str]) -> str:
        place, binding = sources[names[0]]
        columns = ", ".join(f"{quoted(sources[name][1].column.name)} ({name})" for name in names[:30])
        own = (reading[names[0]] - binding.unit.offset) / binding.unit.scale
        return f"{place}: {columns}: readings of about {own:.6g} {binding.unit.symbol}"

    for module in config.modules:
        lost = all(name in opened and sources[name][1].mapped for name in module.sensors)
        if lost and stay_absurd(module.sensors):
            raise InputError(
                f"{describe(opened)} mean an open circuit, which leaves {module.name} with no thermocouple: "
                "point files.channels at the columns that were wired (`tes-daq init --from` lists them)"
            )
    mislabelled = [n for n in absurd if _fits_another_unit(reading[n], sources[n][1], config)]
    if len(mislabelled) > len(sources.keys() - {FLOW, *opened}) / 2 and stay_absurd(mislabelled):
        raise InputError(
            f"{describe(mislabelled)} are out of range, but would fit another unit: mend the header, or give "
            "each its unit under [files.units]; files.temperature_unit serves only columns that state none"
        )
    sound = [name for name in sources if name != FLOW and sane[column_of[name]]]
    if sound and all(_suits_other_scale(reading[name], sources[name][1], config) for name in sound):
        warn(
            f"{describe(sound)} are far from the store's SOC limits, but would suit them on the other scale, "
            "C or F: check files.temperature_unit"
        )
    if opened:
        warn(f"{describe(opened)} mean an open circuit; if the sensors were sound, check files.channels")
    if others := [name for name in absurd if name not in opened]:
        warn(f"{describe(others)} are out of range; if the sensors were sound, set the unit in files.units")
    if abs(reading.get(FLOW, 0.0)) > config.limits.max_flow_kg_s:
        place, binding = sources[FLOW]
        warn(
            f"{place}: {quoted(binding.column.name)}, read as {binding.unit.symbol}, gives a flow of "
            f"{reading[FLOW]:.3g} kg/s, over limits.max_flow_kg_s; if the unit is wrong, see files.units"
        )


def _ever_in_range(block: Samples, config: Config) -> NDArray[np.bool_]:
    inside = (block.values >= config.limits.min_K) & (block.values <= config.limits.max_K)
    return np.asarray(inside.any(axis=0))


def _suits_other_scale(reading_K: float, binding: Binding, config: Config) -> bool:
    """52 °F, taken for 52 °C by default, is in range. But no cold store is that hot."""
    limits_K = [limit_K for module in config.modules for limit_K in (module.soc_full_K, module.soc_empty_K)]
    low_K, high_K = min(limits_K) - OVERDRIVE_K, max(limits_K) + OVERDRIVE_K
    other = CELSIUS if binding.unit == FAHRENHEIT else FAHRENHEIT
    other_K = (reading_K - binding.unit.offset) / binding.unit.scale * other.scale + other.offset
    return binding.assumed and not low_K <= reading_K <= high_K and low_K <= other_K <= high_K


def _fits_another_unit(reading_K: float, binding: Binding, config: Config) -> bool:
    own = (reading_K - binding.unit.offset) / binding.unit.scale
    candidates_K = (own * unit.scale + unit.offset for unit in (KELVIN, CELSIUS, FAHRENHEIT))
    return any(config.limits.min_K <= candidate_K <= config.limits.max_K for candidate_K in candidates_K)
