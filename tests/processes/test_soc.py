"""The SOC outlives the processes, and takes a person's word once."""

import signal
import tomllib

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.config.reading import revised
from daq_service.estimation import tracker as tracking
from daq_service.processes.estimator.background import Background
from daq_service.processes.estimator.soc_file import SocFile
from daq_service.wire.messages import ModuleLeft, Sample
from tests.conftest import ROOT
from tests.processes import warm
from tests.processes.bench import own_estimates

# The scripted daq reads no flow and this melting point, which says nothing of the SOC.
TANK = tomllib.loads((ROOT / "configs/ice-tank.toml").read_text("utf-8"))["modules"][0] | {
    "melting_point_K": 295.0,
    "least_soc_std": 0.002,
    "soc_full_K": 285.0,
    "soc_empty_K": 305.0,
}


def is_at(soc):
    return lambda message: message["soc"] == pytest.approx(soc, abs=0.03) and message["soc_std"] < 0.05


@pytest.mark.slow
def test_the_soc_outlives_every_restart_and_each_word_is_used_once(bench, monkeypatch):
    """Promises: kept SOC."""

    def restart(number, *words):
        bench.running["estimator"].signal(number)
        bench.running["estimator"].wait()
        if number == signal.SIGTERM:
            # As at an upgrade.
            checkpoint.unlink()
        estimator = bench.start("estimator")
        for text in (*words, "the given start is not used", "following the daq"):
            estimator.says(text)
        return heard.after(0, lambda message: message["tick"] == message["sample_tick"])

    bench.configure(modules=[TANK], source={"kind": "ni"}, filter={"start_soc": 0.8})
    heard = bench.subscribe()
    bench.start_on_hardware()
    heard.next(is_at(0.8))
    checkpoint = bench.checkpoint(heard)
    assert "has taken a SOC of 0.4 ± 0.02 for tank" in bench.command("set-soc", 0.4, "--module", "tank")
    heard.next(is_at(0.4))
    assert is_at(0.4)(restart(signal.SIGKILL, "resuming from the checkpoint"))
    assert is_at(0.4)(restart(signal.SIGTERM, "starting from the kept SOC"))
    bench.command("forget")
    assert is_at(0.4)(heard.ticks(40))

    # A new run under the same estimator.
    files = sorted(bench.recordings.glob("*.mcap"))
    bench.running["daq"].kill()
    next(checkpoint.parent.glob("*.ring")).unlink()
    first = heard.items[-1]["run"]
    bench.start_on_hardware(roles=())
    assert is_at(0.4)(heard.next(lambda message: message["run"] != first))
    bench.stop_all()

    live = own_estimates(estimate for estimate in bench.recorded("estimate") if estimate["run"] == first)
    words = {told["id"]: (told["soc"], told["is_start"]) for told in bench.recorded("told")}
    assert list(words.values()) == [(0.8, True), (0.4, False)]
    assert live.items() <= bench.replayed(files, exactly=True).items()
    monkeypatch.setattr(tracking, "source_digest", lambda folder: "of a later release")
    later = bench.replayed(files, exactly=True)
    np.testing.assert_allclose([later[tick] for tick in live], list(live.values()), atol=1e-6)

    assert "No service is running" in bench.command("set-soc", 0.6)
    bench.start_on_hardware(roles=("publisher", "estimator"))
    heard.next(is_at(0.6))
    bench.stop_all()
    assert not list(checkpoint.parent.glob("set-soc*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["-0.1"], "from 0 to 1"),
        (["0.5", "--std", "nan"], "--std nan"),
        (["0.5", "--module", "m9"], "no such module"),
        (["0.5", "--state-folder", "mistyped"], "there is no folder"),
        (["0.5", "--config", "paper.toml"], "the paper preset"),
    ],
)
def test_set_soc_refuses_what_cannot_be_used(tmp_path, words, said):
    (tmp_path / "paper.toml").write_text('[filter]\npreset = "paper"')
    done = warm.tes_daq(tmp_path, "set-soc", *words)
    assert (done.returncode, said in done.stderr, len(list(tmp_path.iterdir()))) == (2, True, 1)


def test_a_kept_soc_holds_only_for_the_same_store_at_a_known_later_time(tmp_path):
    """Promises: kept SOC."""
    config, disk = revised(Config(), "", service={"state_folder": str(tmp_path)}), Background()
    left = ModuleLeft(name="m1", soc=0.3, soc_std=0.01, resting=True, enthalpy_K=[1.0])
    last = Sample(
        version=1, run="a", tick=80, timestamp=1e3, index=9, monotonic_s=0, next_tick=81, readings={}
    )

    def found(rig, run, timestamp, **keys):
        SocFile(config, rig, disk).save(last, [left], [])
        disk.wait(60)
        edited = config.model_copy(update={"modules": [config.modules[0].model_copy(update=keys)]})
        sample = last.model_copy(update={"run": run, "tick": 240, "timestamp": timestamp})
        return SocFile(edited, rig, disk).left_before(sample)

    assert found("ni", "b", 1060.0) == [(left, 60.0)]
    assert found("ni", "a", 0.0) == found("simulated-ideal-0", "a", 0.0) == [(left, 2.0)]
    assert found("ni", "b", 999.0) == found("simulated-ideal-0", "b", 1060.0) == found("", "a", 1060.0) == []
    assert found("ni", "b", 1060.0, length_m=0.2) == [(left.model_copy(update={"enthalpy_K": []}), 60.0)]
    assert found("ni", "b", 1060.0, soc_full_K=275.0)[0][0].soc_std > 0.02
    assert found("ni", "b", 1060.0, soc_basis="molten") == []
    for number, text in enumerate(['{"format_version": 2}', "{"], 1):
        (tmp_path / "soc-ni.json").write_text(text)
        assert SocFile(config, "ni", disk).is_empty
        assert (tmp_path / f"soc-ni.{number}.rejected").read_text() == text
