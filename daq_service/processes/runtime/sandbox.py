"""Refusing configured paths that a unit's sandbox would swallow.

The verdict comes from the mounts that the process really has, so a sandbox loosened with `systemctl edit`
is judged as it is.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from daq_service.config import Config
from daq_service.config.service import INSTALLED_FOLDER
from daq_service.errors import InputError

# Set by the units in deploy/ to their own name, such as tes-daq-recorder.
UNIT = "TES_DAQ_UNIT"
MOUNTS = Path("/proc/self/mountinfo")


@dataclass(frozen=True)
class _Mount:
    point: PurePosixPath
    origin: str
    # By this mount alone. A disk that has failed is read-only beneath it too, and is no bad setting.
    made_read_only: bool


def refuse_swallowed_paths(config: Config, config_file: Path | None) -> None:
    """Raises `InputError` in one of the installed units, and does nothing elsewhere."""
    unit = os.environ.get(UNIT)
    if not (unit and MOUNTS.exists()):
        return
    mounts = [_parse(line) for line in os.fsdecode(MOUNTS.read_bytes()).split("\n") if line]
    problems = []
    for key, given, is_written in _paths_used(config, unit.removeprefix("tes-daq-")):
        path = PurePosixPath(os.path.realpath(given))
        # Of several mounts on one point, the last is on top.
        above = [mount for mount in reversed(mounts) if path.is_relative_to(mount.point)]
        mount = max(above, key=lambda mount: len(mount.point.parts), default=None)
        if mount and (objection := _objection(mount, is_written, path.parent if "address" in key else path)):
            cause, setting = objection
            problems.append(
                f"{config_file or 'configuration'}: {key}: {path} is {cause}. Choose a place in "
                f"{INSTALLED_FOLDER}, or add {setting} under [Service] with `sudo systemctl edit {unit}`"
            )
    if problems:
        raise InputError("\n".join(problems))


def _paths_used(config: Config, role: str) -> Iterator[tuple[str, Path, bool]]:
    """Each key, its path, and whether it is written. Only the process that needs a path is stopped for it."""
    service = config.service
    if role == "recorder":
        yield "recorder.folder", config.recorder.path, True
    if role == "estimator":
        yield "service.state_folder", service.state_path, True
    if role == "publisher":
        for key, address in (("address", service.address), ("curve_address", service.curve_address)):
            if address and address.startswith("ipc://") and not address.startswith("ipc://@"):
                yield f"service.{key}", Path(address.removeprefix("ipc://")), True
        if service.curve_address:
            yield "service.keys_folder", Path(service.keys_folder).expanduser(), False


def _objection(mount: _Mount, is_written: bool, folder: PurePosixPath) -> tuple[str, str] | None:
    """The cause, and the setting that would lift it."""
    if "/systemd-private-" in mount.origin:
        return (
            f"in the unit's private {mount.point}, which no other program sees and which systemd deletes "
            "when the unit stops",
            "PrivateTmp=no" + (f" and ReadWritePaths={folder}" if is_written else ""),
        )
    if mount.origin.endswith("/inaccessible/dir"):
        return (
            f"in {mount.point}, which the unit's sandbox hides",
            "ProtectHome=read-only" + (f" and ReadWritePaths={folder}" if is_written else ""),
        )
    if is_written and mount.made_read_only:
        return "read-only in the unit's sandbox", f"ReadWritePaths={folder}"
    return None


def _parse(line: str) -> _Mount:
    """A line of mountinfo, as in proc(5)."""
    fields = [re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field) for field in line.split(" ")]
    origin, point, options, disk_options = *fields[3:6], fields[-1]
    return _Mount(
        PurePosixPath(point), origin, "ro" in options.split(",") and "rw" in disk_options.split(",")
    )
