"""When the readings deny the model, something is taken to have changed, and is learnt again.

A hypothesis for each suspect runs until the model has been through a melt without being denied. The doubt
stays until then, and the likeliest says what changed.
"""

from collections.abc import Sequence

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined import kalman
from estimator_core.filters.refined.frame import Flags
from estimator_core.filters.refined.layout import LATENT, LIQUID_FRACTION
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.rivals import Rivals

# A sound model is off by so many deviations too seldom to be believed.
DEVIATIONS = 3.0
# A capacity or a meter that changes does so by about this share, and an offset by so many deviations.
CHANGE, OFFSET_CHANGE = 0.25, 4.0
# A melt counts as whole from this share of the way between full and empty.
WHOLE_MELT = 0.9
# A misfit is a denial once it has lasted for so many response times.
PATIENCE = 5.0
FADE = 0.1


def is_denied(error: Floats | float, variance: Floats | float) -> bool:
    return bool(np.any(np.square(error) > DEVIATIONS**2 * variance))


def note_misfit(rig: Rig, span: float) -> None:
    """An outlet alone may be off because the exchanger is, so it denies only a melt that ends too soon."""
    fits = rig.fits
    fits["misfitting"] = (fits["misfitting"] + span) * fits["misfit"]
    if (lasting := fits["misfitting"] > PATIENCE).any():
        denied = lasting & (_goes_on(rig) | (rig.sensors_inside > 0) | (fits["off_gauge"] > 0))
        fits["denial"][denied], fits["misfitting"][denied] = CHANGE, 0.0


def _goes_on(rig: Rig) -> Flags:
    """Whether each module's outlet stays nearer to the melt than the model's, which has finished it."""
    past = rig.liquids - 0.5
    bias_K = np.bincount(rig.sensor_module, rig.health["bias_K"][len(rig.inlets) :] * rig.anchoring, len(past))
    return np.asarray((np.abs(past) > WHOLE_MELT - 0.5) & (bias_K * past < 0) & (rig.fits["settled"] == 0))


def deny(rivals: Rivals, known: Sequence[Floats]) -> None:
    """Answer the leader's `denial`. `known` is what had been learnt before the trouble began."""
    rig = rivals.leader
    at, x, P, fits, denied = rig.unknowns, rig.state.x, rig.P, rig.fits, rig.fits["denial"] > 0
    latent, goes_on, again = at.values[:, LATENT], _goes_on(rig) & denied, fits["denied_std"].any()
    latent_K = rig.latent_K[rig.storing_module]
    if not again:
        molten_K = rig.state.nodes[LIQUID_FRACTION, rig.storing] * latent_K
        x[rig.storing] += molten_K * (known[0][latent - at.learnt.start] - x[latent])[rig.storing_module]
        P[at.learnt] = P[:, at.learnt] = x[at.wander] = 0
        x[at.learnt] = rig.history["held"][: len(known[0])] = known[0]
        P[at.learnt, at.learnt] = known[1]
        kalman.fade(rig.learnt[1], at.covariance[at.learnt, at.learnt], FADE)
        rig.phase["learning"] = rig.gain_doubt[:] = fits["mismatch_K2"] = 0
    # There is more material than the model has, and the heat that it has taken stays as it is.
    more = CHANGE / 2 * (1 + x[latent]) * goes_on * (at.covariance[latent, latent] > 0)
    x[latent] += more
    x[rig.storing] += (more * (rig.liquids < 0.5))[rig.storing_module] * latent_K
    fits["denied_std"] = np.maximum(fits["denial"], doubts(rig))
    fits["least_liquid"][denied], fits["most_liquid"][denied], x[at.confirmed[denied]] = 1.0, 0.0, 0.0
    fits["denial"] = fits["denied_melts"] = 0
    rig.refresh()
    if again and rivals:
        return

    # Each moves the enthalpy too: a capacity by what was molten at the last anchor, a meter by the heat since.
    since_K = (rig.liquids - fits["anchor_liquid"])[rig.storing_module] * latent_K
    molten_K = rig.state.nodes[LIQUID_FRACTION, rig.storing] * latent_K
    prior = at.covariance.diagonal()
    for number, (one, suspects) in enumerate(zip(rivals.seed([1.0] * 4), _suspects(rig), strict=True), 1):
        one.phase["suspect"] = number
        # What the configuration holds fixed stays so.
        for i in np.unique(suspects[prior[suspects] > 0]):
            way = 1.0 * (np.arange(len(x)) == i)
            way[rig.storing] = (latent == i)[rig.storing_module] * (molten_K - since_K) + (i in at.gains) * since_K
            wide = OFFSET_CHANGE**2 * prior[i] if i in at.offsets else CHANGE**2
            one.P += max(wide - one.P[i, i], 0) * np.outer(way, way)
    kalman.fade(one.learnt[1], at.covariance[at.learnt, at.learnt], 1.0)


def _suspects(rig: Rig) -> list[Ints]:
    """The capacities; the meters; the thermometers in the pipes; and none, but all was learnt amiss."""
    at = rig.unknowns
    in_pipes = np.append(np.ones(len(rig.inlets), bool), rig.in_stream)
    return [at.values[rig.fits["denied_std"] > 0, LATENT], at.gains, at.offsets[in_pipes], at.gains[:0]]


def doubts(rig: Rig) -> Floats:
    """What is left of each module's, as a deviation of SOC."""
    return np.asarray(rig.fits["denied_std"] * (1 - rig.fits["denied_melts"]))


def unconfirmed_stds(rig: Rig) -> Floats:
    """The doubt about a capacity that only an outlet has told of. That is believed once a melt is over."""
    at, latent = rig.unknowns, rig.unknowns.values[:, LATENT]
    melted = np.abs(rig.liquids - rig.fits["first_liquid"])
    blind = (rig.sensors_inside == 0) & (rig.model.modules["gauge_column"] < 0)
    return np.asarray(np.sqrt(np.maximum(at.covariance[latent, latent] - rig.P[latent, latent], 0)) * melted * blind * (1 - rig.state.x[at.confirmed]))


def bear_out(rig: Rig, melted: Floats, liquid: Floats) -> None:
    """Each module has gone through this share of a melt, and is now this molten."""
    fits, modules = rig.fits, rig.model.modules
    least = fits["least_liquid"] = np.minimum(fits["least_liquid"], liquid)
    most = fits["most_liquid"] = np.maximum(fits["most_liquid"], liquid)
    whole = most - least >= WHOLE_MELT * np.abs(modules["liquid_when_full"] - modules["liquid_when_empty"])
    # A melt that goes on past the model's end is denied only then, so the store must also have turned back.
    back = np.minimum(most - liquid, liquid - least) > 1 - WHOLE_MELT
    shown = back | (fits["settled"] > 0) | (rig.sensors_inside > 0)
    rig.state.x[rig.unknowns.confirmed[whole & shown & (fits["denied_std"] == 0)]] = 1.0
    np.copyto(fits["anchor_liquid"], liquid, where=(np.abs(liquid - 0.5) > 0.49))
    fits["denied_melts"] = np.minimum(fits["denied_melts"] + melted, 1.0)


def explain(rivals: Rivals, tick: int) -> None:
    """Once no doubt is left, go on with the likeliest hypothesis."""
    rig = rivals.leader
    if not rig.fits["denied_std"].any() or doubts(rig).any():
        return
    rivals.choose()
    first = rig.unknowns.learnt.start
    for i in np.unique(np.concatenate(_suspects(rig))):
        before, now = rig.history["held"][i - first], rig.state.x[i]
        if is_denied(now - before, rig.P[i, i]):
            note(rig, i - first, tick, before, now)
    rig.fits["denied_std"] = rig.phase["suspect"] = 0


def note(rig: Rig, row: int, tick: int, before: float, now: float) -> None:
    entry = rig.history[row]
    entry["noted"], entry["tick"], entry["before"], entry["now"] = 1, tick, before, now


def overrule(rig: Rig, k: int, tick: int, before: float, now: float) -> None:
    """Note that module k's SOC was not what it was taken for."""
    note(rig, len(rig.unknowns.names) + k, tick, min(max(before, 0.0), 1.0), min(max(now, 0.0), 1.0))
