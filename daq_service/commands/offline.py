"""`tes-daq replay` and `tes-daq simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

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
from estimator_core.schedule_kinds import Kind

if TYPE_CHECKING:
    from daq_service.config import Config
    from daq_service.sources.simulated.planned import PlannedInputs

MAX_SIMULATED_S = 30 * 86_400
ROWS_PER_BLOCK = 3200


def replay(
    paths: RunFiles,
    out: OutTable,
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
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Estimate each row from the whole run, and not as if live.")
    ] = False,
) -> None:
    """Estimate a recorded run offline, at full speed."""
    refuse_bad_table(out, [*paths, config_path])
    from daq_service.commands.closing import ClosingRemarks
    from daq_service.commands.estimate_file import estimate_file
    from daq_service.commands.terminal import progress
    from daq_service.estimation.summary import Summary
    from daq_service.estimation.tracker import Tracker, refuse_unknown
    from daq_service.files.writing.dates import dates_of, time_zero_s
    from daq_service.studies.replaying import estimates_of, run_in_files

    config, withheld = run_config(paths, config_path, preset), names_in(withhold)
    config = started_at(config, start_soc, start_soc_std)
    refuse_unknown(config, withheld)
    summary, closing, dates = Summary(config), ClosingRemarks(config), dates_of(paths, config, withheld)
    with (
        estimate_file(out, config, states, dates, lambda: time_zero_s(paths, config, withheld)) as write,
        progress("Replaying") as show,
    ):

        def note(done: float | None, number: int) -> None:
            show(done, f"{summary.rows:,} rows" if summary.rows or not smooth else f"pass {number}")

        tracker = Tracker(config, withheld, method=method, update_rate_hz=update_rate)
        for estimates in estimates_of(run_in_files(paths, config, withheld, note), tracker, states, smooth):
            write(estimates, 0.0)
            summary.add(estimates)
            closing.add(estimates, tracker.changes)
    for warning in summary.warnings():
        typer.echo(f"tes-daq: warning: {warning}", err=True)
    typer.echo(f"Wrote {out}: {summary.rows:,} rows, {config.filter.preset} preset{', smoothed' * smooth}")
    for remark in closing.remarks():
        typer.echo(remark)


def simulate(
    context: typer.Context,
    out: OutTable,
    config_path: ConfigFile = None,
    duration: Annotated[
        float,
        typer.Option(metavar="S", help="Seconds to simulate. Default: the plan's; a slow store's is longer."),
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
    schedule: Annotated[
        Kind,
        typer.Option(
            help="What the inlet and the flow do. From frozen: gentle is hot and cold spells with rests, "
            "hard steps to any inlet and flow, slow-melt begins at low flow, and week has shallow cycles "
            "and rests of hours. The mid-melt ones start partly molten. From empty: fortnight and household "
            "charge by night, for working days or for taps and showers, and cycles goes to full and back."
        ),
    ] = "gentle",
    inputs: Annotated[
        Path | None,
        typer.Option(
            metavar="PLAN.csv",
            help="Follow this plan instead: time_s from 0, and the inputs, like flow_kg_s and f0_K.",
        ),
    ] = None,
) -> None:
    """Write a sample table from the fine-grid plant, with its true SOC."""
    refuse_bad_table(out, [config_path, inputs])
    if inputs and _was_given(context, "schedule"):
        raise InputError("--inputs takes the place of --schedule: give one of them")
    import numpy as np

    from daq_service.commands.terminal import progress
    from daq_service.config.reading import load_config, revised
    from daq_service.files.writing.tables import open_samples
    from daq_service.sources.simulated.rig import SimulatedRig
    from daq_service.sources.simulated.sampling import usual_period_ticks
    from estimator_core.parameters import TICK_RATE_HZ
    from estimator_core.plant.scale import rig_scale

    chosen = {key: value for key, value in {"seed": seed, "rig": rig}.items() if value is not None}
    config = revised(load_config(config_path), "simulate", simulated=chosen)
    time_scale, plan = rig_scale(config.modules).time, _planned(inputs, config) if inputs else None
    if plan and not _was_given(context, "duration"):
        duration = int(plan.tick[-1]) / TICK_RATE_HZ
        if not 0 < duration <= MAX_SIMULATED_S:
            raise InputError(
                f"{inputs}: it ends at {duration:.10g} s: give it a last row at the time to stop, "
                f"above 0 and up to {MAX_SIMULATED_S:,} s, or give --duration"
            )
    elif not _was_given(context, "duration"):
        duration = min(float(f"{duration * time_scale:.2g}"), MAX_SIMULATED_S)
    if not _was_given(context, "rate"):
        rate = TICK_RATE_HZ / usual_period_ticks(config)
    if not 0 < duration <= MAX_SIMULATED_S:
        raise InputError(f"--duration {duration}: give seconds, above 0 and up to {MAX_SIMULATED_S:,}")
    every = round(TICK_RATE_HZ / rate) if 0.01 <= rate <= TICK_RATE_HZ else 0
    if not abs(every * rate - TICK_RATE_HZ) < 1e-6:
        raise InputError(f"--rate {rate}: give {TICK_RATE_HZ} over a whole number, such as 80, 10, 1 or 0.2")
    truths = ["true_soc", *(f"{m.name}_true_soc" for m in config.modules)]
    ticks = max(round(duration * TICK_RATE_HZ), 1)
    with open_samples(out, config.quantities, truths) as writer, progress("Simulating") as show:
        plant = SimulatedRig(config, run_seed=run, schedule=schedule)
        block = ROWS_PER_BLOCK * min(every, round(time_scale))
        for done in range(0, ticks, block):
            count = min(block, ticks - done)
            samples, truth, soc = plant.rehearse(plan, count, every) if plan else plant.run(count, every)
            writer.write(np.column_stack([samples.time_s, samples.values, soc, truth.soc]))
            show(done / ticks, "")
    typer.echo(f"Wrote {out}: {duration:.10g} s of the {config.simulated.rig} simulated rig at {rate:g} S/s")
    if config.simulated.rig in ("flawed", "installed"):
        typer.echo(f"Its flaws: {plant.drawn}")


def _planned(path: Path, config: "Config") -> "PlannedInputs":
    from daq_service.estimation.filters import build_filters
    from daq_service.files.plan import read_plan
    from daq_service.sources.simulated.planned import PlannedInputs

    declared = build_filters(config).inputs
    plan = read_plan(path, config, declared)
    try:
        return PlannedInputs.of(plan, declared, config)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _was_given(context: typer.Context, option: str) -> bool:
    source = context.get_parameter_source(option)
    return source is not None and source.name != "DEFAULT"
