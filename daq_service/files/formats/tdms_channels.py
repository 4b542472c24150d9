"""What a TDMS channel's properties say of its unit and its time, and where a power cut ended its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from nptdms.types import String, TimeStamp

from daq_service.config import Config
from daq_service.files.channels.matching import named
from daq_service.files.formats.tdms_layout import NumericChannel
from daq_service.files.formats.tdms_segments import Change
from daq_service.files.time.waveform import Start, restarts
from daq_service.samples import DROPOUT_JUMP_K
from daq_service.sheets.sheet import Column
from daq_service.sheets.stamps import LABVIEW_EPOCH_S
from daq_service.units import parse_unit, unit_among, units_mentioned

# Fewer zero bytes than this may be the upper end of one small integer.
LEAST_ZERO_BYTES = 8
VALUES_BEFORE_ZEROS = 16


@dataclass(frozen=True)
class Channel:
    """Without `fast`, npTDMS's public reader is used. `start_s` is None if the time is only relative.

    If it runs into zeros that end the file, `before_zeros` counts its values up to them, `falls` says that it
    jumps there, and `varied` that it had been moving as a measurement does.
    """

    column: Column
    length: int
    numeric: bool
    fast: NumericChannel | None
    step_s: float | None
    offset_s: float
    start_s: float | None
    starts: list[Start]
    units: list[str]
    before_zeros: int | None = None
    falls: bool = False
    varied: bool = False


def describe(
    index: int,
    channel: Any,
    group: Mapping[str, Any],
    root: Mapping[str, Any],
    fast: NumericChannel | None,
    changes: Sequence[Change],
) -> Channel:
    properties = {key.lower(): value for key, value in (*group.items(), *channel.properties.items())}
    unit = unit_among(channel.properties) or unit_among(group)
    remarks = [text for text in (*root.values(), *properties.values()) if isinstance(text, str)]
    time_unit = parse_unit(str(properties.get("wf_xunit_string", "")))
    scale = time_unit.scale if time_unit and time_unit.quantity == "time" else 1.0
    step_s = float(properties.get("wf_increment", 0.0)) * scale
    start = properties.get("wf_start_time")
    # LabVIEW gives a waveform with relative time a start in 1904.
    start_s = float(start.astype("M8[us]").astype(np.int64)) / 1e6 if isinstance(start, np.datetime64) else 0
    offset_s = float(properties.get("wf_start_offset", 0.0)) * scale
    changes = [change for change in changes if change.sample < len(channel)]
    timed = [change for change in changes if change.properties.get("wf_increment", 0.0)]
    starts = [_stated_start(change, scale) for change in timed]
    if len(starts) > 1:
        # npTDMS gives the last segment's properties.
        first = timed[0].properties
        offset_s, step_s = float(first.get("wf_start_offset", 0.0)) * scale, starts[0].step_s
        start_s = starts[0].time_s - offset_s + LABVIEW_EPOCH_S
    return Channel(
        Column(
            index,
            channel.name.strip(),
            unit,
            "",
            (unit_among(root),),
            () if unit else units_mentioned(remarks),
        ),
        len(channel),
        is_numeric(channel),
        fast,
        step_s if 0 < step_s < math.inf else None,
        offset_s,
        start_s if start_s > 0 else None,
        restarts(starts if len(starts) > 1 else [Start(0, 0.0, step_s)]),
        list(dict.fromkeys(filter(None, (unit_among(change.properties) for change in changes)))),
    )


def _stated_start(change: Change, scale: float) -> Start:
    stated = change.properties
    start_s = stated["wf_start_time"] if isinstance(stated.get("wf_start_time"), float) else 0.0
    offset_s = float(stated.get("wf_start_offset", 0.0)) * scale
    return Start(change.sample, start_s + offset_s, float(stated["wf_increment"]) * scale)


def is_numeric(channel: Any) -> bool:
    return channel.data_type not in (String, TimeStamp)


def noting_zeros(
    file: BinaryIO, channels: dict[int, Channel], position: int, config: Config
) -> dict[int, Channel]:
    """Note how each channel meets the zeros that end the file. Only a temperature cannot fall there."""
    columns, thermal = [channel.column for channel in channels.values()], config.channels_of("temperature")
    others = [config.files.channels.get(name, name) for name in config.channels if name not in thermal]
    free = [column for name in others for column in named(columns, name)]
    noted = dict(channels)
    for k, channel in channels.items():
        if channel.fast and (sound := channel.fast.count_before(position)) < channel.length:
            last = channel.fast.raw_until(file, sound, VALUES_BEFORE_ZEROS)
            zeroed = channel.fast.count_before(position + LEAST_ZERO_BYTES) < channel.length
            zeroed |= not channel.fast.raw_until(file, channel.length, 1)[0]
            falls = zeroed and sound > 0 and abs(last[-1]) > DROPOUT_JUMP_K and channel.column not in free
            noted[k] = replace(channel, before_zeros=sound, falls=bool(falls), varied=len(set(last)) > 2)
    return noted


def ends_in_zeros(channels: Sequence[Channel]) -> bool:
    """Ice at rest is zeros too, but it comes to them without a jump; a set point may jump, but alone."""
    falling = [channel for channel in channels if channel.falls]
    return len(falling) > 1 or any(channel.varied for channel in falling)
