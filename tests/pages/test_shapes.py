"""The layout, the live page and the report, for the shapes other than the plate."""

import re

import numpy as np
import pytest
from rich.console import Console

from daq_service.config import Config
from daq_service.errors import InputError
from daq_service.estimation.tracker import Tracker
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.graph import draw_graph
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import WINDOWS, Trends
from daq_service.pages.report.digest import digest_run
from daq_service.pages.report.page import render_report
from daq_service.pages.units import Units
from daq_service.processes.console.display import render
from daq_service.samples import Samples
from daq_service.wire.layouts import layout_of
from daq_service.wire.messages import Layout
from daq_service.wire.regrid import temperatures_on_grid_K
from tests.pages.scripted import estimate
from tests.stores import STORES, TWO_STREAMS, large_tank, store_config


def situation(config, volumes=None, **numbers):
    layout = Layout.model_validate_json(layout_of(config, "scripted").frames()[1])
    temperatures_K = np.linspace(1, -1, volumes or layout.nx * layout.ny) + config.modules[0].melting_point_K
    keys = {"name": config.modules[0].name, "temperatures_K": temperatures_K.tolist()} | numbers
    now = estimate().model_copy(update={"modules": [estimate().modules[0].model_copy(update=keys)]})
    return Situation("ipc://rig", 0.0, now, None, layout)


def test_a_network_has_no_grid_even_if_its_nodes_would_fill_one():
    now = situation(store_config("two streams"), volumes=25)
    (module,) = now.layout.modules
    assert (module.has_grid, len(module.nodes), module.nodes[-1].holds) == (False, 25, "fluid")
    assert [module.nodes[i].name for i in module.edges[0]] == ["left_water0", "left_wall0"]
    with pytest.raises(InputError, match="has no grid"):
        temperatures_on_grid_K(now.estimate, now.layout.model_copy(update={"nx": 5, "ny": 5}), 3, 6)


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize("known", [True, False])
def test_every_shape_is_drawn_with_its_three_sensors(name, known):
    now = situation(store_config(name, inside=True), volumes=25 if name == "two streams" else None)
    panel = render_panel(now if known else Situation("ipc://rig", 9.0, None, None, now.layout))
    assert set(re.findall(r"<circle.*<title>(\w+)", panel)) == {"inlet", "outlet", "core"}
    assert (len(set(re.findall('fill="(#\\w+)"', panel))) > 5) == known
    assert ("Can still give" in panel, "1 is molten and hot" in panel) == (name == "hot bed",) * 2


def test_a_front_around_a_tube_or_in_a_sphere_is_at_its_radius():
    excess_K = np.repeat([1.0] * 8 + [-1.0] * 6, 6)
    (tank,) = layout_of(large_tank(), "").modules
    outer_m, rim_m = 0.008, 0.008 + tank.pcm_height_m
    fronts = field.draw_field(tank, 6, 14, excess_K + tank.melting_point_K).fronts
    half = np.sqrt((outer_m**2 + rim_m**2) / 2) / rim_m
    assert [front[0][1] / field.HEIGHT for front in fronts] == pytest.approx(
        [(1 - half) / 2, (1 + half) / 2], abs=0.005
    )
    (bed,) = layout_of(store_config("hot bed"), "").modules
    drawn = field.draw_field(bed, 6, 14, excess_K + bed.melting_point_K)
    assert drawn.rings[0][2] / drawn.discs[1].radius == pytest.approx(0.5 ** (1 / 3), abs=0.01)


def test_nodes_do_not_overlap_and_their_names_stay_text():
    name, network = "<img src=x>", TWO_STREAMS["network"]
    network = network | {
        "nodes": [*network["nodes"], {"name": name, "capacity_J_K": 5.0}],
        "edges": [*network["edges"], {"between": (name, "left_far0"), "conductance_W_K": 1.0}],
    }
    now = situation(store_config("two streams", network=network), volumes=26)
    assert "<img" not in (panel := render_panel(now))
    assert "&lt;img src=x&gt;" in panel
    x, y, radius = np.array([disc[:3] for disc in draw_graph(now.layout.modules[0], ()).discs]).T
    assert np.sum(np.hypot(x - x[:, None], y - y[:, None]) < radius + radius[:, None]) == 26


def test_a_large_store_is_shown_in_its_own_units_and_windows():
    now = situation(large_tank(), heat_W=38_300.0, remaining_J=1.5e6, time_to_empty_s=28_440.0)
    panel = render_panel(now)
    for words in ("+38.3 kW", "0.4 kWh", "7.9 h", "1 is 90 % frozen"):
        assert words in panel
    console = Console(record=True, width=100, force_terminal=False)
    console.print(render(now.estimate, None, ""))
    assert re.search("heat kW.* 38.3 ", console.export_text(), re.DOTALL)

    tank, plate = Trends(now.layout), Trends(layout_of(Config(), ""))
    for trends in (tank, plate):
        trends.add(0.0, 0.0, now.estimate, {}, 0.0)
    assert [WINDOWS[tank.suited(now_s)] for now_s in (60, 3600, 1e6)] == [(2, "min"), (2, "h"), (24, "h")]
    assert WINDOWS[plate.suited(1e6)] == (2, "min")
    window = tank.window(0.0, 0, Units.of(now.layout.modules))
    assert (window["titles"]["heat"], window["plots"]["heat"][0]["values"][-1]) == ("Heat rate in (kW)", 38.3)


@pytest.mark.slow
def test_the_report_of_a_tank_is_in_hours_and_kilowatt_hours_with_its_inside_sensor(tmp_path):
    config = Config(modules=large_tank(inside={"deep": {"depth": 0.9}}).modules, filter={"start_soc": 0.9})
    time_s = np.arange(0.0, 7500, 60)
    run = Samples.at_times(time_s, np.tile([1.2, 281.15, 274.15, 273.2], (len(time_s), 1)), 0)
    tracker = Tracker(config)
    digest = digest_run(config, [run], tracker.step)
    page = render_report([tmp_path / "run.csv"], None, digest, tracker.findings).decode()
    for words in ("Time (h)", "kWh over the run", "estimated (kW)", "60 s apart", "first SOC of 0.9"):
        assert words in page
    assert float(re.search(r"<td>tank</td><td>deep</td><td>([\d.]+)", page)[1]) < 0.3
    assert "TC3" not in page[page.index("<main") : page.index("</main>")]
