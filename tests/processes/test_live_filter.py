"""What the estimator says, with time as an argument."""

import json

import jsonschema
import numpy as np
import pytest
from rich.console import Console
from structlog.testing import capture_logs

from daq_service.config import Config
from daq_service.config.rig import reference_modules
from daq_service.estimation.tracker import Tracker
from daq_service.processes.console.display import render
from daq_service.processes.daq.history import SampleHistory
from daq_service.processes.estimator.alarms import Alarms
from daq_service.processes.estimator.live_filter import LiveFilter
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.status import Status
from daq_service.units import si_names
from daq_service.wire.decoding import Decoder
from daq_service.wire.feed import Pace
from daq_service.wire.messages import RECORDED, Estimate, Sample, SensorHealth
from daq_service.wire.schemas import published_schema, recorded_schema
from estimator_core.learnt import Change
from tests.processes.bench import is_consecutive

CONFIG = Config(modules=reference_modules(2))
PACE = Pace(tick_s=1 / 80, grace_s=0.1)


def on_the_wire(samples):
    history, ticks = SampleHistory(CONFIG.quantities, PACE), samples.tick.tolist()
    for tick, following, values in zip(ticks, [*ticks[1:], ticks[-1] + 1], samples.values, strict=True):
        history.append(tick, following, 1e9 + tick / 80, tick / 80, values)
    return Decoder().decode_all(Sample, history.messages(0, history.head))


def live_filter():
    return LiveFilter(CONFIG, Tracker(CONFIG), "r", 0, PACE, set(), Decoder())


def play(samples, until_tick, live=None):
    """Each estimate, with the tick at which it was sent."""
    live, waiting, sent = live or live_filter(), on_the_wire(samples), []
    for tick in range(until_tick):
        now_s = (tick + 0.01) / 80
        arrived = [waiting.pop(0)] if waiting and waiting[0].tick == tick else []
        for topic, payload in [*live.take(arrived, now_s), *live.idle(now_s)]:
            if topic == b"estimate":
                sent.append(json.loads(payload) | {"sent_at": tick})
    return sent


@pytest.mark.slow
@pytest.mark.parametrize("every", [1, 8, 400])
def test_ticks_between_the_samples_of_a_slow_source_are_on_time_and_ok(every):
    samples = SimulatedRig(CONFIG).run(801).samples[::every]
    sent = play(samples, 801)
    assert [(m["tick"], m["sent_at"], m["sample_tick"]) for m in sent] == [
        (k, k, k - k % every) for k in range(801)
    ]
    assert max(m["status"] for m in sent) <= Status.STARTING
    assert [m["soc"] for m in sent[::every]] == Tracker(CONFIG).step(samples).soc.tolist()


@pytest.mark.slow
def test_without_samples_it_coasts_with_growing_doubt_and_then_says_stale():
    sent = play(SimulatedRig(CONFIG).run(400).samples, 700)
    assert is_consecutive(sent)
    assert [m["status"] for m in sent[399:562]] == [Status.OK] + [Status.COASTING] * 161 + [Status.STALE]
    assert sent[-1]["modules"][0]["soc_std"] > sent[399]["modules"][0]["soc_std"]
    assert {m["sent_at"] - m["tick"] for m in sent[400:]} == {8}
    assert sent[0]["reasons"] == [f"starting:m{k}" for k in (1, 2)]
    assert [sent[tick]["reasons"][:1] for tick in (399, 400, -1)] == [[], ["coasting"], ["stale"]]
    assert all(bool(part["reasons"]) == bool(part["status"]) for m in sent for part in (m, *m["modules"]))


@pytest.mark.slow
def test_a_hole_in_a_recorded_run_is_not_ok():
    samples = SimulatedRig(CONFIG).run(900).samples[::8]
    sent = play(samples[(samples.tick <= 400) | (samples.tick >= 800)], 880)
    assert is_consecutive(sent)
    assert [sent[tick]["status"] for tick in (408, 420, 799)] == [Status.OK, Status.COASTING, Status.STALE]


def test_catching_up_publishes_only_the_present_but_keeps_every_estimate():
    samples, live = SimulatedRig(CONFIG).run(200).samples, live_filter()
    sent = Decoder().decode_all(Estimate, live.take(on_the_wire(samples), now_s=200 / 80))
    assert 160 < sent[0].tick < sent[-1].tick == 199
    kept = Decoder().decode_all(Estimate, live.history.messages(0, 200))
    assert [estimate.soc for estimate in kept] == Tracker(CONFIG).step(samples).soc.tolist()


def test_chores_wait_for_a_tick_with_time_to_spare_but_not_for_ever():
    live, slack = live_filter(), []
    for sample, took in zip(
        on_the_wire(SimulatedRig(CONFIG).run(9).samples), [0.1, 0.6] * 2 + [0.7] * 5, strict=True
    ):
        list(live.take([sample], sample.monotonic_s))
        slack.append(live.has_slack(sample.monotonic_s + took / 80))
    assert slack == [True, False, True, False, False, False, True, False, False]


@pytest.mark.slow
def test_its_messages_meet_their_schemas_and_fill_the_table():
    samples, live = SimulatedRig(CONFIG).run(2).samples, live_filter()
    samples.values[:, CONFIG.channels.index("f2")] = np.nan
    published = [*live.take(on_the_wire(samples), 0.0), *live.announcement(0.0), *live.announcement(0.0)]
    assert {topic for topic, _ in published} == {b"estimate", b"health", b"layout", b"learnt", b"model"}
    jsonschema.Draft202012Validator.check_schema(schema := published_schema())
    for _, payload in published:
        jsonschema.Draft202012Validator(schema).validate(json.loads(payload))
    schemas = {kind.topic: recorded_schema(kind, si_names(CONFIG.quantities)) for kind in RECORDED}
    for topic, payload in live.history.messages(0, 2):
        jsonschema.validate(json.loads(payload), schemas[topic])

    estimate, health = (Decoder().decode_all(kind, published)[-1] for kind in (Estimate, SensorHealth))
    console = Console(record=True, width=80, force_terminal=False)
    console.print(render(estimate, health, ""))
    assert f"m2     │ {estimate.modules[1].soc:.3f} ±" in (text := console.export_text())
    assert "sensors: f2 missing" in text
    recorded = Decoder().decode_all(Estimate, live.history.messages(0, 2))[-1]
    assert "missing:f2" in estimate.modules[1].reasons and recorded.reasons == estimate.reasons


def test_a_misfit_points_to_fit_once():
    estimates = Tracker(CONFIG).step(SimulatedRig(CONFIG).run(50).samples)
    estimates.modules["misfit"][10:40, 1] = 1
    with capture_logs() as logs:
        Alarms(CONFIG).review(estimates)
    assert [(entry["module"], entry["tick"]) for entry in logs] == [("m2", 10), ("m2", 40)]
    assert "tes-daq fit" in logs[0]["event"]


def test_each_change_and_each_confirmed_capacity_is_logged_once():
    estimates = Tracker(CONFIG).step(SimulatedRig(CONFIG).run(2).samples)
    estimates.modules["confirmed"][:, 0] = estimates.modules["confirmed"][1, 1] = 1
    old, new = Change(5, None, 2, "offset_K", 0.0, 0.5), Change(9, 1, None, "latent_heat_J_kg", 236890.0, 2e5)
    alarms = Alarms(CONFIG, [old])
    with capture_logs() as logs:
        for changes in ([old, new], [old._replace(tick=12), new]):
            alarms.review(estimates)
            alarms.review_changes(changes)
    assert [(entry["event"], entry.get("module")) for entry in logs] == [
        ("the capacity is confirmed", "m2"),
        ("latent_heat_J_kg of m2 has changed from 236890 to 200000, or else a meter's scale has", None),
        ("offset_K of f1 has changed from 0 to 0.5", None),
    ]
