"""Whether a point's registers would make more sense if they were read another way."""

from collections.abc import Iterator, Sequence

from daq_service.config import Config
from daq_service.config.modbus import NumberType, WordOrder
from daq_service.sources.modbus.words import bits_of, unpacked
from daq_service.sources.points import NoReading, Scaling

# No instrument reads so little. It is what a float with its words swapped, or an integer, looks like.
TINY = 1e-12
USUAL_NO_SENSOR = {0x7FFF, 0x8000, 0x7FFF_FFFF, 0x8000_0000}
OTHER_TYPES: dict[NumberType, tuple[NumberType, ...]] = {
    "int16": ("uint16",),
    "uint16": ("int16",),
    "int32": ("float32", "uint32"),
    "uint32": ("int32", "float32"),
    "float32": ("int32",),
    "float64": (),
}


def doubt_of(config: Config, channel: str, words: Sequence[int]) -> str:
    """Empty if the reading is likely as it is."""
    point, scaling = config.modbus.channels[channel], Scaling(config, channel)
    order, (low, high) = config.modbus.order_of(point), config.ranges[channel]

    def is_likely(number: float) -> bool:
        try:
            return not 0 < abs(number) < TINY and low <= scaling.in_si(number) <= high
        except NoReading:
            return False

    number = unpacked(words, point.type, order)
    if is_likely(number):
        return ""
    if (bits := bits_of(words, order)) in USUAL_NO_SENSOR:
        return f"out of range; if this means no sensor, check the sensor, and set no_sensor = [0x{bits:X}]"
    for mend, other in _other_ways(words, point.type, order, point.scale):
        if is_likely(other):
            reading = f"{other * point.scale + point.offset:.6g} {point.unit or ''}"
            return f"likely {mend}, which reads {reading.rstrip()}"
    if 0 < abs(number) < TINY:
        return "too small to be a reading; check register, type and word_order"
    return "out of range; check register, type, scale and unit"


def _other_ways(
    words: Sequence[int], kind: NumberType, order: WordOrder, scale: float
) -> Iterator[tuple[str, float]]:
    swapped: WordOrder = "little" if order == "big" else "big"
    if words[1:]:
        yield f'the wrong word order; try word_order = "{swapped}"', unpacked(words, kind, swapped)
    for other in OTHER_TYPES[kind]:
        wrong = "sign" if other.removeprefix("u") == kind.removeprefix("u") else "type"
        yield f'the wrong {wrong}; try type = "{other}"', unpacked(words, other, order)
    if "int" in kind:
        for factor in (0.1, 0.01, 0.001):
            yield f"the wrong scale; try scale = {scale * factor:g}", unpacked(words, kind, order) * factor
