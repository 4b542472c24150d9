"""`tes-daq validate`."""

import csv
import io
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from daq_service.commands.options import ConfigFile, run_config
from daq_service.errors import InputError


def validate(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Study this run instead of the simulator."),
    ] = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FOLDER", help="For the table and the figures.")
    ] = Path("validation"),
    config_path: ConfigFile = None,
    duration: Annotated[
        int,
        typer.Option(
            metavar="S",
            min=90,
            max=7200,
            help="Of the paper's run. A rig's is at most twice that, and longer as its store is slower.",
        ),
    ] = 1700,
    seed: Annotated[int | None, typer.Option(min=0, help="Default: the configuration's.")] = None,
    rigs: Annotated[int, typer.Option(min=0, max=1000, help="How many rigs of each kind to draw.")] = 6,
    fit: Annotated[
        bool, typer.Option("--fit", help="Add the studies that need `fit`: minutes more.")
    ] = False,
) -> None:
    """Run the paper's studies and our own, and say which claims hold."""
    from daq_service.commands.terminal import print_table, progress
    from daq_service.config.reading import load_config, revised
    from daq_service.files.reader import read_whole
    from daq_service.files.writing.output import atomic_output
    from daq_service.pages import require_plots
    from daq_service.studies.validation.paper import simulated_studies, suits_paper
    from daq_service.studies.validation.recorded import recorded_store_studies, recorded_studies
    from daq_service.studies.validation.results import COLUMNS, Study
    from daq_service.studies.validation.rigs import rig_studies
    from daq_service.studies.validation.service import service_studies
    from daq_service.studies.validation.stores import store_studies

    config = run_config(paths, config_path) if paths else load_config(config_path)
    config = revised(
        config, "validate", simulated={"changes": None} | ({} if seed is None else {"seed": seed})
    )
    if paths:
        of_a_run = recorded_studies if suits_paper(config) else recorded_store_studies
        pending = of_a_run(config, read_whole(paths, config), fit)
    elif suits_paper(config):
        pending = chain(simulated_studies(config, duration), rig_studies(config, rigs, fit, 2 * duration))
    elif rigs:
        pending = store_studies(config, rigs, fit, 2 * duration)
    else:
        raise InputError(
            "--rigs 0 leaves nothing to study, for the paper's studies are of its plate: give 1 or more"
        )
    if not paths:
        pending = chain(pending, service_studies(config, rigs))
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot make this folder: {error.strerror}") from None

    studies: list[Study] = []
    while True:
        with progress(f"Study {len(studies) + 1}"):
            if (study := next(pending, None)) is None:
                break
        studies.append(study)

    table = io.StringIO()
    csv.writer(table).writerows(
        [("study", *COLUMNS), *((s.title, *c.cells) for s in studies for c in s.claims)]
    )
    with atomic_output(out / "claims.csv") as file:
        file.write(table.getvalue().encode("utf-8-sig"))
    written = [out / "claims.csv"]
    try:
        require_plots()
    except InputError as error:
        typer.echo(f"tes-daq: warning: no figures: {error}", err=True)
    else:
        from daq_service.pages.validation import write_validation_page

        written.append(out / "figures.html")
        write_validation_page(written[-1], studies, config.limits.rest_flow_kg_s)

    # The files come first: printing ends the program if nothing reads it any more.
    for study in studies:
        typer.echo(f"{study.title}. {study.method}\n")
        print_table("", COLUMNS, (claim.cells for claim in study.claims))
        for note in study.notes:
            typer.echo(f"{note}\n")
    for path in written:
        typer.echo(f"Wrote {path}")
