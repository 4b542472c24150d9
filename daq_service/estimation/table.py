"""The estimate table: one row per sample row."""

from itertools import chain, pairwise

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from daq_service.config import Config
from daq_service.config.rig import Module
from daq_service.estimation.estimates import Estimates
from daq_service.estimation.reasons import Reasons
from estimator_core.compiling import Floats
from estimator_core.shapes.building import volume_count

FIELDS = [
    "soc",
    "soc_std",
    "status",
    "outlet_K",
    "tc2_K",
    "tc3_K",
    "tc4_K",
    "heat_W",
    "stored_J",
    "remaining_J",
    "melt_fraction",
    "time_to_empty_s",
    "time_to_full_s",
]
# The fixed columns come first, for every module, so that later additions move none of them.
GROUPS = (FIELDS[:9], FIELDS[9:])
OVERALL = ["soc_std", "time_to_empty_s", "time_to_full_s"]
REASONS_COLUMN = "reasons"


def estimate_columns(config: Config, states: bool = False) -> list[str]:
    """Those of numbers. The texts come after them."""
    names = [module.name for module in config.modules]
    columns = ["time_s", "soc", *(f"{name}_{field}" for group in GROUPS for name in names for field in group)]
    volumes = [
        f"{module.name}_T{i + 1}_K" for module in config.modules for i in range(volume_count(module, config.grid))
    ]
    further: list[str] = []
    for channel in (channel for module in config.modules for channel in _further(module).values()):
        # A channel may be named like one of the table's own columns.
        while any(f"{channel}_K" in taken for taken in (columns, volumes, further)):
            channel += "_estimate"
        further.append(f"{channel}_K")
    return columns + volumes * states + OVERALL + further + [f"{name}_capacity_confirmed" for name in names]


def _further(module: Module) -> dict[str, str]:
    """The channel at each place that has no column among the `FIELDS`."""
    return {place: names[0] for place, names in module.places.items() if f"{place}_K" not in FIELDS}


def estimate_rows(config: Config, estimates: Estimates) -> Floats:
    """The `estimate_columns`."""
    parts = [structured_to_unstructured(estimates.modules[group], np.float64) for group in GROUPS]
    if estimates.temperatures_K is not None:
        parts += [
            estimates.temperatures_K[:, k, : volume_count(module, config.grid)]
            for k, module in enumerate(config.modules)
        ]
    parts.append(structured_to_unstructured(estimates.overall[OVERALL], np.float64))
    for k, module in enumerate(config.modules):
        parts += [estimates.modules[f"{place}_K"][:, k] for place in _further(module)]
    parts.append(estimates.modules["confirmed"])
    return np.column_stack([estimates.time_s, estimates.soc, *(p.reshape(len(estimates), -1) for p in parts)])


def reason_cells(reasons: Reasons, estimates: Estimates) -> list[str]:
    """A code begins with a letter, and has no space, comma or quote."""
    bits, health = estimates.modules["reasons"], estimates.health
    differs = (bits[1:] != bits[:-1]).any(axis=1) | (health[1:] != health[:-1]).any(axis=1)
    cells: list[str] = []
    for first, stop in pairwise([0, *np.flatnonzero(differs) + 1, len(estimates)]):
        codes = chain(*reasons(bits[first].tolist(), health[first].tolist()))
        cells += [" ".join(dict.fromkeys(codes))] * (stop - first)
    return cells
