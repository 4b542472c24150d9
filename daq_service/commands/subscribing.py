"""Options of the commands that subscribe to a running service."""

from pathlib import Path
from typing import Annotated

import typer

ServiceAddress = Annotated[
    str | None, typer.Option(metavar="tcp://HOST:PORT", help="Of the service. Default: the configuration's.")
]
ServiceKeys = Annotated[
    Path | None, typer.Option(metavar="FOLDER", help="From `tes-daq keys`, for an encrypted address.")
]
