"""The service as after an upgrade: on a release's keys, checkpoint and learning, and for its controllers."""

import functools
import json

import jsonschema
import numpy as np
import pytest

from daq_service.client import Client, Estimate, StaleError, Status
from tests.processes import warm
from tests.released import stores
from tests.released.service import ROUTES, visit
from tests.released.stored import FIRST, SECOND, assert_taught, facts, numbers, recorded, since

pytestmark = pytest.mark.slow

TOPICS = {
    "estimate": "Estimate",
    "health": "SensorHealth",
    "layout": "Layout",
    "learnt": "LearntCurves",
    "model": "Model",
}


@pytest.fixture(scope="module")
def visits(tmp_path_factory):
    pytest.importorskip("bokeh")
    return functools.cache(lambda files: visit(files, tmp_path_factory.mktemp("service"), popen=warm.Popen))


@pytest.fixture
def seen(visits, files):
    return visits(files)


@since(FIRST)
def test_the_checkpoint_is_set_aside_with_a_warning_and_estimates_go_on(files, seen):
    """Promises: released files."""
    assert any("warning" in line and "checkpoint set aside" in line for line in seen.log)
    (kept,) = (seen.folder / "state").glob("*.rejected")
    assert kept.read_bytes() == (files / "estimator.checkpoint").read_bytes()
    assert 0 <= seen.published["estimate"]["soc"] <= 1


@since(FIRST)
def test_a_controller_gets_in_with_its_keys(files, seen):
    """Promises: released programs."""
    assert isinstance(seen.estimate, Estimate) and isinstance(seen.estimate.status, Status)
    assert 0 <= seen.estimate.modules[0].soc <= 1
    assert {"address", "max_age_s", "estimate", "health", "layout"} <= set(dir(seen.client))


def test_a_controller_without_a_service_is_told_so(tmp_path):
    with Client(f"ipc://{tmp_path}/none") as client, pytest.raises(StaleError):
        client.latest()


@since(FIRST)
def test_published_messages_meet_the_released_schema(files, seen):
    """Promises: released programs."""
    definitions = facts(files, "wire.schema")["$defs"]
    for kind in definitions.values():
        # A key with a default was always sent too.
        kind["required"] = list(kind.get("properties", ()))
    # What is inside a model is the client's own business.
    definitions["StoreDescription"] = {"type": "object"}
    for topic, kind in TOPICS.items():
        if kind in definitions:
            schema = {"$defs": definitions, "$ref": f"#/$defs/{kind}"}
            jsonschema.Draft202012Validator(schema).validate(seen.published[topic])


def keys_in(schema, place=""):
    inner = schema.get("items", schema)
    for key, value in (inner.get("properties", {}) | inner.get("patternProperties", {})).items():
        yield f"{place}/{key}", value.get("type")
        yield from keys_in(value, f"{place}/{key}")


@since(FIRST)
def test_a_new_recording_has_the_released_topics_and_keys(files, seen):
    old_messages, old_schemas = recorded((files / "recordings").glob("*.mcap"))
    messages, schemas = recorded((seen.folder / "recordings").glob("*.mcap"))
    for topic, schema in old_schemas.items():
        assert set(keys_in(schema)) <= set(keys_in(schemas[topic])), topic
    for topic in old_messages:
        jsonschema.validate(messages[topic][0], old_schemas[topic])


@since(FIRST)
def test_the_dashboard_keeps_its_routes(files, seen):
    for route, kind in ROUTES.items():
        page = seen.pages[route]
        assert page.status == 200 and page.kind.startswith(kind), route
        if kind == "application/json":
            trends = json.loads(page.body)
            assert trends.keys() >= {"unit", "times", "plots"}
            assert trends["plots"].keys() >= {"soc", "temperature", "flow", "heat"}


@since(SECOND)
def test_the_service_starts_from_what_was_learnt(files, seen):
    """Promises: released files."""
    new = stores.shown_learning(seen)
    taught, untaught = (numbers(files, f"service {which}") for which in ("taught", "untaught"))
    for name, values in taught.items():
        assert_taught(new[name], values, untaught[name])


@since(SECOND)
def test_a_controller_forecasts_and_linearises(files, seen):
    """Promises: released programs."""
    stores.assert_same_model(stores.use_model(seen.model), numbers(files, "service model"))
    assert seen.temperatures_K == pytest.approx(numbers(files, "service held")["temperatures_K"], abs=0.5)
    assert seen.client.learnt.waxes[0].modules == ["m1"]


@since(SECOND)
def test_a_controller_drives_the_simulated_rig(files, seen):
    """Promises: released programs."""
    tick, due_tick, refused = seen.receipt
    assert seen.reply.keys() >= facts(files, "service")["reply"].keys()
    assert (seen.reply["accepted"], seen.reply["refused"], refused) == (True, 1, 1)
    assert seen.reply["tick"] <= tick < due_tick <= min(tick + 40, seen.waited_until)
    assert seen.warmed.modules[0].outlet_K > seen.estimate.modules[0].outlet_K + 5


@since(SECOND)
@pytest.mark.parametrize("name", ["default", "every field"])
def test_the_bridge_sends_the_released_frame(files, seen, name):
    """Promises: released programs."""
    old = facts(files, "service")[name]
    assert stores.bridge_layout(seen.folder / f"{name}.toml") == list(old)
    new = dict(zip(old, seen.frames[name], strict=True))
    assert (new["length"], new["request"]) == (len(old), 7)
    assert not np.isnan(seen.frames[name]).any()
    assert new["counter"] >= 1 and new["sent_timestamp"] > 1e9 and new["age_s"] < 60
    # The rig is held frozen, as it was then.
    for key, value in old.items():
        if key.endswith(("soc", "soc_std", "melt_fraction")):
            assert new[key] == pytest.approx(value, abs=0.05), key
        elif "_C" in key:
            assert new[key] == pytest.approx(value, abs=0.5), key
        elif key.endswith("remaining_J"):
            assert new[key] == pytest.approx(value, rel=0.05), key
