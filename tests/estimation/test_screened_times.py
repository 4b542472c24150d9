"""Screening channels that speak at their own times, or only when they change."""

from types import SimpleNamespace

import numpy as np
import pytest

from daq_service.config import Config
from daq_service.estimation.screening import Screen
from daq_service.estimation.summary import Summary
from daq_service.samples import Samples
from daq_service.status import Health
from tests.rigs import altered, one_module, simulate

CONFIG = one_module()
PLATE = CONFIG.modules[0].model_dump(exclude_unset=True)
ON_CHANGE = Config(modules=[PLATE], limits={"on_change": True})
TC3 = CONFIG.channels.index("m1_tc3")


def steady(rows=200, config=CONFIG, period_ticks=8):
    values = np.tile([0.1, *[290.0] * (len(config.channels) - 1)], (rows, 1))
    return Samples.at_ticks(np.arange(rows) * period_ticks, values)


def staggered(samples):
    """One channel to a row, spread over the period."""
    count = samples.values.shape[1]
    ticks = samples.tick[:, None] + np.arange(count) * (samples.tick[1] - samples.tick[0]) // count
    values = np.where(np.eye(count, dtype=bool), samples.values[:, None], np.nan)
    return Samples.at_ticks(ticks.ravel(), values.reshape(-1, count))


def on_change(samples):
    changed = np.diff(samples.values, axis=0, prepend=np.nan) != 0
    return Samples.at_ticks(samples.tick, np.where(changed, samples.values, np.nan))


def faults(samples, config=CONFIG):
    """For each channel and kind of fault, when it first shows."""
    return {
        (name, Health(code)): samples.time_s[np.argmax(column == code)]
        for name, column in zip(config.channels, Screen(config)(samples).health.T, strict=True)
        for code in np.unique(column[column > 0])
    }


@pytest.mark.parametrize("start", [0, 2, 100])
def test_a_hole_in_whole_rows_is_missing_at_once(start):
    samples = altered(steady(), CONFIG, "m1_tc3", slice(start, None), np.nan)
    assert faults(samples) == {("m1_tc3", Health.MISSING): start / 10}


def test_a_blank_row_is_missing_at_once():
    samples = altered(steady(), CONFIG, " ".join(CONFIG.channels), 100, np.nan)
    assert faults(samples) == {(name, Health.MISSING): 10 for name in CONFIG.channels}


@pytest.mark.parametrize(("start", "missing_s"), [(100, 9.9 + 0.4), (0, 10)])
def test_a_staggered_channel_is_missing_past_its_greatest_age(start, missing_s):
    found = faults(staggered(altered(steady(), CONFIG, "m1_tc3", slice(start, None), np.nan)))
    assert list(found) == [("m1_tc3", Health.MISSING)]
    assert missing_s < found["m1_tc3", Health.MISSING] < missing_s + 0.1


@pytest.mark.parametrize("unchanged", [False, True])
def test_a_given_age_holds_even_in_whole_rows(unchanged):
    config = Config(modules=[PLATE], instruments={"m1_tc3": {"max_age_s": 3, "on_change": unchanged}})
    screened = Screen(config)(altered(steady(), CONFIG, "m1_tc3", slice(101, None), np.nan))
    assert np.flatnonzero(screened.health[:, TC3]).tolist() == [*range(131, 200)]
    assert np.isfinite(screened.readings[:, TC3]).sum() == (131 if unchanged else 101)


def test_a_room_every_quarter_hour_beside_the_fastest_rows():
    config = Config(modules=[PLATE | {"ambient": "room"}])
    samples = steady(150_000, config, period_ticks=1)
    room = samples.tick % 72_000 == 500
    samples.values[~room, -1] = samples.values[room, :-1] = np.nan
    screened = Screen(config)(samples)
    assert not screened.health.any()
    np.testing.assert_array_equal(screened.readings, samples.values)


@pytest.mark.parametrize(
    ("channels", "rows", "change"),
    [
        ("m1_tc3", 200, lambda value: value + 25),
        ("f1", 200, lambda value: value - 6),
        ("f0", slice(200, 260), lambda values: values[0]),
        ("m1_tc2a", slice(200, 260), lambda values: values + 20),
        ("flow", slice(0, 500), 0.0),
        (" ".join(CONFIG.channels[1:]), slice(200, 260), 273.15),
    ],
)
def test_staggered_rows_get_the_verdicts_of_whole_ones(noisy_run, channels, rows, change):
    samples = altered(noisy_run.samples, CONFIG, channels, rows, change)
    whole = faults(samples)
    assert {name for name, _ in whole} == set(channels.split())
    assert faults(staggered(samples)) == pytest.approx(whole, abs=0.25)


@pytest.mark.parametrize("every", [8, 80, 400])
def test_hard_steps_raise_no_alarm_between_staggered_readings(every):
    spells = [(20, 307, 0.18), (25, 279, 0), (10, 279, 0.18), (5, 306, 0.01), (9, 306, 0.18), (9, 279, 0.05)]
    fine = simulate(CONFIG, spells, every=every // 8).samples
    for order in (np.arange(8), np.arange(8)[::-1]):
        spoke = np.arange(len(fine))[:, None] % 8 == order
        assert not faults(Samples.at_ticks(fine.tick, np.where(spoke, fine.values, np.nan)))


def test_unchanged_readings_are_filled_in_and_never_stuck(noisy_run):
    samples = altered(noisy_run.samples, CONFIG, "f0", slice(200, 400), lambda values: values[0])
    screened = Screen(ON_CHANGE)(on_change(samples))
    assert not screened.health.any()
    np.testing.assert_array_equal(np.fmax(screened.readings, screened.doubted), samples.values)


def test_silence_confirms_a_step_and_prolongs_a_fault():
    samples = altered(steady(), CONFIG, "f0", slice(50, None), 300.0)
    screened = Screen(ON_CHANGE)(on_change(altered(samples, CONFIG, "m1_tc3", slice(50, None), 450.0)))
    assert (screened.readings[60:, 1] == 300).all()
    assert (screened.health[50:, TC3] == Health.OUT_OF_RANGE).all()
    assert np.isnan(screened.readings[50:, TC3]).all()


@pytest.mark.parametrize("config", [CONFIG, ON_CHANGE])
def test_blocks_change_nothing_and_the_state_stays_finite(noisy_run, config):
    samples, random = staggered(noisy_run.samples[400:600]), np.random.default_rng(0)
    spoilt = random.random(samples.values.shape) < 0.005
    samples.values[spoilt] = random.choice([np.nan, np.inf, -np.inf, 0, 273.15, 320], spoilt.sum())
    screen, parts = Screen(config), []
    for start in range(0, len(samples), 7):
        parts.append(screen(samples[start : start + 7]))
        assert all(np.isfinite(a[name]).all() for a in screen.state.values() for name in a.dtype.names)
    for whole, pieces in zip(Screen(config)(samples), zip(*parts, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(pieces), whole)


class Judged(SimpleNamespace):
    def __len__(self):
        return len(self.health)


def test_the_summary_names_the_keys_that_may_mend_a_fault():
    health = np.zeros((100, len(CONFIG.channels)), np.int8)
    health[:2, 0], health[::2, 1], health[0, 2] = Health.REVERSED, Health.MISSING, Health.MISSING
    summary, modules = Summary(CONFIG), np.zeros((100, 1), [("misfit", int), ("resets", int)])
    summary.add(Judged(health=health, time_s=np.arange(100.0), modules=modules))
    backward, often, once = summary.warnings()
    assert "reversible = true" in backward
    assert "limits.on_change" in often and "limits.max_age_s" in often
    assert once == "f1 is missing: 1 of 100 rows, first at 0 s"
