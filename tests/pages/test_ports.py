"""What the layout, the live page and the terminal show of a store's ports."""

import re

import numpy as np
import pytest
from rich.console import Console

from daq_service.config import Config
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.graph import draw_graph
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import Trends
from daq_service.pages.units import Units
from daq_service.processes.console.display import render
from daq_service.processes.estimator.reports import Reporter
from daq_service.status import Health
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import Layout, Sample, SensorHealth
from daq_service.wire.sections import completed
from tests.pages.scripted import HEAD, with_ports
from tests.ported import battery, ice_bank

BATTERY = {"tap_flow": 0.15, "pump_flow": 0.2, "heater": 2800.0, "room": 289.15}
BATTERY |= {"cold": 283.15, "hot": 328.15, "supply": 341.15, "return": 334.15}
BANK = {"flow": -0.47, "inlet": 275.15, "outlet": 285.15, "room": 292.15, "level": 0.62}


def situation(config, readings, **faults):
    layout, estimate, health = with_ports(config, readings, **faults)
    return Situation("ipc://rig", 0.0, estimate, health, Layout.model_validate_json(layout.frames()[1]))


def words(now):
    return " ".join(re.sub("<[^>]*>", " ", render_panel(now)).split())


def test_a_battery_shows_both_circuits_its_heater_and_its_room():
    text = words(situation(battery(), BATTERY))
    for part in (
        "tap_flow 0.150 kg/s",
        "pump_flow 0.200 kg/s",
        "room 16.0 °C",
        "heater 2800 W",
        "← heat pump",
    ):
        assert part in text
    assert "tap_flow cold 10.0 °C hot 55.0 °C heat pump: pump_flow supply 68.0 °C return 61.0 °C" in text


@pytest.mark.parametrize(
    ("flow_kg_s", "parts"),
    [
        (-0.47, ("flow −0.470 kg/s", "← fluid", "entering at outlet")),
        (0.47, ("flow +0.470 kg/s", "fluid →")),
        (-0.002, ("fluid →",)),
    ],
)
def test_a_bank_shows_which_way_it_flows_and_its_gauge_beside_soc(flow_kg_s, parts):
    text = words(situation(ice_bank(), BANK | {"flow": flow_kg_s}))
    assert [part for part in (*parts, "0.500 ± 0.008 level 0.620") if part not in text] == []


def test_a_bank_can_be_shown_in_fahrenheit_and_ton_hours():
    now = situation(ice_bank(), BANK)
    now.estimate.modules[0] = now.estimate.modules[0].model_copy(
        update={"heat_W": 35_169, "remaining_J": 3.6e8}
    )
    page = render_panel(now, Units.of(now.layout.modules, fahrenheit=True, tons=True))
    assert [part for part in ("35.6 °F", "+10.0 tons", "28.4 ton-h") if part not in page] == []


def test_a_flow_that_must_not_reverse_is_shown_as_a_fault():
    text = words(situation(ice_bank(reversible=False), BANK, flow=Health.REVERSED))
    assert "flow is reversed" in text
    assert "reversed, −0.470 kg/s" in text


def test_the_trends_have_a_line_for_every_port():
    now = situation(battery(level="level"), BATTERY | {"level": 0.6})
    trends = Trends(now.layout)
    trends.add(0.0, 0.0, now.estimate, now.readings, 0.0)
    window = trends.window(0.0, 0, Units.of(now.layout.modules))
    last = {(plot, x["label"]): x["values"][-1] for plot, lines in window["plots"].items() for x in lines}
    heater = 2.8 if "kW" in window["titles"]["heat"] else 2800
    wanted = {("flow", "pump_flow"): 0.2, ("heat", "heater"): heater, ("soc", "level"): 0.6}
    wanted |= {
        ("temperature", "return"): 61,
        ("temperature", "room"): 16,
        ("temperature", "battery outlet"): 55,
    }
    assert wanted.items() <= last.items()


def test_a_block_fills_the_picture_and_an_opposed_circuit_enters_at_the_right():
    now = situation(battery(), BATTERY)
    temperatures_K = now.estimate.modules[0].temperatures_K
    drawn = field.draw_field(now.layout.modules[0], now.layout.nx, now.layout.ny, temperatures_K)
    assert sum(cell[2] * cell[3] for cell in drawn.cells) == pytest.approx(field.WIDTH * field.HEIGHT)
    along = {name: x / field.WIDTH for x, _, name in drawn.sensors}
    assert along == {
        "cold": 0,
        "hot": 1,
        "supply": 1,
        "return": 0,
        "bottom": 0.125,
        "middle": 0.5,
        "top": 0.875,
    }


def test_a_circuits_name_stays_text():
    circuit = battery().modules[0].circuits[0].model_dump() | {"name": "<img src=x>"}
    panel = render_panel(situation(battery(circuits=[circuit]), BATTERY))
    assert ("<img" in panel, panel.count("&lt;img src=x&gt;")) == (False, 2)


def test_each_circuit_of_a_network_mixes_in_its_own_node():
    network = {
        "nodes": [*({"name": name, "fluid_kg": 1.0} for name in "abc"), {"name": "wax", "material_kg": 1.0}],
        "edges": [{"between": (name, "wax"), "conductance_W_K": 9.0} for name in "abc"],
        "streams": [
            {"through": ["a"]},
            *({"through": [n], "circuit": "two", "flow_share": 0.5} for n in "bc"),
        ],
    }
    circuit = {"name": "two", "flow": "f2", "inlet": "in2", "outlet": "out2", "reference_flow_kg_s": 0.1}
    module = {"name": "m", "inlet": "in1", "outlet": "out1", "shape": "network", "reference_flow_kg_s": 0.1}
    (drawn,) = layout_of(Config(modules=[module | {"network": network, "circuits": [circuit]}]), "").modules
    assert [circuit.ways for circuit in drawn.circuits] == [[[0]], [[1, 4], [2, 4]]]
    assert [name for *_, name in draw_graph(drawn, ()).sensors] == ["in1", "out1", "in2", "out2"]


def test_the_layout_of_an_earlier_release_is_drawn_alike():
    layout = layout_of(Config(), "")
    new = {"quantities": True, "modules": {"__all__": {"circuits", "sensors", "section"}}}
    earlier = completed(Layout.model_validate_json(layout.model_dump_json(exclude=new)))
    pages = [render_panel(Situation("", 9.0, None, None, one)) for one in (layout, earlier)]
    assert pages[0] == pages[1]
    assert "m4_tc4b" in pages[1]


def test_health_has_each_channels_unit_and_the_terminal_shows_the_meters():
    config = battery(level="level")
    readings = {"tap_flow_kg_s": -0.1, "pump_flow_kg_s": 0.2, "heater_W": 2800.0, "level": 0.6}
    sample = Sample(**HEAD, tick=0, timestamp=0.0, index=0, monotonic_s=0.0, next_tick=1, readings=readings)
    frames = Reporter(config, "scripted").health(sample, np.zeros(len(config.channels), np.int8), 0)
    console = Console(record=True, width=120, force_terminal=False)
    console.print(render(None, SensorHealth.model_validate_json(frames[1]), ""))
    assert (
        "tap_flow -0.100 kg/s   pump_flow 0.200 kg/s   heater 2800 W   level 0.600" in console.export_text()
    )
