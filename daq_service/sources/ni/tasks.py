"""Building the driver's tasks. Several of its defaults give believable wrong data, so none is relied on."""

import contextlib
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from nidaqmx import Task
from nidaqmx.constants import (
    AcquisitionType,
    ADCTimingMode,
    AutoZeroType,
    CJCSource,
    InputDataTransferCondition,
    TaskMode,
    TemperatureUnits,
    TerminalConfiguration,
    ThermocoupleType,
    WaitMode,
)
from nidaqmx.errors import DaqError

from daq_service.config import Config
from daq_service.config.ni import SLOWEST_RATE_HZ, Ni
from daq_service.errors import InputError
from daq_service.sources.ni.driver import BAD_VALUE, TOO_FAST
from daq_service.sources.ni.features import get_if_supported, set_if_supported
from daq_service.units import CELSIUS
from estimator_core.parameters import TICK_RATE_HZ

RATE_TOLERANCE = 1e-4
MIN_BUFFER_SAMPLES = 2


@dataclass(frozen=True)
class ReadBack:
    """What the driver says that the thermocouple task will do."""

    rate_hz: float
    max_rate_hz: float
    sample_mode: str
    adc_timing_mode: str
    autozero: str
    thermocouple_type: str
    cold_junction: str


def add_thermocouples(task: Task, config: Config) -> set[str]:
    """Returns the optional settings that a module refused."""
    optional = {
        "adc_timing_mode": ("ai_adc_timing_mode", ADCTimingMode[config.ni.adc_timing_mode.upper()]),
        "autozero": ("ai_auto_zero_mode", AutoZeroType[config.ni.autozero.upper()]),
        "open_detection": ("ai_open_thrmcpl_detect_enable", True),
    }
    refused: set[str] = set()
    for name in config.channels[1:]:
        channel = task.ai_channels.add_ai_thrmcpl_chan(
            config.ni.channels[name],
            name,
            min_val=config.limits.min_K - CELSIUS.offset,
            max_val=config.limits.max_K - CELSIUS.offset,
            units=TemperatureUnits.DEG_C,
            thermocouple_type=ThermocoupleType[config.ni.thermocouple_type],
            cjc_source=CJCSource.BUILT_IN,
        )
        refused |= {key for key, setting in optional.items() if not set_if_supported(channel, *setting)}
    return refused


def add_flow(task: Task, config: Config) -> None:
    ni, name = config.ni, config.channels[0]
    task.ai_channels.add_ai_voltage_chan(
        ni.channels[name],
        name,
        terminal_config=TerminalConfiguration[ni.flow_terminals.upper()],
        min_val=-ni.flow_range_V,
        max_val=ni.flow_range_V,
    )


def commit_timed(task: Task, ni: Ni, clock_terminal: str = "") -> bool:
    """Set continuous sampling and reserve the hardware. Returns whether it sends each sample at once."""
    task.timing.cfg_samp_clk_timing(
        ni.exact_rate_hz,
        source=clock_terminal,
        sample_mode=AcquisitionType.CONTINUOUS,
        samps_per_chan=max(math.ceil(ni.buffer_s * ni.exact_rate_hz), MIN_BUFFER_SAMPLES),
    )
    # Left on, a read would restart a stopped task, out of step with the other.
    task.in_stream.auto_start = False
    task.in_stream.wait_mode = WaitMode.SLEEP
    prompt = ni.prompt_transfer and set_if_supported(
        task.ai_channels.all, "ai_data_xfer_req_cond", InputDataTransferCondition.ON_BOARD_MEMORY_NOT_EMPTY
    )
    task.control(TaskMode.TASK_COMMIT)
    return prompt


def commit_thermocouples(task: Task, ni: Ni) -> bool:
    """As `commit_timed`. Raises `InputError`, with a rate that would do, if the module is too slow."""
    try:
        return commit_timed(task, ni)
    except DaqError as error:
        if error.error_code in (*TOO_FAST, BAD_VALUE):
            _require_speed(max_rate_hz(task), ni)
        raise


def max_rate_hz(task: Task) -> float:
    """Of its channels so far; infinite if the driver does not say. Set the task's timing afterwards."""
    with contextlib.suppress(DaqError):
        # The driver tells the limit only of a task that it accepts.
        task.timing.cfg_samp_clk_timing(SLOWEST_RATE_HZ, sample_mode=AcquisitionType.CONTINUOUS)
        return float(task.timing.samp_clk_max_rate)
    return math.inf


def read_back(task: Task, config: Config, refused: Collection[str], own_max_rate_hz: float) -> ReadBack:
    """Raises `InputError` unless the committed task is what was asked for, but for what was `refused`."""
    ni = config.ni
    channels = [task.ai_channels[name] for name in config.channels[1:]]
    found = ReadBack(
        rate_hz=task.timing.samp_clk_rate,
        max_rate_hz=min(task.timing.samp_clk_max_rate, own_max_rate_hz),
        sample_mode=task.timing.samp_quant_samp_mode.name.lower(),
        adc_timing_mode=_names(get_if_supported(one, "ai_adc_timing_mode") for one in channels).lower(),
        autozero=_names(get_if_supported(one, "ai_auto_zero_mode") for one in channels).lower(),
        thermocouple_type=_names(channel.ai_thrmcpl_type for channel in channels),
        cold_junction=_names(channel.ai_thrmcpl_cjc_src for channel in channels).lower(),
    )
    _require_speed(found.max_rate_hz, ni)
    if not math.isclose(found.rate_hz, ni.exact_rate_hz, rel_tol=RATE_TOLERANCE):
        raise InputError(
            f"the thermocouple module would sample at {found.rate_hz:g} S/s, not {ni.exact_rate_hz:.4g}; "
            f"set ni.rate_hz to a rate that its clock can make, and that is {TICK_RATE_HZ} divided by a "
            "whole number"
        )
    asked = {
        "sample_mode": "continuous",
        "thermocouple_type": ni.thermocouple_type,
        "cold_junction": "built_in",
        "autozero": ni.autozero,
    }
    if ni.adc_timing_mode != "automatic":
        asked["adc_timing_mode"] = ni.adc_timing_mode
    for key, value in asked.items():
        if key not in refused and getattr(found, key) != value:
            mend = f"change ni.{key}, or check" if key in Ni.model_fields else "check"
            raise InputError(
                f"the driver was asked for {key} {value} but reports {getattr(found, key)}; {mend} that "
                "[ni.channels] names a thermocouple module that can do this"
            )
    return found


def _require_speed(most_hz: float, ni: Ni) -> None:
    reach_hz = most_hz * (1 + RATE_TOLERANCE)
    if reach_hz >= ni.exact_rate_hz:
        return
    mends = []
    if reach_hz >= SLOWEST_RATE_HZ:
        mends.append(f"set ni.rate_hz = {TICK_RATE_HZ / math.ceil(TICK_RATE_HZ / reach_hz):.4g}")
    if ni.adc_timing_mode != "high_speed":
        mends.append('set ni.adc_timing_mode = "high_speed"')
    raise InputError(
        f"the thermocouple module samples at {most_hz:g} S/s at most, not {ni.exact_rate_hz:.4g}; "
        + ", or ".join([*mends, "use fewer of its channels"])
    )


def _names(members: Iterable[Any]) -> str:
    return " and ".join(sorted({"fixed" if member is None else member.name for member in members}))
