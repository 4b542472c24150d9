"""Which column of the readings is which thermocouple of which module."""

from collections.abc import Sequence
from dataclasses import dataclass

from estimator_core.parameters import ModuleParameters
from estimator_core.shapes.dimensions import Spot

# "outlet", "tc2", "tc3" or "tc4".
Place = str


def outlet_name(circuit: int) -> Place:
    """Of a module's circuits, counted from 0."""
    return f"outlet{circuit + 1}" if circuit else "outlet"


def spot_name(number: int) -> Place:
    """Of a module's sensors that are at a `Spot`, counted from 0."""
    return f"inside{number + 1}"


@dataclass(frozen=True)
class Sensor:
    """A thermocouple: its column in the readings, its noise, and what is known of its errors.

    `along_m` and `up_m` are how far it sits from its place. A deviation of None is the usual one.
    """

    column: int
    variance_K2: float = 0.007
    offset_std_K: float = 0.2
    lag_s: float = 0.0
    lag_std_s: float | None = None
    along_m: float = 0.0
    along_std_m: float | None = None
    up_m: float = 0.0
    up_std_m: float | None = None


@dataclass(frozen=True)
class Meter:
    """Of flow or of power. The truth is `gain` times the reading, and a reading up to `rest` means none."""

    column: int = 0
    rest: float = 0.006
    gain: float = 1.0
    gain_std: float = 0.02


@dataclass(frozen=True)
class Gauge:
    """It reads `zero + span * SOC`."""

    column: int
    zero: float = 0.0
    zero_std: float = 0.03
    span: float = 1.0
    span_std: float = 0.07


@dataclass(frozen=True)
class Port:
    """The instruments of a circuit. What `meter` and `share` leave open follows from the other circuits."""

    inlet: Sensor
    outlet: Sensor | None = None
    meter: Meter | None = None
    share: float | None = None


@dataclass(frozen=True)
class WiredModule:
    """A module and its instruments. An inlet that is an earlier outlet falls back on its estimate.

    `circuits` has a port for each of `parameters.circuits`, and `room` is the column of its thermometer.
    """

    parameters: ModuleParameters
    inlet: Sensor
    sensors: tuple[tuple[Place | Spot, Sensor], ...]
    meter: Meter | None = None
    share: float | None = None
    circuits: tuple[Port, ...] = ()
    heater: Meter | None = None
    room: int | None = None
    gauge: Gauge | None = None

    @property
    def spots(self) -> list[Spot]:
        return [place for place, _ in self.sensors if isinstance(place, Spot)]

    @property
    def columns(self) -> list[int]:
        instruments = [*(sensor for _, sensor in self.sensors), self.heater, self.gauge]
        instruments += [one for port in self.ports for one in (port.inlet, port.outlet, port.meter)]
        return [one.column for one in instruments if one] + ([] if self.room is None else [self.room])

    @property
    def ports(self) -> tuple[Port, ...]:
        """Of every circuit, its own first."""
        outlet = next((sensor for place, sensor in self.sensors if place == "outlet"), None)
        return (Port(self.inlet, outlet, self.meter, self.share), *self.circuits)


def in_series(modules: Sequence[ModuleParameters]) -> list[WiredModule]:
    """The rig's wiring. Columns: flow, the water at each joint, then 2a, 2b, 3, 4a and 4b of each plate."""
    places: tuple[Place, ...] = ("tc2", "tc2", "tc3", "tc4", "tc4")
    wired = []
    for k, parameters in enumerate(modules):
        first = 2 + len(modules) + len(places) * k
        plate = ((place, Sensor(first + i)) for i, place in enumerate(places))
        wired.append(WiredModule(parameters, Sensor(1 + k), (("outlet", Sensor(2 + k)), *plate)))
    return wired
