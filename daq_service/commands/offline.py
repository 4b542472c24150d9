"""`tes-daq replay` and `tes-daq simulate`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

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
from estimator_core.schedule_kinds import Kind

OutCsv = Annotated[Path, typer.Option("--out", "-o", metavar="OUT.csv", help="The table to write.")]
States = Annotated[bool, typer.Option("--states", help="Add the temperature of each volume.")]
MAX_SIMULATED_S = 30 * 86_400
ROWS_PER_BLOCK = 3200


def replay(
    paths: RunFiles,
    out: OutCsv,
    config_path: ConfigFile = None,
    preset: PresetChoice = None,
    method: Annotated[
        Literal["sdre", "ekf", "ukf"], typer.Option("--filter", help="The kind of filter.")
    ] = "sdre",
    withhold: Withhold = None,
    update_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Update this often. Default: at every sample.")
    ] = None,
    states: States = False,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Estimate a recorded run offline, at full speed."""
    from daq_service.commands.closing import ClosingRemarks
    from daq_service.commands.terminal import progress
    from daq_service.estimation.reasons import Reasons
    from daq_service.estimation.summary import Summary
    from daq_service.estimation.table import estimate_columns, estimate_rows, reason_cells
    from daq_service.estimation.tracker import Tracker, refuse_unknown
    from daq_service.files.reader import read_run
    from daq_service.files.recording import as_live, is_recording
    from daq_service.files.writing.output import refuse_overwriting
    from daq_service.files.writing.tables import CsvWriter

    refuse_overwriting(out, [*paths, config_path])
    config, withheld = run_config(paths, config_path, preset), names_in(withhold)
    config = started_at(config, start_soc, start_soc_std)
    refuse_unknown(config, withheld)
    summary, reasons, closing = Summary(config), Reasons(config), ClosingRemarks(config)
    with CsvWriter(out, estimate_columns(config, states)) as writer, progress("Replaying") as show:
        blocks = read_run(
            paths, config, withheld, on_progress=lambda done: show(done, f"{summary.rows:,} rows")
        )
        tracker = Tracker(config, withheld, method=method, update_rate_hz=update_rate)
        for block in as_live(paths, blocks, tracker, config) if is_recording(paths[0]) else blocks:
            estimates = tracker.step(block, states)
            writer.write(estimate_rows(config, estimates), reason_cells(reasons, estimates))
            summary.add(estimates)
            closing.add(estimates, tracker.changes)
    for warning in summary.warnings():
        typer.echo(f"tes-daq: warning: {warning}", err=True)
    typer.echo(f"Wrote {out}: {summary.rows:,} rows, {config.filter.preset} preset")
    for remark in closing.remarks():
        typer.echo(remark)


def simulate(
    context: typer.Context,
    out: OutCsv,
    config_path: ConfigFile = None,
    duration: Annotated[
        float, typer.Option(metavar="S", help="Seconds to simulate. A slow store's default is longer.")
    ] = 600.0,
    rate: Annotated[
        float,
        typer.Option(
            metavar="HZ", help="Samples a second: 80 over a whole number. A slow store's default is lower."
        ),
    ] = 10.0,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Picks the rig. Default: the configuration's.")
    ] = None,
    run: Annotated[int, typer.Option(min=0, help="Picks one of that rig's runs.")] = 0,
    rig: Annotated[
        Literal["ideal", "realistic", "unfitted", "flawed", "installed"] | None,
        typer.Option(help="The kind of rig. Default: the configuration's."),
    ] = None,
    schedule: Annotated[Kind, typer.Option(help="What the inlet and the flow do.")] = "gentle",
) -> None:
    """Write a sample table from the fine-grid plant, with its true SOC."""
    import numpy as np

    from daq_service.commands.terminal import progress
    from daq_service.config.reading import load_config, revised
    from daq_service.files.writing.output import refuse_overwriting
    from daq_service.files.writing.tables import CsvWriter, sample_columns
    from daq_service.sources.simulated.rig import SimulatedRig
    from daq_service.sources.simulated.sampling import usual_period_ticks
    from estimator_core.parameters import TICK_RATE_HZ
    from estimator_core.plant.scale import rig_scale

    chosen = {key: value for key, value in {"seed": seed, "rig": rig}.items() if value is not None}
    config = revised(load_config(config_path), "simulate", simulated=chosen)
    time_scale = rig_scale(config.modules).time
    if not _was_given(context, "duration"):
        duration = min(float(f"{duration * time_scale:.2g}"), MAX_SIMULATED_S)
    if not _was_given(context, "rate"):
        rate = TICK_RATE_HZ / usual_period_ticks(config)
    if not 0 < duration <= MAX_SIMULATED_S:
        raise InputError(f"--duration {duration}: give seconds, above 0 and up to {MAX_SIMULATED_S:,}")
    every = round(TICK_RATE_HZ / rate) if 0.01 <= rate <= TICK_RATE_HZ else 0
    if not abs(every * rate - TICK_RATE_HZ) < 1e-6:
        raise InputError(f"--rate {rate}: give {TICK_RATE_HZ} over a whole number, such as 80, 10, 1 or 0.2")
    refuse_overwriting(out, [config_path])
    columns = [
        *sample_columns(config.quantities),
        "true_soc",
        *(f"{m.name}_true_soc" for m in config.modules),
    ]
    ticks = max(round(duration * TICK_RATE_HZ), 1)
    with CsvWriter(out, columns) as writer, progress("Simulating") as show:
        plant = SimulatedRig(config, run_seed=run, schedule=schedule)
        block = ROWS_PER_BLOCK * min(every, round(time_scale))
        for done in range(0, ticks, block):
            samples, truth, soc = plant.run(min(block, ticks - done), every)
            writer.write(np.column_stack([samples.time_s, samples.values, soc, truth.soc]))
            show(done / ticks, "")
    typer.echo(f"Wrote {out}: {duration:.10g} s of the {config.simulated.rig} simulated rig at {rate:g} S/s")
    if config.simulated.rig in ("flawed", "installed"):
        typer.echo(f"Its flaws: {plant.drawn}")


def _was_given(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"
