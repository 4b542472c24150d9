"""The driver's presence, errors and warnings, put in terms that say what to do."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator

import structlog
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, DaqWarning, Error
from nidaqmx.system import Device, System

from daq_service.errors import InputError
from daq_service.sources.protocol import SourceFault

TIMEOUT = -200284
NOT_SUPPORTED = (-200452, -200197)
TOO_FAST = (-201208, -200332, -200081)
BAD_VALUE = -200077
NOT_RESERVED = -201388

_NO_DEVICE = (-200220, -201003, -88705)
# A device that is missing now may be back later, so that is a fault and not a bad setting.
_FAULTS = {
    (-200279, -200361): "overrun: samples were not read in time; lighten this computer's load, or raise "
    "ni.samples_per_read or ni.buffer_s",
    (-50103, -200022, -89137): "another program holds the device or its clock line; stop LabVIEW, NI's "
    'test panels or the other tes-daq, or let LabVIEW send the samples, with source.kind = "pushed"',
    _NO_DEVICE: "no such device; check the chassis and the names in [ni.channels]; an Ethernet "
    "chassis must first be added in NI's configuration utility",
    (-200045, -88708, -88709): "the device was removed or reset; check the chassis",
    (-50152,): "the transfer from the device failed; if single reads work, look for IOMMU faults in dmesg",
    (NOT_RESERVED,): "the Ethernet chassis is not reserved for this computer; if that lasts, reserve it in "
    "NI's configuration utility",
    (-201420, -201273): "another computer has reserved the Ethernet chassis; release it there, in NI MAX, or "
    'let its program send the samples, with source.kind = "pushed"',
    (-201390, -201401, -201250, -201251, -201252, -201253): "the Ethernet chassis does not answer; check its "
    "power, its cable and its address, and this computer's firewall",
}
_BAD_SETTINGS = {
    (-200170,): "no such input on that device; correct [ni.channels]",
    (-200430, -200431): "that input cannot measure this; in [ni.channels], give the flow a voltage input "
    "and the rest thermocouple inputs",
    (-200576, -200976): "that input has no built-in cold junction; name a thermocouple module in "
    "[ni.channels]",
    (-201426, -200558, -200559): "these modules cannot share a task; put the thermocouples on modules that "
    'can, and set ni.flow_timing = "shared_clock"',
    TOO_FAST: "the module cannot sample this fast; lower ni.rate_hz",
    (-201379,): "this system's NI-DAQmx has no support for Ethernet chassis; update it, or read the chassis "
    'on another computer, with source.kind = "pushed"',
    (-200331,): "the module cannot sample this slowly; raise ni.rate_hz",
    (BAD_VALUE,): "the module refuses the value that the driver names; correct ni.rate_hz, "
    "ni.adc_timing_mode, ni.autozero, ni.flow_terminals, ni.flow_range_V or [limits]",
    NOT_SUPPORTED: "the module lacks the property that the driver names; check [ni.channels], or, if it is "
    'one of the clock, set ni.flow_timing = "on_demand"',
    (-89120, -89129, -89131, -200414): "the flow module cannot take its clock from that terminal; correct "
    'ni.clock_terminal, or set ni.flow_timing = "on_demand"',
    (-89125, -89136): "the sample clock cannot be routed to the flow module; identify the chassis in NI's "
    'configuration utility, or set ni.clock_terminal, or ni.flow_timing = "on_demand"',
}

log = structlog.get_logger()
_warned: set[str] = set()


class NotReserved(SourceFault):
    """An Ethernet chassis runs no task until this computer has reserved it."""


def require_driver() -> str:
    """The version of NI-DAQmx. Raises `InputError` where there is none."""
    with driver_calls("loading the driver"):
        try:
            return ".".join(map(str, System.local().driver_version))
        except (DaqNotFoundError, DaqNotSupportedError, OSError) as error:
            reason = f"does not load ({error})" if isinstance(error, OSError) else "is not installed"
            raise InputError(
                f"the NI-DAQmx driver {reason}. Install it from ni.com/downloads (on Linux: NI Linux Device "
                "Drivers, then the package ni-daqmx) and reboot. To go on without hardware, set "
                'source.kind = "simulated"'
            ) from None


def devices_of(inputs: Iterable[str]) -> list[str]:
    return sorted({physical.split("/")[0] for physical in inputs})


def simulated_among(devices: Iterable[str]) -> list[str]:
    with driver_calls("asking about the devices"):
        return [name for name in devices if Device(name).is_simulated]


@contextlib.contextmanager
def driver_calls(doing: str) -> Iterator[None]:
    """Turn the driver's errors into `SourceFault` or `InputError`, and log each of its warnings once."""
    with warnings.catch_warnings(record=True, action="always", category=DaqWarning) as caught:
        try:
            yield
        except DaqError as error:
            raise _explained(error, doing) from None
        except Error as error:
            raise InputError(f"NI-DAQmx, {doing}: {error}") from None
        except UnicodeError:
            raise SourceFault(
                f"NI-DAQmx, {doing}: the driver's reply cannot be decoded in this locale; set LANG=C.UTF-8 "
                "and unset LC_ALL"
            ) from None
        finally:
            for text in {_one_line(warning.message) for warning in caught} - _warned:
                _warned.add(text)
                log.warning("NI-DAQmx warning", doing=doing, warning=text)


def _explained(error: DaqError, doing: str) -> Exception:
    code = error.error_code
    start, detail = f"NI-DAQmx error {code}, {doing}", f"The driver says: {_one_line(error)}"
    if code in _NO_DEVICE:
        with contextlib.suppress(Error, UnicodeError):
            detail = f"Devices found: {', '.join(System.local().devices.device_names) or 'none'}. {detail}"
    fault = NotReserved if code == NOT_RESERVED else SourceFault
    for kind, mends in ((InputError, _BAD_SETTINGS), (fault, _FAULTS)):
        for codes, mend in mends.items():
            if code in codes:
                return kind(f"{start}: {mend}. {detail}")
    return SourceFault(f"{start}. {detail}")


def _one_line(message: object) -> str:
    return " ".join(str(message).split())
