"""One unbroken acquisition: the thermocouples and the flow input, read in step."""

import contextlib
import math

import numpy as np
from nidaqmx import Task
from nidaqmx.errors import DaqReadError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader
from numpy.typing import NDArray

from daq_service.config import Config
from daq_service.config.schema import suggestion
from daq_service.errors import InputError
from daq_service.samples import OPEN_CIRCUIT_K
from daq_service.sources.ni import chassis, tasks
from daq_service.sources.ni.driver import TIMEOUT, NotReserved, devices_of, driver_calls
from daq_service.sources.ni.features import ChannelFlag
from daq_service.sources.protocol import SourceFault
from daq_service.units import CELSIUS

# Short, because signal handlers and the watchdog wait for the C call to return.
READ_TIMEOUT_S = 0.2
SILENT_READS_ALLOWED = 15
# Further behind than this, a flow read on demand says nothing about the sample in hand.
ON_DEMAND_BACKLOG_TICKS = 16
OVER_RANGE_MEND = (
    "any thermocouple may then read wrong; ground the store to the module's COM terminal, or insulate "
    "the junction, and look for a heater or pump that leaks current"
)


class Acquisition:
    """Starts on construction. After any fault, close it and build another.

    `over_range` gathers the channels that were beyond the common-mode range. Once it has any, no
    thermocouple's reading can be trusted. `reserved` are the Ethernet chassis that it had to reserve, and
    releases when it closes. One that this computer held already is left so, for other programs.
    """

    def __init__(self, config: Config) -> None:
        _require_wiring(config)
        self._ni = config.ni
        self._channels = config.channels
        self._tasks: list[Task] = []
        self._unmatched = np.empty((0, len(self._channels)))
        self._silent_reads = 0
        # At a slower rate, fewer: a read is to hold its first sample back no longer than at 80 S/s.
        self._read_samples = math.ceil(self._ni.samples_per_read / self._ni.sample_ticks)
        self.open_flag = ChannelFlag("open_thrmcpl_chans")
        self.over_range_flag = ChannelFlag("common_mode_range_error_chans")
        self.over_range: set[str] = set()
        self.devices = devices_of(self._ni.channels[name] for name in self._channels)
        self.reserved: list[str] = []
        try:
            try:
                self._start(config)
            except NotReserved:
                self.close()
                for name in chassis.on_ethernet(self.devices):
                    chassis.reserve(name)
                    self.reserved.append(name)
                self._start(config)
        except BaseException:
            self.close()
            raise

    def read(self) -> NDArray[np.float64]:
        """Rows of `Config.channels`, the flow in V and the rest in K. No rows after a short timeout."""
        if not len(self._unmatched):
            self._unmatched = self._read_thermocouples()
        count = self._fill_flow(self._unmatched) if len(self._unmatched) else 0
        rows, self._unmatched = self._unmatched[:count], self._unmatched[count:]
        self._silent_reads = 0 if count else self._silent_reads + 1
        if self._silent_reads > SILENT_READS_ALLOWED:
            raise SourceFault(
                "the flow module gets no sample clock from the thermocouple module; set ni.clock_terminal, "
                'or ni.flow_timing = "on_demand"'
                if len(self._unmatched)
                else "the thermocouple module has stopped sending samples; check the chassis"
            )
        return rows

    def close(self) -> None:
        # A task that is left open keeps its device reserved, so one failure must not stop the rest.
        while self._tasks:
            with contextlib.suppress(Error, UnicodeError):
                self._tasks.pop(0).close()
        while self.reserved:
            chassis.release(self.reserved.pop())

    def _start(self, config: Config) -> None:
        ni = self._ni
        self.flow_timing = ni.flow_timing
        if (
            ni.flow_timing == "shared_clock"
            and not ni.clock_terminal
            and chassis.share_a_chassis(self.devices)
        ):
            # That is how C Series modules share a clock. It needs no route, and no second timing engine.
            self.flow_timing = "same_task"
        with driver_calls("setting up the thermocouples"):
            self._thermocouples = self._flow = self._new_task()
            self.refused = tasks.add_thermocouples(self._thermocouples, config)
            own_max_rate_hz = math.inf
            if self.flow_timing == "same_task":
                # Beside a faster module, the driver would let this one repeat its last conversion.
                own_max_rate_hz = tasks.max_rate_hz(self._thermocouples)
                tasks.add_flow(self._thermocouples, config)
            self.prompt_transfer = tasks.commit_thermocouples(self._thermocouples, ni)
            self.read_back = tasks.read_back(self._thermocouples, config, self.refused, own_max_rate_hz)
        self.clock_terminal = ""
        with driver_calls("setting up the flow input"):
            if self.flow_timing != "same_task":
                self._flow = self._new_task()
                tasks.add_flow(self._flow, config)
            if self.flow_timing == "shared_clock":
                self.clock_terminal = ni.clock_terminal or self._thermocouples.timing.samp_clk_term
                self.prompt_transfer &= tasks.commit_timed(self._flow, ni, self.clock_terminal)
        with driver_calls("starting"):
            # The flow task must be waiting when the first edge of the thermocouples' clock comes.
            for task in reversed(self._tasks):
                task.start()

    def _new_task(self) -> Task:
        self._tasks.append(Task())
        return self._tasks[-1]

    def _read_thermocouples(self) -> NDArray[np.float64]:
        count = len(self._channels) - 1
        with_flow = self._flow is self._thermocouples
        with driver_calls("reading the thermocouples"):
            data = _read(self._thermocouples, count + with_flow, self._read_samples)
            rows = np.empty((len(data), count + 1))
            rows[:, 0] = data[:, count] if with_flow else np.nan
            rows[:, 1:] = data[:, :count] + CELSIUS.offset
            if len(rows):
                if opened := self.open_flag.take(self._thermocouples):
                    rows[:, np.isin(self._channels, opened)] = OPEN_CIRCUIT_K
                self.over_range.update(self.over_range_flag.take(self._thermocouples))
        return rows

    def _fill_flow(self, rows: NDArray[np.float64]) -> int:
        """Returns how many of the rows are now complete."""
        with driver_calls("reading the flow"):
            if self.flow_timing == "shared_clock":
                volts = _read(self._flow, 1, len(rows))[:, 0]
                rows[: len(volts), 0] = volts
                return len(volts)
            if (
                self.flow_timing == "on_demand"
                and self._thermocouples.in_stream.avail_samp_per_chan * self._ni.sample_ticks
                <= ON_DEMAND_BACKLOG_TICKS
                and len(now := _read(self._flow, 1, 1))
            ):
                rows[:, 0] = now[0, 0]
        return len(rows)


def _read(task: Task, channels: int, count: int) -> NDArray[np.float64]:
    """Up to `count` rows."""
    data = np.empty((channels, count))
    try:
        count = AnalogMultiChannelReader(task.in_stream).read_many_sample(data, count, READ_TIMEOUT_S)
    except DaqReadError as error:
        if error.error_code != TIMEOUT:
            raise
        count = error.samps_per_chan_read
    # A read that times out has still consumed its samples, and packs them at the front of the flat array.
    return data.ravel()[: channels * count].reshape(channels, count).T


def _require_wiring(config: Config) -> None:
    if missing := [name for name in config.channels if name not in config.ni.channels]:
        spare = [name for name in config.ni.channels if name not in config.channels]
        typo = next((f" (it has {n}{s})" for n in spare if (s := suggestion(n, missing))), "")
        raise InputError(
            f"ni.channels gives no input for {', '.join(missing)}{typo}. Under [ni.channels], add a line "
            f'for each, like {missing[0]} = "PXI1Slot2/ai0"; configs/ni.toml is a whole example'
        )
