"""Zeros that a logger or a driver gives in place of readings.

Ice does sit at 0 °C, so a zero proves nothing. A dropout is every thermocouple at once, exactly, with a jump.
"""

from daq_service.estimation.faults.sensors import INLET, ROOM, Sensors
from daq_service.samples import DROPOUT_JUMP_K
from daq_service.units import CELSIUS, FAHRENHEIT, KELVIN
from estimator_core.compiling import Record, part

ZEROS_K = (KELVIN.offset, CELSIUS.offset, FAHRENHEIT.offset)
# What converting a zero to kelvin may leave, in single precision too.
EXACT_K = 2e-5


@part
def is_dropout(s: Sensors) -> bool:
    """The jump is from the last accepted readings, so a dropout lasts until the readings return.

    Two must have moved, as an inlet alone can really step to zero.
    """
    moved, largest_K = 0, 0.0
    for k in range(len(s.channels)):
        channel = s.channels[k]
        if channel.role < INLET or channel.lost or not channel.spoken:
            continue
        if _is_zero(channel.raw):
            jump_K = abs(channel.raw - channel.offset - channel.accepted) if channel.accepted else 0.0
            moved, largest_K = moved + (jump_K > EXACT_K), max(largest_K, jump_K)
        elif channel.low <= channel.raw <= channel.high and not channel.withheld:
            return False
    return moved >= 2 and largest_K > DROPOUT_JUMP_K


@part
def has_dropped(channel: Record) -> bool:
    """In a dropout: a thermometer at zero, or anything else that fell to zero with them."""
    if channel.role >= ROOM:
        return _is_zero(channel.raw)
    return bool(channel.raw == 0 and abs(channel.accepted) > channel.rest)


@part
def _is_zero(value_K: float) -> bool:
    nearest_K = min(abs(value_K - ZEROS_K[0]), abs(value_K - ZEROS_K[1]), abs(value_K - ZEROS_K[2]))
    return nearest_K < EXACT_K
