"""Saying what to install, when a protocol's library is missing."""

import importlib.util
import shlex
import sys
from typing import Literal

from daq_service.errors import InputError

# What each extra is imported as, and installed as.
LIBRARIES = {
    "mqtt": {"paho": "paho-mqtt>=2.2,<3"},
    "modbus": {"pymodbus": "pymodbus>=3.16.3,<3.17", "serial": "pyserial>=3.5"},
}


def require_extra(extra: Literal["mqtt", "modbus"]) -> None:
    """Raises `InputError`."""
    if not all(map(importlib.util.find_spec, LIBRARIES[extra])):
        command = shlex.join([sys.executable, "-m", "pip", "install", *LIBRARIES[extra].values()])
        raise InputError(
            f"this needs the {extra} extra. Install it with\n  {command}\n"
            f"or, in a clone of tes-daq, with pip install '.[{extra}]'"
        )
