"""The report's figures, on made-up runs whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config
from daq_service.estimation.estimates import Estimates
from daq_service.pages.figures import zero_flow_spells
from daq_service.pages.report.digest import digest_run
from daq_service.pages.report.envelope import Envelope
from daq_service.pages.report.events import MAX_LISTED, Event
from daq_service.samples import Samples
from daq_service.status import Health

CONFIG = Config()
FIELDS = ["soc", "soc_std", "outlet_K", "tc2_K", "tc3_K", "tc4_K", "heat_W", "stored_J"]
COUNTS = ["status", "reasons", "resets", "confirmed"]
RECORD = [(name, float) for name in FIELDS] + [(name, int) for name in COUNTS]


def steady_run(time_s):
    """0.1 kg/s of water that cools by 0.5 K in each module, over plates at 290 K."""
    row = [0.1, 295, 294.5, 294, 293.5, 293] + [290] * 20
    return Samples.at_times(time_s, np.tile(np.array(row, float), (len(time_s), 1)), time_s[0])


def made_up_step(samples):
    """200 W go in, 150 W are stored, and the plates are estimated 0.25 K too cold."""
    modules = np.zeros((len(samples), 4), RECORD)
    modules["heat_W"], modules["stored_J"] = 200, 150 * samples.time_s[:, None]
    modules["outlet_K"] = [294.5, 294, 293.5, 293]
    modules["tc2_K"] = modules["tc3_K"] = modules["tc4_K"] = 289.75
    modules["resets"][:, 3] = samples.time_s >= 900
    health = np.where(samples.values < 0, Health.OPEN, Health.OK).astype(np.int8)
    zeros = np.zeros(len(samples), np.int64)
    return Estimates(samples.tick, samples.time_s, zeros + 0.5, zeros, modules, health, None, modules[:, 0])


def digest_of(samples, rows=700):
    return digest_run(CONFIG, (samples[k : k + rows] for k in range(0, len(samples), rows)), made_up_step)


def test_energies_and_residuals_leave_out_gaps_and_faulty_readings():
    time_s = np.arange(10_001) / 10
    samples = steady_run(time_s[(time_s <= 100) | (time_s >= 150)])
    samples.values[(samples.time_s > 200) & (samples.time_s <= 700), CONFIG.channels.index("f4")] = -67_000
    digest = digest_of(samples)
    np.testing.assert_allclose(digest.energy_J, np.outer([950, 950, 950, 450], [0.05 * 4185.6, 200, 150]))
    count, total_K, squares_K2 = np.moveaxis([list(places.values()) for places in digest.residuals], -1, 0)
    np.testing.assert_allclose(total_K / count, [[0, 0.25, 0.25, 0.25]] * 4)
    np.testing.assert_allclose(squares_K2 / count, [[0, 0.0625, 0.0625, 0.0625]] * 4)
    assert sorted(digest.events.listed, key=lambda event: event.start_s) == [
        Event("gap", 100, 150),
        Event("open:f4", 200.1, 700),
        Event("reset:m4", 900, 900),
    ]


@pytest.mark.parametrize("rate_hz", [0.2, 10, 50, 80, 1000])
def test_uneven_sampling_is_no_gap_but_a_lost_sample_is(rate_hz):
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, 150)
    assert digest_of(steady_run((np.arange(150) + jitter) / rate_hz)).gaps_s == 0
    assert digest_of(steady_run(np.delete(np.arange(150), 70) / rate_hz)).gaps_s == pytest.approx(2 / rate_hz)


def test_a_chattering_sensor_is_counted_in_full_and_hides_no_other():
    samples = steady_run(np.arange(5000) / 80)
    samples.values[::2, CONFIG.channels.index("m1_tc3")] = -67_000
    samples.values[-1, CONFIG.channels.index("m2_tc3")] = -67_000
    events = digest_of(samples).events
    assert events.counts == {"open:m1_tc3": 2500, "open:m2_tc3": 1}
    assert [event.code for event in events.listed] == ["open:m1_tc3"] * MAX_LISTED + ["open:m2_tc3"]


@given(st.lists(st.tuples(st.integers(0, 50), st.floats(-1e6, 1e6)), min_size=1), st.integers(1, 20))
def test_an_envelope_is_bounded_and_true_however_the_rows_arrive(rows, block):
    tick, values = np.cumsum([step for step, _ in rows]), np.array([value for _, value in rows])
    envelope = Envelope(max_points=4)
    for k in range(0, len(rows), block):
        envelope.add(tick[k : k + block], {"x": values[k : k + block]})
    spans = tick // envelope.span_ticks
    groups = [values[spans == span] for span in np.unique(spans)]
    assert len(groups) <= 4
    np.testing.assert_allclose(envelope.mean("x"), [group.mean() for group in groups], atol=1e-6)
    np.testing.assert_array_equal(envelope.extremes("x"), [[*map(min, groups)], [*map(max, groups)]])


def test_zero_flow_spells_reach_both_ends_and_skip_unknown_flow():
    flow_kg_s = np.array([0, 0.004, 0.1, np.nan, 0.1, -0.002, 0])
    assert zero_flow_spells(np.arange(7.0), flow_kg_s, 0.006) == [(0, 1), (5, 6)]
