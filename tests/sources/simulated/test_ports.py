"""The simulated rig drives and reads every declared port."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from daq_service.commands.main import app
from daq_service.config import Config
from daq_service.config.reading import load_config
from daq_service.sources.simulated.command import BadCommand, parse_command
from daq_service.sources.simulated.imperfections import IDEAL
from daq_service.sources.simulated.rig import SimulatedRig
from estimator_core import Grid
from tests.stores import store_config

BATTERY = Path(__file__).parents[3] / "configs" / "heat-battery.toml"
SMALL = Grid(nx=6, ny=12)


def run(config, seconds, flaws=None, rows=2000, **keys):
    """The rig, its readings by channel, and its truth. The time is the reference module's."""
    rig = SimulatedRig(config, flaws, grid=SMALL, **keys)
    ticks = round(80 * seconds * rig.scale.time)
    samples, truth, _ = rig.run(ticks, ticks // rows)
    return rig, dict(zip(config.channels, samples.values.T, strict=True)) | {"s": samples.time_s}, truth


def side_by_side(**second):
    first = {"name": "a", "inlet": "inlet", "outlet": "a_out", "reversible": True}
    return Config(modules=[first, first | {"name": "b", "outlet": "b_out", "length_m": 0.3} | second])


def test_simulate_writes_every_channel_of_the_heat_battery(tmp_path):
    out = tmp_path / "run.csv"
    words = ["simulate", "--config", str(BATTERY), "--duration", "7200", "--out", str(out)]
    assert CliRunner().invoke(app, words).exit_code == 0
    table = np.loadtxt(out, delimiter=",", skiprows=1)
    assert table.shape[1] == 3 + len(load_config(BATTERY).channels)
    assert np.isfinite(table).all()
    assert table[-1, -1] > table[0, -1] + 0.1


@pytest.mark.slow
def test_a_battery_is_charged_by_heater_and_pump_and_its_readings_balance():
    config = load_config(BATTERY)
    rig, read, truth = run(config, 1500, IDEAL, rows=20_000)
    tap_W = 4185.6 * read["tap_flow"] * (read["cold"] - read["hot"])
    pump_W = 4185.6 * read["pump_flow"] * (read["supply"] - read["return"])
    tap_J, pump_J, heater_J = np.trapezoid([tap_W, pump_W, read["heater"]], read["s"])
    assert min(-tap_J, pump_J, heater_J) > 2e7
    assert heater_J == pytest.approx(truth.heater_J[-1, 0], rel=0.01)
    assert tap_J + pump_J == pytest.approx(truth.water_J[-1, 0], abs=-0.02 * tap_J)
    assert read["room"].max() == pytest.approx(rig.modules[0].ambient_K + 2, abs=0.4)
    assert max(read[name].max() for name in config.channels_of("temperature")) < config.limits.max_K


def test_a_reversible_store_is_drawn_backwards_and_its_gauge_has_a_zero_and_a_span():
    rig, read, truth = run(store_config("ice on coil", reversible=True, level="level", seed=1), 400)
    back, ahead = read["flow"] < -0.05, read["flow"] > 0.05
    assert np.median(read["outlet"][back]) > 273.15 > np.median(read["inlet"][ahead])
    assert np.median((read["outlet"] - read["inlet"])[back]) > 1
    span, zero = np.polyfit(truth.soc[:, 0], read["level"], 1)
    assert (zero, span) == pytest.approx(rig.drawn.further["level"], abs=0.002)
    assert abs(zero) + abs(span - 1) > 0.01


@pytest.mark.parametrize("second", [{}, {"flow": "b_flow"}])
def test_parallel_modules_each_get_a_flow_and_mix_when_it_is_reversed(second):
    _, read, truth = run(side_by_side(**second), 200, IDEAL, rows=16_000)
    a_kg_s, b_kg_s = (read["flow"], read["b_flow"]) if second else (read["flow"] / 2,) * 2
    assert a_kg_s.min() < 0 < a_kg_s.max()
    assert np.ptp(truth.soc, axis=0).min() > 0.3
    given_W = a_kg_s * (read["inlet"] - read["a_out"]) + b_kg_s * (read["inlet"] - read["b_out"])
    given_J = 4185.6 * given_W.cumsum() / 80
    assert np.abs(given_J - truth.water_J.sum(axis=1)).max() < 0.03 * np.ptp(given_J)


def test_a_lead_in_melts_a_battery_through_its_own_circuit():
    rig = SimulatedRig(load_config(BATTERY), schedule="mid-melt-flow", grid=SMALL)
    samples, truth, _ = rig.run(1)
    assert truth.melt_fraction[0, 0] == pytest.approx(rig.schedule.initial_melt, abs=0.01)
    assert samples.values[0, 0] > 0.02


def test_only_a_reversible_rig_takes_a_negative_flow():
    message, config = b'{"inlet_K": 300, "flow_kg_s": -0.05}', side_by_side(flow="b_flow")
    command = parse_command(message, config)
    samples, truth, _ = SimulatedRig(config, IDEAL).drive(
        np.full(80, command.inlet_K), np.full(80, command.flow_kg_s)
    )
    assert samples.values[-1, config.channels.index("a_out")] == pytest.approx(300, abs=0.4)
    assert truth.water_J[-1, 0] > truth.water_J[-1, 1] == 0
    with pytest.raises(BadCommand, match="give 0 to"):
        parse_command(message, Config())
