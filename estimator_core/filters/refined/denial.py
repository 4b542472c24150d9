"""When the readings deny the model, something is taken to have changed, and is learnt again.

A hypothesis for each suspect runs until the model has been through a melt and back without being denied.
The doubt stays until then, and the likeliest says what changed.
"""

from collections.abc import Sequence

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined import kalman
from estimator_core.filters.refined.capacity import CHANGE, CONFIRMED, DENIED, WHOLE_MELT
from estimator_core.filters.refined.diagnosis import GATE_K, MISFIT_K
from estimator_core.filters.refined.frame import Flags
from estimator_core.filters.refined.layout import LATENT, LIQUID_FRACTION, TEMPERATURE_K
from estimator_core.filters.refined.rig import ANYTHING, Rig
from estimator_core.filters.refined.rivals import Rivals
from estimator_core.filters.refined.scales import PERSIST
from estimator_core.filters.refined.stepping import FLUSHED


def watch(rig: Rig, span: float, melted: Floats) -> None:
    """Set each module's `denial`. It has gone through this share of a melt in this time."""
    fits, x, at = rig.fits, rig.state.x, rig.unknowns
    fits["denied_cycles"] = np.minimum(fits["denied_cycles"] + melted / 2, 1.0)
    fits["misfitting"] = (fits["misfitting"] + span) * fits["misfit"]
    # A faulty sensor is given time to be found first.
    if (lasting := fits["misfitting"] > 2 * PERSIST).any():
        # An outlet may be off because the exchanger is, so it denies only a melt that ends too soon.
        # A few sensors in the material differ from a sound model now and then, so more is asked of them.
        inside = (fits["inside"] > 0) & (fits["mismatch_K2"] > (2 - fits["witnessed"]) * MISFIT_K**2)
        denied = lasting & (inside | _goes_on(rig) | (fits["off_gauge"] > 0))
        fits["denied_std"][denied] = CHANGE
        fits["denied_cycles"][denied] = fits["misfitting"][denied] = 0.0
        # In a first melt it is the curve that sensors inside are likeliest to deny, and that is being learnt.
        turned = fits["most_liquid"] - fits["least_liquid"] - np.abs(rig.liquids - fits["first_liquid"])
        first = (x[at.confirmed] == 0) & (turned < 1 - WHOLE_MELT)
        fits["denial"][denied & ~(inside & first)] = CHANGE
    # Or an exchanger that is far rougher than in a whole melt before, where nothing else shows SOC.
    rougher = (x[at.confirmed] == CONFIRMED) & (x[at.roughness] > 2 * x[at.roughest])
    fits["denial"][rougher & (fits["inside"] + fits["gauged"] == 0)] = CHANGE


def doubts(rig: Rig) -> Floats:
    """What is left of each module's, as a deviation of SOC."""
    return np.asarray(rig.fits["denied_std"] * (1 - rig.fits["denied_cycles"]))


def _goes_on(rig: Rig) -> Flags:
    """Whether each outlet stays nearer to the melt than the model's, which has been driven past it."""
    module, own = rig.sensor_module, rig.model.sensors["stream"]
    entries_K = rig.state.nodes[TEMPERATURE_K, rig.model.streams["entry"][own]]
    past = (rig.liquids - 0.5)[module]
    driven = (entries_K - rig.model.modules["zero_K"][module]) * past > 0
    lags = (rig.health["bias_K"][len(rig.inlets) :] * np.sign(past) < -MISFIT_K / 2) & (
        rig.state.pipes["stagnation"][own] <= FLUSHED
    )
    found = rig.lone_outlets & driven & lags & (np.abs(past) > WHOLE_MELT - 0.5)
    return np.asarray((np.bincount(module, found, len(rig.fits)) > 0) & (rig.fits["settled"] == 0))


def answer(rivals: Rivals, known: Sequence[Floats], tick: int) -> bool:
    """To each hypothesis's `denial`. True when all has just been explained.

    `known` is what had been learnt before the trouble began.
    """
    rig = rivals.leader
    if rig.fits["denial"].any() and not rivals:
        go_back(rig, known)
        for number, one in enumerate(rivals.seed([1.0] * ANYTHING), 1):
            one.phase["suspect"] = number
    if not rig.phase["suspect"][0]:
        rig.fits["denied_std"] *= rig.fits["denied_cycles"] < 1
        return False
    for one in (rig, *rivals.rigs):
        if one.fits["denial"].any():
            _doubt(one)
    if doubts(rig).any():
        return False
    rivals.choose()
    for i in _suspects(rig, ANYTHING).tolist():
        before, now = rig.history["held"][i - rig.unknowns.learnt.start], rig.state.x[i]
        # Only the difference of two offsets may be known well.
        is_offset = i in rig.unknowns.offsets
        if abs(now - before) > (GATE_K / 2 if is_offset else kalman.DEVIATIONS * abs(rig.P[i, i]) ** 0.5):
            rig.note(i, tick, before, now)
    rig.fits["denied_std"] = rig.phase["suspect"] = 0
    return True


def _doubt(rig: Rig) -> None:
    at, x, fits, suspect = rig.unknowns, rig.state.x, rig.fits, rig.phase["suspect"][0]
    latent, denied = at.values[:, LATENT], fits["denial"] > 0
    fits["least_liquid"][denied], fits["most_liquid"][denied], x[at.confirmed[denied]] = 1.0, 0.0, DENIED
    fits["denied_std"] = np.maximum(fits["denial"], doubts(rig))
    fits["denial"] = fits["denied_cycles"] = 0
    if suspect == ANYTHING:
        kalman.fade(rig.learnt[1], at.covariance[at.learnt, at.learnt], 1.0)
    _reopen(rig, suspects := _suspects(rig, suspect))
    # No linear update finds a melt that is over. So there is more material, with the same heat in it.
    more = CHANGE / 2 * (1 + x[latent]) * (denied & _goes_on(rig) & np.isin(latent, suspects))
    x[latent] += more
    x[rig.storing] += (more * rig.latent_K * (rig.liquids < 0.5))[rig.storing_module]
    rig.refresh()


def go_back(rig: Rig, known: Sequence[Floats]) -> None:
    """To what was known, and with each module as molten as it is."""
    at, x, P, latent = rig.unknowns, rig.state.x, rig.P, rig.unknowns.values[:, LATENT]
    more_K = (known[0][latent - at.learnt.start] - x[latent]) * rig.latent_K
    x[rig.storing] += rig.state.nodes[LIQUID_FRACTION, rig.storing] * more_K[rig.storing_module]
    P[at.learnt] = P[:, at.learnt] = x[at.wander] = 0
    x[at.learnt] = rig.history["held"][: len(known[0])] = known[0]
    P[at.learnt, at.learnt] = known[1]
    rig.phase["learning"] = rig.gain_doubt[:] = rig.fits["mismatch_K2"] = 0
    rig.refresh()


def _suspects(rig: Rig, suspect: int) -> Ints:
    """What is configured as fixed stays so."""
    at, in_pipes = rig.unknowns, np.append(np.ones(len(rig.inlets), bool), rig.in_stream)
    every = at.values[rig.fits["denied_std"] > 0, LATENT], at.gains, np.unique(at.offsets[in_pipes])
    own = np.concatenate(every) if suspect == ANYTHING else every[suspect - 1]
    return np.asarray(own[at.covariance[own, own] > 0])


def _reopen(rig: Rig, suspects: Ints) -> None:
    """A capacity moves the enthalpy by what was molten at the last anchor, and a meter by the heat since."""
    at, module = rig.unknowns, rig.storing_module
    since_K = ((rig.liquids - rig.fits["anchor_liquid"]) * rig.latent_K)[module]
    molten_K = rig.state.nodes[LIQUID_FRACTION, rig.storing] * rig.latent_K[module]
    for i in suspects:
        way = 1.0 * (np.arange(at.size) == i)
        way[rig.storing] = (at.values[module, LATENT] == i) * (molten_K - since_K) + (i in at.gains) * since_K
        wide = 2 * GATE_K if i in at.offsets else CHANGE
        rig.P += max(wide**2 - rig.P[i, i], 0) * np.outer(way, way)
