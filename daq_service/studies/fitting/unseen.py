"""What some runs did not show, so that a value from beyond them is not taken for a measured one."""

from collections.abc import Iterator, Sequence

import numpy as np

from daq_service.config import Config
from daq_service.estimation.flows import circuit_flows_kg_s
from daq_service.samples import Samples
from estimator_core.filters.refined.capacity import WHOLE_MELT
from estimator_core.materials import Floats, composite

# Flows that are all within this ratio are as good as one.
ONE_FLOW = 1.3


def read_K(stretches: Sequence[Samples], config: Config) -> Floats:
    """For each module, the least and the greatest that its own thermometers read."""
    values, column = np.concatenate([one.values for one in stretches]), config.channels.index
    spans = []
    for module in config.modules:
        own = [(column(name), config.thermocouple(name).offset_K) for name in module.sensors]
        own_K = np.ravel([values[:, c] - offset_K for c, offset_K in own])
        spans.append([np.fmin.reduce(own_K, initial=np.nan), np.fmax.reduce(own_K, initial=np.nan)])
    return np.array(spans)


def not_shown(stretches: Sequence[Samples], charges: Sequence[Floats], fitted: Config) -> Iterator[str]:
    """Sentences. `stretches` are screened, and `charges` has the smoothed SOC of each."""
    names, spans_K = np.array([module.name for module in fitted.modules]), read_K(stretches, fitted)
    socs = np.concatenate(charges).clip(0, 1)
    least, most = np.fmin.reduce(socs), np.fmax.reduce(socs)
    partial = most - least < [WHOLE_MELT * _melt_share(fitted, k) for k in range(len(names))]
    if partial.any():
        yield (
            f"a whole melt of {_listed(names, partial)}: SOC stayed from {least[partial].min():.2f} to "
            f"{most[partial].max():.2f}, so the capacity is carried over from that part"
        )
    ends_K = np.array([composite(module).temperature_K([0.05, 0.95]) for module in fitted.modules])
    learnt = [not module.is_pure for module in fitted.modules]
    for end, side, short, reached in ((0, "below", np.greater, np.min), (1, "above", np.less, np.max)):
        if (unread := short(spans_K[:, end], ends_K[:, end]) & learnt).any():
            yield (
                f"the curve of {_listed(names, unread)} {side} {reached(spans_K[unread, end]):.1f} K: "
                "no sensor there read that far, so the rest is the configured shape"
            )
    flows_kg_s = np.concatenate([circuit_flows_kg_s(fitted, one.values)[0, 0] for one in stretches])
    running_kg_s = np.abs(flows_kg_s[np.nan_to_num(flows_kg_s) != 0])
    if len(running_kg_s) and np.divide(*np.percentile(running_kg_s, [95, 5])) < ONE_FLOW:
        yield f"any flow but {np.median(running_kg_s):.2g} kg/s"
    if not (flows_kg_s == 0).any():
        yield "a rest, in which the loss to the room stands out"


def _melt_share(config: Config, k: int) -> float:
    """Of the range of SOC."""
    module = config.modules[k]
    if module.soc_basis != "enthalpy":
        return 1.0
    material = composite(module)
    return float(
        material.latent_J_m3 / np.ptp(material.enthalpy_J_m3([module.soc_full_K, module.soc_empty_K]))
    )


def _listed(names: np.ndarray, chosen: np.ndarray) -> str:
    return "any module" if chosen.all() and len(names) > 1 else ", ".join(names[chosen])
