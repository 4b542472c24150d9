"""The scoring of simulated rigs, on trials whose figures are known."""

import numpy as np
import pytest

from daq_service.sources.simulated.imperfections import REALISTIC
from daq_service.studies.validation.results import Study
from daq_service.studies.validation.scoring import Scorer, after_two_melts, since
from daq_service.studies.validation.service import service_studies
from daq_service.studies.validation.trials import LEARNT_S, MeltCounter, Trial, run_trial
from tests.ported import ice_bank
from tests.rigs import one_module


def trial(name, errors, frozen=True, ok=(1, 1, 1, 1)):
    """Rows at 0, 10, 20 and 30 s, of which the last two are after two melts."""
    time_s, errors = np.arange(0.0, 40, 10), np.array(errors)[:, None]
    std, ok = np.full((4, 1), 0.01), np.array(ok, bool)[:, None]
    return Trial(
        name,
        f"what {name} drew",
        frozen,
        time_s,
        0 * time_s,
        time_s > 15,
        2 * errors,
        errors,
        std,
        ok,
        4 * errors,
    )


def test_each_claim_is_of_its_own_rows_and_names_the_worst_rig():
    trials = [
        trial("a", [0.5, -0.06, 0.01, 0.01], ok=(0, 1, 1, 1)),
        trial("b", [0, 0.02, -0.02, 0], ok=(1, 1, 0, 1)),
        trial("c", [0.3, 0.2, 0, 0], frozen=False, ok=(0, 0, 1, 1)),
    ]
    score = Scorer(Study("", ""), trials)
    score.largest_error("early", since(10, frozen_start=True), 0.05)
    score.largest_error("late", after_two_melts, 0.03)
    score.largest_error("never", since(60, frozen_start=True), 0.03)
    score.rms_error("late", after_two_melts, 0.003)
    score.against_the_meter("late", after_two_melts)
    score.share_ok("late", after_two_melts, 0.8)
    score.honesty(0.99)
    score.caution("late", after_two_melts, 4)
    score.largest_error_under_ok()
    assert [(claim.ours, claim.holds) for claim in score.study.claims] == [
        *[("0.06 (a)", False), ("0.12 (a)", None), ("0.24 (a)", None)],
        *[("0.02 (b)", True), ("0.04 (b)", None), ("0.08 (b)", None)],
        *[("0.01", False), ("0.0141 (b)", None), ("0.02", None), ("0.04", None)],
        ("3 of 3", True),
        *[("83.3 %", True), ("50.0 % (b)", None)],
        *[("66.7 %", False), ("50.0 % (a)", None)],
        ("1", True),
        ("0.06 (a)", None),
    ]
    assert score.study.notes == ["The rig of a: what a drew.", "The rig of b: what b drew."]


def test_a_melt_counts_only_from_nearly_frozen_to_nearly_molten_and_in_every_module():
    first = [0.5, 0.9, 0.1, 0.9, 0.5, 0.9, 0.1, 0.9, 0.9]
    second = [0.0, 0.9, 0.1, 0.7, 0.1, 0.7, 0.7, 0.7, 0.9]
    assert MeltCounter(2).fewest(np.column_stack([first, second])).tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 2]


@pytest.mark.long
def test_a_trial_runs_on_after_its_second_melt():
    done = run_trial(one_module(), REALISTIC, seed=0, longest_s=3000)
    assert done.name == "seed 0, gentle, 10 S/s"
    assert LEARNT_S <= np.ptp(done.time_s[done.after_two_melts]) + 0.11 < LEARNT_S + 11
    assert done.meter[0] == 0 < np.abs(done.meter).max() < 0.5


@pytest.mark.long
def test_only_a_slow_store_is_studied_in_service_and_then_with_and_without_its_gauge():
    assert not list(service_studies(one_module(), 1))
    gauged, alone = (
        {claim.what: claim.ours for claim in s.claims} for s in service_studies(ice_bank(), 1, days=2)
    )
    ours, meter = (f"RMS SOC error after the first day, {whose}" for whose in ("refined", "heat meter"))
    assert gauged[meter] == alone[meter] and gauged[ours] != alone[ours]
    assert 0.01 < float(alone[meter]) < 0.3
