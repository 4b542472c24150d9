"""Replaying filters that began from earlier learning, and were then told to forget."""

import json

import pytest

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.estimation import tracker as tracking
from daq_service.estimation.tracker import Tracker
from daq_service.files.recording import as_live, read_samples, starts
from daq_service.files.recording.writing import RecordingFile
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import MAX_MESSAGE_BYTES, Sample

CONFIG = Config(modules=reference_modules(1))
PACE = Pace(tick_s=1 / 80, grace_s=0.1)


def record_live(folder):
    """Returns what the estimator gave the recorder."""
    samples, history = SimulatedRig(CONFIG).run(200).samples, SampleHistory(CONFIG.quantities, PACE, kept=200)
    for tick, values in enumerate(samples.values):
        history.append(tick, tick + 1, 1.8e9 + tick / 80, tick / 80, values)
    tracker, teacher = Tracker(CONFIG), Tracker(CONFIG)
    teacher.step(samples)
    blank = tracker.snapshot()
    tracker.adopt(teacher.learnt[0])
    live = LiveFilter(CONFIG, tracker, history.run, 0, PACE, set(), Decoder(), adopted=True)
    live.forget(blank, 120)
    list(live.take(Decoder().decode_all(Sample, history.messages(0, 200)), 0.0))
    file, messages = RecordingFile(folder, history.run, CONFIG, 1.8e9), list(live.history.messages(0, 200))
    for frames in [*history.messages(0, 200), *messages]:
        file.add(frames, 1.8e9)
    file.finish()
    return messages


def replayed(folder, tracker, exactly=True):
    blocks = read_samples([folder])[1]
    blocks = as_live([folder], blocks, tracker) if exactly else blocks
    return [soc for block in blocks for soc in tracker.step(block).soc.tolist()]


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_state_in_parts_replays_exactly_and_another_version_starts_from_its_learning(tmp_path, monkeypatch):
    assert 2 * starts.PART_BYTES * 4 / 3 < MAX_MESSAGE_BYTES and starts.PART_BYTES % 3 == 0
    monkeypatch.setattr(starts, "PART_BYTES", 30_000)
    messages = record_live(tmp_path)
    assert [topic for topic, _ in messages].count(b"filter") > 3
    assert max(len(payload) for _, payload in messages) < 100_000
    live = [json.loads(payload)["soc"] for topic, payload in messages if topic == b"estimate"]
    assert replayed(tmp_path, Tracker(CONFIG)) == live != replayed(tmp_path, Tracker(CONFIG), exactly=False)

    monkeypatch.setattr(tracking, "source_digest", lambda folder: "of a later release")
    assert replayed(tmp_path, Tracker(CONFIG)) == live
    # The learning has seen this sensor, so it would spoil a test that withholds it.
    withheld = (replayed(tmp_path, Tracker(CONFIG, ["m1_tc3"]), exactly) for exactly in (True, False))
    assert next(withheld) == next(withheld)
