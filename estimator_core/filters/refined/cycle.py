"""The Kalman filter's cycle for one frame: judge the sensors, propagate the covariance, and update."""

import numpy as np

from estimator_core.compiling import Ints
from estimator_core.filters.refined import anchors, denial, exchange, gauges, kalman, linearisation, noise
from estimator_core.filters.refined.diagnosis import diagnose
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.layout import AMBIENT_W, AMBIENT_W_K, LATENT, LIQUID_FRACTION
from estimator_core.filters.refined.rig import Rig

# The error of linearising grows with the error itself, so an update takes at most a quarter of what the
# innovation says. Otherwise a melt's first seconds, linearised about a wrong curve, are believed for good.
UNDERWEIGHT = 3.0
# The latent heat is learnt only once this share of any module's melt has been seen since the last long rest.
# Before that, all that seems to tell of it is the depth of the melt front, where the model is weakest.
SEEN_MELT = 0.5
# More flow through a larger store reads almost the same. What little tells them apart is soon used up, and
# from then on the model's own errors would carry the two off together. So after running for so many response
# times, the first meter's gain is taken as known.
GAIN_LEARNING = 1800.0


def cycle(rig: Rig, frame: Frame, tangent: bool, sure: bool) -> None:
    """With `tangent` the curves are linearised at the estimate, and otherwise across its spread.

    A state that is not `sure` is one guess of several, and so is no witness against a sensor or the model.
    """
    x, P, at = rig.state.x, rig.P, rig.unknowns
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

    used, gauged, astray_K = diagnosis.trusted, frame.gauges["readings"].any(), exchange.astray_K(rig, frame)
    unread = rig.health["unread"][len(rig.inlets) :]
    unread[:] = (unread + frame.span) * (frame.rows == 0 or unread > 0)
    if used.any() or gauged:
        if sure:
            denial.bear_out(rig, melted, rig.storing_means(frame.means[LIQUID_FRACTION]))
        # While an input is being followed through the sensors, they have nothing to teach.
        held = np.arange(at.learnt.start, at.learnt.stop) if diagnosis.following else _unseen(rig, frame)
        every = (
            linearisation.observation(rig),
            frame.innovation_K,
            *noise.reading_variances_K2(rig, frame, diagnosis),
        )
        rig.health["expected_K2"][len(rig.inlets) :] = (every[0] @ P * every[0]).sum(axis=1)
        seen = kalman.Observed._make(part[used] for part in (*every, astray_K))
        withheld = exchange.withheld(rig, every[0])
        if withheld is not None:
            withheld = np.pad(withheld[used], ((0, np.count_nonzero(frame.gauges["readings"])), (0, 0)))
        if gauged:
            seen = seen._make(
                map(np.concatenate, zip(seen, gauges.observe(rig, frame, slope, J), strict=True))
            )
        rig.phase["evidence"] += kalman.update(x, P, seen, held, 0.0 if diagnosis.following else UNDERWEIGHT * frame.span / max(unread.min(), frame.span), withheld)
        anchors.observe(rig, frame, diagnosis, sure)
        kalman.constrain(x, P, at.limits, at.floors, held)
    if sure:
        denial.note_misfit(rig, frame.span)
    if rig.phase["learning"][0] > GAIN_LEARNING and P[at.gains[0], at.gains[0]] > 0:
        rig.gain_doubt[:] = kalman.take_as_known(P, at.gains[0])[at.learnt]
    if frame.rows or frame.unseen:
        unread[:] = 0
    if frame.rows:
        noise.renew_inputs(rig, frame, diagnosis)


def _unseen(rig: Rig, frame: Frame) -> Ints:
    """The unknowns that the run so far cannot have told of."""
    at, least, most = rig.unknowns, rig.fits["least_liquid"], rig.fits["most_liquid"]
    if frame.idle:
        # Nothing measures the room's heat, so a slow warming would bend the curve to suit any guess of it.
        return np.delete(
            np.arange(at.learnt.start, at.learnt.stop),
            at.values[:, [AMBIENT_W_K, AMBIENT_W]] - at.learnt.start,
        )
    rig.phase["learning"] += frame.span
    seen = (most - least).max() >= SEEN_MELT or rig.fits["denied_std"].any()
    return np.zeros(0, np.int64) if seen else at.values[:, LATENT]
