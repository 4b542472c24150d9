import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config
from daq_service.estimation.time_ranges import KEYS, PACE_STD, TimeRanges, time_range_s


@given(st.floats(0.0125, 1e7), st.floats(0, 0.95), st.floats(0, 0.5))
def test_a_range_holds_its_time_and_widens_with_the_doubt(time_s, way, soc_std):
    (low_s, high_s), wider_s = time_range_s(time_s, way, soc_std), time_range_s(time_s, way, soc_std + 0.01)
    assert 0 <= wider_s[0] <= low_s <= time_s <= high_s <= wider_s[1] < math.inf


def test_the_whole_store_may_be_empty_now_if_its_soc_says_so_and_never_stays_never():
    times = {"time_to_empty_s": 100.0, "time_to_full_s": math.nan}
    whole, modules = (
        times | {"soc_std": 0.03},
        [times | {"soc_std": 0.0, "melt_fraction": 0.9} for _ in range(4)],
    )
    TimeRanges(Config()).add_to(whole, modules)
    assert whole["time_to_empty_low_s"] == 0
    factor = math.exp(2 * PACE_STD)
    expected_s = [100 / factor, 100 * factor, math.nan, math.nan]
    assert [modules[0][key] for key in KEYS] == pytest.approx(expected_s, abs=0.001, nan_ok=True)
