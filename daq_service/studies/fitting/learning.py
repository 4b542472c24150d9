"""The smoother, run over some stretches until what it learns has settled. A fit needs no other solver."""

from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.studies.fitting.stretches import Stretch
from daq_service.studies.runs import without_bus
from estimator_core.filters.refined.capacity import CHANGE
from estimator_core.filters.refined.passes import Pass
from estimator_core.learnt import Findings, Learnt
from estimator_core.materials import Floats

# The values have settled when a round moves none by more than so many of its deviations. A model that cannot
# fit its data never settles, so there are only so many rounds.
SETTLED_STDS, MOST_ROUNDS = 3.0, 4
# A measured SOC may be off by this much, in its zero and in its span.
MEASURED_STD = 0.03
BLOCK_ROWS = 1000

# The share that is done, and of what.
Show = Callable[[float, str], None]


class Lesson(NamedTuple):
    """`charges` has each stretch's smoothed SOC by enthalpy, as (rows, modules)."""

    learnt: list[Learnt]
    findings: Findings
    passes: list[Pass]
    charges: list[Floats]
    is_settled: bool = False


def learn(
    stretches: Sequence[Stretch],
    config: Config,
    withhold: Collection[str],
    show: Show,
    guess: Lesson | None = None,
) -> Lesson:
    """Each round is linearised about the one before it, or about a `guess` from the first stretches."""
    measured = any(np.isfinite(one.soc).any() for one in stretches)
    own = _with_gauges(config) if measured else config
    withhold, last = [name for name in withhold if name in own.channels], guess
    weights = Tracker(own).weights
    # A measured SOC is of the whole store, so it takes a round to say how the modules share it.
    apart = [np.full((len(one.soc), len(weights)), 0.0 if len(weights) == 1 else np.nan) for one in stretches]
    for number in range(1, MOST_ROUNDS + 1):
        fed = stretches
        if measured:
            fed = [_with_levels(one, config, by) for one, by in zip(stretches, apart, strict=True)]
        now = _round(fed, own, withhold, last, show, f"round {number}")
        if last and (number > 1 or not measured or len(weights) == 1) and _has_settled(last, now):
            return now._replace(is_settled=True)
        last, apart = now, [charges - (charges @ weights)[:, None] for charges in now.charges]
    return now


def _round(
    stretches: Sequence[Stretch],
    config: Config,
    withhold: Collection[str],
    last: Lesson | None,
    show: Show,
    name: str,
) -> Lesson:
    """Each stretch starts where the last round's hindsight put it, and from what the one before taught."""
    learnt, passes = Tracker(config).learnt, list[Pass]()
    if last:
        learnt = [*map(_about, learnt, last.learnt)]
    done, rows = 0, sum(len(one.samples) for one in stretches)
    for stretch, earlier in zip_longest(stretches, last.passes if last else ()):
        tracker = Tracker(stretch.started(config), withhold)
        passes.append(tracker.look_back(earlier, "learns"))
        for group in learnt:
            tracker.adopt(group, at_start_soc=True)
        for first in range(0, len(stretch.samples), BLOCK_ROWS):
            done += len(tracker.step(stretch.samples[first : first + BLOCK_ROWS]))
            show(done / rows, name)
        learnt, findings = tracker.learnt, tracker.findings
    assert findings is not None
    charges = [one.charges(stretch.samples.tick) for one, stretch in zip(passes, stretches, strict=True)]
    return Lesson(learnt, findings, passes, charges)


def _about(prior: Learnt, last: Learnt) -> Learnt:
    """Where a round starts. It has the prior's covariance, so that the data count only once.

    Only the curve, in which the model is least linear, is carried over. A prior that moved with each round
    would hold nothing back: the flow's gain and the store's size would drift off together.
    """
    on_curve = np.array([" at " in name for name in prior.names])
    # A size that is two deviations from its drawing may be anywhere, so the drawing gets that much less say.
    sizes = [name.endswith("latent_heat_J_kg") for name in prior.names]
    away = sizes * abs(last.mean - prior.mean) / np.sqrt(prior.covariance.diagonal() + 1e-300)
    wider = np.where(away > 2, 2 * away, 1.0)
    mean = np.where(on_curve | (wider > 1), last.mean, prior.mean)
    return prior._replace(mean=mean, covariance=prior.covariance * np.outer(wider, wider))


def _has_settled(last: Lesson, now: Lesson) -> bool:
    for before, after in zip(last.learnt, now.learnt, strict=True):
        variances = after.covariance.diagonal()
        if (((after.mean - before.mean) ** 2 > SETTLED_STDS**2 * variances) & (variances > 0)).any():
            return False
    return all(one.has_settled for one in now.passes)


def _with_gauges(config: Config) -> Config:
    """Each module has a gauge for the measured SOC, in place of any of its own.

    That can tell the size, so the drawing has little say in it, unless its deviation is given.
    """
    document = without_bus(config).model_dump()
    for k, module in enumerate(document["modules"]):
        document["instruments"].pop(module["level"], None)
        if not module["std"].keys() & {"latent_heat_J_kg", "amount_factor"}:
            module["std"]["amount_factor"] = CHANGE * module["amount_factor"]
        module["level"] = f"measured_soc_of_module_{k}"
        document["instruments"][module["level"]] = {"zero_std": MEASURED_STD, "span_std": MEASURED_STD}
    return validated(document, "--soc-column")


def _with_levels(stretch: Stretch, config: Config, apart: Floats) -> Stretch:
    """`apart` is by how much each module's SOC exceeds the whole store's."""
    samples, others = stretch.samples, [quantity != "share" for quantity in config.quantities.values()]
    values = np.hstack([samples.values[:, others], stretch.soc[:, None] + apart])
    return stretch._replace(samples=Samples(samples.tick, samples.time_s, values))
