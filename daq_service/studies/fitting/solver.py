"""The refined filter, run over some runs several times. It is the only solver that a fit needs."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.studies.fitting.residuals import Residuals, rms
from daq_service.studies.fitting.revision import FittedValue, with_findings, with_pipe_lag
from daq_service.studies.runs import screened, unbroken
from estimator_core.learnt import Learnt
from estimator_core.parameters import TICK_RATE_HZ

MIN_STRETCH_S = 30
MAX_MODULES = 16
# The first pass meets the first melt with the configured curve, and so is linearised far from the truth.
PASSES = 3
BLOCK_ROWS = 1000
CURVE_KNOT = re.compile(r"(melting|freezing|fraction) at ")
# Of the time that a fit takes. The rest goes to the model alone.
PASSES_SHARE = 0.7
PIPE_LAGS_S = (0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 150.0)

Show = Callable[[float, str], None]


@dataclass(frozen=True)
class Fit:
    """`errors_K` has the model's RMS error at each thermocouple, before and after."""

    config: Config
    findings: list[FittedValue]
    errors_K: dict[str, tuple[float, float]]


def fit_runs(
    runs: Sequence[Samples], config: Config, withhold: Collection[str] = (), show: Show = lambda *_: None
) -> Fit:
    if len(config.modules) > MAX_MODULES:
        raise InputError(f"fit takes up to {MAX_MODULES} modules at a time: split the configuration")
    config = revised(config, "fit", filter={"preset": "refined"})
    stretches = [
        stretch
        for run in runs
        for stretch in unbroken(run)
        if stretch.tick[-1] - stretch.tick[0] >= MIN_STRETCH_S * TICK_RATE_HZ
    ]
    if not stretches:
        raise InputError(f"too little data: a fit needs {MIN_STRETCH_S} s or more without a gap")
    residuals = Residuals([screened(stretch, config, withhold) for stretch in stretches], config)
    unread = _unread_channels(residuals.stretches, config)
    before_K = rms(residuals(config))
    if not np.isfinite(before_K).any():
        raise InputError("no thermocouple is left to fit to: withhold fewer")

    tracker = _adopting(_learn(stretches, config, withhold, show), config, withhold)
    fitted, findings = with_findings(config, tracker, unread)
    show(PASSES_SHARE, "the model alone")
    fitted, lags = with_pipe_lag(fitted, _best_pipe_lag_s(residuals, fitted))
    errors = zip(residuals.columns, before_K, rms(residuals(fitted)), strict=True)
    errors_K = {config.channels[c]: (before, after) for c, before, after in errors if np.isfinite(before)}
    return Fit(fitted, findings + lags, errors_K)


def _learn(
    stretches: Sequence[Samples], config: Config, withhold: Collection[str], show: Show
) -> list[Learnt]:
    """Each stretch starts from what the one before it learnt."""
    learnt = priors = Tracker(config).learnt
    done, rows = 0, PASSES * sum(map(len, stretches))
    for number in range(1, PASSES + 1):
        learnt = list(map(_prior_about_the_curve, priors, learnt))
        for stretch in stretches:
            tracker = _adopting(learnt, config, withhold)
            for first in range(0, len(stretch), BLOCK_ROWS):
                done += len(tracker.step(stretch[first : first + BLOCK_ROWS]))
                show(PASSES_SHARE * done / rows, f"pass {number} of {PASSES}")
            learnt = tracker.learnt
    return learnt


def _adopting(learnt: Sequence[Learnt], config: Config, withhold: Collection[str]) -> Tracker:
    tracker = Tracker(config, withhold)
    for group in learnt:
        tracker.adopt(group)
    return tracker


def _prior_about_the_curve(prior: Learnt, last: Learnt) -> Learnt:
    """Where a pass starts. With the last one's covariance, it would count the data again.

    Only the curve, in which the model is least linear, is carried over. A prior that moved with each pass
    would hold nothing back: the flow's gain and the store's size would drift off together.
    """
    on_curve = [bool(CURVE_KNOT.search(name)) for name in prior.names]
    return prior._replace(mean=np.where(on_curve, last.mean, prior.mean))


def _unread_channels(stretches: Sequence[Samples], config: Config) -> list[str]:
    """Raises `InputError` if one is needed."""
    values = np.concatenate([stretch.values for stretch in stretches])
    if not (values[:, 0] > config.limits.rest_flow_kg_s).any():
        raise InputError(
            "no water flows in this run, so it says nothing of the modules: check the flow channel"
        )
    present = dict(zip(config.channels, np.isfinite(values).mean(axis=0), strict=True))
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
    if not residuals.has_standing_outlets:
        return None
    return min(
        PIPE_LAGS_S,
        key=lambda lag_s: float(np.nansum(residuals(with_pipe_lag(config, lag_s)[0], pipes=True) ** 2)),
    )
