"""Sparing the disk, and saying when it will be full."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from structlog.testing import capture_logs

from daq_service.config.recorder import Recorder
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.checkpoint import Checkpoint, CheckpointFile
from daq_service.processes.recorder.space import Space


@pytest.fixture
def recording(tmp_path, monkeypatch):
    """Writes 1 GB a day, for a minute with each amount of free space. Gives the log and the statuses."""

    def record(*free_GB, **settings):
        statuses = []
        space = Space(Recorder(folder=str(tmp_path), **settings), statuses.append)
        space.note_opening(round(0.25e9 / 24))
        with capture_logs() as logs:
            for free in free_GB:
                monkeypatch.setattr(shutil, "disk_usage", lambda _, GB=free: SimpleNamespace(free=GB * 1e9))
                space.note(round(0.75e9 / 1440), 60.0)
        return [entry["event"] for entry in logs], statuses

    return record


def test_it_says_once_how_long_the_space_will_last(recording):
    assert recording(30, 29) == (["the free space will last about 30 days"], [])


def test_the_status_warns_a_day_ahead_and_clears(recording):
    events, statuses = recording(1.5, 0.5, 0.5, 5)
    assert statuses == ["recording, but the disk is nearly full: 500 MB will last about 12.0 h"] * 2 + [
        "recording"
    ]
    assert sum("nearly full" in event for event in events) == 1


@pytest.mark.parametrize(
    ("free_GB", "keep_days", "warns"), [(0.8, 0.5, False), (0.8, 3, True), (0.15, 0.01, True)]
)
def test_keep_days_counts_only_if_it_makes_room_enough(recording, free_GB, keep_days, warns):
    assert bool(recording(free_GB, keep_days=keep_days)[1]) == warns


def test_a_checkpoint_keeps_every_bit_of_a_covariance_in_little_over_half_the_space(tmp_path):
    root = np.random.default_rng(0).normal(size=(200, 200))
    covariance = root + root.T
    covariance[150, 3], covariance[7, 2] = np.nextafter(covariance[3, 150], 9), -0.0
    state, disk = {"P": covariance, "turned": root[:9, :9].T, "x": root[0]}, Background()
    file = CheckpointFile(tmp_path / "checkpoint", disk)
    file.save(Checkpoint("r", 5, "f", state))
    disk.wait(60)
    assert {k: v.tobytes() for k, v in file.load().state.items()} == {
        k: v.tobytes() for k, v in state.items()
    }
    assert file.disk_bytes == file.path.stat().st_size < 0.55 * covariance.nbytes
