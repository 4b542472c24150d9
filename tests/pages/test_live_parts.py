import math
import pickle

import numpy as np
import pytest

from daq_service.config.dashboard import Dashboard
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.panel import render_panel
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.dashboard.trends import Trends
from daq_service.status import Status
from daq_service.wire.sections import completed_module
from tests.pages.scripted import estimate, health, layout


def situation(age_s=0.0, **fields):
    return Situation("tcp://127.0.0.1:5556", age_s, estimate(**fields), health(), layout())


def line(trends, now_s, choice, plot="soc"):
    window = trends.window(now_s, choice)
    return np.array(window["times"]), np.array(window["plots"][plot][-1]["values"])


@pytest.mark.parametrize("status", Status)
@pytest.mark.parametrize("age_s", [0.0, 5.0])
def test_only_a_fresh_ok_gets_the_quiet_banner(status, age_s):
    quiet = 'class="banner good"' in render_panel(situation(age_s, status=status))
    assert quiet == (status == Status.OK and age_s == 0)


def test_before_any_message_the_page_names_the_address():
    assert "Nothing heard from ipc://rig" in render_panel(Situation("ipc://rig", math.inf, None, None, None))
    assert situation(math.inf).banner.headline == "No service"


def test_two_days_of_trends_take_no_more_room_and_show_the_last_day():
    trends = Trends()
    trends.add(0.0, situation())
    size = len(pickle.dumps(trends))
    for hours in np.arange(0, 48, 0.05):
        trends.add(hours * 3600, situation(soc=hours / 48))
    assert len(pickle.dumps(trends)) == size
    hours_ago, soc = line(trends, 47.95 * 3600, choice=4)
    np.testing.assert_allclose(soc, 1 + hours_ago / 48, atol=0.003)


def test_trends_have_holes_where_nothing_was_known():
    trends = Trends()
    for now_s in np.arange(0, 120, 0.25):
        status = Status.COASTING if 30 <= now_s < 60 else Status.STALE if 60 <= now_s < 90 else Status.OK
        trends.add(now_s, situation(status=status))
    assert np.flatnonzero(np.isnan(line(trends, 119.9, 0)[1])).tolist() == list(range(120, 180))
    assert np.flatnonzero(np.isnan(line(trends, 119.9, 0, "flow")[1])).tolist() == list(range(60, 180))
    assert np.isnan(line(trends, 240, 0)[1]).all()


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
