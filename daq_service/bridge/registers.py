"""The frame as Modbus registers, and the answer to a request for them. No socket and no clock."""

import math
import struct
from collections.abc import Callable, Iterator

from daq_service.bridge.frame import HEADER, FrameFormat, Reading
from daq_service.config import Config
from daq_service.config.modbus import REGISTERS
from daq_service.errors import InputError
from daq_service.status import Status

# One register each. A failed read leaves zeros, which `is_ok` and `length` never take for a sound estimate.
INTEGERS = {
    "length": "Registers in all. If it is anything else, use nothing.",
    "status": HEADER["status"],
    "counter": "Rises with each answer that the bridge makes; after 65535 comes 0.",
    "is_ok": "1 if the status is ok, else 0.",
}
LARGEST_FLOAT32 = 3.4e38
READ_HOLDING, READ_INPUT, MAX_READ = 3, 4, 125
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
# Before each request and answer: its number, the protocol's, the bytes that follow, and then the device's id.
_PREFIX = struct.Struct(">HHH")
_LENGTHS = range(2, 255)


class RegisterFormat(FrameFormat):
    """`INTEGERS`, then the age and each field in two registers, as a 32-bit float."""

    def __init__(self, config: Config) -> None:
        super().__init__(config.bridge, [module.name for module in config.modules])
        self._floats = {k: v for k, v in self.meanings.items() if k == "age_s" or k not in HEADER}
        self.count = len(INTEGERS) + 2 * len(self._floats)
        self.size_bytes = 2 * self.count
        if self.count >= REGISTERS:
            raise InputError(
                f"Modbus has no room for {self.count:,} registers: under [bridge], choose fewer fields"
            )

    def layout(self) -> Iterator[tuple[int, str, str, str]]:
        """Each number's first register, type, name and meaning."""
        yield from ((k, "uint16", *slot) for k, slot in enumerate(INTEGERS.items()))
        yield from ((len(INTEGERS) + 2 * k, "float32", *slot) for k, slot in enumerate(self._floats.items()))

    def pack(self, reading: Reading, request: int, counter: int, sent_timestamp: float) -> bytes:
        integers = (self.count, reading.status, counter % 2**16, reading.status == Status.OK)
        floats = (reading.age_s, *reading.values)
        return struct.pack(">4H", *integers) + b"".join(map(self._words, floats))

    def _words(self, value: float) -> bytes:
        packed = struct.pack(">f", value * math.inf if abs(value) > LARGEST_FLOAT32 else value)
        return packed if self._settings.word_order == "big" else packed[2:] + packed[:2]


def answer_first(received: bytes, registers: Callable[[], bytes]) -> tuple[bytes, bytes]:
    """The answer to the first request, empty until that is whole, and the bytes that are left.

    Raises `ConnectionError` if the caller does not speak Modbus TCP.
    """
    if len(received) < _PREFIX.size:
        return b"", received
    number, protocol, length = _PREFIX.unpack_from(received)
    if protocol or length not in _LENGTHS:
        raise ConnectionError
    request, rest = received[_PREFIX.size :][:length], received[_PREFIX.size + length :]
    if len(request) < length:
        return b"", received
    answer = request[:1] + _answer(request[1], request[2:], registers)
    return _PREFIX.pack(number, 0, len(answer)) + answer, rest


def _answer(function: int, arguments: bytes, registers: Callable[[], bytes]) -> bytes:
    first, count = struct.unpack(">HH", arguments) if len(arguments) == 4 else (0, 0)
    if function not in (READ_HOLDING, READ_INPUT):
        refusal = ILLEGAL_FUNCTION
    elif not 1 <= count <= MAX_READ:
        refusal = ILLEGAL_VALUE
    elif len(asked := registers()[2 * first : 2 * (first + count)]) < 2 * count:
        refusal = ILLEGAL_ADDRESS
    else:
        return bytes([function, len(asked)]) + asked
    return bytes([function | 0x80, refusal])
