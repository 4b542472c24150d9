"""`tes-daq forget`."""

import typer

from daq_service.commands.options import ConfigFile
from daq_service.commands.state_folder import ELSEWHERE, StateFolder, answered, cannot_write
from daq_service.errors import InputError, ServiceError


def forget(config_path: ConfigFile = None, state_folder: StateFolder = None) -> None:
    """Drop what the filter has learnt of the rig, whether or not the service is running. The SOC is kept."""
    from daq_service.config.reading import load_config
    from daq_service.processes.estimator.forgetting import ForgetRequest, learnt_path
    from daq_service.wire.sockets import is_claimed

    config = load_config(config_path)
    folder = (state_folder or config.service.state_path_for(config_path)).absolute()
    rig, address = config.rig_name, config.service.address
    request = ForgetRequest(folder, rig)
    try:
        was_kept = learnt_path(folder, rig).exists()
        request.make()
    except (FileNotFoundError, NotADirectoryError):
        if state_folder or is_claimed(address, "estimator"):
            raise InputError(f"there is no folder {folder}, so nothing was forgotten: {ELSEWHERE}") from None
        typer.echo(f"Nothing to forget: there is no folder {folder}.")
        return
    except OSError as error:
        raise cannot_write(folder, error) from None

    if not answered(address, lambda: request.made_at_ns() is None):
        raise ServiceError(
            f"forgot the rig {rig} in {folder}, but the running estimator has not answered. If it is "
            f"starting or has no daq, it will forget once samples come. Otherwise {ELSEWHERE}"
        )
    if request.made_at_ns() is None:
        typer.echo(
            f"Forgot what was learnt of the rig {rig}. The running filters start afresh, from their SOC."
        )
    elif was_kept:
        typer.echo(f"Forgot what was learnt of the rig {rig}, in {folder}.")
    else:
        typer.echo(f"{folder} has no file for the rig {rig}. Its filters will start afresh.")
