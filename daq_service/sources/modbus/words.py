"""The number that a point's registers hold."""

import struct
from collections.abc import Sequence

from daq_service.config.modbus import CODES, ModbusPoint, NumberType, WordOrder
from daq_service.sources.points import NoReading


def unpacked(words: Sequence[int], kind: NumberType, order: WordOrder) -> float:
    return float(struct.unpack(">" + CODES[kind], _joined(words, order))[0])


def bits_of(words: Sequence[int], order: WordOrder) -> int:
    return int.from_bytes(_joined(words, order))


def number_in(words: Sequence[int], point: ModbusPoint, order: WordOrder) -> float:
    """Raises `NoReading`. A manual gives "no sensor" as a number or as its bits: -32768, or 0x8000."""
    number, bits = unpacked(words, point.type, order), bits_of(words, order)
    # Single precision holds -999.9 only nearly.
    meant = float(f"{number:.7g}") if point.type == "float32" else number
    if bits in point.no_sensor or meant in point.no_sensor:
        raise NoReading(f"{meant:g} (0x{bits:04X}) stands for no sensor; check the sensor and its wire")
    return number


def _joined(words: Sequence[int], order: WordOrder) -> bytes:
    return struct.pack(f">{len(words)}H", *(words if order == "big" else reversed(words)))
