"""`tes-daq export`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import ConfigFile, RunFiles


def export(
    paths: RunFiles,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="Ends in .csv, .tdms or .mat.")],
    config_path: ConfigFile = None,
) -> None:
    """Write a recording, or any other run, as a sample table in kelvin, kg/s and watts."""
    from daq_service.config.files import Files
    from daq_service.files.formats.detection import is_recorded
    from daq_service.files.reader import config_for, read_run
    from daq_service.files.writing.export import writer_for
    from daq_service.files.writing.output import refuse_overwriting
    from daq_service.files.writing.start import time_zero_s

    write = writer_for(out, lambda: time_zero_s(paths, config))
    refuse_overwriting(out, [*paths, config_path])
    config = config_for(paths, config_path)
    if is_recorded(paths[0]):
        # A recording's gaps are real, and unlike a replay, an export pays nothing for them.
        config = config.model_copy(update={"files": Files.model_construct(max_gap_s=math.inf)})
    write(out, config.quantities, read_run(paths, config))
    typer.echo(f"Wrote {out}")
