"""`tes-daq export`."""

import math

import typer

from daq_service.commands.options import ConfigFile, OutTable, RunFiles, refuse_bad_table


def export(
    paths: RunFiles,
    out: OutTable,
    config_path: ConfigFile = None,
) -> None:
    """Write a recording, or any other run, as a sample table in kelvin, kg/s and watts."""
    from daq_service.config.files import Files
    from daq_service.files.formats.detection import is_recorded
    from daq_service.files.reader import config_for, read_run
    from daq_service.files.writing.dates import time_zero_s
    from daq_service.files.writing.tables import write_samples

    refuse_bad_table(out, [*paths, config_path])
    config = config_for(paths, config_path)
    if is_recorded(paths[0]):
        # A recording's gaps are real, and unlike a replay, an export pays nothing for them.
        config = config.model_copy(update={"files": Files.model_construct(max_gap_s=math.inf)})
    write_samples(out, config.quantities, read_run(paths, config), lambda: time_zero_s(paths, config))
    typer.echo(f"Wrote {out}")
