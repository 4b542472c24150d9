"""`tes-daq forecast`."""

from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.offline import OutCsv, States
from daq_service.commands.options import (
    ConfigFile,
    PresetChoice,
    RunFiles,
    StartSoc,
    StartSocStd,
    Withhold,
    names_in,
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
    out: OutCsv,
    config_path: ConfigFile = None,
    preset: PresetChoice = None,
    withhold: Withhold = None,
    states: States = False,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Replay a run, then follow a plan of its inputs from its end."""
    from daq_service.commands.terminal import progress
    from daq_service.estimation.planning import follow_plan
    from daq_service.estimation.reasons import Reasons
    from daq_service.estimation.summary import Summary
    from daq_service.estimation.table import estimate_columns, estimate_rows, reason_cells
    from daq_service.estimation.tracker import Tracker, refuse_unknown
    from daq_service.files.plan import read_plan
    from daq_service.files.reader import read_run
    from daq_service.files.recording import as_live, is_recording
    from daq_service.files.writing.output import refuse_overwriting
    from daq_service.files.writing.tables import CsvWriter
    from daq_service.status import Status

    refuse_overwriting(out, [*paths, inputs, config_path])
    config, withheld = run_config(paths, config_path, preset), names_in(withhold)
    config = started_at(config, start_soc, start_soc_std)
    refuse_unknown(config, withheld)
    tracker, summary, reasons = Tracker(config, withheld), Summary(config), Reasons(config)
    plan = read_plan(inputs, config, tracker.inputs)
    with CsvWriter(out, estimate_columns(config, states)) as writer, progress("Forecasting") as show:
        blocks = read_run(paths, config, withheld, on_progress=lambda done: show(done, "the run"))
        for block in as_live(paths, blocks, tracker, config) if is_recording(paths[0]) else blocks:
            summary.add(last := tracker.step(block))
        try:
            for estimates in follow_plan(tracker, last, plan, states):
                writer.write(estimate_rows(config, estimates), reason_cells(reasons, estimates))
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
