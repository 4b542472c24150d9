"""A fit: learn a rig from some runs, check that on unused data, and revise its configuration."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.estimation.flows import circuit_flows_kg_s
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.studies.fitting import unseen
from daq_service.studies.fitting.learning import Show, learn
from daq_service.studies.fitting.residuals import Residuals, rms
from daq_service.studies.fitting.revision import FittedValue, with_findings, with_pipe_lag
from daq_service.studies.fitting.stretches import Stretch, least_s, rows_to_fit, stretches_of
from daq_service.studies.runs import bin_means, bin_starts, screened
from estimator_core.materials import Floats
from estimator_core.parameters import TICK_RATE_HZ

MAX_MODULES = 16
# An inlet must have been read in half of so many parts of the data.
PARTS = 20
PIPE_LAGS_S = (0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 150.0, 500.0, 3000.0)


class Score(NamedTuple):
    """An RMS error on the rows that were held back, as configured and after a fit to the others."""

    of: str
    unit: str
    before: float
    after: float


@dataclass(frozen=True)
class Fit:
    """`errors_K` has the model's RMS error at each thermocouple, before and after."""

    config: Config
    findings: list[FittedValue]
    errors_K: dict[str, tuple[float, float]]
    scores: list[Score]
    not_shown: list[str]
    is_settled: bool


def fit_runs(
    runs: Sequence[Samples],
    config: Config,
    withhold: Collection[str] = (),
    show: Show = lambda *_: None,
    measured: Sequence[tuple[Floats, Floats]] = (),
    checks: bool = False,
) -> Fit:
    """`measured` has times and SOCs for each run. Without it, `filter.start_soc` is each run's start.

    If it `checks`, it first fits to a part of the data, and is scored on the rest.
    """
    if len(config.modules) > MAX_MODULES:
        raise InputError(f"fit takes up to {MAX_MODULES} modules at a time: split the configuration")
    config = revised(config, "fit", filter={"preset": "refined"})
    if not (stretches := list(stretches_of(runs, measured, config))):
        raise InputError(f"too little data: a fit needs {least_s(config):,} s or more without a gap")
    if measured and np.isnan(np.concatenate([one.soc for one in stretches])).all():
        raise InputError("--soc-column: none of its readings is within the times that can be fitted")
    residuals = Residuals(
        [one._replace(samples=screened(one.samples, config, withhold)) for one in stretches], config
    )
    unread = _unread_channels(residuals.stretches, config) + [*config.channels_of("share")] * bool(measured)
    before_K = residuals(config)
    if not np.isfinite(before_K).any():
        raise InputError("no thermocouple is left to fit to: withhold fewer")
    read_K = unseen.read_K(residuals.stretches, config)

    trial, scores, rows = None, [], rows_to_fit(stretches, config)
    if checks and (first := _first_rows(stretches, rows, config)):
        trial = learn(first, config, withhold, lambda done, at: show(done, f"for the check, {at}"))
        tried = with_findings(config, trial, unread, read_K)[0]
        late = residuals.from_rows(rows)
        pair_K = (float(rms(errors_K[late].reshape(-1, 1))[0]) for errors_K in (before_K, residuals(tried)))
        scores.append(Score("of the model alone, at the thermocouples,", " K", *pair_K))
        if measured:
            pair = (_soc_error(stretches, rows, one, withhold) for one in (config, tried))
            scores.append(Score("in SOC, with the measured one unheard,", "", *pair))
    lesson = learn(stretches, config, withhold, show, trial)
    if all(one.std >= one.prior_std for own in lesson.findings.modules for one in own.values()):
        raise InputError(
            "nothing could be learnt: the run starts in mid-melt and never shows how far; give --start-soc "
            "or --soc-column, or a run that starts frozen or molten"
        )
    fitted, findings = with_findings(config, lesson, unread, read_K)
    show(1.0, "the model alone")
    fitted, lags = with_pipe_lag(fitted, _best_pipe_lag_s(residuals, fitted))
    errors = zip(residuals.columns, rms(before_K), rms(residuals(fitted)), strict=True)
    return Fit(
        fitted,
        findings + lags,
        {config.channels[c]: (before, after) for c, before, after in errors if np.isfinite(before)},
        [score for score in scores if np.isfinite(score.before + score.after)],
        list(unseen.not_shown(residuals.stretches, lesson.charges, fitted)),
        lesson.is_settled,
    )


def _first_rows(stretches: Sequence[Stretch], rows: Sequence[int], config: Config) -> list[Stretch]:
    """So many rows of each, where they are enough to fit to. Only the last can be too few."""
    first = [
        Stretch(one.samples[:count], one.soc[:count], one.start_soc)
        for one, count in zip(stretches, rows, strict=True)
        if count
    ]
    least_ticks = least_s(config) * TICK_RATE_HZ
    return [one for one in first if np.ptp(one.samples.tick) >= least_ticks]


def _soc_error(
    stretches: Sequence[Stretch], rows: Sequence[int], config: Config, withhold: Collection[str]
) -> float:
    """From so many rows of each stretch on. No gauge is heard, for it may be the same instrument."""
    unheard = [*withhold, *(m.level for m in config.modules if m.level and m.sensors)]
    errors = [
        (Tracker(one.started(config), unheard).step(one.samples).soc - one.soc.clip(0, 1))[count:]
        for one, count in zip(stretches, rows, strict=True)
        if count < len(one.soc)
    ]
    return float(rms(np.concatenate(errors)[:, None])[0])


def _unread_channels(stretches: Sequence[Samples], config: Config) -> list[str]:
    """Raises `InputError` if one is needed."""
    values = np.concatenate([stretch.values for stretch in stretches])
    if not any(np.nan_to_num(flow_kg_s).any() for flow_kg_s in circuit_flows_kg_s(config, values).values()):
        raise InputError(
            "no water flows in this run, so it says nothing of the modules: check the flow channel"
        )
    # A channel with times of its own is not in every row.
    parts = bin_means(values, bin_starts(np.arange(len(values)), -(-len(values) // PARTS)))
    present = dict(zip(config.channels, np.isfinite(parts).mean(axis=0), strict=True))
    outlets = {module.outlet for module in config.modules}
    for module in config.modules:
        if present[module.inlet] < 0.5 and module.inlet not in outlets:
            raise InputError(
                f"{module.inlet}, the inlet of {module.name}, is withheld or faulty; a fit needs it"
            )
    return [name for name, share in present.items() if share == 0]


def _best_pipe_lag_s(residuals: Residuals, config: Config) -> float | None:
    """One value for all, and found last: standing pipes must have no say in anything else.

    None if no outlet was read while the water stood.
    """
    if not residuals.has_standing_outlets(config):
        return None
    return min(
        PIPE_LAGS_S,
        key=lambda lag_s: float(np.nansum(residuals(with_pipe_lag(config, lag_s)[0], pipes=True) ** 2)),
    )
