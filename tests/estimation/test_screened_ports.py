"""Screening meters, heaters, gauges and rooms, in flows that reverse, part and come several at a time."""

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.screening import Screen
from daq_service.samples import Samples
from daq_service.status import Health
from tests.rigs import one_module
from tests.stores import large_tank

PLATE, TANK = (config.modules[0].model_dump(exclude_unset=True) for config in (one_module(), large_tank()))
COIL = {"name": "coil", "flow": "pump", "inlet": "supply", "outlet": "back", "reference_flow_kg_s": 0.2}
EVERY_PORT = TANK | {
    "heater": "heater",
    "ambient": "room",
    "level": "level",
    "circuits": [COIL | {"conductance_W_K": 900}],
}
ROWS = np.arange(600)
NOISE = np.random.default_rng(0).normal(0, 1, len(ROWS))


def screen(modules, period_s=60, withhold=(), **given):
    """Other thermometers are at 290 K, and everything else at 0."""
    config = Config(modules=modules)
    usual = {name: 290.0 * (quantity == "temperature") for name, quantity in config.quantities.items()}
    assert given.keys() <= usual.keys()
    values = np.column_stack([value + 0.0 * ROWS for value in (usual | given).values()])
    return config, Screen(config, withhold)(Samples.at_times(ROWS * float(period_s), values, 0))


def faults(*args, **kwargs):
    """For each channel and kind of fault, the first row that shows it."""
    config, screened = screen(*args, **kwargs)
    return {
        (name, Health(code)): np.argmax(column == code)
        for name, column in zip(config.channels, screened.health.T, strict=True)
        for code in np.unique(column[column > Health.WITHHELD])
    }


def test_a_module_depends_on_all_its_channels_and_no_others():
    config = Config(
        modules=[EVERY_PORT, TANK | {"name": "other", "flow": "own", "inlet": "a", "outlet": "b"}]
    )
    first, second = ({config.channels[c] for c in row if c >= 0} for row in Screen(config).members)
    assert second == {"own", "a", "b"}
    assert first == set(config.channels) - second


@pytest.mark.parametrize(
    ("channel", "value", "fault"),
    [
        ("flow", -0.5, Health.REVERSED),
        ("pump", -0.01, Health.REVERSED),
        ("pump", -0.7, Health.OUT_OF_RANGE),
        ("pump", 0.7, Health.OUT_OF_RANGE),
        ("heater", -1e5, Health.OUT_OF_RANGE),
        ("heater", np.inf, Health.OUT_OF_RANGE),
        ("level", 40.0, Health.OUT_OF_RANGE),
        ("room", 450.0, Health.OUT_OF_RANGE),
    ],
)
def test_each_channel_has_its_own_range(channel, value, fault):
    config, screened = screen([EVERY_PORT], **{channel: value})
    bad = np.array(config.channels) == channel
    assert (screened.health == fault * bad).all()
    assert (np.isnan(screened.readings) == bad).all()


@pytest.mark.parametrize("given", [{"flow": -0.01}, {"heater": -2}, {"level": -0.1}, {"level": 1.15}])
def test_a_little_past_the_end_is_no_fault(given):
    assert not faults([EVERY_PORT], **given)


def test_a_hot_store_is_in_range():
    hot = {"melting_point_K": 1300, "soc_full_K": 1400, "soc_empty_K": 1200}
    assert not faults([PLATE | hot], **dict.fromkeys(one_module().channels[1:], 1440.0))


def test_noisy_signals_may_rest_at_exactly_zero():
    on = ROWS < 300
    assert not faults([EVERY_PORT], flow=on * (0.5 + NOISE / 100), heater=on * (900 + NOISE))
    assert not faults([EVERY_PORT], flow=on * NOISE / 1000, level=on * NOISE / 100)


def test_a_noisy_gauge_that_freezes_is_stuck():
    assert faults([EVERY_PORT], level=0.5 + (ROWS < 300) * NOISE / 100) == {("level", Health.STUCK): 315}


@pytest.mark.parametrize("source", [{"heater": 2e4}, {"pump": 0.5, "supply": 300 + ROWS / 1000}])
def test_a_gauge_must_move_as_any_source_brings_heat(source):
    source = source | {"back": 290 + ROWS / 1000}
    assert list(faults([EVERY_PORT], level=0.5, **source)) == [("level", Health.STUCK)]
    assert not faults([EVERY_PORT], level=1 - ROWS / 600, **source)


def test_heat_that_only_passes_through_need_not_move_a_gauge():
    assert not faults([EVERY_PORT], level=0.5, heater=2e4, pump=0.5, supply=280.5)


def test_parallel_modules_each_get_their_share_of_the_heat():
    halves = [TANK | {"level": "level"}, TANK | {"name": "other", "outlet": "second"}]
    given = {"inlet": 300, "outlet": 290 + ROWS / 1000, "level": 0.5}
    alone = faults(halves[:1], flow=1.0, **given)
    assert list(alone) == [("level", Health.STUCK)]
    assert faults(halves, flow=2.0, second=given["outlet"], **given) == alone


@pytest.mark.parametrize(("module", "ends"), [(TANK, ("inlet", "outlet")), (PLATE, ("f0", "f1"))])
@pytest.mark.parametrize("backward", [False, True])
def test_only_the_end_that_the_fluid_leaves_by_must_move(module, ends, backward):
    entry, leaves = ends[:: -1 if backward else 1]
    usual_kg_s = Config(modules=[module]).modules[0].reference_flow_kg_s
    given = {"flow": -usual_kg_s if backward else usual_kg_s, entry: 300.0, leaves: 290.0}
    plate = dict.fromkeys(Config(modules=[module]).modules[0].plate, 285 + ROWS / 100)
    assert list(faults([module | {"reversible": True}], **given, **plate)) == [(leaves, Health.STUCK)]


def test_a_steady_inlet_is_not_stuck_as_soon_as_it_becomes_the_outlet():
    flow_kg_s = np.where(ROWS < 595, 1.0, -0.1)
    assert not faults([TANK | {"reversible": True}], flow=flow_kg_s, inlet=300, outlet=290 + ROWS / 1000)


@pytest.mark.parametrize(
    ("source", "dead"), [({}, ["flow"]), ({"heater": 2e3}, []), ({"pump": 0.2, "supply": 290.5}, [])]
)
def test_another_source_explains_a_wall_that_moves(source, dead):
    found = faults([EVERY_PORT | {"tc3": ["wall"]}], inlet=310, wall=290 + ROWS / 60, **source)
    assert list(found) == [(name, Health.DEAD) for name in dead]


@pytest.mark.parametrize(("meter", "spiking"), [("pump", []), ("flow", [("back", Health.SPIKING)])])
def test_a_standing_pipe_may_jump_only_as_its_own_circuit_runs(meter, spiking):
    draw = ROWS == 100
    assert list(faults([EVERY_PORT], back=290 - 8 * draw, **{meter: 0.2 * draw})) == spiking


@pytest.mark.parametrize("channel", ["level", "outlet"])
def test_any_observation_can_be_withheld(channel):
    config, screened = screen([EVERY_PORT], withhold=[channel], flow=0.5)
    withheld = np.array(config.channels) == channel
    assert (screened.health == Health.WITHHELD * withheld).all()
    assert (np.isnan(screened.readings) == withheld).all()
