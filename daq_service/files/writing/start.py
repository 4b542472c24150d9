"""When a run began by the calendar, for the formats that can say so."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from daq_service.config import Config
from daq_service.files.channels.matching import bind
from daq_service.files.formats.detection import is_recorded, open_sheets
from daq_service.files.time.timeline import arrange


def time_zero_s(paths: Sequence[Path], config: Config) -> float | None:
    """Seconds since 1970 UTC at the run's `time_s` 0, if its files tell."""
    # Reading the run itself gives the same warnings.
    with warnings.catch_warnings(action="ignore"):
        if is_recorded(paths[0]):
            from daq_service.files.recording.reading import read_time_zero_s

            return read_time_zero_s(paths)
        origin = arrange(bind(open_sheets(paths, config), config, ()), config.files)[0][0].origin
    if origin and origin.kind == "UTC":
        return origin.clock_s
    if origin and origin.kind == "local time" and config.files.utc_offset_h is not None:
        return origin.clock_s - config.files.utc_offset_h * 3600
    return None
