"""A controller's command to the simulated rig, and what makes one bad."""

import json
import math
from typing import NamedTuple

from daq_service.config import Config

MAX_COMMAND_BYTES = 512
# Two of the source's reads.
MIN_STEP_S = 0.1
EXAMPLE = '{"inlet_K": 300, "flow_kg_s": 0.05}'


class BadCommand(Exception):
    """The message names the cause and the mend, and goes back to the sender."""


class Command(NamedTuple):
    inlet_K: float
    flow_kg_s: float
    step_s: float | None = None


def parse_command(message: bytes, config: Config) -> Command:
    if len(message) > MAX_COMMAND_BYTES:
        raise BadCommand(f"it is over {MAX_COMMAND_BYTES} bytes long: send one command, like {EXAMPLE}")
    try:
        fields = json.loads(message.decode("utf-8-sig"), parse_int=float)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        raise BadCommand(f"it is not a JSON object in UTF-8: write it like {EXAMPLE}, with decimal points")
    limits, timeout_s = config.limits, config.simulated.command_timeout_s
    least_kg_s = -limits.max_flow_kg_s if config.modules[0].reversible else 0.0
    ranges = {
        "inlet_K": (limits.min_K, limits.max_K, "in kelvin; see limits.min_K and max_K"),
        "flow_kg_s": (least_kg_s, limits.max_flow_kg_s, "in kg/s; see limits.max_flow_kg_s"),
        "step_s": (MIN_STEP_S, timeout_s, "in seconds; see simulated.command_timeout_s"),
    }
    for key, value in fields.items():
        if key not in ranges:
            raise BadCommand(f"{key[:40]!a} is not a key: the keys are {', '.join(ranges)}")
        low, high, hint = ranges[key]
        if not isinstance(value, float) or not math.isfinite(value):
            raise BadCommand(f"{key} is {json.dumps(value)[:40]}: give a finite number, without quotes")
        if not low <= value <= high:
            raise BadCommand(f"{key} is {value!r}: give {low:g} to {high:g} ({hint})")
    for key in ("inlet_K", "flow_kg_s"):
        if key not in fields:
            raise BadCommand(f"{key} is missing: every command sets both inputs, like {EXAMPLE}")
    return Command(**fields)
