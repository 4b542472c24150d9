import ctypes.util
import re

import pytest

from daq_service.errors import InputError, ServiceError
from tests.processes import warm
from tests.sources.ni.rig import NI_TOML, rig, small_rig

pytestmark = pytest.mark.slow


def test_a_sound_rig_passes_with_its_settings_values_and_hum_shown(check, knobs):
    knobs.set(pace_hz=80, hum_6=0.5, transfer_3=-200452)
    result = check(rig(samples_per_read=4))
    assert result.returncode == 0, result.stderr
    for finding in (
        r"PXI1Slot2 \(PXIe-4353\), PXI1Slot3 \(PXI-6225\)",
        r"80 S/s, continuous; the most in this mode is 90",
        r"type T, cold junction built_in",
        r"Autozero +every_sample\n",
        r"Common-mode range watched",
        r"the modules refuse it",
        r"refused by a module",
        r"flow +PXI1Slot3/ai0 +1.08\d+ V .* 0.044\d kg/s",
        r"f0 +PXI1Slot2/ai0 +10.08 °C +0.05\d K +0.00\d K\n",
        r"f1 +PXI1Slot2/ai6 +16.08 °C +0.35\d K +0.35\d K +noisy",
    ):
        assert re.search(finding, result.stdout), result.stdout


def test_every_problem_is_listed_at_once(check, knobs):
    knobs.set(pace_hz=400, open_3=1, hum_4=200, pulses=1, simulated=1, over_range=6)
    result = check(rig())
    assert result.returncode == 1
    for problem in (
        "m1_tc3 (PXI1Slot2/ai3): open circuit",
        "m1_tc4a (PXI1Slot2/ai4): out of range",
        "flow (PXI1Slot3/ai0): pulses",
        "f1 (PXI1Slot2/ai6): common-mode over-range",
        "PXI1Slot2 is a simulated device",
        "by this computer's clock",
    ):
        assert problem in result.stderr


def test_a_slow_module_passes_and_what_it_lacks_is_shown(check_at_once, knobs):
    knobs.set(module=9211, simulated=1)
    shown = check_at_once(small_rig(rate_hz=2, allow_simulated=True))
    for finding in (
        r"PXI1Slot2 \(NI 9211, simulated\)",
        r"ADC timing mode +fixed; the module has no such setting",
        r"Open circuits +not flagged",
        r"Common-mode range not watched",
        r"8 samples at 2.00 S/s",
        r"longest wait 500 ms\n",
        r"hum of 50 or 60 Hz passes for an offset",
        r"f0 .* K +-\n",
    ):
        assert re.search(finding, shown), shown


@pytest.mark.parametrize(("rate_hz", "rms_K"), [(40, "0.50"), (26.67, "0.3[345]"), (16, "0.35")])
def test_hum_is_found_where_the_rate_puts_it(check_at_once, knobs, rate_hz, rms_K):
    knobs.set(hum_1=0.5)
    assert re.search(rf"f1 .* K +{rms_K}\d K", check_at_once(small_rig(rate_hz=rate_hz)))


def test_a_module_that_repeats_samples_to_keep_up_fails(check_at_once, knobs):
    knobs.set(repeats=4)
    with pytest.raises(ServiceError, match=r"PXI1Slot2 repeats 75% .* about 19.8 times a second; lower"):
        check_at_once(small_rig())


def test_the_volts_are_shown_before_the_scaling_is_asked_for(check_at_once, capsys):
    with pytest.raises(InputError, match="set flow_kg_s_per_V and flow_zero_V"):
        check_at_once(small_rig(flow_kg_s_per_V=None))
    assert re.search(r"1.08\d+ V .* no scaling", capsys.readouterr().out)


def test_a_locale_that_cannot_decode_the_driver_is_named(check, knobs):
    knobs.set(unplugged=1)
    result = check(rig(), {"LC_ALL": "C"})
    assert result.returncode == 1
    assert "LANG=C.UTF-8" in result.stderr


@pytest.mark.skipif(bool(ctypes.util.find_library("nidaqmx")), reason="this computer has the NI driver")
@pytest.mark.parametrize("command", ["check", "daq"])
def test_without_the_driver_the_user_is_told_what_to_install(tmp_path, command):
    result = warm.tes_daq(tmp_path, command, "--config", NI_TOML)
    assert result.returncode == 2
    assert "NI-DAQmx driver is not installed. Install it from ni.com" in result.stderr
    assert "Traceback" not in result.stderr
