"""The [modbus] table: how the devices are reached, and the register of each channel."""

import struct
import warnings
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from daq_service.config.host import CalledHost
from daq_service.config.points import USUAL_PERIOD_S, Period, Point
from daq_service.config.rig import Name
from daq_service.config.source import RigName
from estimator_core.settings import Settings

NumberType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
WordOrder = Literal["big", "little"]
# As `struct` names them.
CODES: dict[NumberType, str] = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "float32": "f",
    "float64": "d",
}
REGISTERS = 2**16


# Every abstract class has a method `register`, which nothing here uses.
warnings.filterwarnings("ignore", 'Field name "register" in "ModbusPoint"', UserWarning)


class ModbusPoint(Point):
    register: int = Field(ge=0, lt=REGISTERS, description="Its first, counted from 0.")
    type: NumberType = Field("int16", description="How its registers hold the number.")
    table: Literal["holding", "input"] = Field("holding", description='"holding" or "input" registers.')
    word_order: WordOrder | None = Field(None, description="In place of modbus.word_order.")
    device_id: int | None = Field(None, ge=0, le=255, description="In place of modbus.device_id.")

    @property
    def count(self) -> int:
        """Of its registers."""
        return struct.calcsize(">" + CODES[self.type]) // 2

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.register + self.count > REGISTERS:
            raise ValueError(f"a {self.type} there would end past the last register, {REGISTERS - 1}")
        return self


class Modbus(Settings):
    EXAMPLE: ClassVar[str] = 'register = 1, type = "int16", scale = 0.1'

    host: CalledHost = Field("127.0.0.1", description="The name or address of the device, or its gateway.")
    port: int = Field(502, ge=1, le=65535, description="At that host.")
    rtu_over_tcp: bool = Field(False, description="That gateway passes serial frames on as they are.")
    serial_port: str | None = Field(
        None, min_length=1, description='In place of TCP: "/dev/ttyUSB0", "COM3".'
    )
    baud_rate: int = Field(9600, ge=300, le=4_000_000, description="Of the serial line.")
    parity: Literal["none", "even", "odd"] = Field("none", description='"none", "even" or "odd".')
    stop_bits: Literal[1, 2] = Field(1, description="1 or 2.")
    device_id: int = Field(1, ge=0, le=255, description="Also called the unit, or the slave address.")
    word_order: WordOrder = Field("big", description='"big" if the high word comes first, or "little".')
    timeout_s: float = Field(1.0, ge=0.01, le=60, description="How long a reply may take.")
    period_s: Period = Field(USUAL_PERIOD_S, description="How often every channel is read.")
    rig: RigName | None = Field(None, description="Names what is learnt of the rig; else its channels do.")
    channels: dict[Name, ModbusPoint] = Field(
        {}, description='The register of each, e.g. inlet = { register = 1, scale = 0.1, unit = "C" }.'
    )

    @property
    def place(self) -> str:
        return (
            f"Modbus on {self.serial_port}" if self.serial_port else f"Modbus at {self.host} port {self.port}"
        )

    @property
    def origin(self) -> str:
        """Tells one rig from another."""
        points = sorted(name + point.meaning for name, point in self.channels.items())
        return f"{self.serial_port or (self.host, self.port)} {self.device_id} {self.word_order} {points}"

    def place_of(self, point: ModbusPoint) -> str:
        return f"device {self.device_of(point)}, {point.table} register {point.register}"

    def order_of(self, point: ModbusPoint) -> WordOrder:
        return point.word_order or self.word_order

    def device_of(self, point: ModbusPoint) -> int:
        return self.device_id if point.device_id is None else point.device_id
