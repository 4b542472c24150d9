"""`tes-daq forecast`, and `Client.model` through the real processes."""

import numpy as np
import pytest

from daq_service.client import Client
from daq_service.commands.forecast import forecast
from daq_service.errors import InputError
from daq_service.files.writing.tables import write_samples
from daq_service.simulator import Simulator
from tests.processes.bench import PATIENCE_S, Bench, free_command_address
from tests.rigs import one_module, simulate

CONFIG = one_module(count=4)


@pytest.fixture(scope="module")
def melt(tmp_path_factory):
    """A file with the first 25 s of a melt, and the true SOC in each second from then on."""
    samples, _, soc = simulate(CONFIG, [(5, 282, 0.1), (30, 300, 0.1), (10, 300, 0), (11, 281, 0.05)])
    write_samples(path := tmp_path_factory.mktemp("melt") / "run.csv", CONFIG.quantities, [samples[:251]])
    return path, soc[250::10]


@pytest.mark.slow
def test_each_row_of_a_plan_gets_the_state_at_its_time(melt, tmp_path, tes_daq):
    (tmp_path / "plan.csv").write_text(
        "time_s,flow_kg_s,f0_C\n0,0.1,26.85\n10,0,26.85\n20,0.05,7.85\n30,0.05,7.85"
    )
    done = tes_daq("forecast", melt[0], "--inputs", "plan.csv", "--out", "out.csv", "--states")
    assert done.returncode == 0, done.stderr
    table = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert table["time_s"].tolist() == [0, 10, 20, 30]
    assert np.abs(table["soc"] - melt[1][::10]).max() < 0.03
    assert np.isnan(table["time_to_empty_s"]).tolist() == [False, True, True, True]
    assert table["time_to_full_s"][3] == pytest.approx(table["time_to_full_s"][2] - 10, abs=3)
    assert table["m4_T3_K"] == pytest.approx(table["m4_outlet_K"])


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ("time_s,flow_kg_s\n0,0.1\n1,0.1", "no column for f0"),
        ("time_s,flow_kg_s,f0_K\n0,0.1,300\n1,,300\n2,0.1,300", "at 1 s flow has no value"),
        ("time_s,flow_kg_s,f0_K\n0,0.1,300\n1,0.1,25", "at 1 s f0 is 25 K"),
        ("time_s,flow_kg_s,f0_K\n-5,0.1,300\n1,0.1,300", "count time_s from 0"),
    ],
)
def test_a_bad_plan_is_refused_and_nothing_is_written(melt, tmp_path, plan, message):
    (tmp_path / "plan.csv").write_text(plan)
    with pytest.raises(InputError, match=message):
        forecast([melt[0]], tmp_path / "plan.csv", tmp_path / "out.csv")
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.slow
def test_a_client_forecasts_what_the_service_then_estimates(tmp_path):
    """The rig waits for each command, so a slow computer does not miss the melt."""
    rig = Simulator(free_command_address(), timeout_s=PATIENCE_S)
    with (
        Bench(tmp_path, simulated={"command_address": rig.address}) as bench,
        Client(bench.address, max_age_s=PATIENCE_S) as client,
    ):
        heard = bench.subscribe()
        bench.start("run", "--speed", 8).ready()
        client.model(PATIENCE_S)
        rig.wait(client, rig.command(300.0, 0.1, step_s=3.0).due_tick)
        model, now = client.model(PATIENCE_S), client.estimate
        ahead = model.forecast([300.0] * 3, [0.1] * 3, step_s=1.0)
        assert client.temperatures_K(3, 6, PATIENCE_S).shape == (4, 6, 3)
        rig.command(300.0, 0.1)
        later = heard.find(lambda message: message["tick"] >= now.tick + 3 * 80)
    assert now.soc - later["soc"] > 0.02 and ahead.soc[-1] == pytest.approx(later["soc"], abs=0.015)
    assert later["soc_std"] > 0 and later["time_to_empty_s"] > later["modules"][0]["time_to_empty_s"] > 0
