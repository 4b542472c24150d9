"""Both presets over many seeded rigs that differ from their configuration, and what is claimed of them."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from daq_service.config import Config
from daq_service.sources.simulated.imperfections import FLAWED, FLAWED_REFERENCE_WAX, REALISTIC, Imperfections
from daq_service.studies.validation.results import Claim, Study
from daq_service.studies.validation.scoring import Scorer, after_two_melts, since
from daq_service.studies.validation.trials import FROZEN, LEARNT_S, MOLTEN, SCORED_HZ, run_trial

FIT_RUN_S = 900
# A fit takes much longer than a run.
RIGS_PER_FIT = 2
LEARNT = "after two melts"

# The targets. Errors are in SOC.
FIRST_ERROR, FIRST_ERROR_REFERENCE_WAX = 0.05, 0.04
LEARNT_ERROR, LEARNT_ERROR_REALISTIC, LEARNT_RMS = 0.015, 0.008, 0.003
FITTED_ERROR = 0.015
OK_SHARE, STD_OVER_ERROR = 0.95, 4

ANY_FLAWS = (
    "Each rig draws a wax with its undercooling and its amount, the sensors' offsets, lags and places, a "
    "swinging cold junction, hum, the meter's gain, convection, ambient gain, extra mass and perhaps a leak."
)
REFERENCE_WAX = "The same rigs, but the wax melts as configured and does not undercool."
ONLY_OFFSETS = (
    "The configured wax, and point sensors that have only offsets. Convection and ambient gain are unknown, "
    "and pipe thermocouples drift while the water stands."
)


def rig_studies(config: Config, count: int, fit: bool, longest_s: float) -> Iterator[Study]:
    """Rig k has the configuration's seed plus k, which also picks its schedule and its sample rate."""
    if not count:
        return
    seeds = range(config.simulated.seed, config.simulated.seed + count)
    for title, method, flaws, first_error, learnt_error in (
        ("Flawed rigs", ANY_FLAWS, FLAWED, FIRST_ERROR, LEARNT_ERROR),
        (
            "Flawed rigs, reference wax",
            REFERENCE_WAX,
            FLAWED_REFERENCE_WAX,
            FIRST_ERROR_REFERENCE_WAX,
            LEARNT_ERROR,
        ),
        ("Realistic rigs", ONLY_OFFSETS, REALISTIC, FIRST_ERROR_REFERENCE_WAX, LEARNT_ERROR_REALISTIC),
    ):
        score = _tried(Study(f"{title}, no fit", method), config, flaws, seeds, longest_s)
        score.largest_error("from 10 s on, starting frozen", since(10, frozen_start=True), first_error)
        score.largest_error("from 10 s on, starting in mid-melt", since(10, frozen_start=False))
        score.largest_error(LEARNT, after_two_melts, learnt_error)
        yield _with_trust(score)
    if fit:
        fit_s, seeds = min(longest_s, FIT_RUN_S), seeds[: -(-count // RIGS_PER_FIT)]
        method = f"The flawed rigs again, after `fit` on another run, a gentle one of {fit_s:g} s."
        score = _tried(Study("Flawed rigs, fitted", method), config, FLAWED, seeds, longest_s, fit_s)
        for start, frozen in (("frozen", True), ("in mid-melt", False)):
            score.largest_error(f"from 60 s on, starting {start}", since(60, frozen), FITTED_ERROR)
        yield _with_trust(score)


def _tried(
    study: Study, config: Config, flaws: Imperfections, seeds: range, longest_s: float, fit_s: float = 0
) -> Scorer:
    with ThreadPoolExecutor(2) as pool:
        trials = list(pool.map(lambda seed: run_trial(config, flaws, seed, longest_s, fit_s), seeds))
    study.method += (
        f" Seeds {seeds[0]} to {seeds[-1]}, scored {SCORED_HZ} times a second. Each runs until {LEARNT_S} s "
        f"after every module has twice gone from under {FROZEN:.0%} to over {MOLTEN:.0%} molten, "
        f"or for {longest_s:g} s."
    )
    reached = sum(bool(trial.after_two_melts.any()) for trial in trials)
    study.claims.append(Claim("rigs that went through two melts", "", f"{reached} of {len(trials)}"))
    return Scorer(study, trials)


def _with_trust(score: Scorer) -> Study:
    """The claims that every study makes: that the usual error is small, and the filter knows how small."""
    score.rms_error(LEARNT, after_two_melts, LEARNT_RMS)
    score.trust(LEARNT, after_two_melts, OK_SHARE, STD_OVER_ERROR)
    score.forecasts()
    return score.study
