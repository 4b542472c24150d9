"""Recordings made without a running service."""

from daq_service.files.recording.writing import RecordingFile
from daq_service.processes.daq.history import SampleHistory
from daq_service.wire.feed import Pace

RUN = "20260101T000000Z-abcdef"


def record(folder, samples, config, run=RUN, rows_per_chunk=80, rows_per_file=None):
    """Returns, for each file, its path and the size at which each of its chunks had been synced."""
    history = SampleHistory(config.quantities, Pace(tick_s=0.0125, grace_s=0.1), kept=len(samples))
    history.run = run
    for tick, values in zip(samples.tick.tolist(), samples.values, strict=True):
        history.append(tick, tick + 1, 1.8e9 + tick / 80, tick / 80, values)
    files, rows_per_file = [], rows_per_file or len(samples)
    for first in range(0, len(samples), rows_per_file):
        file, sizes, end = (
            RecordingFile(folder, run, config, 1.8e9),
            [],
            min(first + rows_per_file, len(samples)),
        )
        for row in range(first, end, rows_per_chunk):
            for frames in history.messages(row, min(row + rows_per_chunk, end)):
                file.add(frames, 1.8e9 + row / 80)
            file.sync()
            sizes.append(file.path.stat().st_size)
        file.finish()
        files.append((file.path, sizes))
    return files
