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

    from daq_service.client import Client
    from daq_service.config.reading import load_config, revised
    from daq_service.pages.dashboard.server import serve
    from daq_service.processes.runtime.lifecycle import Notifier

    config = load_config(config_path)
    if port is not None:
        config = revised(config, "--port", dashboard={"port": port})
    if sys.platform != "win32":
        # On two cores, drawing must give way to estimating.
        os.nice(max(0, DASHBOARD_NICENESS - os.nice(0)))
    with Client(config.service.local_address) as client, closing(Notifier()) as notifier:

        def announce() -> None:
            print(f"The dashboard is at {config.dashboard.url}", flush=True)
            notifier.send("READY=1")

        asyncio.run(serve(config.dashboard, client, announce, notifier.feed_watchdog))


def report(
    paths: RunFiles,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="OUT.html", help="The page to write.")],
    config_path: ConfigFile = None,
    preset: PresetChoice = None,
    start_soc: StartSoc = None,
    start_soc_std: StartSocStd = None,
) -> None:
    """Write a run as one page of plots, which needs no network."""
    require_plots()
    from daq_service.commands.terminal import progress
    from daq_service.estimation.tracker import Tracker
    from daq_service.files.reader import read_run
    from daq_service.files.recording import as_live, is_recording
    from daq_service.files.writing.output import atomic_output, refuse_overwriting
    from daq_service.pages.report.digest import digest_run
    from daq_service.pages.report.page import render_report

    refuse_overwriting(out, [*paths, config_path])
    config = started_at(run_config(paths, config_path, preset), start_soc, start_soc_std)
    with atomic_output(out) as file, progress("Estimating") as show:
        blocks = read_run(paths, config, on_progress=lambda share: show(share, ""))
        tracker = Tracker(config)
        if is_recording(paths[0]):
            blocks = as_live(paths, blocks, tracker, config)
        digest = digest_run(config, blocks, tracker.step)
        file.write(render_report(paths, config_path, digest, tracker.findings))
    typer.echo(f"Wrote {out}")
