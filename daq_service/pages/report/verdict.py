"""The top of the report: whether this SOC can be trusted and why, and the run in five figures."""

import math
from typing import Literal, NamedTuple

import numpy as np
from markupsafe import Markup

from daq_service.advice import GAP, advice_on, listed
from daq_service.amounts import duration
from daq_service.pages.figures import number, templates
from daq_service.pages.report.digest import Digest
from daq_service.status import Health, Status

# Shares of the rows that are ok.
NEARLY_ALL, MOST = 0.95, 0.5
# Two sound bands of two deviations miss each other on fewer of the points than this.
CHANCE = 0.01


class Verdict(NamedTuple):
    level: Literal["good", "caution", "danger"]
    headline: str
    detail: str


def verdict_on(digest: Digest) -> Verdict:
    share, envelope = digest.ok_share, digest.envelope
    ok = envelope.extremes("status")[1] == Status.OK
    if share < MOST or not ok.any():
        often = f"ok for only {_percent(share)} of the run" if share else "never ok"
        return Verdict("danger", "Do not rely on this SOC:", f"its status was {often}. {_chiefly(digest)}")
    soc, spread = envelope.mean("soc")[ok], 2 * envelope.mean("soc_std")[ok]
    often = f"its status was ok for {_percent(share)} of the run"
    if digest.config.filter.preset == "paper":
        apart = abs(soc - envelope.mean("metered")[ok]).max()
        meter = f", and a heat meter differs from it by up to {apart:.2f}" if np.isfinite(apart) else ""
        why = f"the paper preset never checks its model against the store. {often.capitalize()}{meter}."
        return Verdict("caution", "This SOC may be further off than its ±:", why)
    if hindsight := digest.hindsight:
        apart = abs(soc - hindsight.envelope.mean("soc")[ok])
        denied = apart > spread + 2 * hindsight.envelope.mean("soc_std")[ok]
        if denied.mean() > CHANCE:
            why = f"while its status was ok, hindsight puts it up to {apart[denied].max():.2f} off"
            mend = "Prefer the line in hindsight, and fit the model to this run."
            return Verdict("caution", "The live SOC was further off than its ±:", f"{why}. {mend}")
    usual, worst = _spread(np.median(spread)), _spread(spread.max())
    within = f"± {usual}" + f" (at worst ± {worst})" * (worst != usual)
    if share < NEARLY_ALL:
        headline = f"Trust this SOC to {within}, but only outside the marked spells:"
        return Verdict("caution", headline, f"{often}. {_chiefly(digest)}")
    why = often + ", and hindsight agrees with it" * bool(hindsight) + "."
    if not digest.confirmed.all():
        why += " No whole melt has borne out the capacity, so that ± rests on the configured one."
    return Verdict("good", f"This SOC can be trusted to {within}:", why)


def _chiefly(digest: Digest) -> str:
    rows = digest.events.rows
    advice = advice_on(rows, digest.layout)
    chief = max(advice, key=lambda one: max(rows[code] for code in one.codes), default=None)
    return f"The chief reason is that {chief.what}." if chief else ""


def _percent(share: float) -> str:
    return f"{math.floor(1000 * share) / 10:g} %"


def _spread(value: float) -> str:
    return number(np.ceil(1000 * value) / 1000, ".3f")


def opening(digest: Digest) -> Markup:
    rows, counts, last = int(digest.statuses.sum()), digest.events.counts, digest.last
    faults = {code: n for code, n in counts.items() if code.partition(":")[0].upper() in Health.__members__}
    sensors = sorted({code.partition(":")[2] for code in faults})
    ending = "" if last.status == Status.OK else f", {last.status.name.lower()}"
    starting, degraded = digest.statuses[[Status.STARTING, Status.DEGRADED]]
    tiles = [
        (
            f"SOC at the end{ending}",
            f"{number(last.soc, '.3f')} ± {_spread(2 * last.soc_std)}",
            f"from {number(digest.first.soc, '.3f')} ± {_spread(2 * digest.first.soc_std)}",
            bool(ending),
        ),
        ("Run", duration(digest.end_s - digest.start_s), f"{rows:,} samples{_rate(digest.spacing_s)}", False),
        (
            "Status ok",
            _percent(digest.ok_share),
            f"{starting:,} rows starting, {degraded:,} degraded",
            degraded > 0 or digest.ok_share < NEARLY_ALL,
        ),
        (
            "Gaps",
            f"{counts[GAP]:,}",
            f"{duration(digest.gaps_s)} in all" if counts[GAP] else "no sample is missing",
            counts[GAP] > 0,
        ),
        ("Sensor faults", f"{sum(faults.values()):,}", listed(sensors) or "no sensor failed", bool(sensors)),
    ]
    return Markup(templates.get_template("opening.html").render(verdict=verdict_on(digest), tiles=tiles))


def _rate(spacing_s: float) -> str:
    if spacing_s > 1:
        return f", {duration(spacing_s)} apart"
    return f" at {1 / spacing_s:.3g} S/s" if spacing_s > 0 else ""
