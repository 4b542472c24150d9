"""Thermocouple offsets and noise from a stretch in which the whole rig is at one temperature."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from daq_service.config import Config
from daq_service.config.rig import Thermocouple
from daq_service.errors import InputError
from daq_service.estimation.flows import metered_kg_s
from daq_service.estimation.scales import scales_of
from daq_service.samples import Samples
from daq_service.studies.runs import screened, unbroken
from estimator_core.compiling import Floats
from estimator_core.materials import composite

# The time and the drift are for a response time of 1 s. A slower store must drift so much less, and noise
# hides a drift by the -3/2 power of the time.
MIN_SECONDS, SECONDS_POWER = 20.0, 2 / 3
MIN_SAMPLES = 50
# Each window's length is this many times the one before, and windows start this many times a length.
GROWTH, STARTS = 1.5, 4
MAX_DRIFT_K_S = 0.002
MAX_WANDER_K = 0.05
MAX_SPREAD_K = 1.5
# A least change between readings that is above this is no sensor's resolution.
COARSEST_K = 0.51
# The sensors now agree with each other, but their mean has met no reference.
OFFSET_STD_K = 0.1


@dataclass(frozen=True)
class Stretch:
    """A straight line through each thermocouple's readings. NaN marks one with too few."""

    start_s: float
    end_s: float
    flowing: bool
    mean_K: Floats
    slope_K_s: Floats
    variance_K2: Floats
    # How far past its limit the worst test is; at most 1 in an isothermal stretch.
    excess: float
    objection: str


def isothermal_stretch(runs: Sequence[Samples], config: Config) -> Stretch:
    """The longest one, with flow if there is such. Raises `InputError`, with the nearest miss, if none."""
    response_s = max(scale.response_s for scale in scales_of(config))
    least_s = round(MIN_SECONDS * response_s**SECONDS_POWER)
    columns = [config.channels.index(name) for name in config.store_thermocouples]
    raw_K = np.concatenate([run.values[:, columns] for run in runs])
    due = np.isfinite(raw_K).mean(axis=0)
    stretches = [
        _examine(window, columns, due, config, MAX_DRIFT_K_S / response_s)
        for run in runs
        for part in unbroken(screened(run, config), config)
        for window in _windows(part, least_s)
    ]
    if not stretches:
        raise InputError(f"too little data: calibration needs {least_s} s and {MIN_SAMPLES} samples unbroken")
    if passed := [stretch for stretch in stretches if stretch.excess <= 1]:
        best = max(passed, key=lambda stretch: (stretch.flowing, stretch.end_s - stretch.start_s))
        return replace(best, variance_K2=np.maximum(best.variance_K2, _rounding_K2(raw_K)))
    best = min(stretches, key=lambda stretch: stretch.excess)
    raise InputError(
        f"no isothermal stretch: the nearest is {best.start_s:.10g} to {best.end_s:.10g} s, where "
        f"{best.objection}. Circulate water at one temperature, well clear of the melt, until nothing "
        f"changes, then record {max(round(least_s / 20), 1)} min. "
        "`tes-daq fit` finds offsets without such a stretch."
    )


def calibrated(config: Config, stretch: Stretch) -> Config:
    """Offsets are from the mean of the store's thermocouples, as the configuration corrects them."""
    names = config.store_thermocouples
    truth_K = np.nanmean(stretch.mean_K - [config.thermocouple(name).offset_K for name in names])
    found = {
        name: Thermocouple(
            offset_K=round(mean_K - truth_K, 4),
            offset_std_K=OFFSET_STD_K,
            variance_K2=float(f"{np.clip(variance_K2, 1e-6, 25):.3g}"),
        )
        for name, mean_K, variance_K2 in zip(names, stretch.mean_K, stretch.variance_K2, strict=True)
        if np.isfinite(mean_K)
    }
    return config.model_copy(update={"thermocouples": config.thermocouples | found})


def _rounding_K2(raw_K: Floats) -> Floats:
    """A coarse reading that holds still is no more exact than its step."""
    with np.errstate(invalid="ignore"):
        steps_K = np.abs(np.diff(_packed(raw_K), axis=0))
    least_K = np.where(steps_K > 0, steps_K, np.inf).min(axis=0)
    return np.asarray(np.where(least_K < COARSEST_K, least_K, 0.0) ** 2 / 12)


def _packed(table: Floats) -> Floats:
    """Each column's numbers one after another, and its NaN after them."""
    return np.take_along_axis(table, np.argsort(np.isnan(table), axis=0, kind="stable"), axis=0)


def _windows(part: Samples, least_s: float) -> Iterator[Samples]:
    rows = max(int(np.searchsorted(part.time_s, part.time_s[0] + least_s - 1e-6)) + 1, MIN_SAMPLES)
    if rows <= len(part):
        yield part
    while rows < len(part):
        for start in {*range(0, len(part) - rows, rows // STARTS), len(part) - rows}:
            yield part[start : start + rows]
        rows = int(rows * GROWTH)


def _examine(
    window: Samples, columns: list[int], due: Floats, config: Config, max_drift_K_s: float
) -> Stretch:
    """`due` is the share of the rows in which each of these columns has a reading."""
    names, readings_K = config.store_thermocouples, window.values[:, columns]
    seen = np.isfinite(readings_K)
    usable = seen.sum(axis=0) >= np.maximum(MIN_SAMPLES, due * len(window) / 2)
    count = np.where(usable, seen.sum(axis=0), np.nan)
    time_s = np.where(seen, window.time_s[:, None] - window.time_s[0], np.nan)
    time_s -= np.nansum(time_s, axis=0) / count
    mean_K = np.nansum(readings_K, axis=0) / count
    with np.errstate(invalid="ignore", divide="ignore"):
        moment_s2 = np.nansum(time_s**2, axis=0)
        slope_K_s = np.nansum(time_s * (readings_K - mean_K), axis=0) / moment_s2
        residual_K = _packed(readings_K - mean_K - slope_K_s * time_s)
        variance_K2 = np.nansum(residual_K**2, axis=0) / (count - 2)
        slope_std_K_s = np.sqrt(variance_K2 / moment_s2)
    tests = [(np.inf, "fewer than two thermocouples have readings")]
    if usable.sum() >= 2:
        corrected_K = mean_K - [config.thermocouple(name).offset_K for name in names]
        # Noise is new at each sample. What the residuals share with those a few samples on is real change.
        wander_K2 = np.nansum(residual_K[5:] * residual_K[:-5], axis=0) / count
        wander = np.sqrt(np.maximum(wander_K2 - 4 * variance_K2 / np.sqrt(count), 0)) / MAX_WANDER_K
        limit_K_s = max_drift_K_s * _sensible_share(config, float(np.nanmean(corrected_K)))
        drift = np.abs(slope_K_s) / (limit_K_s + 3 * slope_std_K_s)
        common_K_s = abs(np.nanmean(slope_K_s))
        common = common_K_s / (limit_K_s + 3 * np.nanmean(slope_std_K_s) / np.sqrt(usable.sum()))
        fast, curved = np.nanargmax(drift), np.nanargmax(wander)
        high, low = np.nanargmax(corrected_K), np.nanargmin(corrected_K)
        spread_K = corrected_K[high] - corrected_K[low]
        limit = f"(the limit at this temperature is {60 * limit_K_s:.2g})"
        tests = [
            (drift[fast], f"{names[fast]} changes by {60 * abs(slope_K_s[fast]):.2g} K a minute {limit}"),
            (common, f"the rig changes by {60 * common_K_s:.2g} K a minute {limit}"),
            (
                wander[curved],
                f"{names[curved]} wanders {wander[curved] * MAX_WANDER_K:.2g} K from a straight line",
            ),
            (spread_K / MAX_SPREAD_K, f"{names[high]} is {spread_K:.2g} K above {names[low]}"),
        ]
    flowing = _flows(window, config)
    return Stretch(window.time_s[0], window.time_s[-1], flowing, mean_K, slope_K_s, variance_K2, *max(tests))


def _flows(window: Samples, config: Config) -> bool:
    """Whether any fluid moves nearly throughout, either way."""
    flows = metered_kg_s(config, window.values).values()
    return any(np.sum(abs(kg_s) > 0) > 0.9 * np.isfinite(kg_s).sum() for kg_s in flows)


def _sensible_share(config: Config, temperature_K: float) -> float:
    """Melting wax hides a flow of heat behind a steady temperature, so there the rig must be steadier."""
    module = config.modules[0]
    at_K = np.array([temperature_K, module.melting_point_K - 4 * module.melting_width_K])
    here_J, solid_J = np.diff(composite(module).enthalpy_J_m3(at_K[:, None] + [-0.5, 0.5])).ravel()
    return float(min(solid_J / here_J, 1.0))
