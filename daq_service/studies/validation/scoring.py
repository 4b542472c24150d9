"""From trials to claims, each with the rig that did worst."""

from collections.abc import Callable, Sequence

import numpy as np

from daq_service.studies.validation.forecasts import forecast_claims
from daq_service.studies.validation.results import Claim, Figure, Study, at_most, rms
from daq_service.studies.validation.trials import Flags, Trial
from estimator_core.compiling import Floats

# Picks the rows of a trial that a claim is about.
Rows = Callable[[Trial], Flags]

# An estimate is honest if the truth is within this many `soc_std`, plus a floor that no controller minds.
HONEST_STDS, HONEST_FLOOR = 3, 0.002
# The target for the share of the rows that are honest.
HONEST_SHARE = 0.99


def all_rows(trial: Trial) -> Flags:
    return np.ones(len(trial.time_s), bool)


def after_two_melts(trial: Trial) -> Flags:
    return trial.after_two_melts


def since(time_s: float, frozen_start: bool) -> Rows:
    return lambda trial: (trial.time_s >= time_s) & (trial.starts_frozen == frozen_start)


def _metered(trial: Trial) -> Floats | None:
    """There is no heat meter without a thermometer at every outlet."""
    return None if np.isnan(trial.meter).any() else trial.meter


RIVALS: dict[str, Callable[[Trial], Floats | None]] = {"paper": lambda t: t.paper, "heat meter": _metered}


class Scorer:
    """Adds claims to a study. A claim about rows that no trial has is left out."""

    def __init__(self, study: Study, trials: Sequence[Trial]) -> None:
        self.study, self._trials = study, trials
        self._described: set[str] = set()

    def largest_error(self, when: str, rows: Rows, limit: float | None = None) -> None:
        """Of both presets and the heat meter. The limit is for the refined preset."""
        if found := self._each(rows, lambda trial: np.abs(trial.refined)):
            worst = self._worst(f"largest SOC error {when}, refined", found, limit)
            self._describe(worst)
            for name, theirs in self._rivals(rows):
                self._worst(f"largest SOC error {when}, {name}", [(t, np.abs(e)) for t, e in theirs], None)

    def largest_error_under_ok(self) -> None:
        found = [(trial, np.abs(trial.refined[trial.ok])) for trial in self._trials if trial.ok.any()]
        if found:
            self._describe(self._worst("largest SOC error marked ok, refined", found, None))

    def rms_error(self, when: str, rows: Rows, limit: float | None = None) -> None:
        if found := self._each(rows, lambda trial: trial.refined):
            self._claim(f"RMS SOC error {when}, refined", limit, rms(_pooled(found)))
            trial, errors = max(found, key=lambda pair: rms(pair[1]))
            self._claim(f"RMS SOC error {when}, refined, worst rig", None, rms(errors), trial)
            for name, theirs in self._rivals(rows):
                self._claim(f"RMS SOC error {when}, {name}", None, rms(_pooled(theirs)))

    def against_the_meter(self, when: str, rows: Rows) -> None:
        if found := self._each(rows, _metered):
            wins = sum(rms(trial.refined[rows(trial)]) <= rms(errors) for trial, errors in found)
            what = f"rigs no worse than the heat meter {when}"
            self.study.claims.append(Claim(what, "all", f"{wins} of {len(found)}", wins == len(found)))

    def trust(
        self, when: str, rows: Rows, least_ok: float | None = None, std_over_error: float | None = None
    ) -> None:
        """The claims that end every study: that the status and `soc_std` can be acted on."""
        self.share_ok(when, rows, least_ok)
        self.honesty(HONEST_SHARE)
        self.caution(when, rows, std_over_error)
        self.largest_error_under_ok()

    def share_ok(self, when: str, rows: Rows, least: float | None = None) -> None:
        self._share(f"marked ok {when}", self._each(rows, lambda trial: trial.ok.astype(float)), least)

    def honesty(self, least: float) -> None:
        def covered(trial: Trial) -> Floats:
            return (np.abs(trial.refined) <= HONEST_STDS * trial.std + HONEST_FLOOR).astype(float)

        what = f"truth within {HONEST_STDS} soc_std + {HONEST_FLOOR}, all rows"
        self._share(what, self._each(all_rows, covered), least)

    def caution(self, when: str, rows: Rows, limit: float | None = None) -> None:
        """A wide enough `soc_std` is always honest, so it is bounded too."""
        if stds := self._each(rows, lambda trial: trial.std):
            errors = self._each(rows, lambda trial: trial.refined)
            self._claim(
                f"RMS soc_std over RMS error {when}", limit, rms(_pooled(stds)) / rms(_pooled(errors))
            )

    def forecasts(self) -> None:
        if rigs := [(trial.name, trial.forecasts) for trial in self._trials if trial.forecasts]:
            self.study.claims += forecast_claims(rigs)

    def _rivals(self, rows: Rows) -> list[tuple[str, list[tuple[Trial, Floats]]]]:
        return [(name, found) for name, errors in RIVALS.items() if (found := self._each(rows, errors))]

    def _each(self, rows: Rows, values: Callable[[Trial], Floats | None]) -> list[tuple[Trial, Floats]]:
        found = ((trial, values(trial)) for trial in self._trials if rows(trial).any())
        return [(trial, its[rows(trial)]) for trial, its in found if its is not None]

    def _worst(self, what: str, found: list[tuple[Trial, Floats]], limit: float | None) -> Trial:
        trial, values = max(found, key=lambda pair: float(pair[1].max()))
        self._claim(what, limit, float(values.max()), trial)
        return trial

    def _claim(self, what: str, limit: float | None, value: float, trial: Trial | None = None) -> None:
        claim = Claim(what, "", f"{value:.3g}") if limit is None else at_most(what, limit, value)
        self.study.claims.append(claim._replace(ours=f"{claim.ours} ({trial.name})") if trial else claim)

    def _share(self, what: str, found: list[tuple[Trial, Floats]], least: float | None) -> None:
        if found:
            share = float(_pooled(found).mean())
            trial, flags = min(found, key=lambda pair: float(pair[1].mean()))
            target, holds = ("", None) if least is None else (f"≥ {100 * least:g} %", share >= least)
            self.study.claims += [
                Claim(what, target, f"{100 * share:.1f} %", holds),
                Claim(f"{what}, worst rig", "", f"{100 * flags.mean():.1f} % ({trial.name})"),
            ]

    def _describe(self, trial: Trial) -> None:
        """What a rig drew, and the errors of its worst module."""
        if trial.name in self._described:
            return
        self._described.add(trial.name)
        self.study.notes.append(f"The rig of {trial.name}: {trial.drawn}.")
        k = int(np.abs(trial.refined).max(axis=0).argmax())
        lines = {
            "refined": trial.refined[:, k],
            **{name: theirs[:, k] for name, of in RIVALS.items() if (theirs := of(trial)) is not None},
            f"+{HONEST_STDS} soc_std": HONEST_STDS * trial.std[:, k],
            f"−{HONEST_STDS} soc_std": -HONEST_STDS * trial.std[:, k],
        }
        title = f"SOC error of module {k + 1}: {trial.name}"
        self.study.figures.append(Figure(title, trial.time_s, trial.flow_kg_s, lines))


def _pooled(found: list[tuple[Trial, Floats]]) -> Floats:
    return np.concatenate([values for _, values in found])
