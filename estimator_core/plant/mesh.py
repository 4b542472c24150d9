"""A store as the plant sees it: volumes, and the faces between them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from estimator_core.compiling import Floats, Ints, Records, record_type
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plant.taps import OnWall
from estimator_core.shapes.dimensions import Spot

# `material_m3` melts, and `capacity_J_K` does not. SOC by enthalpy counts the first, and what is `counted`.
# `exposure` and `heating` are shares of the room's heat and the heater's. Fluid carries a `flow_share` of its
# `circuit` from `upstream` to `downstream`, which at an end is the volume itself. A `column` convects as one.
VOLUME = record_type(
    "material_m3 capacity_J_K exposure heating flow_share", "counted circuit upstream downstream column"
)
# Resistances in series: the fixed one, the film's at the reference flow (`back_K_W` if that is reversed), and
# the material's in `a` and `b`. Beside them, `rising_W_K` leads from a molten `a` to a colder `b`.
FACE = record_type(
    "fixed_K_W film_K_W back_K_W frozen_a_K_W molten_a_K_W frozen_b_K_W molten_b_K_W rising_W_K", "a b"
)


class Mesh(NamedTuple):
    """`shown` are the volumes that a trace has, and `place` gives a weight for each volume.

    `walls` are those that the module's own fluid wets. A film's face has its fluid as `a`.
    """

    volumes: Records
    faces: Records
    walls: Ints
    shown: Ints
    place: Callable[[Spot | OnWall], Floats]


def faces(a: ArrayLike, b: ArrayLike, **fields: ArrayLike) -> Records:
    """One for each element of these, broadcast together."""
    columns = np.broadcast_arrays(a, b, *fields.values())
    made = np.zeros(columns[0].size, FACE)
    for name, column in zip(("a", "b", *fields), columns, strict=True):
        made[name] = column.ravel()
    return made


def lay_stream(volumes: Records, way: Ints, circuit: int = 0, share: float = 1.0) -> None:
    volumes["flow_share"][way], volumes["circuit"][way] = share, circuit
    volumes["upstream"][way], volumes["downstream"][way] = [way[0], *way[:-1]], [*way[1:], way[-1]]


def entrance(p: ModuleParameters, count: int) -> Floats:
    """Each stretch's convection over the mean. It is best at the entry, where the boundary layer is thin."""
    return count * np.diff(np.linspace(0, 1, count + 1) ** (1 - p.entrance_exponent))


def _between(centres: Floats, at: float) -> Floats:
    """Weights that interpolate linearly, and hold the end value beyond the ends."""
    index = np.interp(at, centres, np.arange(len(centres)))
    return np.asarray(np.maximum(1 - np.abs(np.arange(len(centres)) - index), 0.0))


class Columns:
    """Row 0 is the fluid and row 1 the wall. `material` has the axes layer, ring and column."""

    def __init__(self, p: ModuleParameters, grid: Grid, rings: int, layers: int = 1, fins: int = 0) -> None:
        self._p, self._grid = p, grid
        index = np.arange((2 + rings * layers + fins) * grid.nx).reshape(-1, grid.nx)
        self.fluid, self.wall, self.fins = index[0], index[1], index[2 + rings * layers :]
        self.material = index[2 : 2 + rings * layers].reshape(layers, rings, grid.nx)
        self.volumes = np.zeros(index.size, VOLUME)
        self.volumes["column"][index] = self.fluid
        self.faces: list[Records] = []

    def wet(self, fluid_kg: float, film_W_K: float, wall_J_K: float, half_wall_K_W: float) -> None:
        """All are for one column."""
        self.volumes["capacity_J_K"][self.fluid] = fluid_kg * self._p.water_specific_heat_J_kgK
        self.volumes["capacity_J_K"][self.wall] = wall_J_K
        lay_stream(self.volumes, self.fluid)
        K_W = 1 / (film_W_K * entrance(self._p, self._grid.nx))
        self.faces.append(
            faces(self.fluid, self.wall, fixed_K_W=half_wall_K_W, film_K_W=K_W, back_K_W=K_W[::-1])
        )

    def join(
        self,
        a: Ints,
        b: Ints,
        a_per_m: ArrayLike = 0.0,
        b_per_m: ArrayLike = 0.0,
        fixed_K_W: ArrayLike = 0.0,
        mixed_W_mK: Floats | None = None,
    ) -> None:
        """A way is given as its resistance times the conductivity: the material's, or that of a mixture."""
        p = self._p
        both_W_mK = (
            (p.solid_conductivity_W_mK, p.liquid_conductivity_W_mK) if mixed_W_mK is None else mixed_W_mK
        )
        ways = {
            f"{phase}_{side}_K_W": np.divide(per_m, W_mK * p.conduction_factor)
            for phase, W_mK in zip(("frozen", "molten"), both_W_mK, strict=True)
            for side, per_m in (("a", a_per_m), ("b", b_per_m))
        }
        self.faces.append(faces(a, b, fixed_K_W=np.divide(fixed_K_W, p.conduction_factor), **ways))

    def mesh(self, depths_m: Floats, depth_m: float, wall_as_m: float) -> Mesh:
        """`wall_as_m` is the depth of material that has the resistance of half the wall."""
        nx, ny = self._grid.nx, self._grid.ny
        section = np.vstack([self.wall, self.material[len(self.material) // 2]])

        def place(at: Spot | OnWall) -> Floats:
            weights = np.zeros(len(self.volumes))
            if isinstance(at, Spot) and at.in_fluid:
                weights[self.fluid] = _between((np.arange(nx) + 1.0) / nx, at.along)
            else:
                in_m = at.depth * depth_m if isinstance(at, Spot) else self._p.sensor_height_m
                outward = _between(np.append(-wall_as_m, depths_m), in_m)
                weights[section] = np.outer(outward, _between((np.arange(nx) + 0.5) / nx, at.along))
            return weights

        rings = 1 + np.arange(ny - 2) * len(depths_m) // (ny - 2)
        shown = np.concatenate([self.fluid, self.wall, section[rings].ravel()])
        return Mesh(self.volumes, np.concatenate(self.faces), self.wall, shown, place)
