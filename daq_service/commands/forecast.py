"""`tes-daq forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import (
    ConfigFile,
    OutTable,
    PresetChoice,
    RunFiles,
    StartSoc,
    StartSocStd,
    States,
    Withhold,
    names_in,
    refuse_bad_table,
    run_config,
    started_at,
)
from daq_service.errors import InputError


def forecast(
    paths: RunFiles,
    inputs: Annotated[
        Path,
        typer.Option(
            metavar="PLAN.csv",
            help="time_s from 0 at the run's end, and the inputs, like flow_kg_s and f0_K.",
        ),
    ],
    out: OutTable,
    config_path: ConfigFile = None,
    preset: PresetChoice = None,
    withhold: Withhold = None,
    states: States = False,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Replay a run, then follow a plan of its inputs from its end."""
    refuse_bad_table(out, [*paths, inputs, config_path])
    from daq_service.commands.estimate_file import estimate_file
    from daq_service.commands.terminal import progress
    from daq_service.estimation.planning import follow_plan
    from daq_service.estimation.reasons import Reasons
    from daq_service.estimation.summary import Summary
    from daq_service.estimation.table import reason_cells
    from daq_service.estimation.tracker import Tracker, refuse_unknown
    from daq_service.files.plan import read_plan
    from daq_service.files.writing.dates import dates_of
    from daq_service.status import Status
    from daq_service.studies.replaying import estimates_of, run_in_files

    config, withheld = run_config(paths, config_path, preset), names_in(withhold)
    config = started_at(config, start_soc, start_soc_std)
    refuse_unknown(config, withheld)
    tracker, summary, reasons = Tracker(config, withheld), Summary(config), Reasons(config)
    plan, dates = read_plan(inputs, config, tracker.inputs), dates_of(paths, config, withheld)
    with estimate_file(out, config, states, dates) as write, progress("Forecasting") as show:
        run = run_in_files(paths, config, withheld, lambda done, _: show(done, "the run"))
        for last in estimates_of(run, tracker):
            summary.add(last)
        try:
            for estimates in follow_plan(tracker, last, plan, states):
                write(estimates, last.time_s[-1])
                show(estimates.time_s[-1] / max(plan.time_s[-1], 1), "the plan")
        except (ArithmeticError, ValueError) as error:
            raise InputError(f"{paths[0]}: no forecast can start from its end: {error}") from None
    warnings = summary.warnings()
    if last.status[-1] != Status.OK:
        status, why = Status(last.status[-1]).name.lower(), reason_cells(reasons, last)[-1]
        warnings.append(f"the run ends with the status {status}: {why}")
    for warning in warnings:
        typer.echo(f"tes-daq: warning: {warning}", err=True)
    typer.echo(
        f"Wrote {out}: SOC goes from {last.soc[-1]:.3f} to {estimates.soc[-1]:.3f} "
        f"± {estimates.overall['soc_std'][-1]:.3f} in {plan.time_s[-1]:g} s"
    )
