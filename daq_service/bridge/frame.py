"""What each double of a frame means, and how an estimate becomes them. No socket and no clock."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from daq_service.config import Config
from daq_service.config.bridge import EACH_MODULE, FIELDS, GRID_KEY, Bridge, is_temperature
from daq_service.errors import InputError
from daq_service.status import Status
from daq_service.wire.messages import Estimate, Layout, ModuleEstimate
from daq_service.wire.regrid import temperatures_on_grid_K

ZERO_C_K = 273.15
MAX_DATAGRAM_BYTES = 65_507
# The length comes first because a failed read gives zeros in LabVIEW and Simulink, and status 0 is ok.
HEADER = {
    "length": "Doubles in this frame. If it is anything else, use nothing.",
    "status": "0 ok, 1 starting, 2 degraded, 3 coasting, 4 stale (every field is then NaN).",
    "age_s": "Of the estimate, when the frame was made; Inf if there is none.",
    "request": "The byte that asked for this frame, or the number of the pushed row; 0 in a stream.",
    "counter": "Rises with each frame that the bridge makes.",
    "sent_timestamp": "Epoch time at which the frame was made, on the bridge's computer.",
}


class Reading(NamedTuple):
    """What a frame says of the store."""

    status: Status
    age_s: float
    values: Sequence[float]


class FrameFormat:
    def __init__(self, settings: Bridge, module_names: Sequence[str]) -> None:
        self._settings = settings
        self._module_names = list(module_names)
        self.meanings = HEADER | dict(slot for field in settings.fields for slot in self._slots(field))
        self._struct = struct.Struct(f"{'>' if settings.byte_order == 'big' else '<'}{len(self.meanings)}d")
        self.size_bytes = self._struct.size

    def pack(self, reading: Reading, request: int, counter: int, sent_timestamp: float) -> bytes:
        header = (len(self.meanings), reading.status, reading.age_s, request, counter, sent_timestamp)
        return self._struct.pack(*header, *reading.values)

    def stale(self, age_s: float) -> Reading:
        return Reading(Status.STALE, age_s, [math.nan] * (len(self.meanings) - len(HEADER)))

    def read(self, estimate: Estimate, layout: Layout | None, age_s: float) -> Reading:
        """Raises `InputError` unless the estimate has a number for every place in the frame."""
        values = []
        for field in self._settings.fields:
            key = FIELDS[field]
            offset_K = ZERO_C_K if is_temperature(key) and self._settings.temperature_unit == "C" else 0.0
            values += [value - offset_K for value in self._numbers(field, estimate, layout)]
        return Reading(estimate.status, age_s, values)

    def _numbers(self, field: str, estimate: Estimate, layout: Layout | None) -> list[float]:
        key = FIELDS[field]
        if not field.startswith(EACH_MODULE):
            return [_number(estimate, key)]
        names = [module.name for module in estimate.modules]
        if names != self._module_names:
            raise InputError(
                f"the service has the modules {', '.join(names)}, but the frame is laid out for "
                f"{', '.join(self._module_names)}: give the bridge the service's configuration"
            )
        if key != GRID_KEY:
            return [_number(module, key) for module in estimate.modules]
        if layout is None:
            raise InputError("the service has not yet sent its grid")
        return list(temperatures_on_grid_K(estimate, layout, self._settings.nx, self._settings.ny).flat)

    def _slots(self, field: str) -> Iterator[tuple[str, str]]:
        """The name and the meaning of each double of a field."""
        key, settings = FIELDS[field], self._settings
        unit = f"_{settings.temperature_unit}" if is_temperature(key) else ""
        name = field.removeprefix(EACH_MODULE) + unit
        if not field.startswith(EACH_MODULE):
            yield name, _meaning(Estimate, key)
            return
        for module in self._module_names:
            if key != GRID_KEY:
                yield f"{module}.{name}", _meaning(ModuleEstimate, key)
                continue
            rows = ["Fluid", "Wall", *(f"Material row {k}" for k in range(1, settings.ny - 1))]
            for row, what in enumerate(rows, 1):
                for column in range(1, settings.nx + 1):
                    yield f"{module}.{name}({row},{column})", f"{what}, volume {column} from the inlet."


def frame_format(config: Config) -> FrameFormat:
    return FrameFormat(config.bridge, [module.name for module in config.modules])


def refuse_too_long(frame_bytes: int, protocol: str) -> None:
    if protocol == "udp" and frame_bytes > MAX_DATAGRAM_BYTES:
        raise InputError(
            f"a frame of {frame_bytes:,} bytes does not fit a UDP datagram of {MAX_DATAGRAM_BYTES:,}: "
            'under [bridge], choose fewer fields or a coarser grid, or set protocol = "tcp"'
        )


def _means_never(key: str) -> bool:
    return key.startswith("time_to_")


def _number(part: Estimate | ModuleEstimate, key: str) -> float:
    value = getattr(part, key)
    # A key that an older service leaves out is unknown, which is not "never".
    if key in part.model_fields_set and (value is not None or _means_never(key)):
        return math.inf if value is None else float(value)
    raise InputError(f"the service gives no {key}: upgrade it, or take that out of [bridge] fields")


def _meaning(model: type[Estimate | ModuleEstimate], key: str) -> str:
    if _means_never(key):
        return "At the present inlet and flow; Inf means never."
    return model.model_fields[key].description or ""
