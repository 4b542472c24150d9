"""Logs in the forms of other makers' loggers, each beside a clean twin."""

import warnings

import numpy as np
import pytest

from daq_service.config import load_config
from daq_service.errors import InputError
from daq_service.files.reader import read_run
from daq_service.samples import Samples

# What the refusal must say, and the setting that it advises.
REFUSED = {
    "benchvue_days_labelled_sec.xlsx": (r'files\.units.*= "d"', {"units": {"Scan Sweep Time (Sec)": "d"}}),
    "dst_autumn.csv": ('summer time.*"continue"', {"time_backwards": "continue"}),
}
WARNED = {
    "dst_autumn.csv": "summer time",
    "dst_spring.csv": "one hour",
    "graphtec_burnout.csv": "BURNOUT",
    "powercut_midline.csv": "left out",
    "tdms_cut_zero_metadata.tdms": "cut short",
    "tdms_restart.tdms": "started again",
    "tdms_zero_data.tdms": "cut short",
    "zero_dropout.lvm": "dropout",
}
SILENT = """arduino_monitor.txt benchlink_colon_ms.csv daqami_minutes.csv graphtec_cp932.csv
    graphtec_ms_column.csv graphtec_sign_space.csv graphtec_signal_names.csv hobo_fahrenheit_as_celsius.csv
    hobo_unit_mid_name.csv tdms_unit_key_case.tdms toa5_min_suffix.dat yokogawa.txt"""


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*REFUSED, *WARNED, *SILENT.split()}))
def test_a_log_reads_as_its_twin(outside_data, name):
    path = outside_data / "loggers" / name
    if not path.exists():
        pytest.skip("the loggers' files are not here")
    settings = path.with_suffix(".toml")
    config = load_config(settings if settings.exists() else None)
    twin = Samples.join(list(read_run([path.with_suffix(".clean.csv")], config)))
    if name in REFUSED:
        with pytest.raises(InputError, match=REFUSED[name][0]):
            list(read_run([path], config))
        config = config.model_copy(update={"files": config.files.model_copy(update=REFUSED[name][1])})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = Samples.join(list(read_run([path], config)))
    said = " ".join(str(warning.message) for warning in caught)
    assert WARNED[name] in said if name in WARNED else not said
    np.testing.assert_allclose(run.values, twin.values, atol=1e-9, rtol=0)
    if name != "dst_spring.csv":
        np.testing.assert_allclose(run.time_s, twin.time_s, atol=1e-9, rtol=0)
