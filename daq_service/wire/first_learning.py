"""Bringing what was learnt in format 1 up to date.

That format held a slow store's times and heat capacities in parts of its response time. And since it was
written, the film between the regimes and the density of hexadecane have been corrected.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from daq_service.config import Config
from daq_service.config.rig import Module
from estimator_core.learnt import Learnt
from estimator_core.pace import response_s
from estimator_core.shapes.building import network_of

CORRECTED = ("convection_W_m2K", "flow_exponent", "pcm_density_kg_m3", "film_by_correlation")
_SCALED = re.compile(r"(module \d+ (housing_J_K|plate_extra_J_K)|column \d+ lag_s)$")


def corrected_keys(module: Module) -> dict[str, str]:
    """Those that follow from others, and so may differ although its user has changed nothing; by place."""
    implied = Module.implied_by(module.model_dump())
    return {
        f"modules.{module.name}.{key}": key for key in CORRECTED if implied.get(key) == getattr(module, key)
    }


def in_si(learnt: Learnt, settings: Mapping[str, Any], config: Config) -> Learnt:
    """`settings` are those that it was learnt under. It then stands for the same store under `config`."""
    now = config.modules[learnt.modules.start : learnt.modules.stop]
    then = [
        m.model_copy(update={key: settings[at] for at, key in corrected_keys(m).items() if at in settings})
        for m in now
    ]
    grid = config.grid if config.filter.nx or config.filter.ny else None
    unit_s = min(response_s(module, network_of(module, grid)) for module in then)
    scale = np.array([unit_s if _SCALED.match(name) else 1.0 for name in learnt.names])
    shift, names = np.zeros(len(scale)), np.array(learnt.names)
    for k, (old, new) in enumerate(zip(then, now, strict=True)):
        shift[names == f"module {k} convection_W_m2K"] = math.log(old.convection_W_m2K / new.convection_W_m2K)
        latent, denser = (
            names == f"module {k} latent_heat_J_kg",
            old.pcm_density_kg_m3 / new.pcm_density_kg_m3,
        )
        if old.shape in ("plate", "tubes", "spheres"):
            # The others are given their material by mass.
            scale[latent], shift[latent] = denser, denser - 1
    if learnt.mean.shape != scale.shape or learnt.covariance.shape != 2 * scale.shape:
        raise ValueError("the learnt values do not match their names")
    return learnt._replace(
        mean=scale * learnt.mean + shift, covariance=learnt.covariance * np.outer(scale, scale)
    )
