"""The Kalman filter's cycle for one frame: judge the sensors, propagate the covariance, and update."""

import numpy as np

from estimator_core.compiling import Floats, Ints
from estimator_core.filters.refined import (
    anchors,
    capacity,
    denial,
    exchange,
    gauges,
    kalman,
    linearisation,
    noise,
)
from estimator_core.filters.refined.diagnosis import Diagnosis, diagnose, take_back_mended
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import AMBIENT_W, AMBIENT_W_K, LATENT, LIQUID_FRACTION
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import TRUST

# Without a gauge, the latent heat is learnt only once this share of any module's melt has been seen. Before
# that, all that seems to tell of it is the depth of the melt front, where the model is weakest.
SEEN_MELT = 0.5
# More flow through a larger store reads almost the same. What little tells them apart is soon used up, and
# from then on the model's own errors would carry the two off together. So after running for so many response
# times, the first meter's gain is taken as known.
GAIN_LEARNING = 1800.0


def cycle(rig: Rig, frame: Frame, tangent: bool, sure: bool, learns: bool) -> None:
    """With `tangent` the curves are linearised at the estimate, and otherwise across its spread.

    A state that is not `sure` rests on a guess, and so is no witness against a sensor or the model. Unless
    it `learns`, the lasting unknowns stay as they are.
    """
    P, at = rig.P, rig.unknowns
    diagnosis = diagnose(rig, frame, sure)
    melted = rig.storing_means(np.abs(frame.rate_K_s)) * frame.step_s / rig.latent_K
    noise.doubt_inputs(rig, frame, diagnosis)
    noise.let_wander(rig, frame, melted)
    exchange.let_wander(rig, frame, melted)
    slope, J = linearisation.temperature_jacobian(
        rig, frame.means, linearisation.spread_K(rig, frame) * (not tangent)
    )
    kalman.propagate(P, linearisation.transition(rig, frame, slope, J), rig.spare)
    noise.disturb_nodes(rig, frame, diagnosis, slope)

    astray_K = exchange.astray_K(rig, frame)
    if diagnosis.trusted.any() or frame.gauges["readings"].any():
        if sure:
            capacity.bear_out(rig, rig.storing_means(frame.means[LIQUID_FRACTION]))
            denial.watch(rig, frame.span, melted)
        # While an input is being followed through the sensors, they have nothing to teach.
        learns &= not diagnosis.following
        held = _unseen(rig, frame) if learns else np.arange(at.learnt.start, at.learnt.stop)
        seen = _thermometers(rig, frame, diagnosis, astray_K)
        if frame.gauges["readings"].any():
            seen = kalman.stacked(seen, gauges.observe(rig, frame, slope, J))
        underweight = (1 / TRUST - 1) * frame.span / frame.stands_for * (not diagnosis.following)
        rig.phase["evidence"] += kalman.update(rig.state.x, P, seen, held, underweight)
        anchors.observe(rig, frame, diagnosis, sure)
        kalman.constrain(rig.state.x, P, at.limits, at.floors, held)
    if rig.phase["learning"][0] > GAIN_LEARNING and P[at.gains[0], at.gains[0]] > 0:
        rig.gain_doubt[:] = kalman.take_as_known(P, at.gains[0])[at.learnt]
    if frame.rows:
        noise.renew_inputs(rig, frame, diagnosis)
        take_back_mended(rig, frame.tick)


def _thermometers(rig: Rig, frame: Frame, diagnosis: Diagnosis, astray_K: Floats) -> kalman.Observed:
    H, variances_K2 = linearisation.observation(rig), noise.reading_variances_K2(rig, frame, diagnosis)
    if (lone := rig.lone_outlets).any():
        rig.health["expected_K2"][len(rig.inlets) :][lone] = (H[lone] @ rig.P * H[lone]).sum(axis=1)
    every = H, frame.innovation_K, *variances_K2, astray_K, exchange.withheld(rig, H)
    return kalman.Observed._make(part[diagnosis.trusted] for part in every)


def _unseen(rig: Rig, frame: Frame) -> Ints:
    """The unknowns that the run so far cannot have told of."""
    at, fits = rig.unknowns, rig.fits
    if frame.idle:
        # Nothing measures the room's heat, so a slow warming would bend the curve to suit any guess of it.
        return np.delete(
            np.arange(at.learnt.start, at.learnt.stop),
            at.values[:, [AMBIENT_W_K, AMBIENT_W]] - at.learnt.start,
        )
    rig.phase["learning"] += frame.span
    seen = (fits["most_liquid"] - fits["least_liquid"]).max() >= SEEN_MELT or rig.phase["suspect"][0]
    return np.zeros(0, np.int64) if seen or fits["gauged"].any() else at.values[:, LATENT]
