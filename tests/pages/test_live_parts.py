import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

from daq_service.config.dashboard import Dashboard
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import Trends
from daq_service.pages.units import Units
from daq_service.status import Status
from daq_service.wire.sections import completed_module
from tests.pages.scripted import estimate, health, layout


def situation(age_s=0.0, **fields):
    return Situation("tcp://127.0.0.1:5556", age_s, estimate(**fields), health(), layout())


@pytest.mark.parametrize("status", Status)
@pytest.mark.parametrize("age_s", [0.0, 5.0])
def test_only_a_fresh_ok_gets_the_quiet_banner(status, age_s):
    quiet = 'class="banner good"' in render_panel(situation(age_s, status=status))
    assert quiet == (status == Status.OK and age_s == 0)


def test_before_any_message_the_page_names_the_address():
    assert "Nothing heard from ipc://rig" in render_panel(Situation("ipc://rig", math.inf, None, None, None))
    assert situation(math.inf).banner.headline == "No service"


@pytest.mark.slow
def test_two_days_of_trends_take_no_more_room_and_show_the_last_day():
    trends = Trends(layout())
    size = len(pickle.dumps(trends))
    for now_s in range(0, 48 * 3600, 360):
        trends.add(now_s, now_s + 359, estimate(soc=now_s / 48 / 3600), {}, now_s + 359)
    assert len(pickle.dumps(trends)) == pytest.approx(size, abs=10)
    window = trends.window(48 * 3600 - 1, 4, Units.of([]))
    np.testing.assert_allclose(
        window["plots"]["soc"][-1]["values"], 1 + np.divide(window["times"], 48), atol=0.003
    )


@pytest.mark.parametrize(
    ("empty_s", "full_s", "flow_kg_s", "shown"),
    [
        (0.0, None, 0.08, "empty"),
        (None, 0.0, 0.08, "full"),
        (0.0, 30.0, 0.08, "30 s"),
        (0.2, 0.0, 0.08, "1 s"),
        (None, None, 0.0, "no flow"),
        (None, None, 0.08, "never"),
    ],
)
def test_a_time_left_is_never_a_bare_dash(empty_s, full_s, flow_kg_s, shown):
    now = situation()
    now.health.sensors[0] = now.health.sensors[0].model_copy(update={"reading": flow_kg_s})
    state = now.estimate.model_copy(update={"time_to_empty_s": empty_s, "time_to_full_s": full_s})
    assert re.search('class="left">.*?<dd>(.*?)<', render_panel(replace(now, estimate=state)))[1] == shown


def test_a_time_left_has_its_range_in_its_own_unit():
    times = {"time_to_full_s": 92.0, "time_to_full_low_s": 50.4, "time_to_full_high_s": 168.0}
    assert "50 to 170 s" in render_panel(replace(situation(), estimate=estimate().model_copy(update=times)))


def test_the_melt_front_lies_on_the_isotherm_with_the_warm_side_red():
    module = layout().modules[0]
    along = np.array([1 / 6, 1 / 2, 5 / 6])
    drawn = field.draw_field(module, 3, 7, np.tile(module.melting_point_K + 20 * (0.4 - along), 7).tolist())
    (front,) = np.array(drawn.fronts)
    np.testing.assert_allclose(front[:, 0], 0.4 * field.WIDTH)
    np.testing.assert_allclose(sorted(front[[0, -1], 1]), [0, field.HEIGHT * 6.8 / 9.3], atol=0.05)
    reds = [int(color[1:3], 16) > int(color[5:7], 16) for *_, color in drawn.cells[:3]]
    assert reds == [True, False, False]


@pytest.mark.parametrize(("nx", "ny"), [(1, 3), (3, 10), (21, 22)])
def test_the_cells_of_any_grid_tile_the_picture(nx, ny):
    drawn = field.draw_field(
        completed_module(layout().modules[0], ny), nx, ny, np.linspace(295, 280, nx * ny).tolist()
    )
    assert sum(width * height for _, _, width, height, _ in drawn.cells) == pytest.approx(
        field.WIDTH * field.HEIGHT
    )


@pytest.mark.parametrize(
    ("host", "url"),
    [("localhost", "http://127.0.0.1:5006"), ("::1", "http://[::1]:5006"), ("::", "http://localhost:5006")],
)
def test_the_address_to_open(host, url):
    assert Dashboard(host=host).url == url
