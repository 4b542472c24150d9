"""A timed read that finds out what this rig's hardware really does."""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from nidaqmx.system import Device
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.errors import InputError
from daq_service.sources.ni.acquisition import Acquisition
from daq_service.sources.ni.chassis import on_ethernet
from daq_service.sources.ni.driver import driver_calls, require_driver, simulated_among
from daq_service.sources.ni.tasks import ReadBack
from daq_service.sources.protocol import SourceFault
from daq_service.steady import steady_s

SURVEY_S = 4
MIN_SAMPLES = 8
MAINS_HZ = (50, 60)
MAINS_BAND_HZ = 0.3


@dataclass(frozen=True)
class Survey:
    """`rows` are as `Acquisition.read` gives them, and `arrival_s` is when each reached this computer."""

    driver_version: str
    products: dict[str, str]
    simulated_devices: list[str]
    ethernet_chassis: list[str]
    reserved_chassis: list[str]
    read_back: ReadBack
    refused: set[str]
    flags_open: bool
    flags_over_range: bool
    over_range: set[str]
    flow_timing: str
    clock_terminal: str
    prompt_transfer: bool
    accepts_same_task: bool
    rows: NDArray[np.float64]
    arrival_s: NDArray[np.float64]

    @property
    def measured_rate_hz(self) -> float:
        """From the promptest sample at each end, so that bursts and a busy computer do not bias it."""
        late_s = self.arrival_s - np.arange(len(self.rows)) / self.read_back.rate_hz
        quarter = len(late_s) // 4
        first = int(np.argmin(late_s[:quarter]))
        last = len(late_s) - quarter + int(np.argmin(late_s[-quarter:]))
        return (last - first) / float(self.arrival_s[last] - self.arrival_s[first])

    @property
    def longest_wait_s(self) -> float:
        return float(np.diff(self.arrival_s).max())

    @property
    def noise(self) -> NDArray[np.float64]:
        """Each channel's standard deviation about a straight line."""
        return np.asarray(self._detrended().std(axis=0, ddof=2))

    @property
    def hum(self) -> NDArray[np.float64]:
        """Each channel's RMS at the stronger of the mains frequencies that show at this rate; else NaN."""
        power = 2 * np.abs(np.fft.rfft(self._detrended(), axis=0) / len(self.rows)) ** 2
        if len(self.rows) % 2 == 0:
            # Half the rate has no mirror image.
            power[-1] /= 2
        frequency_hz = np.fft.rfftfreq(len(self.rows), 1 / self.read_back.rate_hz)
        bands = [
            power[np.abs(frequency_hz - self._alias_hz(mains_hz)) <= MAINS_BAND_HZ].sum(axis=0)
            for mains_hz in MAINS_HZ
            if mains_hz not in self.hidden_mains_hz
        ]
        return np.asarray(np.sqrt(np.max(bands, axis=0))) if bands else np.full(self.rows.shape[1], np.nan)

    @property
    def hidden_mains_hz(self) -> list[int]:
        """Those whose hum, sampled at this rate, passes for an offset."""
        return [mains_hz for mains_hz in MAINS_HZ if self._alias_hz(mains_hz) <= MAINS_BAND_HZ]

    def repeated_share(self, columns: list[int]) -> float:
        """Of the samples in which none of these channels changed."""
        return float((np.diff(self.rows[:, columns], axis=0) == 0).all(axis=1).mean())

    def _alias_hz(self, mains_hz: float) -> float:
        return abs(math.remainder(mains_hz, self.read_back.rate_hz))

    def _detrended(self) -> NDArray[np.float64]:
        index = np.arange(len(self.rows)) - (len(self.rows) - 1) / 2
        centred = self.rows - self.rows.mean(axis=0)
        return np.asarray(centred - np.outer(index, index @ centred / (index @ index)))


def survey(config: Config) -> Survey:
    """Takes four seconds, or up to eight at the slowest rates. Raises `InputError` or `SourceFault`."""
    version = require_driver()
    blocks, arrival_s = [], list[float]()
    with contextlib.closing(Acquisition(config)) as acquisition:
        while len(arrival_s) < max(SURVEY_S * config.ni.exact_rate_hz, MIN_SAMPLES):
            blocks.append(acquisition.read())
            arrival_s += [steady_s()] * len(blocks[-1])
        # While the chassis is still reserved.
        devices, reserved = acquisition.devices, list(acquisition.reserved)
        with driver_calls("asking about the devices"):
            products = {name: Device(name).product_type for name in devices}
        simulated, ethernet = simulated_among(devices), on_ethernet(devices)
    return Survey(
        driver_version=version,
        products=products,
        simulated_devices=simulated,
        ethernet_chassis=ethernet,
        reserved_chassis=reserved,
        read_back=acquisition.read_back,
        refused=acquisition.refused,
        flags_open=acquisition.open_flag.supported,
        flags_over_range=acquisition.over_range_flag.supported,
        over_range=acquisition.over_range,
        flow_timing=acquisition.flow_timing,
        clock_terminal=acquisition.clock_terminal,
        prompt_transfer=acquisition.prompt_transfer,
        accepts_same_task=acquisition.flow_timing == "same_task" or _accepts_same_task(config),
        rows=np.concatenate(blocks),
        arrival_s=np.array(arrival_s),
    )


def _accepts_same_task(config: Config) -> bool:
    try:
        Acquisition(revised(config, "ni", ni={"flow_timing": "same_task"})).close()
    except (InputError, SourceFault):
        return False
    return True
