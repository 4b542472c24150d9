"""The physics of a mesh, however it is stepped: its conductances, its material, and what is noted of it."""

import math
from typing import NamedTuple

from numba import uint64

from estimator_core.compiling import Floats, Ints, Record, Records, called, part, record_type
from estimator_core.materials import FREEZING, MELTING, TAIL
from estimator_core.parameters import TICK_S
from estimator_core.plant.phase import LATENT_J_M3, LIQUID, ROWS, SLOPE_K_M3_J

# Below this share of the reference flow, convection falls no further.
STILL_FLOW_RATIO = 0.03
# `Body.bends` begins there, with this many values to each factor of e in the flow.
BENDS_PER_E = 50
# Beyond this many transfer units a volume's fluid has all but reached its wall's temperature.
MAX_TRANSFER_UNITS = 4.0
# A melt convects as its Rayleigh number to the power 1/4: as its depth to 3/4, and its drive to 1/4. This
# makes the mean over a whole melt 1, at the usual drive.
DEPTH_NORM = 7 / 4

# The step under way has `ticks`, of which so many are `done`. The energies are those at its start.
# `as_paper`: fluid has one temperature in a volume, and conductivity is linear in the liquid fraction.
MODULE = record_type(
    """melting_K solid_J_m3K liquid_J_m3K frozen_J_m3 molten_J_m3 nucleation_K first_J_m3 rows_per_J_m3
    ambient_W_K steady_W still_factor melt_convection_factor usual_drive_K cutout_K
    room_K water_W ambient_W heater_W water_J ambient_J heater_J rate_per_s""",
    "seeded stirs as_paper films tripped ticks done longest_ticks",
)
# All from `inlet_K` on is of the step under way. `film` is the convection over that given.
CIRCUIT = record_type(
    "fluid_J_kgK reference_flow_kg_s flow_exponent factor inlet_K flow_kg_s stream_W_K film", "backward"
)
PLANES = 6
HEAT_J, T_K, MELT, LATENT, PER_J_K, TANGENT_J_K = range(PLANES)
# What is gathered of a column's material, and the factor on its melt's conductivity that follows.
COLUMN_PLANES = 5
ALL_M3, MOLTEN_M3, WARMEST_K, COLDEST_K, STIRRING = range(COLUMN_PLANES)
TOTALS = 6
STORED_J, COUNTED_J, MELT_M3, WATER_J, AMBIENT_J, HEATER_J = range(TOTALS)


class Body(NamedTuple):
    """The films come first among `faces`. `outer` are the volumes that the room or a heater reaches.

    Tap j has the volumes and weights from `tap_starts[j]` to `tap_starts[j + 1]`.
    """

    volumes: Records
    faces: Records
    circuits: Records
    fluid: Ints
    outer: Ints
    per_m3: Floats
    table: Floats
    bends: Floats
    shown: Ints
    tap_starts: Ints
    tap_volumes: Ints
    tap_weights: Floats
    face_W_K: Floats
    columns: Floats


class Inputs(NamedTuple):
    """By row, and the first two also by circuit. `heater_W` is left as what the cut-out lets through."""

    entering_K: Floats
    flow_kg_s: Floats
    heater_W: Floats
    room_K: Floats


class Notes(NamedTuple):
    """`tapped_K` has a row for every input. `rows` is each input's row in the others, or −1 for none."""

    rows: Ints
    temperatures_K: Floats
    totals: Floats
    tapped_K: Floats


@part
def cut_out(c: Record, body: Body, state: Floats, inputs: Inputs, row: int) -> None:
    """A heater that has been too hot stays off until it is switched off."""
    heated_K = 0.0
    if inputs.heater_W[row]:
        for i in body.outer:
            heated_K += body.volumes[i].heating * state[T_K, i]
    c.tripped = heated_K > c.cutout_K or (c.tripped != 0 and heated_K > 0)
    if c.tripped:
        inputs.heater_W[row] = 0.0


@part
def take_inputs(c: Record, body: Body, inputs: Inputs, row: int) -> None:
    """Fluid at rest keeps the direction that it had."""
    c.heater_W, c.room_K = inputs.heater_W[row], inputs.room_K[row]
    for j in range(len(body.circuits)):
        circuit, flow_kg_s = body.circuits[j], inputs.flow_kg_s[row, j]
        circuit.inlet_K, circuit.flow_kg_s = inputs.entering_K[row, j], flow_kg_s
        circuit.stream_W_K = abs(flow_kg_s) * circuit.fluid_J_kgK
        ratio = max(abs(flow_kg_s) / circuit.reference_flow_kg_s, STILL_FLOW_RATIO)
        circuit.film = circuit.factor * ratio**circuit.flow_exponent
        if flow_kg_s:
            circuit.backward = flow_kg_s < 0
        else:
            circuit.film *= c.still_factor
        if j == 0 and len(body.bends):
            at = min(BENDS_PER_E * math.log(ratio / STILL_FLOW_RATIO), len(body.bends) - 1.000001)
            circuit.film *= body.bends[int(at)] + at % 1 * (body.bends[int(at) + 1] - body.bends[int(at)])


@part
def neighbours(volume: Record, circuit: Record) -> tuple[int, int]:
    """Where its fluid now comes from, and where it goes. At an end, that is the volume itself."""
    return (volume.downstream, volume.upstream) if circuit.backward else (volume.upstream, volume.downstream)


@called
def conduct(c: Record, body: Body, state: Floats, count: int) -> None:
    """Set the conductance of the first so many faces."""
    volumes, stirring = body.volumes, body.columns[STIRRING]
    if c.stirs:
        _stir(c, volumes, state, body.columns)
    for f in range(uint64(count)):
        face = body.faces[f]
        a, b = uint64(face.a), uint64(face.b)
        molten_a_K_W, molten_b_K_W = face.molten_a_K_W, face.molten_b_K_W
        if c.melt_convection_factor != 1:
            molten_a_K_W /= stirring[volumes[a].column]
            molten_b_K_W /= stirring[volumes[b].column]
        face_K_W = face.fixed_K_W + _way_K_W(c, face.frozen_b_K_W, molten_b_K_W, state[MELT, b])
        if face.film_K_W:
            circuit = body.circuits[volumes[a].circuit]
            face_W_K = 1 / (face_K_W + (face.back_K_W if circuit.backward else face.film_K_W) / circuit.film)
            if circuit.stream_W_K and not c.as_paper:
                # The fluid's temperature is that at which it leaves. This makes up for its fall on the way.
                units = min(face_W_K / (volumes[a].flow_share * circuit.stream_W_K), MAX_TRANSFER_UNITS)
                face_W_K *= math.expm1(units) / units
        else:
            face_W_K = 1 / (face_K_W + _way_K_W(c, face.frozen_a_K_W, molten_a_K_W, state[MELT, a]))
            if face.rising_W_K and state[T_K, a] > state[T_K, b]:
                face_W_K += face.rising_W_K * state[MELT, a]
        body.face_W_K[f] = face_W_K


@part
def _way_K_W(c: Record, frozen_K_W: float, molten_K_W: float, melt: float) -> float:
    """The ice and the melt in a volume are layers, one behind the other; in the paper, side by side."""
    if c.as_paper and frozen_K_W:
        return frozen_K_W * molten_K_W / (molten_K_W + (frozen_K_W - molten_K_W) * melt)
    return frozen_K_W + (molten_K_W - frozen_K_W) * melt


@called
def _stir(c: Record, volumes: Records, state: Floats, columns: Floats) -> None:
    """A melt convects the more, the deeper it is and the more its warmest and its coldest differ."""
    for k in range(columns.shape[1]):
        columns[ALL_M3, k] = columns[MOLTEN_M3, k] = columns[WARMEST_K, k] = 0.0
        columns[COLDEST_K, k] = math.inf
    for i in range(uint64(len(volumes))):
        material_m3, k = volumes[i].material_m3, volumes[i].column
        if material_m3:
            columns[ALL_M3, k] += material_m3
            columns[MOLTEN_M3, k] += material_m3 * state[MELT, i]
            columns[WARMEST_K, k] = max(columns[WARMEST_K, k], state[T_K, i])
            columns[COLDEST_K, k] = min(columns[COLDEST_K, k], max(state[T_K, i], c.melting_K))
    for k in range(columns.shape[1]):
        depth = max(columns[MOLTEN_M3, k], 0.0) / columns[ALL_M3, k]
        drive = max(columns[WARMEST_K, k] - columns[COLDEST_K, k], 0.0) / c.usual_drive_K
        columns[STIRRING, k] = 1 + (c.melt_convection_factor - 1) * DEPTH_NORM * (depth**3 * drive) ** 0.25


@called
def settle(c: Record, table: Floats, per_m3: Floats, state: Floats) -> None:
    """Bring the material's liquid fraction, temperature and slope onto its enthalpy.

    The fraction moves only as far as it must to stay between the melting and the freezing curve. So after a
    reversal heat is sensible only, until the other curve is reached.
    """
    # Read once, since any write to the state might be one to `c`, for all that the compiler knows.
    nucleation_K, first_J_m3, rows_per_J_m3 = c.nucleation_K, c.first_J_m3, c.rows_per_J_m3
    melting_K, solid_J_m3K, rise_J_m3K = c.melting_K, c.solid_J_m3K, c.liquid_J_m3K - c.solid_J_m3K
    if c.seeded and nucleation_K < math.inf:
        for i in range(uint64(len(per_m3))):
            if per_m3[i] and state[MELT, i] < 1 - TAIL:
                nucleation_K = math.inf
    for i in range(uint64(len(per_m3))):
        own_per_m3 = per_m3[i]
        if not own_per_m3:
            continue
        heat_J_m3, melt, latent_J_m3 = state[HEAT_J, i] * own_per_m3, state[MELT, i], state[LATENT, i]
        at = min(max((heat_J_m3 - first_J_m3) * rows_per_J_m3, 0.0), ROWS - 1.000001)
        row = uint64(int(at))
        share, above = at - row, row + uint64(1)
        melting = table[row, MELTING, LIQUID] * (1 - share) + table[above, MELTING, LIQUID] * share
        freezing = table[row, FREEZING, LIQUID] * (1 - share) + table[above, FREEZING, LIQUID] * share
        undercooled = melt >= 1 - TAIL and state[T_K, i] > nucleation_K
        way = MELTING if melt <= melting else FREEZING
        on_curve = melt <= melting or (melt >= freezing and not undercooled)
        if on_curve:
            melt = melting if way == MELTING else freezing
            latent_J_m3 = table[row, way, LATENT_J_M3] * (1 - share) + table[above, way, LATENT_J_M3] * share
        sensible_K_m3_J = 1 / (solid_J_m3K + rise_J_m3K * melt)
        state[MELT, i], state[LATENT, i] = melt, latent_J_m3
        state[T_K, i] = melting_K + (heat_J_m3 - latent_J_m3) * sensible_K_m3_J
        state[PER_J_K, i] = own_per_m3 * (table[row, way, SLOPE_K_M3_J] if on_curve else sensible_K_m3_J)


@called
def note(c: Record, body: Body, start: Floats, end: Floats, notes: Notes, row: int) -> None:
    """The present, which is on the straight line between the two ends of the step under way."""
    share, noted = c.done / c.ticks, notes.rows[row]
    for j in range(len(body.tap_starts) - 1):
        read_K = 0.0
        for n in range(uint64(body.tap_starts[j]), uint64(body.tap_starts[j + 1])):
            read_K += body.tap_weights[n] * _between(start, end, T_K, body.tap_volumes[n], share)
        notes.tapped_K[row, j] = read_K
    if noted < 0:
        return
    temperatures_K, totals = notes.temperatures_K[noted], notes.totals[noted]
    for n in range(uint64(len(body.shown))):
        temperatures_K[n] = _between(start, end, T_K, body.shown[n], share)
    stored_J = counted_J = molten_m3 = 0.0
    for i in range(uint64(len(body.volumes))):
        heat_J = _between(start, end, HEAT_J, i, share)
        stored_J += heat_J
        counted_J += heat_J * body.volumes[i].counted
        molten_m3 += body.volumes[i].material_m3 * _between(start, end, MELT, i, share)
    totals[STORED_J], totals[COUNTED_J], totals[MELT_M3] = stored_J, counted_J, molten_m3
    totals[WATER_J], totals[AMBIENT_J], totals[HEATER_J] = given_J(c)


@part
def _between(start: Floats, end: Floats, plane: int, volume: int, share: float) -> float:
    i = uint64(volume)
    return float(start[plane, i] + share * (end[plane, i] - start[plane, i]))


@part
def given_J(c: Record) -> tuple[float, float, float]:
    """By the fluids, the room and the heater, up to now."""
    done_s = c.done * TICK_S
    return (
        c.water_J + c.water_W * done_s,
        c.ambient_J + c.ambient_W * done_s,
        c.heater_J + c.heater_W * done_s,
    )
