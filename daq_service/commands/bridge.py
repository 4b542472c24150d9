"""`tes-daq bridge`."""

import signal
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from daq_service.commands.options import ConfigFile
from daq_service.commands.subscribing import ServiceAddress, ServiceKeys

if TYPE_CHECKING:
    from daq_service.bridge.frame import FrameFormat
    from daq_service.config.bridge import Bridge


def bridge(
    config_path: ConfigFile = None,
    layout: Annotated[bool, typer.Option("--layout", help="Print what each number is, and stop.")] = False,
    address: ServiceAddress = None,
    keys: ServiceKeys = None,
) -> None:
    """Serve the estimate as a frame of doubles for LabVIEW and MATLAB, or as Modbus registers."""
    from daq_service.bridge.frame import frame_format
    from daq_service.bridge.outlets import open_outlet
    from daq_service.bridge.registers import RegisterFormat
    from daq_service.bridge.serving import Frames, serve
    from daq_service.bridge.verdicts import log
    from daq_service.client import Client
    from daq_service.config.reading import load_config
    from daq_service.processes.runtime.lifecycle import Notifier
    from daq_service.processes.runtime.logs import start_logging
    from daq_service.processes.runtime.timers import sharpen_timers

    config = load_config(config_path)
    settings, address = config.bridge, address or config.service.local_address
    form = RegisterFormat(config) if settings.protocol == "modbus" else frame_format(config)
    if layout:
        _print_layout(settings, form)
        return
    start_logging("bridge")
    sharpen_timers()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        client = stack.enter_context(Client(address, max_age_s=settings.max_age_s, keys=keys))
        outlet = stack.enter_context(closing(open_outlet(settings, form.size_bytes)))
        log.info("ready", frames=_summary(settings, form), service=address)
        notifier = stack.enter_context(closing(Notifier()))
        notifier.send("READY=1")
        serve(Frames(client, form), outlet, settings.rate_hz, notifier.feed_watchdog)


def _summary(settings: "Bridge", form: "FrameFormat") -> str:
    if settings.protocol == "modbus":
        first = "high" if settings.word_order == "big" else "low"
        return (
            f"{form.size_bytes // 2} registers, {first} word first, "
            f"over Modbus TCP at {settings.host} port {settings.port}"
        )
    pace = f"{settings.rate_hz:g} a second" if settings.rate_hz else "one for each request"
    return (
        f"{len(form.meanings)} {settings.byte_order}-endian doubles ({form.size_bytes} bytes), {pace}, "
        f"over {settings.protocol.upper()} {'to' if settings.sends_unasked_udp else 'at'} "
        f"{settings.host} port {settings.port}"
    )


def _print_layout(settings: "Bridge", form: "FrameFormat") -> None:
    from daq_service.bridge.registers import RegisterFormat
    from daq_service.commands.terminal import print_table

    typer.echo(f"A frame is {_summary(settings, form)}.\n")
    if isinstance(form, RegisterFormat):
        registers = ((str(first), *rest) for first, *rest in form.layout())
        print_table("", ("Register, from 0", "Type", "Name", "Meaning"), registers)
        return
    rows = ((str(k), str(k + 1), *slot) for k, slot in enumerate(form.meanings.items()))
    print_table("", ("LabVIEW index", "MATLAB index", "Name", "Meaning"), rows)
