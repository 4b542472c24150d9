"""`tes-daq forget`."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import ConfigFile
from daq_service.errors import InputError, ServiceError
from daq_service.steady import steady_s

ANSWER_S = 10.0
POLL_S = 0.05
IF_DENIED = (
    "close any program that has a file there open" if sys.platform == "win32" else "run this with sudo"
)


def forget(
    config_path: ConfigFile = None,
    state_folder: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="The service's. Default: the configuration's.")
    ] = None,
) -> None:
    """Drop what the filter has learnt of the rig, whether or not the service is running."""
    from daq_service.config.reading import load_config
    from daq_service.processes.estimator.forgetting import ForgetRequest, learnt_path
    from daq_service.wire.sockets import is_claimed

    config = load_config(config_path)
    folder = (state_folder or config.service.state_path_for(config_path)).absolute()
    rig, address = config.rig_name, config.service.address
    elsewhere = "run this in the service's working folder and with its --config, or give --state-folder"
    request = ForgetRequest(folder, rig)
    try:
        was_kept = learnt_path(folder, rig).exists()
        request.make()
    except (FileNotFoundError, NotADirectoryError):
        if state_folder or is_claimed(address, "estimator"):
            raise InputError(f"there is no folder {folder}, so nothing was forgotten: {elsewhere}") from None
        typer.echo(f"Nothing to forget: there is no folder {folder}.")
        return
    except OSError as error:
        mend = f"; {IF_DENIED}" if isinstance(error, PermissionError) else ""
        raise ServiceError(f"{folder}: cannot write there: {error.strerror}{mend}") from None

    deadline_s = steady_s() + ANSWER_S
    while request.made_at_ns() is not None and is_claimed(address, "estimator"):
        if steady_s() > deadline_s:
            raise ServiceError(
                f"forgot the rig {rig} in {folder}, but the running estimator has not answered. If it is "
                f"starting or has no daq, it will forget once samples come. Otherwise {elsewhere}"
            )
        time.sleep(POLL_S)
    if request.made_at_ns() is None:
        typer.echo(f"Forgot what was learnt of the rig {rig}. The running filters start afresh.")
    elif was_kept:
        typer.echo(f"Forgot what was learnt of the rig {rig}, in {folder}.")
    else:
        typer.echo(f"{folder} has no file for the rig {rig}. Its filters will start afresh.")
