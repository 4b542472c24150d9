"""Configurations with every kind of port."""

from pathlib import Path

from daq_service.config import Config, load_config
from daq_service.config.starters import starter

BATTERY_TOML = Path(__file__).parent.parent / "configs" / "heat-battery.toml"


def battery(files=None, **keys):
    """The shipped heat battery, with these keys of its module."""
    document = load_config(BATTERY_TOML).model_dump(exclude={"limits"})
    return Config.model_validate(
        document | {"modules": [document["modules"][0] | keys], "files": files or {}}
    )


def ice_bank(files=None, **keys):
    ports = {"ambient": "room", "level": "level", "reversible": True}
    return Config(modules=[starter("tubes")[0].modules[0].model_dump() | ports | keys], files=files or {})
