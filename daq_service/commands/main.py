"""The entry point: the list of commands, and the exit statuses."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from daq_service.commands import (
    bridge,
    export,
    forecast,
    forget,
    mqtt,
    offline,
    pages,
    service,
    set_soc,
    setup,
    tuning,
    validate,
)
from daq_service.commands.encoding import tolerate_any_encoding
from daq_service.errors import InputError, ServiceError
from daq_service.processes.runtime import journal


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except EOFError as error:
            # typer would take it for Ctrl-D at a prompt and say only "Aborted.", but no command prompts.
            raise RuntimeError(f"a file ended early: {error}") from error


app = typer.Typer(
    cls=_Commands,
    help="Live state of charge for phase-change thermal storage.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        try:
            typer.echo(f"tes-daq {metadata.version('tes-daq')}")
        except metadata.PackageNotFoundError:
            raise ServiceError(
                "this copy is not installed, so it has no version: run `pip install .`"
            ) from None
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """The options that come before any command."""


_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Live": (service.run, service.watch, set_soc.set_soc, pages.dashboard, bridge.bridge, mqtt.mqtt),
    "Set up": (setup.init, setup.check, tuning.calibrate, tuning.fit, forget.forget, service.keys),
    "Offline": (
        offline.replay,
        forecast.forecast,
        pages.report,
        export.export,
        offline.simulate,
        validate.validate,
    ),
    "One process, as systemd starts it": (
        service.daq,
        service.estimator,
        service.publisher,
        service.recorder,
    ),
}
for panel, commands in _PANELS.items():
    for command in commands:
        # Or a negative SOC would be reported as an unknown option.
        settings = {"ignore_unknown_options": command is set_soc.set_soc}
        app.command(rich_help_panel=panel, context_settings=settings)(command)


def _format_warning(message: Warning | str, *_: object, **__: object) -> str:
    text = f"tes-daq: warning: {message}\n"
    return journal.at_level(journal.WARNING, text) if journal.is_journal(sys.stderr) else text


def main() -> None:
    # The matrices are tiny and the rig has two cores: BLAS threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and little garbage. Looking through them, at the exit too, is a fifth of a
    # short command's time.
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    warnings.formatwarning = _format_warning
    tolerate_any_encoding()
    journal.level_standard_streams()
    try:
        app(prog_name="tes-daq")
    except (InputError, ServiceError) as error:
        from daq_service.processes.runtime.logs import flush_log

        flush_log()
        print(f"tes-daq: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
