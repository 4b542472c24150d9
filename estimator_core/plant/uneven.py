"""An exchanger that is not as drawn: material beyond its reach, and fluid that passes it by."""

from typing import NamedTuple

import numpy as np

from estimator_core.compiling import Records
from estimator_core.pace import through_W_K
from estimator_core.parameters import ModuleParameters
from estimator_core.plant.mesh import FACE, VOLUME, faces, lay_stream
from estimator_core.shapes.building import network_of

REMOTE_LAYERS = 8


class Unevenness(NamedTuple):
    """`remote_share` of the material lies in a slab between the exchanger and the tank's wall.

    Across that slab, half molten, is `remoteness` times the resistance from the fluid to the material as
    drawn. `bypass_share` of the module's own flow touches nothing, and joins the rest before the outlet.
    """

    remote_share: float = 0.0
    remoteness: float = 1.0
    bypass_share: float = 0.0


def made_uneven(
    p: ModuleParameters, volumes: Records, joints: Records, how: Unevenness
) -> tuple[Records, Records]:
    """New volumes and faces come last. The store holds as much material and fluid as before."""
    if how.remote_share:
        volumes, joints = _with_remote(p, volumes, joints, how)
    return (_with_bypass(volumes, how.bypass_share) if how.bypass_share else volumes), joints


def _with_remote(
    p: ModuleParameters, volumes: Records, joints: Records, how: Unevenness
) -> tuple[Records, Records]:
    """The slab lies behind the volumes that faced the room, and faces it in their place."""
    hosts, count = np.flatnonzero(volumes["exposure"]), len(volumes)
    shares, remote_m3 = volumes["exposure"][hosts], how.remote_share * volumes["material_m3"].sum()
    slab = count + np.arange(REMOTE_LAYERS * len(hosts)).reshape(REMOTE_LAYERS, -1)
    volumes = np.concatenate([volumes, np.zeros(slab.size, VOLUME)], dtype=VOLUME)
    volumes["material_m3"] *= 1 - how.remote_share
    volumes["material_m3"][slab], volumes["counted"][slab] = remote_m3 * shares / REMOTE_LAYERS, True
    volumes["column"][slab] = volumes["column"][hosts]
    volumes["exposure"][hosts], volumes["exposure"][slab[-1]] = 0.0, shares

    # A block and an own network are given by conductances, and have no conductivities.
    W_mK = (
        np.ones(2)
        if p.block or p.network
        else np.array([p.solid_conductivity_W_mK, p.liquid_conductivity_W_mK])
    )
    drawn_K_W = 1 / through_W_K(p, network_of(p)) / shares
    half_layer_K_W = how.remoteness * drawn_K_W / (2 * REMOTE_LAYERS)
    frozen_K_W, molten_K_W = np.outer((1 / W_mK) / (1 / W_mK).mean(), half_layer_K_W)
    into = {"frozen_b_K_W": frozen_K_W, "molten_b_K_W": molten_K_W}
    within = faces(slab[:-1], slab[1:], frozen_a_K_W=frozen_K_W, molten_a_K_W=molten_K_W, **into)
    entry, near = faces(hosts, slab[0], **into), joints.copy()
    if p.spheres:
        # These are whole spheres in a dead zone of the fluid, so they take their walls with them.
        entry["fixed_K_W"] = drawn_K_W / how.remote_share
        for field in (name for name in FACE.names or () if name.endswith("_K_W")):
            near[field] /= 1 - how.remote_share
    return volumes, np.concatenate([near, entry, within], dtype=FACE)


def _with_bypass(volumes: Records, share: float) -> Records:
    volumes = np.concatenate([volumes, np.zeros(1, VOLUME)], dtype=VOLUME)
    own = (volumes["flow_share"] > 0) & (volumes["circuit"] == 0)
    volumes["capacity_J_K"][-1] = share * volumes["capacity_J_K"][own].sum()
    for field in ("capacity_J_K", "flow_share"):
        volumes[field][own] *= 1 - share
    lay_stream(volumes, np.array([len(volumes) - 1]), share=share)
    return volumes
