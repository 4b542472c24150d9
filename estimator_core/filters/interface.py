"""What every filter takes and gives."""

from collections.abc import Iterable
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from estimator_core.compiling import Floats, Records
from estimator_core.network import Network
from estimator_core.plumbing import Route
from estimator_core.wiring import Meter, WiredModule

Method = Literal["sdre", "ekf", "ukf", "model"]

# The `soc_std` of a filter that knows nothing.
UNKNOWN_SOC_STD = 0.5
# However well a store is known, its model's SOC moves faster or slower than its own by about this share.
LEAST_RATE_STD = 0.03


class Store(NamedTuple):
    """One module: its settings and thermocouples, the network that its shape made of it, its share
    of the overall SOC, the ticks in one of its steps, and the route of each of its circuits.
    """

    wired: WiredModule
    network: Network
    soc_weight: float = 1.0
    step_ticks: int = 1
    routes: tuple[Route[Meter], ...] = ()


class Rows(NamedTuple):
    """The first three are from `note_samples`; the rest is as `SeriesFilter.step` takes it.

    `timing` has the tick before, its own, the longest silence that is no gap, and 0 if the inputs hold till
    then. For each column, `patience` is that silence, and `held` the last reading that is no older.
    """

    timing: Floats
    patience: Floats
    held: Floats
    readings: Floats
    doubted: Floats
    updates: NDArray[np.bool_]


class Outputs(NamedTuple):
    """For a filter to fill. `estimates` is (rows, modules) of `estimate_type`; `aside` matches the readings.

    `temperatures_K` is (rows, modules, nodes), or has no rows if it is not wanted. `soc_std` is the overall
    one, and starts at zero. The times and the reasons are not the filter's to fill.
    """

    estimates: Records
    aside: NDArray[np.bool_]
    temperatures_K: Floats
    soc_std: Floats


class Present(NamedTuple):
    """A module as a filter now holds it, in the terms of `refined.layout`: all that a forecast needs.

    The first three have a value for each node of its network, and then for each of its housing.
    """

    enthalpy_K: Floats
    melting_share: Floats
    capacity_J_K: Floats
    values: Floats
    tables: Floats
    probes: Floats
    full_K: float
    empty_K: float
    junction_K: float
    curve_std_K: float
    rate_std: float


class Filter(Protocol):
    def step(self, rows: Rows, out: Outputs) -> None: ...

    def presents(self, doubts: bool) -> list[Present]:
        """Views, for use before the next step. The last two fields are worked out only for `doubts`."""

    def correct(self, gains: Floats, offsets: Floats) -> None:
        """For each column that is an input, set what makes the truth from its reading."""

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
    integers = ("status", "misfit", "resets", "reasons", "confirmed")
    rest = [(name, "f8") for name in floats] + [(name, "i8") for name in integers]
    return np.dtype([("soc", "f8"), ("soc_std", "f8"), *places, *rest], align=True)
