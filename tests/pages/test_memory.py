"""What the dashboard knows of the past, from made-up recordings whose contents are known."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config
from daq_service.files.recording.chunks import ChunkFile
from daq_service.files.recording.writing import RecordingFile
from daq_service.pages.dashboard.journal import Journal
from daq_service.pages.dashboard.memory import Memory
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.past import render_past, since
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.units import Units
from daq_service.status import Health, Status
from daq_service.wire.messages import Sample
from tests.pages.scripted import estimate, health, layout

RUN, NOW_S, DAY = "20260101T000000Z-abcdef", float(int(time.time())), 4


def record(folder, ages_s, period_s, reasons=lambda age_s: [], **fields):
    """A chunk for each row. The SOC is the age in days, and the inlet 10 °C."""
    file, state = RecordingFile(folder, RUN, Config(), 0.0), estimate(**fields)
    for index, age_s in enumerate(ages_s):
        tick = round(80 * (ages_s[0] - age_s))
        timed = {"version": 1, "run": RUN, "tick": tick, "timestamp": NOW_S - age_s, "monotonic_s": 0.0}
        sample = Sample(**timed, index=index, next_tick=tick + 80 * period_s, readings={"f0_K": 283.15})
        own = {"sample_index": index, "soc": age_s / 86_400, "reasons": reasons(age_s)}
        for message in (sample, state.model_copy(update=timed | own)):
            file.add(message.frames(), sample.timestamp)
        file._writer.flush()
    file.finish()


def opened(folder, now_s=NOW_S):
    memory = Memory(Config(recorder={"folder": str(folder)}), folder / "journal.json", now_s)
    while memory.recall():
        pass
    return memory


def line(memory, choice, plot="soc"):
    window = memory.trends.window(memory.now_s, choice, Units.of([]))
    return np.array(window["times"]), np.array(window["plots"][plot][-1]["values"])


def seen(status=Status.OK, age_s=0.0, **faults):
    return Situation("ipc://rig", age_s, estimate(status), health(**faults), layout())


def test_it_opens_with_a_slow_sources_recorded_day_unbroken(tmp_path):
    record(tmp_path, range(86_400, -1, -900), 900)
    hours, soc = line(memory := opened(tmp_path), DAY)
    np.testing.assert_allclose(soc, -hours / 24, atol=0.02)
    np.testing.assert_allclose(line(memory, DAY, "temperature")[1], 10)


def test_old_recordings_are_read_sparsely_but_a_faults_edges_and_a_gap_exactly(tmp_path, monkeypatch):
    ages_s = [age_s for age_s in range(80_600, 80_000, -1) if not 80_100 < age_s < 80_110]
    record(tmp_path, ages_s, 1, lambda age_s: ["open:f1"] * (80_200 < age_s <= 80_500))
    read, messages = [], ChunkFile.messages
    monkeypatch.setattr(ChunkFile, "messages", lambda *given: read.append(1) or messages(*given))
    assert opened(tmp_path).journal.spells == {
        "open:f1": [(NOW_S - 80_500, NOW_S - 80_200)],
        "gap": [(NOW_S - 80_110, NOW_S - 80_100)],
    }
    assert len(read) < len(ages_s) / 10


def test_another_stores_recording_and_a_damaged_one_are_passed_over(tmp_path):
    record(tmp_path, range(60, 0, -10), 10, first_name="other")
    (tmp_path / f"{RUN}_0002.mcap").write_bytes(b"not a recording")
    assert np.isnan(line(opened(tmp_path), 0)[1]).all()


def test_a_spell_that_only_the_page_saw_outlasts_its_restart(tmp_path):
    memory = opened(tmp_path)
    for second in range(10):
        memory.take(NOW_S + second, seen(age_s=9.0 * (3 <= second <= 6)))
    memory.save()
    again = opened(tmp_path, NOW_S + 60)
    assert again.journal.spells == {"silent": [(NOW_S + 3, NOW_S + 6)]}
    assert "the service is silent" in render_past(again)


@pytest.mark.parametrize("text", ["", '{"version": 2}', '{"version": 1, "spells": {"x": [[5, 1e300]]}}'])
def test_a_damaged_journal_adds_nothing(tmp_path, text):
    (tmp_path / "journal.json").write_text(text)
    assert opened(tmp_path).journal.spells == {}


def test_a_reason_that_began_before_the_page_did_has_its_own_clock_time(tmp_path):
    record(tmp_path, range(600, 20, -10), 10, lambda age_s: ["stuck:f1"] * (age_s <= 300))
    memory = opened(tmp_path)
    state = estimate(Status.DEGRADED).model_copy(update={"run": RUN})
    memory.take(NOW_S, now := Situation("", 0.0, state, health(f1=Health.STUCK), layout()))
    began = time.strftime("%H:%M:%S", time.localtime(NOW_S - 300))
    assert f"{began}</time>" in render_panel(now, since=since(memory))


@pytest.mark.slow
def test_trends_have_holes_where_nothing_was_known(tmp_path):
    memory = opened(tmp_path, 0.0)
    for now_s in np.arange(0.125, 120, 0.25):
        status = Status.COASTING if 30 <= now_s < 60 else Status.STALE if 60 <= now_s < 90 else Status.OK
        memory.take(now_s, seen(status))
    assert np.flatnonzero(np.isnan(line(memory, 0)[1])).tolist() == list(range(120, 179))
    assert np.flatnonzero(np.isnan(line(memory, 0, "flow")[1])).tolist() == list(range(60, 179))


@given(st.lists(st.integers(0, 40)))
def test_spells_join_in_whatever_order_they_come(seconds):
    journal = Journal()
    for second in seconds:
        journal.add("x", second, second + 1)
    edges = np.flatnonzero(np.diff(np.isin(np.arange(42), seconds), prepend=False))
    assert journal.spells.get("x", []) == [tuple(pair) for pair in edges.reshape(-1, 2)]
