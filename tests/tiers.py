"""Cases of one test that are in different tiers."""

import pytest


def long_cases(*cases):
    """More stores, seeds or methods, for a check that `make test` makes on another."""
    return [pytest.param(*(c if isinstance(c, tuple) else (c,)), marks=pytest.mark.long) for c in cases]


def long_but(cases, *kept):
    """All these cases, of which `make test` runs only the kept ones."""
    return [*kept, *long_cases(*(case for case in cases if case not in kept))]
