"""`tes-daq init` and `tes-daq check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from daq_service.commands.options import ConfigFile
from daq_service.errors import InputError

if TYPE_CHECKING:
    from daq_service.config import Config

DEFAULT_NAME = Path("tes-daq.toml")


def init(
    names: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="The file to write; after --from, more files of the run."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="NEW.toml", help=f"Default: {DEFAULT_NAME}.")
    ] = None,
    run: Annotated[
        list[Path] | None, typer.Option("--from", metavar="FILE...", help="Draft the channel map from a run.")
    ] = None,
    source: Annotated[
        Literal["simulated", "ni", "pushed", "mqtt", "modbus"] | None,
        typer.Option(help="Where live samples come from."),
    ] = None,
    shape: Annotated[
        Literal["plate", "tubes", "spheres", "block", "network"],
        typer.Option(help="Of the store. Any but the plate gives a short file with an example to edit."),
    ] = "plate",
    config_path: ConfigFile = None,
) -> None:
    """Write a commented configuration."""
    from daq_service.config.reading import load_config, revised
    from daq_service.config.starters import starter
    from daq_service.config.writing import Place, refuse_existing, write_config

    targets = [name for name in names or () if not run or name.suffix.lower() == ".toml"]
    if len(targets) + bool(out) > 1:
        raise InputError(
            "name one file to write; to draft a channel map from a run, put --from before its files"
        )
    out = out or (targets[0] if targets else DEFAULT_NAME)
    refuse_existing(out)
    files = [*run, *(name for name in names or () if name not in targets)] if run else []
    heading, brief = "A tes-daq configuration. Leave a key out to get its default.", shape != "plate"
    if brief and config_path:
        raise InputError("--shape starts a new file, and --config writes one again in full: give only one")
    notes: dict[Place, str]
    config, notes = starter(shape) if brief else (load_config(config_path), {})
    if files:
        from daq_service.files.channels.draft import draft_config, usual_flow_kg_s

        if brief:
            config, notes = starter(shape, usual_flow_kg_s(files, draft_config(files, config)[0]))
        config, drafted = draft_config(files, config)
        notes |= drafted
    if source:
        config = revised(config, "--source", source={"kind": source}, **_example_points(config, source))
        if config.bus:
            notes[source,] = "Each channel must be where this says, and in that unit."
    if brief:
        heading = (
            "A tes-daq configuration. The store's values are an example: put in your own.\n"
            "`tes-daq init --config` writes it again with every key."
        )
        if source in ("ni", "pushed"):
            notes[source,] = type(config).model_fields[source].description or ""
    write_config(config, out, heading, notes, brief)
    if run:
        typer.echo(notes["files", "channels"])
    typer.echo(f"Wrote {out}. Edit it, then test it with: tes-daq check --config {out}")
    if run:
        typer.echo(f"To try it on the log: tes-daq replay FILE... --config {out} --out soc.csv")


def _example_points(config: "Config", source: str) -> dict[str, dict[str, object]]:
    """A table of channels for MQTT or Modbus, unless there is one."""
    from daq_service.units import USUAL_SYMBOLS

    if source not in ("mqtt", "modbus") or getattr(config, source).channels:
        return {}
    points = {
        name: {"unit": USUAL_SYMBOLS[quantity][0]}
        | ({"topic": f"store/{name}"} if source == "mqtt" else {"register": k, "scale": 0.1})
        for k, (name, quantity) in enumerate(config.quantities.items())
    }
    return {source: {"channels": points}}


def check(
    config_path: ConfigFile = None,
    wait: Annotated[
        float, typer.Option(metavar="S", min=0, help="How long to wait for a sender, or for MQTT topics.")
    ] = 30.0,
) -> None:
    """Test a configuration, and the hardware or the sender that it names."""
    from daq_service.commands.inventory import print_inventory
    from daq_service.commands.remarks import remarks_on
    from daq_service.config import load_config
    from daq_service.estimation.filters import build_filters

    config = load_config(config_path)
    print_inventory(str(config_path or "The reference rig"), config, build_filters(config).capacities_J)
    for remark in remarks_on(config):
        typer.echo(remark)
    typer.echo("Each module's graph is connected and has a sensor, so its covariance stays bounded.")
    if config.source.kind == "ni":
        from daq_service.commands.hardware import check_hardware

        check_hardware(config)
    elif config.source.kind == "pushed":
        from daq_service.commands.sender import check_sender

        check_sender(config, wait)
    elif config.bus:
        from daq_service.commands.buses import check_bus

        check_bus(config, wait)
    else:
        typer.echo("The configuration is sound. Its source is simulated, so there is no hardware to test.")
