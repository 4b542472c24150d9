import numpy as np
import pytest

from daq_service.config import Config, load_config
from daq_service.config.starters import starter
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from tests.bridge.store import free_port
from tests.processes import warm


@pytest.mark.slow
@pytest.mark.parametrize("source", ["mqtt", "modbus"])
def test_check_calls_the_source_that_init_has_drafted(tes_daq, tmp_path, source):
    assert tes_daq("init", "--shape", "tubes", "--source", source, "rig.toml").returncode == 0
    path, port = tmp_path / "rig.toml", free_port()
    lines = [line for line in path.read_text().splitlines(True) if not line.startswith("port =")]
    path.write_text("".join(line + f"port = {port}\n" * line.startswith(f"[{source}]") for line in lines))
    assert load_config(path).bus.port == port
    result = warm.tes_daq(tmp_path, "check", "--config", "rig.toml")
    assert result.returncode == 1 and f"port {port}: Connection refused" in result.stderr


@pytest.mark.slow
def test_a_log_that_is_slower_than_the_live_source_reads_as_with_any_other():
    modules = starter("tubes")[0].modules
    plain = Config(modules=modules)
    points = {name: {"topic": name, "unit": "K"} for name in plain.channels}
    points[plain.channels[0]]["unit"] = "kg/s"
    live = Config(modules=modules, source={"kind": "mqtt"}, mqtt={"channels": points})
    values = np.random.default_rng(0).normal(0, 0.01, (20, len(points)))
    values += [modules[0].reference_flow_kg_s, 268, *[274] * (len(points) - 2)]
    samples = Samples.at_ticks(np.arange(20) * 900 * 80, values)
    first, second = (Tracker(config).step(samples).modules["soc_std"] for config in (plain, live))
    assert first.tolist() == second.tolist()
