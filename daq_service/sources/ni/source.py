"""The NI hardware as a `Source`."""

import numpy as np
import structlog
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.ni import Ni
from daq_service.errors import InputError
from daq_service.samples import Samples
from daq_service.sources.ni.acquisition import OVER_RANGE_MEND, Acquisition
from daq_service.sources.ni.driver import devices_of, require_driver, simulated_among
from daq_service.sources.protocol import SourceFault

log = structlog.get_logger()


class NiSource:
    """Thermocouples and flow at `ni.rate_hz`, on the thermocouple module's clock."""

    has_clock = True

    def __init__(self, config: Config) -> None:
        self._config = config
        self._acquisition: Acquisition | None = None
        self._has_worked = self._has_described = False
        self._tick = 0

    def open(self) -> None:
        self.close()
        refuse_other_quantities(self._config)
        require_driver()
        flow_scaling(self._config.ni)
        try:
            self._acquisition = Acquisition(self._config)
            self._refuse_simulated()
        except (InputError, SourceFault) as error:
            self.close()
            # These settings have worked, so the hardware is only half back from a reset.
            if self._has_worked:
                raise SourceFault(str(error)) from None
            raise
        self._has_worked = True
        self._tick = 0

    def read(self) -> Samples:
        if self._acquisition is None:
            raise SourceFault("the NI source is not open")
        try:
            rows = self._acquisition.read()
            if flagged := self._acquisition.over_range:
                # The flag does not say which samples it means, so those still in the buffer go too.
                raise SourceFault(
                    f"common-mode over-range on {', '.join(sorted(flagged))}: {OVER_RANGE_MEND}"
                )
        except (InputError, SourceFault) as error:
            # The two tasks may now be out of step, so nothing more may be read from them.
            self.close()
            raise SourceFault(str(error)) from None
        rows[:, 0] = flow_kg_s(rows[:, 0], self._config.ni)
        if len(rows) and not self._has_described:
            self._describe(self._acquisition)
        step = self._config.ni.sample_ticks
        first, self._tick = self._tick, self._tick + step * len(rows)
        return Samples.at_ticks(np.arange(first, self._tick, step, dtype=np.int64), rows)

    def close(self) -> None:
        if self._acquisition is not None:
            self._acquisition.close()
            self._acquisition = None

    def _refuse_simulated(self) -> None:
        ni = self._config.ni
        simulated = ", ".join(
            simulated_among(devices_of(ni.channels[name] for name in self._config.channels))
        )
        if simulated and not ni.allow_simulated:
            raise InputError(
                f"NI-DAQmx only simulates {simulated}, so the readings would be made up. Name the real "
                "device in [ni.channels], or for a trial set ni.allow_simulated = true"
            )
        if simulated and not self._has_worked:
            log.warning("the readings are made up, because NI-DAQmx only simulates", devices=simulated)

    def _describe(self, acquisition: Acquisition) -> None:
        """Only a read shows which flags the module has."""
        self._has_described = True
        flags = {"open_flag": acquisition.open_flag, "over_range_flag": acquisition.over_range_flag}
        log.info(
            "the thermocouple module is sampling",
            flow_timing=acquisition.flow_timing,
            **vars(acquisition.read_back),
        )
        if lacks := sorted(acquisition.refused) + [
            name for name, flag in flags.items() if not flag.supported
        ]:
            log.warning("going on without what the thermocouple module lacks", lacks=", ".join(lacks))


def refuse_other_quantities(config: Config) -> None:
    if others := [name for name in config.channels[1:] if config.quantities[name] != "temperature"]:
        raise InputError(
            f"the NI source reads thermocouples and one flow meter, so not {', '.join(others)}. Let a "
            'program of your own read the hardware and send its rows, with source.kind = "pushed"'
        )


def flow_scaling(ni: Ni) -> tuple[float, float]:
    """The slope in kg/s per V and the zero in V. Raises `InputError` until the user has given both."""
    if ni.flow_kg_s_per_V is None or ni.flow_zero_V is None:
        raise InputError(
            "the flow meter has no scaling. Under [ni], set flow_kg_s_per_V and flow_zero_V from the "
            "calibration of the meter and its conditioner: flow = flow_kg_s_per_V * (volts - flow_zero_V). "
            "`tes-daq check` shows the volts"
        )
    return ni.flow_kg_s_per_V, ni.flow_zero_V


def flow_kg_s(volts: NDArray[np.float64], ni: Ni) -> NDArray[np.float64]:
    """NaN beyond the input's range, where a clipped signal would pass for a steady flow."""
    slope, zero_V = flow_scaling(ni)
    return np.where(np.abs(volts) <= ni.flow_range_V, slope * (volts - zero_V), np.nan)
