"""What is remembered of each channel, circuit and module, for the checks to judge by."""

import math
from typing import NamedTuple

from estimator_core.compiling import Ints, Record, Records, part, record_type
from estimator_core.parameters import TICK_S

# From INLET on, these are a store's thermometers. The fluid enters by an inlet, whichever way it runs.
# An even wall's sensors (PLATE) vouch for each other and for its outlet. The last three are on their own.
METER, POWER, GAUGE, ROOM, INLET, OUTLET, PLATE, LONE_OUTLET, WALL, INSIDE = range(10)
# The tick of what has not happened.
NEVER = -(2**60)

# `fresh`: it has a reading in this row. `known`: its last one was in range, and is `value`.
# `usable`: that passed every check too, and is `accepted`. Up to `rest`, a flow or a power is none.
CHANNEL = record_type(
    """low high rest offset noise_K response_s max_age_s first_wait_s period_s poll_s raw value
    accepted accepted_rise doubted_K last rise jitter rest_jitter least_step mean_step
    frozen_peers_K frozen_heat_J""",
    """role module circuit withheld reversible on_change spoken spoken_tick fresh fresh_tick unsteady lost
    known usable accepted_tick doubts doubted_tick seen changes repeats frozen_tick rested_tick ran_tick
    verdict fault fault_tick""",
)
# `heat_J` is what its module has gained, from all sources, while this circuit ran.
CIRCUIT = record_type(
    "share fluid_J_kgK heat_J smooth_K anchor_K toward allowed_K entry_K exit_K strayed_K ran",
    "module meter entry exit backward tick resting rest_tick explained_tick moved_tick accused_tick",
)
# Its circuits are those from `first` up to `stop`. A column that it lacks is -1, here and in a circuit.
MODULE = record_type(
    """response_s plate_K jump_K recent_K span_K coldest_K hottest_K room_K melts_from_K melts_to_K
    latent_J sensible_J_K ambient_W_K gauge_zero gauge_span heat_J""",
    "first stop heater room even_wall front_recedes heating tick",
)

# Offsets, or the room, could account for a difference up to this.
OFFSET_K = 1.0


class Sensors(NamedTuple):
    channels: Records
    circuits: Records
    modules: Records
    members: Ints


@part
def since_s(tick: int, then: int) -> float:
    return (tick - then) * TICK_S


@part
def latest(channel: Record) -> float:
    return float(channel.value) if channel.known else math.nan


@part
def is_running(meter: Record) -> bool:
    """Of a flow or a power. One that is not known neither runs nor rests."""
    return bool(meter.known and abs(meter.value) > meter.rest)


@part
def is_resting(meter: Record) -> bool:
    return bool(meter.known and abs(meter.value) <= meter.rest)


@part
def measures(channel: Record, module: int) -> bool:
    """Whether this thermometer follows the module, as its inlet does not."""
    return bool(channel.role > INLET and channel.module == module)
