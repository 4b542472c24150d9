"""How errors in the state carry over a frame, and how they show in the readings and in SOC."""

import numpy as np

from estimator_core.compiling import Floats
from estimator_core.filters.refined import layout, sensitivity, waxes
from estimator_core.filters.refined.frame import Frame
from estimator_core.filters.refined.kalman import Transition
from estimator_core.filters.refined.layout import CAPACITY_J_K, LATENT, TEMPERATURE_K
from estimator_core.filters.refined.rig import Rig
from estimator_core.filters.refined.scales import NOISES
from estimator_core.filters.refined.unknowns import WANDERING
from estimator_core.numerics.sparse import add_product

# One node stands for material at a range of enthalpies, so even a known one is spread over this much.
LEAST_SPREAD_K = 0.5
# This share of its deviation is added. With all of it, the Jacobian is too unlike the model that it serves.
SPREAD = 0.4
# A node that was between its curves for this share of a frame is taken to have been so throughout.
WHOLE_FRAME = 0.9


def spread_K(rig: Rig, frame: Frame) -> Floats:
    """How unsure each storing node's enthalpy is, measured from the end of its melt."""
    P, nodes, latent = rig.P, rig.storing, rig.unknowns.values[rig.storing_module, LATENT]
    share_K = frame.means[layout.LIQUID_FRACTION, nodes] * rig.latent_K[rig.storing_module]
    variance = P[nodes, nodes] - 2 * share_K * P[nodes, latent] + share_K**2 * P[latent, latent]
    return np.asarray(np.sqrt(SPREAD**2 * np.maximum(variance, 0) + LEAST_SPREAD_K**2))


def temperature_jacobian(rig: Rig, means: Floats, spread_K: Floats) -> tuple[Floats, Floats]:
    """Each node's temperature, differentiated by its own state and by each of the unknowns."""
    state, slope, J = rig.state, np.ones(rig.nodes), np.zeros((rig.nodes, rig.unknowns.size - rig.nodes))
    waxes.differentiate(rig.model.storing, rig.waxes, state.x, state.tables, means, spread_K, slope, J)
    return slope, J


def transition(rig: Rig, frame: Frame, slope: Floats, J: Floats) -> Transition:
    """About the frame's mean. `slope` and `J` are from `temperature_jacobian`; `J` gains the inlets' rows."""
    at, n, inlets, T = rig.unknowns, rig.nodes, len(rig.inlets), frame.means[TEMPERATURE_K]
    span_K = np.ptp(np.append(T[rig.model.cells["wall"]], T[rig.inlets]))
    # With the whole rig within the inlet's noise, the heat that seems to move is that noise. Learning from it
    # would, over hours, pull each conductance towards zero.
    driven = min(max(span_K / (NOISES * rig.noise_K2[0] ** 0.5) - 1, 0.0), 1.0)
    J[rig.inlets, at.offsets[:inlets] - n] = J[rig.inlets, at.junction - n] = -1
    J[rig.inlets, at.lags[:inlets] - n] = driven * frame.feeds["frame_rise_K"] / frame.step_s

    # A node between its curves passes heat on and stores none, so the error in its enthalpy stays as it is.
    passing = rig.storing[frame.means[layout.CROSSING, rig.storing] > WHOLE_FRAME]
    slope = slope.copy()
    slope[passing], J[passing] = 1.0, 0.0

    acting, work = at.acting, rig.work
    heat_W, nudged = np.empty((len(acting) + len(at.gains), n)), np.empty_like(rig.state.values)
    work.drives[:], work.directions[:], work.rooms_K[:] = (
        frame.driving,
        frame.directions,
        rig.state.verdicts["room_K"],
    )
    sensitivity.differentiate_heat(rig.model, rig.state, work, frame.means, acting, nudged, heat_W)
    by_values_W, by_meters_W = heat_W[: len(acting)], heat_W[len(acting) :].T
    by_values_W[(acting != layout.AMBIENT_W_K) & (acting != layout.AMBIENT_W)] *= driven
    forcing, every, values = np.zeros_like(J), np.arange(n), at.values[rig.node_module] - n
    forcing[every, values[:, acting].T] = by_values_W
    forcing[every, at.wander[rig.node_module] - n] = by_values_W[acting.searchsorted(WANDERING)].sum(axis=0)
    forcing[every, values[:, layout.EXTRA_J_K]] = -driven * rig.joined.wall_shares * frame.rate_K_s
    running = frame.drives["frame_resting_ticks"] < frame.ticks
    forcing[:, at.gains - n] = by_meters_W * (driven * frame.driving * running)
    forcing[:, at.unmetered - n] = by_meters_W
    forcing[rig.sensors, at.lags[inlets:] - n] = -driven * frame.rate_K_s[rig.sensors]
    for places, weights_per_m in zip(at.places, rig.joined.taps[1:], strict=True):
        gradient_K_m = np.bincount(
            rig.tap_sensor, weights_per_m * T[rig.model.taps["node"]], len(rig.sensors)
        )
        forcing[rig.sensors[at.movable], places - n] = driven * gradient_K_m[at.movable]
    add_product(forcing, rig.work.conductance_W_K, J)

    capacity_J_K = rig.state.nodes[CAPACITY_J_K].copy()
    capacity_J_K[passing] = 0
    sensitivity.factorise_frame(rig.work, capacity_J_K, slope, frame.step_s)
    return Transition(
        rig.work.pattern, rig.work.conductance_W_K, capacity_J_K / frame.step_s, forcing, passing
    )


def observation(rig: Rig) -> Floats:
    """H: a reading is its sensor's node, plus its offset, plus the cold junction's."""
    at, every = rig.unknowns, np.arange(len(rig.sensors))
    H = np.zeros((len(every), at.size))
    H[every, rig.sensors] = H[every, at.offsets[len(rig.inlets) :]] = H[every, at.junction] = 1
    return H


def soc_gradient(rig: Rig) -> Floats:
    """A row for each module. SOC by enthalpy is linear in that, and its limits move with the latent heat."""
    verdicts, at = rig.state.verdicts, rig.unknowns
    span_K = verdicts["empty_K"] - verdicts["full_K"]
    soc = (verdicts["empty_K"] - rig.storing_means(rig.state.x)) / span_K
    gradient = np.zeros((len(soc), at.size))
    gradient[rig.storing_module, rig.storing] = -rig.model.storing["share"]
    gradient[np.arange(len(soc)), at.values[:, LATENT]] = rig.latent_K * (
        soc * verdicts["full_liquid"] + (1 - soc) * verdicts["empty_liquid"]
    )
    return np.asarray(gradient / span_K[:, None])


def soc_covariance(rig: Rig) -> Floats:
    """Between the modules. A frozen share is as unsure as the enthalpy, whose error ends up at a front."""
    gradient = soc_gradient(rig)
    product = np.zeros_like(gradient)
    add_product(product, gradient, rig.P)
    return product @ gradient.T


def temperature_covariances(rig: Rig) -> Floats:
    """(modules, nodes, nodes)"""
    slope, J = temperature_jacobian(rig, rig.state.nodes, np.zeros(len(rig.storing)))
    gradient, modules = np.hstack([np.diag(slope), J]), rig.model.modules
    own = gradient[modules["first"][:, None] + np.arange(modules["nodes"][0])]
    blocks = own @ rig.P @ own.swapaxes(1, 2)
    return np.asarray((blocks + blocks.swapaxes(1, 2)) / 2)
