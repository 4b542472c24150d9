"""How a store compares with the reference module, for which the schedules and the flaws are written."""

from collections.abc import Sequence
from typing import NamedTuple

from estimator_core.pace import REFERENCE_S_K, melting_s_K
from estimator_core.parameters import PLATE_KEYS, ModuleParameters
from estimator_core.shapes.building import network_of

_REFERENCE = ModuleParameters()
# A SOC limit may be at the very melting point, and the times must stay finite.
LEAST_DRIVE_K = 1.0


class Scale(NamedTuple):
    """Each is the store's over the reference's. `bare` is the heat capacity of all that does not melt."""

    time: float = 1.0
    flow: float = 1.0
    size: float = 1.0
    bare: float = 1.0


def limits_K(p: ModuleParameters) -> tuple[float, float]:
    """The colder SOC limit, and the warmer."""
    return min(p.soc_full_K, p.soc_empty_K), max(p.soc_full_K, p.soc_empty_K)


def drive_share(p: ModuleParameters) -> float:
    """How far its SOC limits are from its melt, over the reference's, on the side where that is less."""
    if p.shape == "plate":
        return 1.0
    return min(
        max(abs(own_K - p.melting_point_K), LEAST_DRIVE_K) / abs(usual_K - _REFERENCE.melting_point_K)
        for own_K, usual_K in zip(limits_K(p), limits_K(_REFERENCE), strict=True)
    )


def scale_of(p: ModuleParameters) -> Scale:
    """`time` is that of its melt, and longer still if its SOC limits leave the inlet less drive.

    A plate's goes by its dimensions and its flow alone, so that another wax meets the same schedule.
    """
    if p.shape == "plate":
        p = _REFERENCE.model_copy(
            update={key: getattr(p, key) for key in (*PLATE_KEYS, "reference_flow_kg_s")}
        )
        if p == _REFERENCE:
            return Scale()
    own, usual = network_of(p), network_of(_REFERENCE)
    latent_J = [n.storing_m3.sum() * n.material.latent_J_m3 for n in (own, usual)]
    bare_J_K = [n.capacity_J_K.sum() - n.capacity_J_K[n.storing].sum() for n in (own, usual)]
    return Scale(
        time=max(melting_s_K(p, own) / REFERENCE_S_K / drive_share(p), 1.0),
        flow=p.reference_flow_kg_s / _REFERENCE.reference_flow_kg_s,
        size=float(latent_J[0] / latent_J[1]),
        bare=float(bare_J_K[0] / bare_J_K[1]),
    )


def rig_scale(modules: Sequence[ModuleParameters]) -> Scale:
    """The first module's, which sets the inlet and the flow, but with the time of the slowest."""
    scales = [scale_of(p) for p in modules]
    return scales[0]._replace(time=max(scale.time for scale in scales))
