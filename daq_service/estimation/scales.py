"""How large and how slow each module is, for whatever must suit itself to the store."""

from typing import NamedTuple

from daq_service.config import Config
from estimator_core.network import Network
from estimator_core.pace import melting_s_K, response_s
from estimator_core.parameters import TICK_RATE_HZ, ModuleParameters
from estimator_core.shapes.building import network_of
from estimator_core.stores import capacity_J


class Scale(NamedTuple):
    """`network` is as the refined preset builds it, and the rest is of that.

    `response_s` is the store's response time, which is 1 s for the reference plate. Waits go by it.
    """

    network: Network
    response_s: float
    melting_s_K: float
    capacity_J: float

    @property
    def step_s(self) -> float:
        """Of its filter."""
        return self.response_s / TICK_RATE_HZ

    @property
    def latent_J(self) -> float:
        return float(self.network.storing_m3.sum() * self.network.material.latent_J_m3)


def scales_of(config: Config) -> list[Scale]:
    refined = config.filter.preset == "refined"
    grid = config.grid if refined and (config.filter.nx or config.filter.ny) else None
    keys = [module.model_dump_json(include=set(ModuleParameters.model_fields)) for module in config.modules]
    scales = {}
    for key, p in dict(zip(keys, config.modules, strict=True)).items():
        network = network_of(p, grid)
        responds_s = response_s(p, network) if refined else 1.0
        scales[key] = Scale(network, responds_s, melting_s_K(p, network), capacity_J(p, network))
    return [scales[key] for key in keys]
