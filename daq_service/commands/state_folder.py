"""What the commands share that leave a request for the estimator in its state folder."""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from daq_service.errors import ServiceError
from daq_service.steady import steady_s

ANSWER_S = 10.0
POLL_S = 0.05
ELSEWHERE = "run this in the service's working folder and with its --config, or give --state-folder"
IF_DENIED = (
    "close any program that has a file there open" if sys.platform == "win32" else "run this with sudo"
)

StateFolder = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="The service's. Default: the configuration's.")
]


def cannot_write(folder: Path, error: OSError) -> ServiceError:
    mend = f"; {IF_DENIED}" if isinstance(error, PermissionError) else ""
    return ServiceError(f"{folder}: cannot write there: {error.strerror}{mend}")


def answered(address: str, is_taken: Callable[[], bool]) -> bool:
    """Wait while an estimator runs that has not taken the request. False if that lasts too long."""
    from daq_service.wire.sockets import is_claimed

    deadline_s = steady_s() + ANSWER_S
    while not is_taken() and is_claimed(address, "estimator"):
        if steady_s() > deadline_s:
            return False
        time.sleep(POLL_S)
    return True
