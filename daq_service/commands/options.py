"""Options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from daq_service.config import Config

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", "-c", metavar="FILE", help="TOML configuration. Default: the reference rig."),
]
RunFiles = Annotated[
    list[Path],
    typer.Argument(metavar="FILE...", help="One run: CSV, TSV, TDMS, LVM, xlsx, or a recording."),
]
OutTable = Annotated[
    Path,
    typer.Option("--out", "-o", metavar="FILE", help="The table to write: .csv, .tsv, .tdms or .mat."),
]
States = Annotated[bool, typer.Option("--states", help="Add the temperature of each volume.")]
PresetChoice = Annotated[
    Literal["paper", "refined"] | None,
    typer.Option(help="The filter's preset. Default: the configuration's."),
]
Withhold = Annotated[
    list[str] | None,
    typer.Option(metavar="CH,CH", help="Thermocouples to use for nothing.", show_default=False),
]
StartSoc = Annotated[
    float | None, typer.Option(metavar="X", help="The SOC at the first row, if you know it: 0 to 1.")
]
StartSocStd = Annotated[
    float | None, typer.Option(metavar="X", help="How far off that may be. Default: 0.02.")
]


def refuse_bad_table(out: Path, inputs: list[Path | None]) -> None:
    """Before any work: a name that is an input's, or that promises a format which is not written."""
    from daq_service.files.writing.output import refuse_overwriting
    from daq_service.files.writing.tables import refuse_other_formats

    refuse_overwriting(out, inputs)
    refuse_other_formats(out)


def started_at(config: "Config", soc: float | None, std: float | None) -> "Config":
    from daq_service.config.reading import revised

    given = {key: value for key, value in (("start_soc", soc), ("start_soc_std", std)) if value is not None}
    return revised(config, "--start-soc", filter=given) if given else config


def names_in(values: list[str] | None) -> tuple[str, ...]:
    """Names given with commas, by repeating the option, or both."""
    names = (name.strip() for value in values or () for name in value.split(","))
    return tuple(dict.fromkeys(filter(None, names)))


def live_config(config: Path | None, preset: str | None = None) -> "Config":
    """The configuration of the live service, under the chosen preset."""
    from daq_service.config.reading import load_config
    from daq_service.processes.runtime.sandbox import refuse_swallowed_paths

    settings = _under_preset(load_config(config), preset)
    refuse_swallowed_paths(settings, config)
    return settings


def run_config(files: list[Path], config: Path | None, preset: str | None = None) -> "Config":
    """The configuration to read a run with, under the chosen preset."""
    from daq_service.files.reader import config_for

    return _under_preset(config_for(files, config), preset)


def _under_preset(config: "Config", preset: str | None) -> "Config":
    from daq_service.config.reading import revised

    return revised(config, "--preset", filter={"preset": preset}) if preset else config
