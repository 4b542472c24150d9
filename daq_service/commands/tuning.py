"""`tes-daq calibrate` and `tes-daq fit`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import (
    ConfigFile,
    StartSoc,
    Withhold,
    names_in,
    run_config,
    started_at,
)

Runs = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="The files of one run or several, in any order.")
]
NewConfig = Annotated[
    Path, typer.Option("--out", "-o", metavar="NEW.toml", help="The configuration to write.")
]


def calibrate(paths: Runs, out: NewConfig, config_path: ConfigFile = None) -> None:
    """Find thermocouple offsets and noise from an isothermal stretch."""
    from daq_service.commands.terminal import print_table
    from daq_service.config.writing import refuse_existing, write_config
    from daq_service.errors import InputError
    from daq_service.studies.calibration import calibrated, isothermal_stretch
    from daq_service.studies.runs import load_runs

    refuse_existing(out)
    config = run_config(paths, config_path)
    runs = load_runs(paths, config)
    try:
        stretch = isothermal_stretch(runs, config)
    except InputError as error:
        raise InputError(f"{_listed(paths)}: {error}") from None
    new = calibrated(config, stretch)
    where = f"{stretch.start_s:.10g} to {stretch.end_s:.10g} s"
    # The file comes first: printing ends the program if nothing reads it any more.
    write_config(
        new, out, f"Calibrated on {_listed(paths)}, {where}.\nOffsets are from the mean of all thermocouples."
    )
    rows = []
    for name in config.store_thermocouples:
        found = new.thermocouple(name)
        remark = "unchanged: no usable readings" if found == config.thermocouple(name) else ""
        rows.append([name, f"{found.offset_K:+.3f}", f"{found.variance_K2:.2g}", remark])
    print_table(f"Isothermal from {where}", ["thermocouple", "offset (K)", "variance (K²)", ""], rows)
    if not stretch.flowing:
        typer.echo("The water stood still, so any real difference between modules now counts as an offset.")
    typer.echo(f"Wrote {out}")


def fit(
    paths: Runs,
    out: NewConfig,
    config_path: ConfigFile = None,
    withhold: Withhold = None,
    start_soc: StartSoc = None,
    soc_column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A measured SOC, for the fit to go by as by a gauge."),
    ] = None,
) -> None:
    """Learn the wax, the modules and the sensors, for the refined preset, from one or more runs."""
    from daq_service.commands.terminal import print_table, progress
    from daq_service.config.reading import revised
    from daq_service.config.writing import refuse_existing, write_config
    from daq_service.estimation.tracker import refuse_unknown
    from daq_service.files.measured_soc import read_measured_soc
    from daq_service.files.reader import read_whole
    from daq_service.studies.fitting import summary
    from daq_service.studies.fitting.solver import fit_runs
    from daq_service.studies.runs import files_by_run

    refuse_existing(out)
    config, withheld = run_config(paths, config_path), names_in(withhold)
    refuse_unknown(config, withheld)
    with progress("Fitting") as show:
        groups = files_by_run(paths, config, withheld)
        runs = [read_whole(files, config, withheld) for files in groups]
        measured = [read_measured_soc(files, config, soc_column, withheld) for files in groups if soc_column]
        started = started_at(config, start_soc, None)
        result = fit_runs(runs, started, withheld, show, measured, checks=True)

    errors_K = summary.with_overall(result.errors_K)
    heading = f"Fitted to {_listed(paths)}" + (f", without {', '.join(withheld)}." if withheld else ".")
    heading += "\nRMS error: {:.3f} K before, {:.3f} K after.".format(*errors_K[-1][1:])
    verdicts = list(summary.verdicts(result))
    heading += "".join(f"\n{line}" for _, words in verdicts for line in textwrap.wrap(words, 100))
    fitted = revised(result.config, "fit", filter={"start_soc": config.filter.start_soc})
    write_config(fitted, out, heading, summary.notes(result.findings))
    print_table(
        "Fitted values, from the least to the greatest", summary.COLUMNS, summary.rows(result.findings)
    )
    print_table(
        "RMS error of the model alone (K)",
        ["thermocouple", "before", "after"],
        ([name, f"{before:.3f}", f"{after:.3f}"] for name, before, after in errors_K),
    )
    for is_warning, words in verdicts:
        typer.echo("tes-daq: warning: " * is_warning + words, err=is_warning)
    typer.echo(f"Wrote {out}, with each value's deviation")


def _listed(paths: list[Path]) -> str:
    return ", ".join(path.name for path in paths)
