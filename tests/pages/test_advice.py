import pytest

from daq_service.advice import advice_on
from daq_service.status import Health
from estimator_core.verdict import Reason
from tests.pages.scripted import layout

KINDS = [one.name.lower() for one in (*~Reason.SENSOR, *(h for h in Health if h > Health.WITHHELD))]


@pytest.mark.parametrize("code", [*(f"{kind}:x" for kind in KINDS), "coasting", "stale"])
def test_every_reason_has_words_of_its_own(code):
    (known,), (unknown,) = advice_on([code]), advice_on(["later:x"])
    assert unknown.what == "later:x"
    assert known.meaning not in ("", unknown.meaning)
    assert known.action != unknown.action


def test_a_lost_inlet_means_more_than_other_lost_sensors():
    inlet, others = advice_on(["open:f0", "open:f2", "open:m1_tc3"], layout())
    assert (inlet.what, others.what) == ("f0 is open", "f2 and m1_tc3 are open")
    assert "error grows" in inlet.meaning
    assert "other sensors" in others.meaning
