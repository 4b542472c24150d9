"""`simulate --inputs`."""

import numpy as np
import pytest
from typer.testing import CliRunner

from daq_service.commands.main import app
from daq_service.config import Config
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.estimation.filters import build_filters
from daq_service.files.plan import read_plan
from daq_service.sources.simulated.planned import PlannedInputs
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.studies.calibration import isothermal_stretch
from estimator_core import Grid
from tests.conftest import ROOT
from tests.files.runs import save
from tests.rigs import one_module, simulate, with_wax

HEADER = "time_s,flow_kg_s,f0_K\n"


@pytest.fixture
def rehearse(tmp_path):
    def run(plan, config, *options):
        if isinstance(plan, str):
            plan = save(tmp_path / "plan.csv", plan)
        if isinstance(config, Config):
            write_config(config, tmp_path / "rig.toml", "")
            config = tmp_path / "rig.toml"
        words = ["simulate", "--inputs", plan, "--config", config, "--out", tmp_path / "run.csv", *options]
        CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
        return np.genfromtxt(tmp_path / "run.csv", delimiter=",", names=True)

    return run


def test_each_row_holds_until_the_next_even_between_samples(rehearse):
    config = one_module(rig="ideal")
    run = rehearse(HEADER + "0,0.1,300\n4.25,0,300\n6,0.05,283\n10,0.05,283\n", config, "--rate", 1)
    driven = simulate(config, [(4.25, 300, 0.1), (1.75, 300, 0), (4, 283, 0.05)], every=80, initial_K=280.3)
    assert run["time_s"].tolist() == list(range(10))
    np.testing.assert_allclose(run["true_soc"], driven.soc, atol=1e-9)


def test_the_last_row_holds_for_a_longer_duration(rehearse):
    run = rehearse(HEADER + "0,0.07,300\n", one_module(rig="ideal"), "--duration", 5)
    assert (len(run), run["flow_kg_s"][-10:].mean()) == (50, pytest.approx(0.07, abs=0.002))


def test_a_reversed_flow_enters_at_the_outlet(rehearse):
    config = with_wax(one_module(rig="ideal"), reversible=True)
    last = rehearse("time_s,flow_kg_s,f0_K,f1_K\n0,-0.03,280,300\n8,-0.03,280,300\n", config)[-1]
    assert (last["flow_kg_s"], last["f1_K"]) == (pytest.approx(-0.03, abs=0.005), pytest.approx(300, abs=0.5))
    assert 281 < last["f0_K"] < 298


def test_every_input_of_a_heat_battery_follows_the_plan(rehearse):
    plan = """time_s,tap_flow_kg_s,cold_K,pump_flow_kg_s,supply_K,heater_W,room_K
0,0,285,0,,2000,280
600,0,285,0.2,340,0,300
1200,0.1,285,0,,0,
1800,0.1,285,0,,0,
"""
    run = rehearse(plan, ROOT / "configs" / "heat-battery.toml", "--rig", "ideal", "--rate", 0.1)
    heated, pumped, tapped = run[5:60], run[65:120], run[125:]
    for spell, expected in (
        (heated, {"heater_W": 2000, "room_K": 280}),
        (pumped, {"pump_flow_kg_s": 0.2, "supply_K": 340, "room_K": 300}),
        (tapped, {"tap_flow_kg_s": 0.1, "cold_K": 285, "room_K": 300}),
    ):
        assert {name: spell[name].mean() for name in expected} == pytest.approx(expected, rel=0.005)
    assert [np.sign(s["true_soc"][-1] - s["true_soc"][0]) for s in (heated, pumped, tapped)] == [1, 1, -1]


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        (HEADER + "0,0.1,300\n", [], "ends at 0 s"),
        (HEADER + "0,0.1,300\n5,0.1,300\n", ["--schedule", "gentle"], "give one of them"),
        (HEADER + "0,0.1,300\n5,9,300\n", [], "at 5 s flow is 9"),
        ("time_s,f0_K\n0,300\n5,300\n", [], "no column for flow"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*max_flow_kg_s")
def test_a_bad_plan_is_refused(rehearse, plan, options, message):
    with pytest.raises(InputError, match=message):
        rehearse(plan, one_module(), *options)


@pytest.mark.slow
def test_the_shipped_plan_is_the_experiment_that_the_manual_recommends():
    config = Config()
    declared = build_filters(config).inputs
    plan = read_plan(ROOT / "configs" / "calibration-plan.csv", config, declared)
    # A coarse plant tells a whole melt from half a one as well as the fine one does.
    rig = SimulatedRig(config, grid=Grid(nx=3, ny=7))
    samples, truth, soc = rig.rehearse(PlannedInputs.of(plan, declared, config), plan.tick[-1], every=80)
    steady = isothermal_stretch([samples[:180]], config)
    assert steady.flowing and steady.end_s - steady.start_s >= 60
    ends, (flow_kg_s, inlet_K, *_, outlet_K) = [179, 359, 839, -1], samples.values.T[:6]
    assert abs(outlet_K - inlet_K)[ends].max() < 0.8
    np.testing.assert_allclose(truth.melt_fraction[ends].T, [[0, 1, 0, 0]] * 4, atol=0.01)
    assert 0.4 < soc[994] < 0.6 and abs(flow_kg_s[875:995].mean()) < 0.002
