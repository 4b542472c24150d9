"""The file of what was learnt: when it applies, and what becomes of one that cannot be used."""

import json
from pathlib import Path

import numpy as np
import pytest
from structlog.testing import capture_logs

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.learnt_file import LearntFile
from daq_service.wire.learning import pack_learning, unpack_learning
from daq_service.wire.state import pack_state, unpack_state

# Of one reference module on the NI rig, with f1 found to read 0.25 K high. Never write it again.
FORMAT_1 = Path(__file__).with_name("learnt-format-1.npz")
ONE = Config(modules=reference_modules(1), source={"kind": "ni"})


def opened(config, folder):
    disk = Background()
    config = revised(config, "", service={"state_folder": str(folder)})
    return LearntFile(config, "ni", folder / "checkpoint", disk), disk


def started(config, folder, content):
    """The tracker, and the warnings."""
    (folder / "learnt-ni.npz").write_bytes(content)
    (file, _), tracker = opened(config, folder), Tracker(config)
    with capture_logs() as logs:
        file.hand_to(tracker, file.load())
    return tracker, [entry for entry in logs if entry["log_level"] == "warning"]


def offset_K(tracker, config, channel):
    return tracker.findings.sensors[config.channels.index(channel)]["offset_K"].value


def rewritten(change):
    arrays = unpack_state(FORMAT_1.read_bytes())
    header = json.loads(arrays["header"].tobytes())
    change(header, arrays)
    return pack_state(arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})


def from_another_release(header, arrays):
    settings = header["groups"][0]["settings"]
    settings["modules.m1.since_removed"] = settings.pop("modules.m1.width_m")


def test_a_format_1_file_is_used_whatever_the_port_the_recorder_or_a_later_releases_keys(tmp_path):
    moved = revised(ONE, "", service={"address": "tcp://127.0.0.1:1"}, recorder={"rotate_s": 5})
    for content in (FORMAT_1.read_bytes(), rewritten(from_another_release)):
        tracker, warnings = started(moved, tmp_path, content)
        assert (offset_K(tracker, moved, "f1"), warnings) == (0.25, [])


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"filter": {"flow_gain": 1.1}}, "filter.flow_gain changed"),
        ({"thermocouples": {"f0": {"offset_K": 0.1}}}, "thermocouples.f0.offset_K changed"),
        ({"ni": {"channels": {"f1": "Dev1/ai3"}}}, "ni.channels.f1 changed"),
    ],
)
def test_a_changed_configuration_drops_it_and_says_which_key(tmp_path, tables, reason):
    config = revised(ONE, "", **tables)
    tracker, warnings = started(config, tmp_path, FORMAT_1.read_bytes())
    assert (offset_K(tracker, config, "f1"), [entry["reason"] for entry in warnings]) == (0, [reason])


def test_a_change_to_one_group_spares_the_other_although_its_columns_move(tmp_path):
    before = Config(modules=reference_modules(5))
    first, second = Tracker(before).learnt
    first.mean[first.names.index(f"column {before.channels.index('m1_tc3')} offset_K")] = 0.25
    after = Config(modules=[*before.modules[:4], before.modules[4].model_copy(update={"outlet": None})])
    tracker, warnings = started(after, tmp_path, pack_learning(before, [first, second]))
    assert [(entry["modules"], entry["reason"]) for entry in warnings] == [
        ("m5", "modules.m5.outlet changed")
    ]
    assert [name for name in after.channels[1:] if offset_K(tracker, after, name)] == ["m1_tc3"]


def test_a_damaged_or_newer_file_is_set_aside_and_kept(tmp_path):
    contents = {
        "damaged": FORMAT_1.read_bytes()[:-300],
        "it has format 3": rewritten(lambda header, _: header.update(format_version=3)),
        "lacks a part": rewritten(lambda _, arrays: arrays.pop("0.mean")),
        "covariance is impossible": rewritten(lambda _, arrays: arrays["0.covariance"].fill(-1)),
    }
    for words, content in contents.items():
        tracker, (warning,) = started(ONE, tmp_path, content)
        assert words in warning["reason"]
        assert offset_K(tracker, ONE, "f1") == 0
    assert [path.read_bytes() for path in sorted(tmp_path.iterdir())] == list(contents.values())


def test_neither_the_paper_preset_nor_a_non_finite_filter_spoils_the_file(tmp_path):
    paper = revised(ONE, "", filter={"preset": "paper"})
    tracker, warnings = started(paper, tmp_path, FORMAT_1.read_bytes())
    (file, disk), (group,) = opened(ONE, tmp_path), unpack_learning(FORMAT_1.read_bytes())
    file.save(tracker.learnt)
    file.save([group.learnt._replace(mean=group.learnt.mean * np.nan)])
    disk.wait(60)
    assert (warnings, (tmp_path / "learnt-ni.npz").read_bytes()) == ([], FORMAT_1.read_bytes())


def test_a_folder_that_cannot_be_written_costs_one_error(tmp_path):
    (tmp_path / "a file").touch()
    with capture_logs() as logs:
        file, disk = opened(ONE, tmp_path / "a file" / "state")
        assert (file.load(), file.was_forgotten()) == ([], False)
        for _ in range(2):
            file.save(Tracker(ONE).learnt)
        disk.wait(60)
    assert not file.busy
    assert [entry["event"] for entry in logs] == ["cannot write what has been learnt; estimates go on"]
