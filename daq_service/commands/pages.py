"""`tes-daq dashboard` and `tes-daq report`."""

import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import (
    ConfigFile,
    PresetChoice,
    RunFiles,
    StartSoc,
    StartSocStd,
    run_config,
    started_at,
)
from daq_service.pages import require_plots

DASHBOARD_NICENESS = 10


def dashboard(
    config_path: ConfigFile = None,
    port: Annotated[int | None, typer.Option(help="Of the page. Default: the configuration's.")] = None,
) -> None:
    """Serve a read-only live page of a running service."""
    require_plots()
    import asyncio
    import time

    from daq_service.client import Client
    from daq_service.config.reading import load_config, revised
    from daq_service.pages.dashboard.memory import Memory
    from daq_service.pages.dashboard.server import serve
    from daq_service.processes.runtime.lifecycle import Notifier
    from daq_service.wire.sockets import instance_name

    config = load_config(config_path)
    if port is not None:
        config = revised(config, "--port", dashboard={"port": port})
    if sys.platform != "win32":
        # On two cores, drawing must give way to estimating.
        os.nice(max(0, DASHBOARD_NICENESS - os.nice(0)))
    recordings, state = config.recorder.path, config.service.state_path_for(config_path)
    file = state / f"dashboard-{instance_name(config.service.address)}.json"
    memory = Memory(config, file, time.time())
    with Client(config.service.local_address) as client, closing(Notifier()) as notifier:

        def announce() -> None:
            print(f"The dashboard is at {config.dashboard.url}", flush=True)
            if not recordings.is_dir():
                print(f"Its history begins now, for there is no folder {recordings.absolute()}", flush=True)
            notifier.send("READY=1")

        asyncio.run(serve(config.dashboard, client, memory, announce, notifier.feed_watchdog))


def report(
    paths: RunFiles,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="OUT.html", help="The page to write.")],
    config_path: ConfigFile = None,
    preset: PresetChoice = None,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
    smooth: Annotated[
        bool, typer.Option(help="Also draw the SOC in hindsight, which takes three or four more passes.")
    ] = True,
) -> None:
    """Write a run as one page of plots, which needs no network."""
    require_plots()
    from daq_service.commands.terminal import progress
    from daq_service.estimation.tracker import Tracker
    from daq_service.files.writing.output import atomic_output, refuse_overwriting
    from daq_service.pages.report.digest import digest_run
    from daq_service.pages.report.hindsight import hindsight_of
    from daq_service.pages.report.page import render_report
    from daq_service.pages.report.spells import calendar_of
    from daq_service.studies.replaying import run_in_files

    refuse_overwriting(out, [*paths, config_path])
    config = started_at(run_config(paths, config_path, preset), start_soc, start_soc_std)
    dates = calendar_of(paths, config)
    with atomic_output(out) as file, progress("Estimating") as show:
        run = run_in_files(paths, config, (), lambda done, number: show(done, f"pass {number}"))
        tracker = Tracker(config)
        hindsight = hindsight_of(run) if smooth and config.filter.preset != "paper" else None
        digest = digest_run(config, run.blocks_for(tracker), tracker.step, hindsight)
        file.write(render_report(paths, config_path, digest, tracker.findings, tracker.changes, dates))
    typer.echo(f"Wrote {out}")
