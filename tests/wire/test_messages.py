import json
import math
import re
from itertools import permutations

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq_service.config.reading import validated
from daq_service.errors import InputError
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import MAX_MESSAGE_BYTES, PUBLISHED, RECORDED, Estimate, ModuleEstimate
from daq_service.wire.schemas import published_schema
from daq_service.wire.sockets import inner_address
from daq_service.wire.state import pack_state, unpack_state
from tests.conftest import ROOT
from tests.wire.scripted import estimate


def test_no_topic_is_a_prefix_of_another():
    topics = {kind.topic for kind in PUBLISHED + RECORDED}
    assert not [(a, b) for a, b in permutations(topics, 2) if a.startswith(b)]


@given(st.floats())
def test_a_number_comes_back_bit_for_bit_or_as_null(number):
    payload = estimate(soc=number)[1]
    for soc in (json.loads(payload)["soc"], Estimate.model_validate_json(payload).soc):
        assert soc.hex() == number.hex() if math.isfinite(number) else soc is None


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff\xfe",
        b"[" * 100_000,
        estimate(version=2)[1],
        estimate(tick=-1)[1],
        estimate(run="../elsewhere")[1],
        estimate()[1].replace(b'"soc":0.5', b'"soc":NaN'),
        estimate()[1].replace(b'"status":0', b'"status":9'),
        estimate()[1] + b" " * MAX_MESSAGE_BYTES,
    ],
    ids=range(9),
)
def test_a_bad_message_is_counted_and_reported_sparingly(payload):
    reports = []
    decoder = Decoder(lambda event, **facts: reports.append(facts["dropped"]))
    assert [decoder.decode(Estimate, payload) for _ in range(12)] == [None] * 12
    assert (decoder.dropped, reports) == (12, [1, 10])
    assert decoder.decode(Estimate, estimate(a_later_key=1)[1]).soc == 0.5


@pytest.mark.slow
def test_the_reference_has_the_present_schema_and_names_every_key():
    """To renew it: python -m daq_service.wire.schemas > docs/wire.schema.json"""
    schema = json.loads((ROOT / "docs" / "wire.schema.json").read_text())
    assert schema == published_schema()
    jsonschema.validate(json.loads(estimate()[1]), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(json.loads(estimate(modules=None)[1]), schema)
    named = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "wire.md").read_text()))
    assert {*Estimate.model_fields, *ModuleEstimate.model_fields} <= named


@given(st.integers(0, 10_000), st.integers(1, 255))
def test_damage_to_a_packed_state_is_noticed_or_harmless(place, flip):
    state = {"x": np.linspace(0, 1, 50), "clock.tick": np.array([7])}
    packed = bytearray(pack_state(state))
    packed[place % len(packed)] ^= flip
    try:
        unpacked = unpack_state(bytes(packed))
    except ValueError:
        return
    assert all(np.array_equal(state[name], array) for name, array in unpacked.items())


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "192.0.2.7", "eth0", "[::]"])
def test_an_address_beyond_loopback_needs_an_explicit_setting(host):
    """Promises: closed by default."""
    service = {"address": f"tcp://{host}:5556"}
    with pytest.raises(InputError, match="allow_unencrypted"):
        validated({"service": service}, "rig.toml")
    assert (
        validated({"service": service | {"allow_unencrypted": True}}, "").service.address
        == service["address"]
    )


@pytest.mark.parametrize("address", ["5556", "127.0.0.1:5556", "tcp://127.0.0.1", "tcp://127.0.0.1:70000"])
def test_a_misshapen_address_is_refused_with_an_example(address):
    with pytest.raises(InputError, match=r"service\.address.*tcp://127.0.0.1:5556"):
        validated({"service": {"address": address}}, "rig.toml")


def test_moving_the_public_address_moves_the_inner_ones():
    assert inner_address("tcp://127.0.0.1:5556", "samples") != inner_address(
        "tcp://127.0.0.1:5557", "samples"
    )
