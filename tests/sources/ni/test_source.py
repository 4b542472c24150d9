import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq_service.config import Config, load_config
from daq_service.errors import InputError
from daq_service.samples import OPEN_CIRCUIT_K, Samples
from daq_service.sources.protocol import SourceFault
from tests.ported import battery
from tests.sources.ni.rig import NI_TOML, expected, rewired, rig, small_rig

pytestmark = pytest.mark.slow


def take(source, count):
    blocks = []
    while sum(map(len, blocks)) < count:
        blocks.append(source.read())
    return Samples.join(blocks)


def assert_reads_from_the_start(source, config, count=10):
    samples = take(source, count)
    np.testing.assert_array_equal(samples.tick, np.arange(len(samples)) * round(80 / config.ni.rate_hz))
    np.testing.assert_allclose(samples.values, expected(config, range(len(samples))))


@pytest.mark.parametrize("flow_timing", ["shared_clock", "same_task", "on_demand"])
def test_each_channel_reads_its_own_input_in_step(new_source, knobs, flow_timing):
    knobs.set(one_task=int(flow_timing == "same_task"))
    config = rig(flow_timing=flow_timing)
    source = new_source(config)
    source.open()
    assert_reads_from_the_start(source, config)


def test_the_meter_may_have_any_name_and_the_room_a_thermocouple(new_source):
    channels = {"FT1": "PXI1Slot3/ai0", "f0": "PXI1Slot2/ai0", "f1": "PXI1Slot2/ai1", "room": "PXI1Slot2/ai2"}
    module = {"name": "m1", "inlet": "f0", "outlet": "f1", "flow": "FT1", "ambient": "room"}
    config = Config(modules=[module], ni=small_rig(channels=channels).ni)
    source = new_source(config)
    source.open()
    assert_reads_from_the_start(source, config)


def test_further_meters_a_heater_and_a_gauge_are_left_to_the_pushed_source(new_source):
    with pytest.raises(InputError, match=r'not pump_flow, heater, level\..*"pushed"'):
        new_source(battery(level="level")).open()


def test_sampling_outlasts_a_finite_acquisition(new_source):
    config = rig(samples_per_read=8)
    source = new_source(config)
    source.open()
    assert_reads_from_the_start(source, config, 1100)


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(rations=st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=12))
def test_partial_reads_neither_mix_channels_nor_shift_the_tasks(new_source, knobs, rations):
    config = rig(samples_per_read=5)
    source = new_source(config)
    source.open()
    blocks = []
    for thermocouples, flow in [*rations, (5, 5), (5, 5)]:
        knobs.set(ration_2=thermocouples, ration_3=flow)
        blocks.append(source.read())
    source.close()
    samples = Samples.join(blocks)
    assert len(samples) >= 5
    np.testing.assert_allclose(samples.values, expected(config, range(len(samples))))


def test_open_thermocouples_are_marked_until_they_are_mended(new_source, knobs):
    config = rig()
    source = new_source(config)
    source.open()
    knobs.set(open_3=1, open_24=1)
    wanted = expected(config, [0])
    wanted[0, [config.channels.index("m1_tc3"), config.channels.index("f4")]] = OPEN_CIRCUIT_K
    np.testing.assert_allclose(source.read().values, wanted)
    knobs.clear()
    np.testing.assert_allclose(source.read().values, expected(config, [1]))


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ({"read_2": -200279}, "overrun"),
        ({"read_3": -200361}, "overrun"),
        ({"read_2": -50152}, "IOMMU"),
        ({"read_3": -123456}, "-123456"),
        ({"stopped_3": 1}, "-200473"),
        ({"unplugged": 1}, "removed or reset"),
        ({"ration_2": 0}, "stopped sending"),
        ({"ration_3": 0}, "no sample clock"),
        ({"over_range": 3}, "common-mode over-range on m1_tc3: any thermocouple"),
        ({"flag_2": -50152}, "-50152"),
    ],
)
def test_a_fault_ends_the_acquisition_and_opening_again_mends_it(new_source, knobs, fault, says):
    config = rig()
    source = new_source(config)
    source.open()
    take(source, 7)
    knobs.set(**fault)
    with pytest.raises(SourceFault, match=says):
        take(source, 1)
    knobs.clear()
    with pytest.raises(SourceFault, match="not open"):
        source.read()
    source.open()
    assert_reads_from_the_start(source, config)


@pytest.mark.parametrize(
    ("fault", "kind", "says"),
    [
        ({"unplugged": 1}, SourceFault, "Devices found: none"),
        ({"commit_3": -50103}, SourceFault, "another program"),
        ({"start_2": -200022}, SourceFault, "another program"),
        ({"commit_3": -89136}, InputError, "ni.flow_timing"),
        ({"commit_2": -201208}, InputError, "cannot sample this fast; lower ni.rate_hz"),
        ({"max_rate": 30}, InputError, "at 30 S/s at most, not 80; set ni.rate_hz = 26.67, or use fewer"),
        ({"max_rate": 30, "too_fast_2": -201208}, InputError, "set ni.rate_hz = 26.67"),
        ({"max_rate": 30, "too_fast_2": -200077}, InputError, "set ni.rate_hz = 26.67"),
        ({"commit_2": -200077}, InputError, "refuses the value"),
        ({"commit_3": -200452}, InputError, "lacks the property"),
        ({"commit_3": -89120}, InputError, "correct ni.clock_terminal"),
        ({"module": 9211, "refusal": -88709}, SourceFault, "removed or reset"),
        ({"autozero": 10230}, InputError, "autozero every_sample but reports none; change ni.autozero"),
        ({"simulated": 1}, InputError, "only simulates PXI1Slot2, PXI1Slot3.*ni.allow_simulated"),
        ({"coerced_rate": 83.3}, InputError, "at 83.3 S/s"),
        ({"type": 10072}, InputError, "thermocouple_type T but reports J"),
        ({"cjc": 10116}, InputError, "cold_junction built_in but reports constant"),
    ],
)
def test_a_failed_open_says_why_and_leaves_no_device_reserved(new_source, knobs, fault, kind, says):
    knobs.set(**fault)
    with pytest.raises(kind, match=says):
        new_source(rig()).open()
    knobs.clear()
    other = new_source(rig())
    other.open()
    assert_reads_from_the_start(other, rig())


def test_settings_that_have_worked_are_not_blamed_after_a_reset(new_source, knobs):
    source = new_source(rig())
    source.open()
    knobs.set(commit_3=-89125)
    with pytest.raises(SourceFault, match="-89125"):
        source.open()


@pytest.mark.parametrize(
    ("config", "kind", "says"),
    [
        (load_config(NI_TOML), InputError, "set flow_kg_s_per_V and flow_zero_V"),
        (rig(flow_zero_V=None), InputError, "set flow_kg_s_per_V and flow_zero_V"),
        (rig(channels={"flw": "Dev1/ai0"}), InputError, "no input for flow, f0.*has flw; did you mean flow"),
        (rig(adc_timing_mode="high_resolution"), InputError, 'rate_hz = 1, or set .* = "high_speed"'),
        (rig(flow_timing="same_task"), InputError, "cannot share a task"),
        (rewired(f0="PXI1Slot3/ai1"), InputError, "cannot measure this"),
        (rewired(f0="PXI1Slot2/ai99"), InputError, "no such input"),
        (rewired(f0="Dev7/ai0"), SourceFault, "Devices found: PXI1Slot2, PXI1Slot3"),
    ],
)
def test_unusable_settings_are_named(new_source, config, kind, says):
    with pytest.raises(kind, match=says):
        new_source(config).open()


@pytest.mark.parametrize("refusal", [-200452, -200197])
@pytest.mark.parametrize(
    ("module", "rate_hz"), [(4353, 80), (9210, 2.286), (9211, 2.286), (9212, 80), (9213, 40), (9214, 40)]
)
def test_each_module_works_at_the_rate_that_is_advised(new_source, knobs, module, rate_hz, refusal):
    knobs.set(module=module, refusal=refusal)
    if rate_hz < 80:
        with pytest.raises(InputError, match=f"set ni.rate_hz = {rate_hz}, or use fewer"):
            new_source(small_rig()).open()
    config = small_rig(rate_hz=rate_hz)
    source = new_source(config)
    source.open()
    assert_reads_from_the_start(source, config, 3)
    knobs.set(open_1=1)
    assert source.read().values[0, 2] < -60_000
    if module in (4353, 9213, 9214):
        knobs.set(over_range=0)
        with pytest.raises(SourceFault, match="common-mode over-range on f0"):
            source.read()


def test_a_simulated_device_and_no_autozero_can_be_asked_for(new_source, knobs):
    knobs.set(simulated=1, autozero=10230)
    config = rig(allow_simulated=True, autozero="none")
    source = new_source(config)
    source.open()
    assert_reads_from_the_start(source, config, 1)


@pytest.mark.parametrize(("rate_hz", "rows"), [(80, 8), (26.7, 3), (2, 1)])
def test_a_slower_rate_holds_samples_back_no_longer(new_source, rate_hz, rows):
    source = new_source(rig(rate_hz=rate_hz, samples_per_read=8))
    source.open()
    assert len(source.read()) == rows


def test_a_refused_transfer_setting_and_driver_warnings_stop_nothing(new_source, knobs):
    knobs.set(transfer_2=-200452, read_2=200015)
    source = new_source(rig())
    source.open()
    assert_reads_from_the_start(source, rig())


@pytest.mark.parametrize(
    ("ni", "cause"),
    [
        ({"flow_range_V": 5}, {"volts": 7}),
        ({"flow_timing": "on_demand"}, {"backlog": 80}),
        ({"flow_timing": "on_demand", "rate_hz": 2}, {"backlog": 1}),
    ],
)
def test_a_clipped_or_mistimed_flow_is_no_reading(new_source, knobs, ni, cause):
    knobs.set(**cause)
    source = new_source(rig(**ni))
    source.open()
    (row,) = source.read().values
    assert np.isnan(row[0])
    np.testing.assert_allclose(row[1:], expected(rig(), [0])[0, 1:])
