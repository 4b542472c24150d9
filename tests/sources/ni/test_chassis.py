"""C Series modules in a CompactDAQ chassis, on USB and on Ethernet."""

import re

import pytest

from daq_service.errors import InputError
from daq_service.sources.ni.survey import survey
from daq_service.sources.protocol import SourceFault
from tests.sources.ni.rig import small_rig
from tests.sources.ni.test_source import assert_reads_from_the_start

pytestmark = pytest.mark.slow

USB, ETHERNET = 1, 2
NOBODY, THIS_HOST, OTHER_HOST = range(3)


def compact_rig(**ni):
    channels = {"flow": "cDAQ1Mod3/ai0", "f0": "cDAQ1Mod2/ai0", "f1": "cDAQ1Mod2/ai1"}
    return small_rig(**{"channels": channels, "rate_hz": 40} | ni)


@pytest.fixture(autouse=True)
def chassis(knobs):
    knobs.set(chassis=ETHERNET, module=9213, holder=NOBODY)


@pytest.mark.parametrize("secretive", [0, 1])
@pytest.mark.parametrize("holder", [NOBODY, THIS_HOST])
def test_a_chassis_is_reserved_for_the_work_and_left_as_it_was_found(new_source, knobs, holder, secretive):
    knobs.set(holder=holder, secretive=secretive)
    source = new_source(compact_rig())
    source.open()
    assert_reads_from_the_start(source, compact_rig())
    assert knobs.get("holder") == THIS_HOST
    source.close()
    assert knobs.get("holder") == holder


def test_a_chassis_is_never_taken_from_another_computer(new_source, knobs):
    knobs.set(holder=OTHER_HOST)
    with pytest.raises(SourceFault, match=r"-201420, reserving cDAQ1: another computer .*pushed"):
        new_source(compact_rig()).open()
    assert knobs.get("holder") == OTHER_HOST


@pytest.mark.parametrize(
    ("fault", "kind", "says"),
    [
        ({"network": -201401}, SourceFault, "does not answer; check its power"),
        ({"network": -201379}, InputError, "no support for Ethernet"),
        ({"commit_2": -200077}, InputError, "refuses the value"),
        ({"commit_2": -201388}, SourceFault, "reserve it in NI's configuration utility"),
    ],
)
def test_a_failed_open_says_why_and_leaves_the_chassis_free(new_source, knobs, fault, kind, says):
    knobs.set(**fault)
    with pytest.raises(kind, match=says):
        new_source(compact_rig()).open()
    assert knobs.get("holder") == NOBODY


@pytest.mark.parametrize(
    ("fault", "says"), [({"network": -201390}, "does not answer"), ({"holder": NOBODY}, "not reserved")]
)
def test_a_lost_connection_or_reservation_is_mended_by_opening_again(new_source, knobs, fault, says):
    source = new_source(compact_rig())
    source.open()
    knobs.set(**fault)
    with pytest.raises(SourceFault, match=says):
        source.read()
    knobs.set(network=0)
    source.open()
    assert_reads_from_the_start(source, compact_rig())


@pytest.mark.parametrize(
    ("ni", "flow_timing"),
    [
        ({}, "same_task"),
        ({"flow_timing": "on_demand"}, "on_demand"),
        ({"clock_terminal": "/PXI1Slot2/te0/SampleClock"}, "shared_clock"),
    ],
)
def test_modules_in_one_chassis_share_a_task_unless_told_otherwise(with_driver, knobs, ni, flow_timing):
    knobs.set(chassis=USB)
    found = with_driver(survey, compact_rig(**ni))
    assert (found.flow_timing, found.accepts_same_task, found.ethernet_chassis) == (flow_timing, True, [])


def test_a_fast_module_in_the_task_does_not_hide_that_the_thermocouples_are_too_slow(new_source):
    with pytest.raises(InputError, match=r"75 S/s at most, not 80; set ni.rate_hz = 40"):
        new_source(compact_rig(rate_hz=80)).open()


@pytest.mark.parametrize(("holder", "says"), [(NOBODY, "this check only"), (THIS_HOST, "this computer")])
def test_check_shows_the_chassis_and_the_shared_task(check_at_once, knobs, holder, says):
    knobs.set(holder=holder, secretive=1)
    shown = check_at_once(compact_rig())
    for finding in (
        r"cDAQ1Mod2 \(NI 9213\), cDAQ1Mod3 \(NI 9205\)",
        r"the most in this mode is 75\n",
        r"Flow timing +same_task, since the modules are in one chassis",
        rf"Ethernet chassis +cDAQ1, reserved for {says}",
    ):
        assert re.search(finding, shown), shown
    assert knobs.get("holder") == holder


def test_check_says_who_has_the_chassis(check, knobs):
    knobs.set(holder=OTHER_HOST)
    result = check(compact_rig())
    assert result.returncode == 1
    assert "another computer has reserved the Ethernet chassis; release it there" in result.stderr
