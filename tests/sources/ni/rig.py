"""The shipped NI configuration, and what the stand-in driver should read through it."""

from pathlib import Path

import numpy as np

from daq_service.config import load_config
from daq_service.config.reading import revised, validated

NI_TOML = Path(__file__).resolve().parents[3] / "configs" / "ni.toml"
# tes-daq in a warm process, whose loader has not read LD_LIBRARY_PATH but finds a library that is loaded.
ON_THE_STAND_IN = """
import ctypes, os
ctypes.CDLL(os.environ["LD_LIBRARY_PATH"] + "/libnidaqmx.so")
import daq_service.__main__
"""


def rig(**ni):
    return revised(load_config(NI_TOML), "test", ni={"flow_kg_s_per_V": 0.05, "flow_zero_V": 0.2} | ni)


def rewired(**channels):
    return rig(channels=rig().ni.channels | channels)


def small_rig(**ni):
    """Two thermocouples, which any module has room for."""
    channels = {"flow": "PXI1Slot3/ai0", "f0": "PXI1Slot2/ai0", "f1": "PXI1Slot2/ai1"}
    modules = [{"name": "m1", "inlet": "f0", "outlet": "f1"}]
    table = rig().ni.model_dump() | {"channels": channels} | ni
    return validated({"source": {"kind": "ni"}, "modules": modules, "ni": table}, "test")


def expected(config, counts):
    inputs = np.array([int(config.ni.channels[name].split("/ai")[1]) for name in config.channels])
    ramp = np.asarray(counts)[:, None] % 200 / 1000
    values = 283.15 + inputs + ramp
    values[:, :1] = 0.05 * (1 + inputs[0] + ramp - 0.2)
    return values
