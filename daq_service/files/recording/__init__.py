"""Recordings of the live service: MCAP files of JSON messages, one run to a series of files."""

from daq_service.files.recording.names import is_recording
from daq_service.files.recording.reading import read_config, read_samples
from daq_service.files.recording.replaying import as_live

__all__ = ["as_live", "is_recording", "read_config", "read_samples"]
