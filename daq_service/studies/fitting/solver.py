"""The refined filter, run over some runs several times. It is the only solver that a fit needs."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.estimation.filters import build_filters
from daq_service.estimation.flows import circuit_flows_kg_s
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.studies.fitting.residuals import Residuals, rms
from daq_service.studies.fitting.revision import FittedValue, with_findings, with_pipe_lag
from daq_service.studies.fitting.sizing import sized
from daq_service.studies.runs import bin_means, bin_starts, screened, unbroken
from estimator_core.learnt import Learnt
from estimator_core.materials import Floats
from estimator_core.parameters import TICK_RATE_HZ

# A slow store's log seldom holds a whole melt, so it need last only so many response times.
MIN_STRETCH_S, MIN_STRETCH_RESPONSES = 30, 7.5
MAX_MODULES = 16
# The first pass meets the first melt with the configured curve, and so is linearised far from the truth.
PASSES = 3
BLOCK_ROWS = 1000
# An inlet must have been read in half of so many parts of the data.
PARTS = 20
CURVE_KNOT = re.compile(r"(melting|freezing|fraction) at ")
# Of the time that a fit takes. The rest goes to the model alone.
PASSES_SHARE = 0.7
PIPE_LAGS_S = (0.0, 2.0, 5.0, 10.0, 20.0, 50.0, 150.0, 500.0, 3000.0)

Show = Callable[[float, str], None]


@dataclass(frozen=True)
class Fit:
    """`errors_K` has the model's RMS error at each thermocouple, before and after."""

    config: Config
    findings: list[FittedValue]
    errors_K: dict[str, tuple[float, float]]


class _Stretch(NamedTuple):
    """`soc` is the measured SOC at each row. `start` is the keys of `[filter]` that say where it begins."""

    samples: Samples
    soc: Floats | None
    start: dict[str, float | None]


def fit_runs(
    runs: Sequence[Samples],
    config: Config,
    withhold: Collection[str] = (),
    show: Show = lambda *_: None,
    measured: Sequence[tuple[Floats, Floats]] = (),
) -> Fit:
    """`measured` has times and SOCs for each run. Without it, `filter.start_soc` is each run's start."""
    if len(config.modules) > MAX_MODULES:
        raise InputError(f"fit takes up to {MAX_MODULES} modules at a time: split the configuration")
    config = revised(config, "fit", filter={"preset": "refined"})
    least_s = round(max(MIN_STRETCH_S, MIN_STRETCH_RESPONSES * build_filters(config).response_s))
    stretches = list(_stretches(runs, measured, config, least_s))
    if not stretches:
        raise InputError(f"too little data: a fit needs {least_s:,} s or more without a gap")
    screened_stretches = [(screened(one.samples, config, withhold), one.start) for one in stretches]
    residuals = Residuals(screened_stretches, config)
    unread = _unread_channels(residuals.stretches, config)
    before_K = rms(residuals(config))
    if not np.isfinite(before_K).any():
        raise InputError("no thermocouple is left to fit to: withhold fewer")

    sizes: list[FittedValue] = []
    if measured:
        config, sizes = sized(
            config,
            [one.soc for one in stretches if one.soc is not None],
            lambda tried: [_adopting([], tried, one, withhold).step(one.samples) for one in stretches],
        )
    tracker = _adopting(_learn(stretches, config, withhold, show), config, stretches[0], withhold)
    fitted, findings = with_findings(config, tracker, unread, keep_latent=bool(measured))
    show(PASSES_SHARE, "the model alone")
    fitted, lags = with_pipe_lag(fitted, _best_pipe_lag_s(residuals, fitted))
    errors = zip(residuals.columns, before_K, rms(residuals(fitted)), strict=True)
    errors_K = {config.channels[c]: (before, after) for c, before, after in errors if np.isfinite(before)}
    return Fit(fitted, sizes + findings + lags, errors_K)


def _stretches(
    runs: Sequence[Samples], measured: Sequence[tuple[Floats, Floats]], config: Config, least_s: int
) -> Iterator[_Stretch]:
    for k, run in enumerate(runs):
        for samples in unbroken(run, config):
            if samples.tick[-1] - samples.tick[0] < least_s * TICK_RATE_HZ:
                continue
            soc = np.interp(samples.time_s, *measured[k]) if measured else None
            start_soc = config.filter.start_soc if samples.tick[0] == run.tick[0] else None
            yield _Stretch(
                samples, soc, {"start_soc": start_soc if soc is None else float(soc[0].clip(0, 1))}
            )


def _learn(
    stretches: Sequence[_Stretch], config: Config, withhold: Collection[str], show: Show
) -> list[Learnt]:
    """Each stretch starts from what the one before it learnt."""
    learnt = priors = Tracker(config).learnt
    done, rows = 0, PASSES * sum(len(stretch.samples) for stretch in stretches)
    for number in range(1, PASSES + 1):
        learnt = list(map(_prior_about_the_curve, priors, learnt))
        for stretch in stretches:
            tracker = _adopting(learnt, config, stretch, withhold)
            for first in range(0, len(stretch.samples), BLOCK_ROWS):
                done += len(tracker.step(stretch.samples[first : first + BLOCK_ROWS]))
                show(PASSES_SHARE * done / rows, f"pass {number} of {PASSES}")
            learnt = tracker.learnt
    if all(np.array_equal(new.covariance, old.covariance) for new, old in zip(learnt, priors, strict=True)):
        raise InputError(
            "nothing could be learnt: the run starts in mid-melt and never shows how far; give --start-soc "
            "or --soc-column, or a run that starts frozen or molten"
        )
    return learnt


def _adopting(
    learnt: Sequence[Learnt], config: Config, stretch: _Stretch, withhold: Collection[str]
) -> Tracker:
    tracker = Tracker(revised(config, "fit", filter=stretch.start), withhold)
    for group in learnt:
        tracker.adopt(group, at_start_soc=True)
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
    if not residuals.has_standing_outlets(config.limits.rest_flow_kg_s):
        return None
    return min(
        PIPE_LAGS_S,
        key=lambda lag_s: float(np.nansum(residuals(with_pipe_lag(config, lag_s)[0], pipes=True) ** 2)),
    )
