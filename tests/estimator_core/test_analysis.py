"""The filter's model and the plant against known solutions."""

import pytest

from tests.estimator_core.analysis import CASES, by_model, by_plant, error


@pytest.mark.slow
@pytest.mark.parametrize("solver", [by_model, by_plant])
@pytest.mark.parametrize(
    ("name", "limit"), [("Stefan", 0.02), ("Neumann", 0.04), ("tube", 0.01), ("sphere", 0.01)]
)
def test_the_error_falls_as_the_grid_is_refined(name, limit, solver):
    coarse, middling, fine = (error(CASES[name], solver, rows) for rows in (3, 12, 48))
    assert fine < middling < coarse / 2
    assert fine < limit
