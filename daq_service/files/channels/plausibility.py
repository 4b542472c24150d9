"""Telling a wrong map or a wrong unit from a broken sensor, which is the filters' business."""

from collections.abc import Callable, Collection, Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.files.channels.matching import Binding
from daq_service.files.time.timeline import period_of
from daq_service.samples import Samples
from daq_service.sheets.sheet import Place, listed, quoted, warn
from daq_service.units import CELSIUS, FAHRENHEIT, KELVIN, SI_SYMBOLS

# Beyond any thermocouple's table: what drivers and loggers give for an open circuit.
OPEN_OUTSIDE_K = (-300.0, 1600.0)
# How far past its SOC limits a store is commonly driven.
OVERDRIVE_K = 5.0
# A column with more of its cells empty than this may be logged on change.
SPARSE_SHARE = 0.2


def is_open(reading_K: float) -> bool:
    return bool(np.isfinite(reading_K)) and not OPEN_OUTSIDE_K[0] < reading_K < OPEN_OUTSIDE_K[1]


def typical(values: NDArray[np.float64]) -> float:
    """A reading from the middle of the range; NaN if there is none."""
    finite = np.sort(values[np.isfinite(values)])
    return float(finite[len(finite) // 2]) if len(finite) else np.nan


def seems_on_change(time_s: NDArray[np.float64], values: NDArray[np.float64], apart: bool = False) -> bool:
    """Whether readings come at uneven times, each unlike the last. Those `apart` have rows of their own."""
    spoke = ~np.isnan(values)
    if not (apart or (len(spoke) > 10 and 2 < spoke.sum() < (1 - SPARSE_SHARE) * len(spoke))):
        return False
    # An export may end with each point's value once more.
    repeats = values[spoke][1:-1] == values[spoke][:-2]
    return not period_of(np.diff(time_s[spoke])) and bool(repeats.sum() <= len(repeats) / 10)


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
    thermal = [name for name in sources if config.quantities[name] == "temperature"]
    absurd = [n for n in thermal if not sane[column_of[n]] and np.isfinite(reading[n])]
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
        if module.sensors and lost and stay_absurd(module.sensors):
            raise InputError(
                f"{describe(opened)} mean an open circuit, which leaves {module.name} with no thermocouple: "
                "point files.channels at the columns that were wired (`tes-daq init --from` lists them)"
            )
    heard = {name for name in thermal if np.isfinite(reading[name])}
    mislabelled = [n for n in absurd if _fits_another_unit(reading[n], sources[n][1], config)]
    if len(mislabelled) > len(heard - {*opened}) / 2 and stay_absurd(mislabelled):
        raise InputError(
            f"{describe(mislabelled)} are out of range, but would fit another unit: mend the header, or give "
            "each its unit under [files.units]; files.temperature_unit serves only columns that state none"
        )
    sound = [name for name in config.store_thermocouples if name in sources and sane[column_of[name]]]
    if sound and all(_suits_other_scale(reading[name], sources[name][1], config) for name in sound):
        warn(
            f"{describe(sound)} are far from the store's SOC limits, but would suit them on the other scale, "
            "C or F: check files.temperature_unit"
        )
    if opened:
        warn(f"{describe(opened)} mean an open circuit; if the sensors were sound, check files.channels")
    if others := [name for name in absurd if name not in opened]:
        warn(f"{describe(others)} are out of range; if the sensors were sound, set the unit in files.units")
    sparse = [name for name in sources if seems_on_change(first.time_s, first.values[:, column_of[name]])]
    if sparse := [
        n for n in sparse if not (config.instrument(n).on_change or config.instrument(n).max_age_s)
    ]:
        warn(
            f"{sources[sparse[0]][0]}: many cells of {listed(sparse)} are empty, at uneven times; if an "
            "empty cell means unchanged, set limits.on_change = true, and if not, limits.max_age_s"
        )
    for name, (low, high) in config.ranges.items():
        # A flow that runs the wrong way is a fault of the rig, and no sign of a wrong unit.
        if name in sources and name not in thermal and abs(reading[name]) > max(-low, high):
            warn(_too_large(*sources[name], reading[name], config))


def _too_large(place: Place, binding: Binding, reading: float, config: Config) -> str:
    quantity, name = binding.unit.quantity, binding.channel
    table = "limits" if name == config.channels[0] else f"instruments.{name}"
    limit = {"flow": f"over {table}.max_flow_kg_s", "power": f"over {table}.max_W"}
    amount = f"{reading:.3g} {SI_SYMBOLS[quantity]}".rstrip()
    return (
        f"{place}: {quoted(binding.column.name)}, read as {binding.unit.symbol}, gives a {quantity} of "
        f"{amount}, {limit.get(quantity, 'far outside 0 to 1')}; if the unit is wrong, see files.units"
    )


def _ever_in_range(block: Samples, config: Config) -> NDArray[np.bool_]:
    low, high = np.transpose(list(config.ranges.values()))
    inside = (block.values >= low) & (block.values <= high)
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
