"""The filter and its forecasts on every kind of port, against balances, symmetry and the plant."""

from functools import cache

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.scales import scales_of
from daq_service.estimation.tracker import Tracker
from daq_service.samples import Samples
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Health, Status
from estimator_core import Grid
from estimator_core.filters.refined.layout import TEMPERATURE_K
from estimator_core.forecast.model import StoreModel
from tests.ported import battery
from tests.stores import ICE_ON_COIL, STORES, store_config
from tests.tiers import long_cases
from tests.timed import of_whole_rows, on_change, staggered, with_limits

WATER_J_KGK = 4185.6


def samples(config, ticks, **columns):
    values = np.column_stack([columns[name] + 0.0 * ticks for name in config.channels])
    return Samples.at_ticks(ticks, values)


@cache
def simulated(name, seconds=200, rows=2400):
    """The time is the reference module's. Returns the configuration, the samples and the true SOC."""
    config = battery() if name == "battery" else store_config(name, reversible=True, level="level", seed=1)
    rig = SimulatedRig(config, grid=Grid(nx=6, ny=12))
    ticks = round(80 * seconds * rig.scale.time)
    run, _, soc = rig.run(ticks, ticks // rows)
    return config, run, soc


@pytest.mark.slow
def test_the_model_balances_its_energy_with_every_port_at_once():
    config = with_limits(battery(reversible=True, ambient_W_K=5.0), on_change=True)
    scale = scales_of(config)[0]
    ticks = round(80 * scale.step_s) * np.arange(600)
    later = np.arange(600) >= 300
    flows = {"tap_flow": np.where(later, -0.05, 0.02), "pump_flow": np.where(later, 0.04, 0.1)}
    given = {"cold": 300.0, "hot": 300.0, "supply": 335.0, "return": 300.0, "heater": 1500.0, "room": 280.0}
    run = samples(config, ticks, **flows, **given, bottom=300.0, middle=300.0, top=300.0)
    tracker, network = Tracker(config, ["bottom", "middle", "top", "return"], method="model"), scale.network
    steps, nodes_K = [], []
    for row in range(len(run)):
        steps.append(tracker.step(run[row : row + 1]).modules[0, 0])
        nodes_K.append(tracker.snapshot()["nodes"][TEMPERATURE_K, : network.nodes])
    rows = np.array(steps[1:])
    powers_W = [
        abs(flows["tap_flow"][:-1]) * WATER_J_KGK * (300 - rows["outlet_K"]),
        flows["pump_flow"][:-1] * WATER_J_KGK * (335 - rows["outlet2_K"]),
        np.full(len(rows), 1500.0),
        5.0 * (280 - np.array(nodes_K[1:])) @ network.exposure,
    ]
    given_J = np.sum(powers_W, axis=1) * scale.step_s
    assert abs(given_J).min() > 0.01 * abs(given_J).max()
    assert given_J.sum() == pytest.approx(rows["stored_J"][-1] - steps[0]["stored_J"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plate", *long_cases("finned tubes", "hot bed")])
def test_a_reversed_run_is_the_mirror_image(name):
    keys = STORES.get(name, {}) | {"reversible": True}
    first, second = keys | {"name": "a"}, keys | {"name": "b", "conduction_factor": 0.7}
    ahead = Config(modules=[first | {"inlet": "p", "outlet": "q"}, second | {"inlet": "q", "outlet": "r"}])
    back = Config(modules=[second | {"inlet": "r", "outlet": "q"}, first | {"inlet": "q", "outlet": "p"}])
    rig = SimulatedRig(ahead, grid=Grid(nx=6, ny=12))
    ticks = round(80 * 60 * rig.scale.time)
    run = rig.run(ticks, ticks // 600).samples
    read = dict(zip(ahead.channels, run.values.T, strict=True))
    ours = Tracker(ahead).step(run).modules
    theirs = Tracker(back).step(samples(back, run.tick, **read | {"flow": -read["flow"]})).modules[:, ::-1]
    assert np.ptp(ours["soc"], axis=0).min() > 0.1
    np.testing.assert_allclose(theirs["soc"], ours["soc"], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("second", [{}, {"flow": "other"}], ids=["shares", "meters"])
def test_two_halves_in_parallel_are_one_whole(second):
    half = ICE_ON_COIL | {"tubes": ICE_ON_COIL["tubes"] | {"count": 4, "storage_m3": 0.2}}
    half |= {"inlet": "inlet", "reference_flow_kg_s": 0.15}
    halves = Config(
        modules=[half | {"name": "a", "outlet": "a"}, half | {"name": "b", "outlet": "b"} | second]
    )
    whole, ticks = store_config("ice on coil"), 80 * 60 * np.arange(600)
    inlet_K, flow_kg_s = np.interp(range(600), [0, 20, 400, 420], [277, 267, 267, 280]), 0.25
    each = {"flow": flow_kg_s / (2 if second else 1), "other": flow_kg_s / 2, "a": inlet_K, "b": inlet_K}
    trackers = [Tracker(config, method="model") for config in (whole, halves)]
    one = trackers[0].step(samples(whole, ticks, flow=flow_kg_s, inlet=inlet_K, outlet=inlet_K))
    two = trackers[1].step(samples(halves, ticks, inlet=inlet_K, **each))
    assert np.ptp(one.soc) > 0.3
    np.testing.assert_allclose(two.soc, one.soc, atol=1e-3)
    np.testing.assert_allclose(two.modules["heat_W"].sum(axis=1), one.modules["heat_W"][:, 0], 1e-3, 1)


@cache
def in_whole_rows(name, rows):
    """Rounded as a logger would, so that readings repeat."""
    config, run, _ = simulated(name)
    steps = [
        {"temperature": 1 / 16, "flow": 0.002, "power": 10}.get(q, 0.002) for q in config.quantities.values()
    ]
    run = Samples.at_ticks(run.tick, np.round(run.values / steps) * steps)[:rows]
    return config, run, Tracker(config).step(run)


def in_both_forms(name, form, rows=None):
    """The SOC and the status at each row: from readings with their own times, and from whole rows."""
    config, run, whole = in_whole_rows(name, rows)
    config, timed = form(config, run)
    assert np.isnan(timed.values).mean() > 0.1
    found = Tracker(config).step(timed)
    return [(of_whole_rows(one.soc, run), of_whole_rows(one.status, run)) for one in (found, whole)]


@pytest.mark.slow
@pytest.mark.parametrize("form", [staggered, on_change])
def test_readings_with_their_own_times_give_the_soc_of_whole_rows(form):
    (soc, _), (whole_soc, _) = in_both_forms("ice on coil", form, 200)
    assert np.ptp(whole_soc) > 0.1
    np.testing.assert_allclose(soc, whole_soc, atol=0.01)


@pytest.mark.long
@pytest.mark.parametrize("form", [staggered, on_change])
@pytest.mark.parametrize("name", ["battery", "ice on coil"])
def test_over_a_whole_cycle_they_give_that_soc_and_are_ok_as_often(name, form):
    (soc, status), (whole_soc, whole_status) = in_both_forms(name, form)
    np.testing.assert_allclose(soc, whole_soc, atol=0.01)
    assert np.mean(status == Status.OK) == pytest.approx(np.mean(whole_status == Status.OK), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["battery", *long_cases("ice on coil")])
def test_it_follows_the_plant_through_every_port(name):
    config, run, truth = simulated(name)
    found = Tracker(config).step(run)
    assert np.ptp(truth) > 0.4 and np.mean(found.status == Status.OK) > 0.5
    assert abs(found.soc - truth)[found.status == Status.OK].max() < 0.08


def test_a_meters_noise_in_a_rest_does_not_bring_the_standing_pipes_in():
    config, rows = store_config("ice on coil"), np.arange(600)
    flow_kg_s = np.where(rows < 100, 0.3, 0.011 * (rows % 97 == 0))
    inlet_K, outlet_K = (np.interp(rows, [100, 105], [at_K, 297.0]) for at_K in (268.0, 268.1))
    found = Tracker(config).step(samples(config, 8000 * rows, flow=flow_kg_s, inlet=inlet_K, outlet=outlet_K))
    assert (found.status[100:] == Status.OK).all() and found.modules["melt_fraction"][100:].max() < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["outlet", "level"])
def test_a_withheld_observation_counts_for_nothing(channel):
    config, run, _ = simulated("ice on coil")
    run, column = run[:200], config.channels.index(channel)
    values = run.values.copy()
    values[:, column] = values[::-1, column]
    found, other = (Tracker(config, [channel]).step(r) for r in (run, Samples.at_ticks(run.tick, values)))
    assert (found.health[:, column] == Health.WITHHELD).all() and (found.soc == other.soc).all()
    assert abs(found.soc - Tracker(config).step(run).soc).max() > 1e-3


@pytest.mark.long
def test_a_gauges_zero_and_span_are_learnt():
    config, run, truth = simulated("ice on coil")
    values = run.values.copy()
    values[:, config.channels.index("level")] = 0.04 + 0.92 * truth
    tracker = Tracker(config)
    tracker.step(Samples.at_ticks(run.tick, values))
    found = tracker.findings.sensors[config.channels.index("level")]
    assert found["zero"].value == pytest.approx(0.04, abs=0.01)
    assert found["span"].value == pytest.approx(0.92, abs=0.04)


@pytest.mark.slow
def test_a_backward_flow_through_a_one_way_module_is_never_ok():
    _, run, _ = simulated("ice on coil")
    config = store_config("ice on coil", level="level")
    back = np.flatnonzero(run.values[:, 0] < -0.05)
    found = Tracker(config).step(run[: back[-1] + 1])
    assert len(back) > 100
    assert (found.health[back, 0] == Health.REVERSED).all() and (found.status[back] != Status.OK).all()


@cache
def half_charged():
    config, run, truth = simulated("battery")
    tracker = Tracker(config)
    tracker.step(run[: np.argmax(truth > 0.5)])
    return StoreModel(tracker.description)


@pytest.mark.slow
def test_a_forecast_takes_the_heater_and_the_room():
    model, resting = half_charged(), {"pump_flow_kg_s": 0.0, "heater_W": 0.0, "room_K": 290.0}

    def gained_J(**others):
        return model.forecast(285.0, 0.0, 600.0, others=resting | others).stored_J[0, 0]

    assert gained_J(heater_W=2000.0) - gained_J() == pytest.approx(2000 * 600, rel=2e-3)
    loss_W_K = sum(model.description.modules[0].room_W_K)
    assert gained_J(room_K=300.0) - gained_J() == pytest.approx(loss_W_K * 10 * 600, rel=0.01)


def test_the_linear_model_has_the_slope_by_every_input():
    model = half_charged()
    at = dict(zip(model.inputs, [288.0, 0.05, 338.0, 0.1, 1000.0, 290.0], strict=True))

    def state(inputs):
        inlet_K, flow_kg_s, *others = inputs.items()
        return model.forecast(inlet_K[1], flow_kg_s[1], 5.0, others=dict(others)).state[0]

    linear = model.linearise(288.0, 0.05, 5.0, others=dict(list(at.items())[2:]))
    for column, (name, value) in zip(linear.B.T, at.items(), strict=True):
        nudge = 1e-4 * value
        slope = (state(at | {name: value + nudge}) - state(at | {name: value - nudge})) / (2 * nudge)
        assert abs(slope).max() > 0
        np.testing.assert_allclose(column, slope, atol=0.05 * abs(slope).max(), err_msg=name)


def test_a_forecasts_heat_goes_smoothly_to_zero_with_the_flow():
    config, ticks = Config(), np.arange(80)
    tracker = Tracker(config)
    tracker.step(samples(config, ticks, **dict.fromkeys(config.channels, 280.0) | {"flow": 0.0}))
    model, flows_kg_s = StoreModel(tracker.description), np.linspace(0, 0.012, 25)
    heat_W = np.array([model.forecast(300.0, flow, 5.0).heat_W.sum() for flow in flows_kg_s])
    np.testing.assert_allclose(heat_W, flows_kg_s * WATER_J_KGK * 20, rtol=0.02)
