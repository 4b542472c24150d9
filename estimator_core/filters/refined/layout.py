"""The arrays that the compiled model works on."""

from typing import NamedTuple

from estimator_core.compiling import Floats, Ints, Records, record_type
from estimator_core.numerics.sparse import Indices, Pattern

# Columns of a module's row of the state vector. Those before LATENT act on the heat balance directly.
(
    LOG_CONDUCTION,
    LOG_MELT_CONVECTION,
    LOG_CONVECTION,
    FLOW_EXPONENT,
    LOG_STILL,
    ENTRANCE_EXPONENT,
    LOG_CIRCUIT,
    AMBIENT_W_K,
    AMBIENT_W,
    HOUSING_J_K,
    LOG_HOUSING_LAG,
    LATENT,
    EXTRA_J_K,
    SHIFT_K,
    STRETCH,
) = range(15)
MODULE_VALUES = 15
# Straight pieces enough to follow a film from laminar to turbulent.
BENDS = 12

# A module's `heater` is one of the meters. Like the two columns, it is -1 if there is none.
MODULE = record_type(
    """ambient_K housing_lag_s pipe_lag_s zero_K zero_J storing_J_K soc_weight
    liquid_when_full liquid_when_empty""",
    "first nodes storing_from storing_to soc_by_share heater room_column gauge_column",
)
NODE = record_type("exposure heating", "module")
STORING = record_type("share", "node module")
EDGE = record_type(
    """fixed_K_W frozen_a_W_K molten_a_W_K convecting_a_W_K frozen_b_W_K molten_b_W_K convecting_b_W_K
    rising_W_K""",
    "a b module",
)
# A circuit through a module in one direction. Its `share` of the meter's flow is negative if that is back.
STREAM = record_type(
    "share specific_heat_J_kgK reference_flow_kg_s rest_flow_kg_s flow_exponent still_factor pipe_s",
    "module circuit meter entry exit cells_from cells_to probe",
    bend_at=BENDS,
    bend_by=BENDS,
)
# A node of a stream, with its film. `begins` and `ends` are shares of the way along its path.
CELL = record_type(
    "film_W_K fixed_K_W frozen_W_K molten_W_K flow_share begins ends", "fluid wall upstream stream"
)
HOUSING = record_type("share", "fluid node module")
# Of a flow in kg/s, or of a power in W.
METER = record_type("rest reference", "column reversible")
# A sensor reads a weighted sum of nodes, and has a tap on each. One at an exit names its stream; others, -1.
TAP = record_type("", "sensor node")
INLET = record_type("noise_K pipe_s", "node column meter")
SENSOR = record_type("", "node column module stream")

# The model's own memory. PROGRESS has the tick that it has reached, and `taken` is 1 once the row there has
# been read. FRAME adds up the present frame, as does each field that is so named. A DRIVE makes the true flow
# or power from a meter's readings, and a FEED the true inlet. Each stream has a PIPE. A TALLY sums a sensor's
# innovations, and a GAUGE a gauge's readings and the SOC at each. A VERDICT is reported of a module.
PROGRESS = record_type("junction_K step_s", "tick taken calm_ticks")
FRAME = record_type("", "ticks rows silent_ticks")
DRIVE = record_type(
    "metered direction gain unmetered trickle frame_sum frame_jump",
    "tick frame_readings frame_resting_ticks frame_lost_ticks",
)
FEED = record_type(
    "reading_K doubted_K level_K unlagged_K bias_K lag_s frame_rise_K frame_jump_K",
    "tick frame_readings frame_lost_ticks",
)
PIPE = record_type("stagnation frame_stagnation")
TALLY = record_type("bias_K lead_s innovation_K", "readings")
GAUGE = record_type("reading soc", "readings")
VERDICT = record_type(
    "full_K empty_K full_liquid empty_liquid room_K soc_std pipe_K rough_heat_W heat_W",
    "status misfit resets confirmed",
)

# Rows of `State.nodes`; `State.sums` adds up the first few over a frame. MELTING_SHARE runs from 0 on the
# freezing curve to 1 on the melting one, and CROSSING is 1 between the two. RISE_K is the state's rise over
# the last step, and SLOPE is dT/dx.
QUANTITIES, SUMMED = 8, 6
TEMPERATURE_K, ENTHALPY_K, MELTING_SHARE, LIQUID_FRACTION, RISE_K, CROSSING, SLOPE, CAPACITY_J_K = range(
    QUANTITIES
)


class Model(NamedTuple):
    """What never changes. `links` are those of `heat.links`, and then the taps."""

    modules: Records
    nodes: Records
    storing: Records
    edges: Records
    cells: Records
    streams: Records
    housings: Records
    links: Indices
    taps: Records
    meters: Records
    inlets: Records
    sensors: Records
    step_ticks: int


class State(NamedTuple):
    """All that the model remembers. `x` begins with the nodes, and `values` follows from it.

    `probes` is (modules, places, a module's nodes): the weights that give the temperature at each place.
    """

    x: Floats
    values: Floats
    nodes: Floats
    sums: Floats
    tables: Floats
    tap_weights: Floats
    probes: Floats
    progress: Records
    frame: Records
    drives: Records
    feeds: Records
    recent_K: Floats
    pipes: Records
    tallies: Records
    gauges: Records
    verdicts: Records


class Work(NamedTuple):
    """Scratch space. `conductance_W_K[i, j]` is the heat that node i gains per kelvin of node j.

    `edges`, `cells` and `streams` are the model's with the values applied. The next three are inputs: each
    meter's true flow or power along its direction, that direction, and each module's room.
    """

    pattern: Pattern
    edges: Records
    cells: Records
    streams: Records
    drives: Floats
    directions: Floats
    rooms_K: Floats
    links_W_K: Floats
    conductance_W_K: Floats
    heat_W: Floats
    segments: Ints
