"""What every filter takes and gives."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Records
from estimator_core.network import Network
from estimator_core.wiring import WiredModule

Method = Literal["sdre", "ekf", "ukf", "model"]

# The `soc_std` of a filter that knows nothing.
UNKNOWN_SOC_STD = 0.5
# SOC reaches 0 or 1 only with an inlet beyond its limits, so the times to empty and full go by the melt.
EMPTY_MELT_FRACTION = 0.95


class Store(NamedTuple):
    """One module: its settings and thermocouples, and the network that its shape made of it."""

    wired: WiredModule
    network: Network


class Rows(NamedTuple):
    """`timing` is from `note_samples`; the rest is as `SeriesFilter.step` takes it."""

    timing: Floats
    readings: Floats
    doubted: Floats
    updates: NDArray[np.bool_]


class Outputs(NamedTuple):
    """For a filter to fill. `estimates` is (rows, modules) of `estimate_type`; `aside` matches the readings.

    `temperatures_K` is (rows, modules, nodes), or has no rows if it is not wanted.
    """

    estimates: Records
    aside: NDArray[np.bool_]
    temperatures_K: Floats


class Filter(Protocol):
    def step(self, rows: Rows, out: Outputs) -> None: ...

    def copy(self) -> Self:
        """One that goes on from here by itself."""

    @property
    def state(self) -> dict[str, np.ndarray]:
        """The arrays themselves, for a checkpoint to save and to fill."""

    @property
    def covariances(self) -> Floats:
        """A copy of each module's P."""


def estimate_type(probes: int | Iterable[str]) -> np.dtype[np.void]:
    """The same bytes in two guises: with one array `probes_K` of so many, or with a field for each name."""
    places: list[tuple[str, str] | tuple[str, str, tuple[int]]] = (
        [("probes_K", "f8", (probes,))]
        if isinstance(probes, int)
        else [(f"{name}_K", "f8") for name in probes]
    )
    floats = ("heat_W", "stored_J", "remaining_J", "melt_fraction", "time_to_empty_s", "time_to_full_s")
    rest = [(name, "f8") for name in floats] + [(name, "i8") for name in ("status", "misfit", "resets")]
    return np.dtype([("soc", "f8"), ("soc_std", "f8"), *places, *rest], align=True)
