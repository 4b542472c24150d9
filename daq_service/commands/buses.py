"""The MQTT and Modbus half of `tes-daq check`: each channel as it comes, and what the service makes of it."""

import contextlib
import time

import structlog
import typer

from daq_service.commands.readings import fault_of, shown
from daq_service.commands.terminal import print_table
from daq_service.config import Config
from daq_service.config.writing import one_line
from daq_service.errors import ServiceError
from daq_service.extras import require_extra
from daq_service.steady import steady_s
from daq_service.wire import sockets


def check_bus(config: Config, wait_s: float) -> None:
    """Print the findings. Raises `ServiceError` if the service could not rely on every channel."""
    # The findings say all that the log would.
    before = structlog.get_config()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    try:
        problems = _check_mqtt(config, wait_s) if config.source.kind == "mqtt" else _check_modbus(config)
    finally:
        structlog.configure(**before)
    if problems:
        raise ServiceError("the check of the source failed:\n  " + "\n  ".join(problems))
    typer.echo("The source is ready.")


def _check_mqtt(config: Config, wait_s: float) -> list[str]:
    require_extra("mqtt")
    from daq_service.sources.mqtt.source import MqttSource

    values: dict[str, float] = {}
    with contextlib.closing(MqttSource(config)) as source:
        typer.echo(f"Listening to {config.mqtt.place} for up to {wait_s:g} s.")
        end_s = steady_s() + wait_s
        while len(values) < len(config.channels) and not source.broker.has_failed and steady_s() < end_s:
            sockets.wait([source.bell], 0.1)
            values |= source.read(steady_s()) | source.standing(steady_s())
        if source.fault:
            return [source.fault if source.broker.has_failed else f"{config.mqtt.place} does not answer"]
    topics, lines, problems = source.topics, [], []
    for name, quantity in config.quantities.items():
        point, value = config.mqtt.channels[name], values.get(name)
        if value is not None:
            fault = fault_of(quantity, value, *config.ranges[name], "topic")
        elif name in topics.refusals.newest:
            fault = topics.refusals.newest[name]
        elif name in topics.retained:
            fault = "only a retained message, of unknown age; see --wait, or on_change and availability"
        else:
            fault = "nothing came; check the topic, or --wait for longer"
        payload = one_line(topics.payloads.get(name, b"")[:40].decode(errors="replace"))
        lines.append((name, point.topic, payload, "-" if value is None else shown(quantity, value), fault))
        problems += [f"{name}: {fault}"] if fault else []
    print_table("", ("channel", "topic", "payload", "value", ""), lines)
    return problems


def _check_modbus(config: Config) -> list[str]:
    require_extra("modbus")
    from daq_service.sources.modbus.doubts import doubt_of
    from daq_service.sources.modbus.source import Poller
    from daq_service.sources.modbus.words import unpacked

    settings, lines, problems = config.modbus, [], []
    typer.echo(f"Reading {settings.place}.")
    with contextlib.closing(Poller(config, time.sleep)) as poller:
        began_s = steady_s()
        values = dict(poller.poll(skips_silent=False))
        took_s = steady_s() - began_s
    if poller.fault:
        return [poller.fault]
    for name, quantity in config.quantities.items():
        point, words, value = settings.channels[name], poller.words.get(name, []), values.get(name)
        fault = poller.refusals.newest[name] if value is None else doubt_of(config, name, words)
        number = f"{unpacked(words, point.type, settings.order_of(point)):.10g}" if words else ""
        raw = (" ".join(f"0x{word:04X}" for word in words), f"{number} as {point.type}" if words else "")
        lines.append((name, settings.place_of(point), *raw, "-" if value is None else shown(quantity, value)))
        problems += [f"{name}: {fault}"] if fault else []
    print_table("", ("channel", "from", "registers", "raw", "value"), lines)
    typer.echo("A neighbouring register may read as well: compare each value with the device's own display.")
    if took_s > settings.period_s and not problems:
        typer.echo(f"Reading them took {took_s:.2g} s, which is longer than modbus.period_s.")
    return problems
