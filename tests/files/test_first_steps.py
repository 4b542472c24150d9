"""What a newcomer is told of a plan that lacks a column, and of a trend export's points."""

import pytest

from daq_service.config.starters import starter
from daq_service.errors import InputError
from daq_service.estimation.filters import build_filters
from daq_service.files.channels.draft import draft_config
from daq_service.files.plan import read_plan

TANK = starter("tubes")[0]
KEYED = """"Point_1:","TES1.GPM","","5 minutes"
"Point_2:","TES1.EWT","","5 minutes"
"Point_3:","TES1.LWT","","5 minutes"

"Date","Time","Point_1","Point_2","Point_3"
"3/21/2026","09:00:00","12.5","44.0","35.5"
"3/21/2026","09:05:00","12.4","44.2","35.9"
"""


def test_a_plan_that_lacks_a_column_is_told_which_it_needs(tmp_path):
    (plan := tmp_path / "plan.csv").write_text("time_s,inlet_C\n0,5\n60,5\n")
    with pytest.raises(InputError, match=r"no column for flow.\n  A plan needs time_s, flow_kg_s, inlet_K,"):
        read_plan(plan, TANK, build_filters(TANK).inputs)


@pytest.fixture
def notes(tmp_path):
    (log := tmp_path / "trend.csv").write_text(KEYED)
    return draft_config([log], TANK)[1]


def test_a_guess_from_the_files_key_shows_that_name(notes):
    assert "TES1.EWT" in notes["files", "channels", "inlet"]


def test_a_needed_unit_comes_with_its_choices(notes):
    assert '"gpm"' in notes["files", "flow_unit"]
