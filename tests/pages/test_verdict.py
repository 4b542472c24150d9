"""What the report says first, and of each spell, on made-up runs whose answers are known."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.files.writing.dates import Dates
from daq_service.pages.report.digest import digest_run
from daq_service.pages.report.envelope import Envelope
from daq_service.pages.report.hindsight import Hindsight
from daq_service.pages.report.page import render_report
from daq_service.pages.report.verdict import verdict_on
from daq_service.sheets.sheet import Origin
from daq_service.status import Status
from estimator_core.verdict import Reason
from tests.pages.test_digest import CONFIG, made_up_step, steady_run

RUN = steady_run(np.arange(1000.0))


def digest_of(spell=slice(0), reason=Reason.UNSURE, smoothed=0.5, config=CONFIG):
    """The live SOC is 0.5, with a deviation of 0.01."""
    found, envelope = made_up_step(RUN), Envelope()
    found.modules["soc_std"], found.modules["confirmed"], found.modules["resets"] = 0.01, 1, 0
    status = Status.STARTING if reason == Reason.STARTING else Status.DEGRADED
    found = replace(found, status=found.status.copy())
    found.status[spell] = found.modules["status"][spell] = status
    found.modules["reasons"][spell, 1] = reason
    envelope.add(RUN.tick, {"soc": np.full(1000, smoothed), "soc_std": np.full(1000, 0.005)})
    return digest_run(config, [RUN], lambda _: found, Hindsight(envelope, [0.5] * 4))


def words(digest, **more):
    page = render_report([Path("run.csv")], None, digest, **more).decode()
    return " ".join(re.sub("<[^>]*>", " ", page[page.index("<main") : page.index("</main>")]).split())


@pytest.mark.parametrize(
    ("keys", "level", "phrase"),
    [
        ({}, "good", "can be trusted to ± 0.02"),
        ({"spell": slice(200)}, "caution", "ok for 80 % of the run. The chief reason is that the SOC of m2"),
        ({"spell": slice(900), "reason": Reason.MISFIT}, "danger", "the model does not fit m2"),
        ({"smoothed": 0.56}, "caution", "hindsight puts it up to 0.06 off"),
        ({"config": Config(filter={"preset": "paper"})}, "caution", "a heat meter differs"),
    ],
)
def test_the_verdict_says_whether_to_trust_the_soc_and_why(keys, level, phrase):
    verdict = verdict_on(digest_of(**keys))
    assert verdict.level == level
    assert phrase in f"{verdict.headline} {verdict.detail}"


@pytest.mark.slow
def test_a_spell_with_no_faulty_sensor_is_listed_with_its_date(words_only):
    dates = Dates(Origin(86_400.0, "local time"), np.array([-np.inf]), np.array([86_400.0]))
    text = words(digest_of(slice(60, 91)), dates=dates)
    assert "the SOC of m2 is unsure 1970-01-02 00:01:00 60.00 90.00 30 s" in text


@pytest.mark.slow
def test_a_balance_that_counted_nothing_says_so(words_only):
    text = words(digest_of(slice(None), Reason.STARTING))
    assert "Nothing could be counted" in text
    assert "+0.00 " not in text
