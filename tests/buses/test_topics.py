"""Messages to readings, and readings to rows, with no socket."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config import Config
from daq_service.estimation.tracker import Tracker
from daq_service.processes.daq.gathering import Gathering, pace_of
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.daq.run import Run
from daq_service.samples import Samples
from daq_service.sources.mqtt.payloads import number_in
from daq_service.sources.mqtt.topics import Topics
from daq_service.sources.points import NoReading
from daq_service.status import Health, Status
from daq_service.wire.messages import Sample
from tests.buses.servers import MODULES

WHOLE = {"flow": 0.05, "inlet": 283.0, "outlet": 283.0}


def config_with(period_s=10, **flow):
    channels = {name: {"topic": name, "unit": "C", "no_sensor": [85]} for name in ("inlet", "outlet")}
    channels["flow"] = {"topic": "flow", "unit": "kg/s"} | flow
    return Config(source={"kind": "mqtt"}, mqtt={"channels": channels, "period_s": period_s}, modules=MODULES)


@pytest.mark.parametrize(
    ("payload", "field", "number"),
    [
        (b" -5.5\r\n", None, -5.5),
        (b'"21.5"', None, 21.5),
        (b"1e3\0", None, 1000),
        (b'{"DS18B20-1": {"Temperature": 21.5}}', "DS18B20-1.Temperature", 21.5),
        (b'{"a.b": {"c": [1, "2.5"]}}', "a.b.c.1", 2.5),
    ],
)
def test_a_number_is_found(payload, field, number):
    assert number_in(payload, field) == number


@pytest.mark.parametrize(
    "payload", [b"", b"unavailable", b"nan", b"1e999", b"1,800", b"1_0", b"\xff", b"true", b"21 C", b"85.0"]
)
def test_what_is_no_number_is_no_reading(payload):
    assert Topics(config_with()).hear("inlet", payload, False, 0) == {}


@pytest.mark.parametrize("payload", [b'{"t": null}', b'{"t": true}', b'{"u": 1}', b"1", b"[" * 5000])
def test_a_field_without_a_number_is_no_reading(payload):
    with pytest.raises(NoReading):
        number_in(payload, "t")


@given(st.binary() | st.text('{}[]":,.-1et ').map(str.encode), st.sampled_from([None, "t", "t.0"]))
def test_no_payload_raises_anything_else(payload, field):
    with contextlib.suppress(NoReading):
        assert isinstance(number_in(payload, field), float)


def test_a_reading_is_scaled_and_put_in_si():
    config = config_with(unit="L/min", scale=0.1, offset=1)
    topics, density_kg_m3 = Topics(config), config.modules[0].water_density_kg_m3
    assert topics.hear("flow", b"50", False, 0) == {"flow": pytest.approx(1e-4 * density_kg_m3)}
    assert topics.hear("inlet", b"11.27", False, 0) == {"inlet": 284.42}


def test_a_retained_message_is_not_new():
    topics = Topics(config_with(on_change=True, max_age_s=100))
    assert (
        topics.hear("inlet", b"20", True, 0) == topics.hear("flow", b"0", True, 0) == topics.standing(0) == {}
    )


def test_a_value_sent_on_change_stands_for_its_greatest_age():
    topics = Topics(config_with(on_change=True, max_age_s=100))
    topics.hear("flow", b"0.1", False, 0)
    assert [topics.standing(100), topics.standing(101)] == [{"flow": 0.1}, {}]


def test_unavailable_ends_a_standing_value():
    topics = Topics(config_with(on_change=True, max_age_s=100))
    topics.hear("flow", b"0.1", False, 0)
    topics.hear("flow", b"unavailable", False, 1)
    assert topics.standing(2) == {}


@pytest.mark.parametrize(("replayed", "standing"), [(b"0.1", {"flow": 0.1}), (b"0.2", {})])
def test_after_a_lost_link_a_value_stands_only_if_the_broker_bears_it_out(replayed, standing):
    topics = Topics(config_with(on_change=True, max_age_s=100))
    topics.hear("flow", b"0.1", False, 0)
    topics.lose_link()
    assert topics.standing(1) == {}
    topics.hear("flow", replayed, True, 50)
    assert [topics.standing(50), topics.standing(101)] == [standing, {}]


def test_a_retained_value_stands_only_while_its_device_is_online():
    topics, seen = Topics(config_with(on_change=True, availability="will")), []
    for topic, payload in (("flow", b"0.1"), ("will", b"Online"), ("will", b"Offline"), ("will", b"Online")):
        topics.hear(topic, payload, True, 0)
        seen.append(topics.standing(1e6))
    assert seen == [{}, {"flow": 0.1}, {}, {}]


def rows_of(config, arrivals, until_s, standing=None):
    """Each arrival is a time and its readings. As the daq does, it calls again when it is asked to."""
    history, now_s = SampleHistory(config.quantities, pace_of(config, 0.1)), 0.0
    gathering, again_s = Gathering(config, Run(history, lambda: now_s, lambda: 1e9 + now_s)), 0.0
    for at_s, readings in [*arrivals, (until_s, {})]:
        while again_s < at_s:
            again_s = gathering.take({}, standing or {}, now_s := again_s)
        again_s = gathering.take(readings, standing or {}, now_s := at_s)
    frames = history.messages(0, history.head)
    return [Sample.model_validate_json(payload) for topic, payload in frames if topic == Sample.topic]


def test_readings_that_come_together_are_one_row_and_silence_is_none():
    arrivals = [(t + k / 1000, {name: WHOLE[name]}) for t in (0, 10) for k, name in enumerate(WHOLE)]
    rows = rows_of(config_with(), arrivals, 300)
    assert [(row.tick, row.next_tick, len(row.readings)) for row in rows] == [(0, 800, 3), (800, 1600, 3)]


def test_a_reading_is_not_repeated():
    rows = rows_of(config_with(), [(0, WHOLE), (5, {"inlet": 280.0})], 300)
    assert [(row.tick, row.readings) for row in rows[1:]] == [(480, {"inlet_K": 280.0})]


def test_a_chattering_topic_gives_a_row_a_second():
    assert len(rows_of(config_with(), [(k / 50, WHOLE) for k in range(500)], 10)) in (10, 11)


def test_standing_values_keep_rows_coming():
    assert np.diff([row.tick for row in rows_of(config_with(), [], 40, WHOLE)]).tolist() == [1000] * 3


def test_a_standing_flow_alone_makes_no_row():
    assert len(rows_of(config_with(), [(0, WHOLE)], 100, {"flow": 0.0})) == 1


def test_a_long_silence_begins_a_new_run():
    assert [row.tick for row in rows_of(config_with(), [(0, WHOLE), (700, WHOLE)], 701)] == [0]


def test_rows_do_not_wait_for_an_input_that_never_spoke():
    arrivals = [(t, {"inlet": 283.0, "outlet": 283.0}) for t in (0, 10)]
    assert [row.tick for row in rows_of(config_with(), arrivals, 15)] == [0, 800]


@pytest.mark.slow
@pytest.mark.parametrize("dead", WHOLE)
def test_a_channel_that_falls_silent_is_missing_after_four_periods_and_not_before(dead):
    config, noise = config_with(period_s=1), np.random.default_rng(0)
    arrivals = [
        (t + k / 3, {name: value * (1 + noise.normal(0, 1e-4))})
        for t in range(50)
        for k, (name, value) in enumerate(WHOLE.items())
        if t < 40 or name != dead
    ]
    rows = rows_of(config, arrivals, 50)
    ticks, keys = np.array([row.tick for row in rows]), ("flow_kg_s", "inlet_K", "outlet_K")
    values = np.array([[row.readings.get(key, math.nan) for key in keys] for row in rows])
    estimates = Tracker(config).step(Samples.at_ticks(ticks, values))
    assert not estimates.health[ticks < 80 * 43].any()
    assert (estimates.status[ticks < 80 * 43][-10:] == Status.OK).all()
    assert (estimates.health[ticks > 80 * 44, config.channels.index(dead)] == Health.MISSING).all()
    assert (estimates.status[ticks > 80 * 44] != Status.OK).all()
