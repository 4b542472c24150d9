"""The live service: `run`, each of its processes by itself, `watch` and `keys`."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from daq_service.commands.options import (
    ConfigFile,
    PresetChoice,
    StartSoc,
    StartSocStd,
    live_config,
    started_at,
)
from daq_service.commands.subscribing import ServiceAddress, ServiceKeys
from daq_service.errors import InputError

if TYPE_CHECKING:
    from daq_service.config import Config

MIN_SPEED = 0.01
MAX_SPEED = 10_000.0


Speed = Annotated[float, typer.Option(metavar="X", help="Play a simulated or recorded run X times as fast.")]
Replay = Annotated[
    list[Path] | None, typer.Option(metavar="FILE...", help="Play this recorded run instead of the source.")
]
# An option takes one value, so the files after the first arrive as arguments.
MoreFiles = Annotated[list[Path] | None, typer.Argument(hidden=True, metavar="FILE")]


def run(
    more_files: MoreFiles = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Stop this many seconds after all is ready.")
    ] = None,
    replay: Replay = None,
    speed: Speed = 1.0,
    config: ConfigFile = None,
    preset: PresetChoice = None,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Start the whole service on this machine, and show its estimates."""
    from daq_service.processes.console.supervisor import supervise

    settings = started_at(live_config(config, preset), start_soc, start_soc_std)
    files = _replay_files(replay, more_files)
    _check_speed(speed, settings, files)
    if duration is not None and not duration > 0:
        raise InputError(f"--duration {duration:g}: give a number of seconds above 0")
    shared = [f"--config={config}"] if config else []
    options = {"preset": preset, "start-soc": start_soc, "start-soc-std": start_soc_std}
    filtered = [*shared, *(f"--{name}={value}" for name, value in options.items() if value is not None)]
    arguments = {
        "daq": [*shared, f"--speed={speed!r}", *(f"--replay={file}" for file in files)],
        "estimator": filtered,
        "publisher": shared,
        "recorder": filtered,
    }
    quoted = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    command = quoted(["tes-daq", "dashboard", *(["--config", str(config)] if config else [])])
    hint = f"for the dashboard, run `{command}` and open {settings.dashboard.url}"
    supervise(settings, arguments, duration, hint)


def daq(
    more_files: MoreFiles = None, replay: Replay = None, speed: Speed = 1.0, config: ConfigFile = None
) -> None:
    """Read the source and number its samples (one process of the service)."""
    from daq_service.processes.daq.loop import make_source, serve, serve_bus, serve_pushed
    from daq_service.processes.runtime.lifecycle import process

    settings = live_config(config)
    files = _replay_files(replay, more_files)
    _check_speed(speed, settings, files)
    with process("daq", settings) as life:
        if settings.source.kind == "pushed" and not files:
            serve_pushed(life, settings)
        elif settings.bus and not files:
            serve_bus(life, settings)
        else:
            serve(life, settings, make_source(settings, files, speed), speed, recorded=bool(files))


def estimator(
    config: ConfigFile = None,
    preset: PresetChoice = None,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Turn samples into estimates (one process of the service)."""
    from daq_service.processes.runtime.lifecycle import process

    settings = started_at(live_config(config, preset), start_soc, start_soc_std)
    with process("estimator", settings) as life:
        from daq_service.processes.estimator.loop import serve

        # `run` restarts nothing, so under it the option has just been typed.
        serve(life, settings, start_is_new=life.supervised and start_soc is not None)


def publisher(config: ConfigFile = None) -> None:
    """Send controllers an estimate on every tick (one process of the service)."""
    from daq_service.processes.publisher.loop import serve
    from daq_service.processes.runtime.lifecycle import process

    settings = live_config(config)
    with process("publisher", settings) as life:
        serve(life, settings)


def recorder(
    config: ConfigFile = None,
    preset: PresetChoice = None,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Write samples and estimates to MCAP files (one process of the service)."""
    from daq_service.processes.recorder.loop import serve
    from daq_service.processes.runtime.lifecycle import process

    settings = started_at(live_config(config, preset), start_soc, start_soc_std)
    with process("recorder", settings) as life:
        serve(life, settings)


def watch(
    config: ConfigFile = None,
    address: ServiceAddress = None,
    keys: ServiceKeys = None,
    duration: Annotated[float | None, typer.Option(metavar="S", min=0, help="Stop after this long.")] = None,
) -> None:
    """Show a running service in the terminal."""
    from daq_service.processes.console.display import watch_service

    watch_service(address or live_config(config).service.local_address, keys, duration)


def keys(
    name: Annotated[str, typer.Argument(help="A name for the controller.")] = "controller",
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="For the controller's keys. Default: NAME-keys.")
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Make keys that let a controller on another host subscribe."""
    from daq_service.wire.curve import issue_keys

    service = live_config(config).service
    out = out or Path(f"{name}-keys")
    permit = issue_keys(Path(service.keys_folder).expanduser(), name, out)
    print(f"Move the folder {out} to the controller, and keep it secret. There:")
    port = (service.curve_address or ":5557").rsplit(":", 1)[1]
    print(f"  Client('tcp://THIS-HOST:{port}', keys={out.name!r}, max_soc_std=0.05)")
    print(f"To shut it out again, delete {permit}.")
    if service.curve_address is None:
        print('Set curve_address = "tcp://0.0.0.0:5557" under [service], then restart the publisher.')


def _replay_files(replay: list[Path] | None, more: list[Path] | None) -> list[Path]:
    if more and not replay:
        raise InputError(f"{more[0]}: put --replay before a recorded run, or --config before a configuration")
    return [*(replay or ()), *(more or ())]


def _check_speed(speed: float, config: "Config", files: list[Path]) -> None:
    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"--speed {speed:g}: give a factor from {MIN_SPEED:g} to {MAX_SPEED:g}")
    if speed != 1 and config.source.kind != "simulated" and not files:
        keeper = {"ni": "the NI hardware", "pushed": "the sender"}.get(config.source.kind, "a real store")
        raise InputError(f"--speed is for simulated and recorded runs; {keeper} keeps its own time")
