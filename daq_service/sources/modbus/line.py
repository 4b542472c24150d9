"""The way to the devices, over TCP or a serial port. Its calls wait, and it sends nothing but reads."""

import contextlib
import logging
import select
import socket
import struct
from collections.abc import Callable

from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from daq_service.config.modbus import Modbus, ModbusPoint
from daq_service.sources.points import NoReading

# By the code of a device's refusal.
REFUSALS = {
    1: 'it has no such kind of register; try the other table, "holding" or "input"',
    2: "it has no such register; check table and type, and count from 0: a manual's 40001 or 30001 is 0",
    3: "it does not give that many registers there; check type",
    4: "it reports a failure of its own",
    6: "it is busy",
    10: "the gateway has no way to that device; check device_id",
    11: "the gateway had no reply from that device; check device_id and the wires",
}


class LineDown(NoReading):
    """No device can be reached."""


class NoReply(NoReading):
    """The reply may yet come."""


class _LastError(logging.Handler):
    """Why a link could not be opened, pymodbus only logs."""

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR and not record.getMessage().startswith("Repeating"):
            self.text = record.getMessage().partition("\n")[0].rpartition("] ")[2].rpartition("failed: ")[2]


_last_error = _LastError()
logging.getLogger("pymodbus").addHandler(_last_error)


class Line:
    """`pause` is given seconds to wait.

    Serial frames have no transaction number, so a late reply would pass for that of the next request, and
    each value after it would be its neighbour's. So a device that has been late is first asked a question
    whose answer is not used, and what follows that answer is waited for and thrown away.
    """

    def __init__(self, settings: Modbus, pause: Callable[[float], object]) -> None:
        self._settings, self._pause = settings, pause
        self._is_numbered = not (settings.serial_port or settings.rtu_over_tcp)
        self._late: set[int] = set()
        self._client: ModbusSerialClient | ModbusTcpClient
        if settings.serial_port:
            self._client = ModbusSerialClient(
                settings.serial_port,
                baudrate=settings.baud_rate,
                parity=settings.parity[0].upper(),
                stopbits=settings.stop_bits,
                timeout=settings.timeout_s,
                retries=0,
            )
        else:
            framer = FramerType.SOCKET if self._is_numbered else FramerType.RTU
            self._client = ModbusTcpClient(
                settings.host, port=settings.port, framer=framer, timeout=settings.timeout_s, retries=0
            )

    def words(self, point: ModbusPoint) -> list[int]:
        """Raises `NoReading`."""
        device = self._settings.device_of(point)
        if device in self._late:
            self._ask(point, device)
            self._let_pass()
            self._late.remove(device)
        reply = self._ask(point, device)
        if reply.isError():
            raise NoReading(
                REFUSALS.get(reply.exception_code, f"it refuses, with code {reply.exception_code}")
            )
        return list(reply.registers)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._client.close()  # type: ignore[no-untyped-call]

    def _ask(self, point: ModbusPoint, device: int) -> ModbusPDU:
        client = self._client
        if isinstance(client.socket, socket.socket) and select.select([client.socket], [], [], 0)[0]:
            # Many devices hang up on a link that is idle. Or it holds bytes that nobody asked for.
            self.close()
        was_open = client.connected
        self._open()
        is_held = point.table == "holding"
        read = client.read_holding_registers if is_held else client.read_input_registers
        line = "baud_rate, parity, the wires" if self._settings.serial_port else "rtu_over_tcp"
        why = f"no sound reply in {self._settings.timeout_s:g} s; check device_id, {line} and timeout_s"
        try:
            reply = read(point.register, count=point.count, device_id=device)
            if reply.isError() or (reply.function_code, len(reply.registers)) == (4 - is_held, point.count):
                return reply
        except (ConnectionException, OSError):
            if was_open and self._is_numbered:
                self.close()
                return self._ask(point, device)
            why = "the link broke; the device may take only one caller at a time"
        except (ModbusException, struct.error, IndexError, ValueError):
            pass
        if not self._is_numbered:
            self._late.add(device)
            self._let_pass()
        self.close()
        raise NoReply(why)

    def _open(self) -> None:
        if not self._client.connect():
            mend = "host and port"
            if self._settings.serial_port:
                mend = "serial_port, that no other program has it, and that this user is in its group"
            raise LineDown(f"{self._settings.place}: {_last_error.text or 'no link'}; check {mend}")

    def _let_pass(self) -> None:
        """Opening a link again drops whatever had come."""
        self._pause(self._settings.timeout_s)
        self.close()
