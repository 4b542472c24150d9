"""One module of the plant: its mesh, with its circuits, masses and heater, made ready to be stepped."""

from collections.abc import Sequence

import numpy as np

from estimator_core.compiling import Floats, Ints, Records
from estimator_core.materials import Material, composite
from estimator_core.parameters import Grid, ModuleParameters
from estimator_core.plant import balance, phase, striding, ticking
from estimator_core.plant.elimination import plan
from estimator_core.plant.flat import block_mesh, plate_mesh
from estimator_core.plant.mesh import FACE, VOLUME, Mesh, faces, lay_stream
from estimator_core.plant.own import own_mesh
from estimator_core.plant.round import sphere_mesh, tube_mesh
from estimator_core.plant.scale import limits_K, scale_of
from estimator_core.plant.taps import Heater, Inlet, OnWall, Outlet, Place
from estimator_core.plant.uneven import Unevenness, made_uneven
from estimator_core.shapes.dimensions import Spot

# The usual difference across a melt, as a share of the way from the melting point to the warm SOC limit.
USUAL_DRIVE = 0.4
# A plate takes so many times the steps, to be as exact as on every tick. One costs about so many ticks.
PLATE_STEPS, LEAST_STRIDE_TICKS = 4, 40
# The film's bend is tabulated up to 30 times the reference flow.
BENDS = 7 * balance.BENDS_PER_E


class MeshedModule:
    """`limits_J` is its `COUNTED_J` at SOC 1 and at SOC 0. One that `is_quick` takes rows of one tick."""

    def __init__(
        self,
        p: ModuleParameters,
        initial_K: float,
        grid: Grid,
        seeded: bool,
        cutout_K: float,
        places: Sequence[Place],
        unevenness: Unevenness,
    ) -> None:
        # A tube's fins are volumes of their own.
        material, mesh = composite(p.model_copy(update={"tubes": None})), _mesh(p, grid)
        volumes, joints = made_uneven(p, *_completed(p, mesh, material), unevenness)
        stride_ticks, count = (
            round(scale_of(p).time / (PLATE_STEPS if p.shape == "plate" else 1)),
            len(volumes),
        )
        self.is_quick = p.shape == "plate" and stride_ticks < LEAST_STRIDE_TICKS
        self.step_ticks, self._ticks, self._places = 1 if self.is_quick else stride_ticks, 0, places
        ends = [end(j) for j in range(1 + len(p.circuits)) for end in (Inlet, Outlet)]
        weights = np.array([_weights(p, mesh, volumes, place) for place in (*ends, *places)])
        shown = mesh.shown[: grid.nx * grid.ny]
        if self.is_quick:
            least_J_K = volumes["material_m3"] * min(material.solid_J_m3K, material.liquid_J_m3K)
            self._runs, self._work = ticking.prepared(joints, least_J_K + volumes["capacity_J_K"])
        else:
            joints = joints[np.isfinite(joints["fixed_K_W"]) | (joints["rising_W_K"] > 0)]
            numbers, self._matrix = _renumber(volumes, joints)
            weights, shown = weights[:, np.argsort(numbers)], numbers[shown]
        material_m3, table = volumes["material_m3"], phase.phase_table(material)
        ratios = balance.STILL_FLOW_RATIO * np.exp(
            np.arange(BENDS * p.film_by_correlation) / balance.BENDS_PER_E
        )
        self._body = balance.Body(
            volumes,
            joints,
            _circuits(p),
            fluid=np.flatnonzero(volumes["flow_share"]),
            outer=np.flatnonzero(volumes["exposure"] + volumes["heating"]),
            per_m3=np.divide(1, material_m3, out=np.zeros(count), where=material_m3 > 0),
            table=table.rows,
            bends=np.array([p.film_bend(flow_kg_s) for flow_kg_s in ratios * p.reference_flow_kg_s]),
            shown=shown,
            tap_starts=np.append(0, np.count_nonzero(weights, axis=1).cumsum()),
            tap_volumes=weights.nonzero()[1].copy(),
            tap_weights=weights[weights != 0],
            face_W_K=np.zeros(len(joints)),
            columns=np.full((balance.COLUMN_PLANES, volumes["column"].max() + 1), p.melt_convection_factor),
        )
        self._constants = np.zeros(1, balance.MODULE)
        for name, value in (_constants(p) | phase.constants(material, table)).items():
            self._constants[name] = value
        self._constants[["seeded", "cutout_K", "films"]] = (
            seeded,
            cutout_K,
            np.count_nonzero(joints["film_K_W"]),
        )
        self._constants[["ticks", "done", "longest_ticks"]] = 1, not self.is_quick, self.step_ticks
        self._start, self._end = (_first_state(material, volumes, initial_K) for _ in range(2))

        self.material_m3, limits = material_m3.sum(), np.array([p.soc_full_K, p.soc_empty_K])
        self._fins_J = volumes["capacity_J_K"] @ volumes["counted"] * (limits - material.melting_point_K)
        self.latent_J = self.material_m3 * material.latent_J_m3
        self.limits_J = self.material_m3 * material.enthalpy_J_m3(limits) + self._fins_J

    @property
    def counted_J(self) -> float:
        return float(self._now(balance.HEAT_J) @ self._body.volumes["counted"])

    @property
    def molten_m3(self) -> float:
        return float(self._now(balance.MELT) @ self._body.volumes["material_m3"])

    def lose_material(self, share: float) -> None:
        """From every volume alike, with the heat that it holds. The conductances stay."""
        kept, melts = 1 - share, self._body.per_m3 > 0
        lost_J = share * self._now(balance.HEAT_J) * melts
        for state in (self._start, self._end):
            state[balance.HEAT_J] -= lost_J
            state[balance.TANGENT_J_K, melts] *= kept
            state[balance.PER_J_K, melts] /= kept
        self._body.volumes["material_m3"] *= kept
        self._body.per_m3[:] /= kept
        if self.is_quick:
            self._work[ticking.MOST_PER_J_K, melts] /= kept
            self._constants["rate_per_s"] /= kept
        self.material_m3, self.latent_J = kept * self.material_m3, kept * self.latent_J
        self.limits_J = kept * self.limits_J + share * self._fins_J

    def _now(self, plane: int) -> Floats:
        share = self._constants["done"][0] / self._constants["ticks"][0]
        return np.asarray(self._start[plane] + share * (self._end[plane] - self._start[plane]))

    def run(
        self, inputs: balance.Inputs, backward: Sequence[bool], held_ticks: Ints, noted: Sequence[np.ndarray]
    ) -> tuple[Floats, Floats]:
        """`noted` are the first fields of `Notes`. Returns each fluid as it leaves, and the taps."""
        body, ends = self._body, 2 * len(backward)
        rows, temperatures_K, totals = noted
        tapped = np.empty((len(rows), len(body.tap_starts) - 1))
        notes = balance.Notes(rows, temperatures_K, totals, tapped)
        if self.is_quick:
            leaving_K, mesh = (
                np.zeros(inputs.flow_kg_s.shape),
                (self._constants, body, self._runs, self._work),
            )
            ticking.run_ticks(*mesh, self._start, self._ticks, inputs, notes, leaving_K)
            self._ticks += len(rows)
        else:
            states = self._start, self._end
            striding.run_rows(self._constants, body, self._matrix, *states, inputs, held_ticks, notes)
            leaving_K = tapped[:, [2 * j + 1 - back for j, back in enumerate(backward)]]
        for column, place in enumerate(self._places, ends):
            if isinstance(place, Heater):
                tapped[:, column] = inputs.heater_W
            elif isinstance(place, Inlet | Outlet) and isinstance(place, Outlet) == backward[place.circuit]:
                tapped[:, column] = inputs.entering_K[:, place.circuit]
        return leaving_K, tapped[:, ends:]


def _mesh(p: ModuleParameters, grid: Grid) -> Mesh:
    if p.tubes is not None:
        return tube_mesh(p, p.tubes, grid)
    if p.spheres is not None:
        return sphere_mesh(p, p.spheres, grid)
    if p.block is not None:
        return block_mesh(p, p.block, grid)
    return plate_mesh(p, grid) if p.network is None else own_mesh(p, p.network)


def _completed(p: ModuleParameters, mesh: Mesh, material: Material) -> tuple[Records, Records]:
    """With the heater, further circuits, the housing on the fluid, and what is fixed to the wall."""
    volumes, joints, walls = mesh.volumes, [mesh.faces], mesh.walls
    fluid = np.flatnonzero((volumes["flow_share"] > 0) & (volumes["circuit"] == 0))
    volumes["counted"] |= volumes["material_m3"] > 0
    if p.heater_at:
        volumes["heating"] = mesh.place(p.heater_at)
    else:
        walls_J_K = (volumes["capacity_J_K"] + volumes["material_m3"] * material.solid_J_m3K)[walls]
        volumes["heating"][walls] = walls_J_K / walls_J_K.sum()

    def more(count: int, total_J_K: float) -> Ints:
        nonlocal volumes
        volumes = np.concatenate([volumes, np.zeros(count, VOLUME)], dtype=VOLUME)
        volumes["capacity_J_K"][-count:] = total_J_K / count
        return np.arange(len(volumes) - count, len(volumes))

    for j, circuit in enumerate(p.circuits, 1):
        if circuit.conductance_W_K:
            way = more(len(walls), circuit.fluid_kg * circuit.specific_heat_J_kgK)
            lay_stream(volumes, way[::-1] if circuit.opposed else way, j)
            film_K_W = len(walls) / circuit.conductance_W_K
            joints.append(faces(way, walls, film_K_W=film_K_W, back_K_W=film_K_W))
    # What is fixed to the wall follows it within a second. A plate has it within itself.
    fixed_J_K = p.plate_extra_J_K * (p.shape != "plate")
    for total_J_K, hosts, lag_s in ((p.housing_J_K, fluid, p.housing_lag_s), (fixed_J_K, walls, 1)):
        if total_J_K:
            joints.append(faces(hosts, more(len(hosts), total_J_K), fixed_K_W=lag_s * len(hosts) / total_J_K))
    every = np.concatenate(joints, dtype=FACE)
    return volumes, every[np.argsort(every["film_K_W"] == 0, kind="stable")]


def _weights(p: ModuleParameters, mesh: Mesh, volumes: Records, place: Place) -> Floats:
    if isinstance(place, Inlet | Outlet):
        at_end = volumes["upstream" if isinstance(place, Inlet) else "downstream"] == np.arange(len(volumes))
        return np.asarray(volumes["flow_share"] * at_end * (volumes["circuit"] == place.circuit))
    if isinstance(place, np.ndarray) and p.shape != "plate":
        raise ValueError(f"a tap in a module of the shape {p.shape} must be a Spot, not weights")
    weights = np.zeros(len(volumes))
    if not isinstance(place, Heater):
        own = mesh.place(place) if isinstance(place, Spot | OnWall) else place.ravel()
        weights[: len(own)] = own
    return weights


def _renumber(volumes: Records, joints: Records) -> tuple[Ints, striding.Matrix]:
    """Put them in the order of elimination. Returns each volume's new number, and the matrix."""
    count, own = len(volumes), np.arange(len(volumes))
    fed = own[(volumes["flow_share"] > 0) & (volumes["upstream"] != own)]
    numbers, sparsity = plan(
        count, np.append(joints["a"], fed), np.append(joints["b"], volumes["upstream"][fed])
    )
    volumes[:] = volumes[np.argsort(numbers)]
    for records, name in ((volumes, "upstream"), (volumes, "downstream"), (joints, "a"), (joints, "b")):
        records[name] = numbers[records[name]]
    a, b, entries = joints["a"], joints["b"], len(sparsity.columns)
    return numbers, striding.Matrix(
        sparsity,
        np.column_stack([sparsity.slots(a, b), sparsity.slots(b, a)]),
        np.column_stack([sparsity.slots(own, volumes[way]) for way in ("upstream", "downstream")]),
        *(np.zeros(size) for size in (entries, entries, count, count, count)),
    )


def _circuits(p: ModuleParameters) -> Records:
    circuits = np.zeros(1 + len(p.circuits), balance.CIRCUIT)
    circuits[["fluid_J_kgK", "reference_flow_kg_s", "flow_exponent", "factor"]] = [
        (p.water_specific_heat_J_kgK, p.reference_flow_kg_s, p.flow_exponent, 1.0),
        *(
            (c.specific_heat_J_kgK, c.reference_flow_kg_s, c.flow_exponent, p.circuit_factor)
            for c in p.circuits
        ),
    ]
    return circuits


def _constants(p: ModuleParameters) -> dict[str, float]:
    """An own network has no depth for its melt to go by, so that convects as its factor says."""
    return {name: getattr(p, name) for name in ("ambient_W_K", "still_factor", "melt_convection_factor")} | {
        "steady_W": p.ambient_W,
        "room_K": p.ambient_K,
        "usual_drive_K": USUAL_DRIVE * (limits_K(p)[1] - p.melting_point_K),
        "stirs": p.melt_convection_factor > 1 and p.network is None,
        "as_paper": p.shape == "plate",
    }


def _first_state(material: Material, volumes: Records, initial_K: float) -> Floats:
    state, liquid = np.zeros((balance.PLANES, len(volumes))), phase.starting_liquid(material, initial_K)
    material_m3, capacity_J_K = volumes["material_m3"], volumes["capacity_J_K"]
    state[balance.HEAT_J] = material_m3 * phase.enthalpy_J_m3(material, initial_K, liquid)
    state[balance.HEAT_J] += capacity_J_K * (initial_K - material.melting_point_K)
    state[balance.T_K], state[balance.MELT] = initial_K, liquid * (material_m3 > 0)
    state[balance.LATENT] = phase.latent_J_m3(material, liquid)
    state[balance.TANGENT_J_K] = material_m3 * material.solid_J_m3K + capacity_J_K
    state[balance.PER_J_K] = 1 / state[balance.TANGENT_J_K]
    return state
