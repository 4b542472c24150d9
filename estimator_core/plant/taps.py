"""Places at which the plant is read."""

from dataclasses import dataclass

from estimator_core.compiling import Floats
from estimator_core.shapes.dimensions import Spot

# TC2, TC3 and TC4, as shares of the way along the plate.
PLATE_POSITIONS = (1 / 6, 1 / 2, 5 / 6)


@dataclass(frozen=True)
class Inlet:
    """The fluid at that end of a circuit, whether it enters or leaves there. The module's own is 0."""

    circuit: int = 0


@dataclass(frozen=True)
class Outlet:
    """Likewise."""

    circuit: int = 0


@dataclass(frozen=True)
class Heater:
    """It reads the power in W, and not a temperature."""


@dataclass(frozen=True)
class OnWall:
    """This share of the way along: on the wall's face, or `sensor_height_m` from it."""

    along: float


# A plate also takes the weights themselves: (ny, nx).
Place = Inlet | Outlet | Heater | OnWall | Spot | Floats
