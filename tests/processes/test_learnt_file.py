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
from daq_service.wire.inheritance import inherit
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


def taught(config):
    """A file in which each unknown has a value of its own, and is known well."""
    groups = [
        one._replace(mean=one.mean + np.linspace(1e-3, 2e-3, len(one.names)), covariance=one.covariance / 100)
        for one in Tracker(config).learnt
    ]
    return groups, pack_learning(config, groups)


def test_an_edit_drops_only_what_rests_on_its_key():
    """Promises: narrow edits."""
    two = Config(modules=reference_modules(2), source={"kind": "ni"})
    ((before,), content), (first, second) = taught(two), (module.model_dump() for module in two.modules)

    def lost(*modules, **tables):
        """Of a few unknowns that stand for the rest."""
        config = Config.model_validate(
            revised(two, "", **tables).model_dump() | {"modules": modules or (first, second)}
        )
        names = inherit(config, before, unpack_learning(content)).learnt.names
        return {short for short, name in telling.items() if name not in names}

    f1, tc3 = (two.channels.index(name) for name in ("f1", "m1_tc3"))
    telling = {
        "curve": before.names[0],
        "latent": "module 0 latent_heat_J_kg",
        "film": "module 0 convection_W_m2K",
        "confirmed": "module 0 confirmed",
        "m2": "module 1 latent_heat_J_kg",
        "gain": "flow gain",
        "offset": f"column {f1} offset_K",
        "place": f"column {tc3} along_m",
    }
    assert (
        lost(filter={"start_soc": 0.5, "max_soc_std": 0.1}, thermocouples={"f1": {"variance_K2": 1}}) == set()
    )
    assert lost(first | {"soc_full_K": 277.0, "least_soc_std": 0.01, "name": "renamed"}, second) == set()
    assert lost(first | {"latent_heat_J_kg": 2e5}, second) == {"latent", "confirmed"}
    assert lost(first | {"std": {"convection_W_m2K": 9.0}}, second) == {"film", "confirmed"}
    assert lost(first | {"length_m": 0.2}, second) == {"latent", "film", "confirmed", "place"}
    assert lost(first | {"hysteresis_K": 1.0}, second) == {"curve", "confirmed"}
    assert lost(first | {"reversible": True}, second | {"reversible": True}) == set(telling) - {"gain"}
    assert lost(filter={"flow_gain": 1.1}) == {"gain", "latent", "film", "confirmed", "m2"}
    assert (
        lost(ni={"channels": {"f1": "Dev1/ai3"}}) == lost(thermocouples={"f1": {"offset_K": 2}}) == {"offset"}
    )


def test_an_edited_offset_keeps_its_sum_and_each_earlier_file_is_kept_once(tmp_path):
    """Promises: narrow edits."""
    (before,), content = taught(ONE)
    config = revised(ONE, "", thermocouples={"f1": {"offset_K": 0.05}})
    for _ in range(2):
        tracker, warnings = started(config, tmp_path, content)
    edited = np.array(before.names) == f"column {ONE.channels.index('f1')} offset_K"
    assert (tracker.learnt[0].mean, warnings) == (pytest.approx(before.mean - 0.05 * edited), [])
    # So large an edit is of another thermocouple.
    config = revised(ONE, "", thermocouples={"f1": {"offset_K": 2.0}})
    tracker, (warning,) = started(config, tmp_path, FORMAT_1.read_bytes())
    assert (warning["dropped"], warning["reason"]) == ("f1 offset_K", "thermocouples.f1.offset_K changed")
    assert offset_K(tracker, config, "f1") == 0
    kept = [path.read_bytes() for path in sorted(tmp_path.glob("*.earlier"))]
    assert kept == [content, FORMAT_1.read_bytes()]


def test_learning_follows_its_modules_and_channels_when_they_regroup(tmp_path):
    five, after = Config(modules=reference_modules(5)), Config(modules=reference_modules(5)[1:])
    (first, second), content = taught(five)
    tracker, warnings = started(after, tmp_path, content)
    (now,) = (dict(zip(one.names, one.mean, strict=True)) for one in tracker.learnt)
    then = [dict(zip(one.names, one.mean, strict=True)) for one in (first, second)]
    assert (now[first.names[0]], warnings) == (first.mean[0], [])
    assert now["module 0 latent_heat_J_kg"] == then[0]["module 1 latent_heat_J_kg"]
    assert now["module 3 latent_heat_J_kg"] == then[1]["module 0 latent_heat_J_kg"]
    assert offset_K(tracker, after, "m5_tc3") == then[1][f"column {five.channels.index('m5_tc3')} offset_K"]
    assert len(list(tmp_path.glob("*.earlier"))) == 1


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
