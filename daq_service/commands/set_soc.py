"""`tes-daq set-soc`."""

import secrets
import time
from typing import Annotated

import typer

from daq_service.commands.options import ConfigFile
from daq_service.commands.state_folder import ELSEWHERE, StateFolder, answered, cannot_write
from daq_service.errors import InputError, ServiceError


def set_soc(
    soc: Annotated[float, typer.Argument(metavar="X", help="The SOC now: 0 to 1.", show_default=False)],
    std: Annotated[float, typer.Option(metavar="S", help="How far off that may be.")] = 0.02,
    module: Annotated[str | None, typer.Option(metavar="NAME", help="Default: every module.")] = None,
    config_path: ConfigFile = None,
    state_folder: StateFolder = None,
) -> None:
    """Tell the filter the SOC now, whether or not the service is running. What it has learnt is kept."""
    given_at = time.time()
    from daq_service.config.reading import load_config
    from daq_service.config.schema import suggestion
    from daq_service.processes.estimator.mailbox import Mailbox
    from daq_service.wire.messages import Word
    from daq_service.wire.sockets import is_claimed

    if not 0 <= soc <= 1:
        raise InputError(f"set-soc {soc:g}: give a SOC from 0 to 1, such as 0.6 for 60 %")
    if not 0 < std <= 0.5:
        raise InputError(f"--std {std:g}: give a deviation above 0 and up to 0.5, such as 0.02")
    config = load_config(config_path)
    names, address = [one.name for one in config.modules], config.service.address
    if module is not None and module not in names:
        hint = suggestion(module, names) or "; the modules are " + ", ".join(names[:40])
        raise InputError(f"--module {module}: no such module{hint}")
    if config.filter.preset == "paper":
        raise InputError('the paper preset cannot be told its SOC: set preset = "refined" under [filter]')

    folder = (state_folder or config.service.state_path_for(config_path)).absolute()
    if not folder.is_dir() and (state_folder or is_claimed(address, "estimator")):
        raise InputError(f"there is no folder {folder}, so no SOC was given: {ELSEWHERE}")
    mailbox = Mailbox(folder, config.rig_name)
    word = Word(id=secrets.token_hex(8), soc=soc, soc_std=std, module=module, given_at=given_at)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        mailbox.post(word)
    except OSError as error:
        raise cannot_write(folder, error) from None

    what = f"a SOC of {soc:g} ± {std:g} for {module or 'every module'}"
    if not answered(address, lambda: not mailbox.is_at(word, "waiting")) and mailbox.withdraw(word):
        raise ServiceError(
            f"the running estimator has not answered in {folder}, so no SOC was given. "
            f"If it is still starting, try again. Otherwise {ELSEWHERE}"
        )
    if mailbox.is_at(word, "waiting"):
        typer.echo(
            f"No service is running for the rig {config.rig_name}. "
            f"Kept {what}, with the time, for its next start in {folder}."
        )
    elif mailbox.is_at(word, "refused"):
        mailbox.remove(word)
        raise InputError(f"the running estimator refuses {what}: it has the paper preset, or other modules")
    else:
        typer.echo(f"The running estimator has taken {what}, and uses it from its next sample.")
