"""CompactDAQ chassis: which one holds a module, and reserving one that is on Ethernet."""

import contextlib
import re
from collections.abc import Iterable

from nidaqmx.constants import BusType
from nidaqmx.errors import DaqError, Error
from nidaqmx.system import Device, System

from daq_service.sources.ni.driver import driver_calls


def chassis_of(module: str) -> str | None:
    """None for any device but a C Series module."""
    with driver_calls("asking about the devices"):
        with contextlib.suppress(DaqError):
            return Device(module).compact_daq_chassis_device.name or None
        # A chassis that is not reserved may not answer, but by default its modules are named after it.
        named = re.fullmatch(r"(.+)Mod\d+", module, re.IGNORECASE)
        listed = System.local().devices.device_names if named else []
        return next((name for name in listed if named and name.lower() == named[1].lower()), None)


def share_a_chassis(modules: Iterable[str]) -> bool:
    found = set(map(chassis_of, modules))
    return len(found) == 1 and None not in found


def on_ethernet(modules: Iterable[str]) -> list[str]:
    """Those of their chassis that are."""
    found = sorted(set(filter(None, map(chassis_of, modules))))
    with driver_calls("asking about the chassis"):
        return [name for name in found if Device(name).bus_type == BusType.TCPIP]


def reserve(chassis: str) -> None:
    with driver_calls(f"reserving {chassis}"):
        # Never by force: the computer that has it may be driving the rig's pump and heater.
        Device(chassis).reserve_network_device(override_reservation=False)


def release(chassis: str) -> None:
    # A chassis that cannot be reached stays reserved for this computer, which can use it again as it is.
    with contextlib.suppress(Error, UnicodeError):
        Device(chassis).unreserve_network_device()
