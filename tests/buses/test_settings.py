import importlib.util
import re
import tomllib

import pytest

from daq_service.config import load_config
from daq_service.config.writing import write_config
from daq_service.errors import InputError
from daq_service.extras import LIBRARIES
from daq_service.sources.buses import open_bus
from tests.conftest import ROOT

MODULE = '[[modules]]\nname = "m"\ninlet = "inlet"\noutlet = "outlet"\n'
MQTT = f"""{MODULE}[source]
kind = "mqtt"
[mqtt]
period_s = 5
[mqtt.channels]
flow = {{ topic = "a/f", unit = "L/min" }}
inlet = {{ topic = "a/b", unit = "C" }}
outlet = {{ topic = "a/c", unit = "C", max_age_s = 300 }}
"""
MODBUS = f"""{MODULE}[source]
kind = "modbus"
[modbus.channels]
flow = {{ register = 0, unit = "L/min" }}
inlet = {{ register = 1, type = "int16", scale = 0.1, unit = "C" }}
outlet = {{ register = 2, type = "float32", unit = "C", no_sensor = 0x8000 }}
"""


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "rig.toml").write_text(text)
        return load_config(tmp_path / "rig.toml")

    return load


def test_only_these_sources_have_a_period(load):
    assert [load(text).source_period_s for text in (MQTT, MODBUS, MODULE)] == [5, 10, None]


def test_every_channel_has_a_greatest_age(load):
    config = load(MQTT + "[instruments.flow]\nmax_age_s = 7")
    assert [config.instrument(name).max_age_s for name in config.channels] == [7, 20, 300]


def test_other_topics_are_another_rig(load):
    assert load(MQTT).rig_name == load(MQTT.replace("= 5", "= 6")).rig_name
    assert load(MQTT).rig_name != load(MQTT.replace("a/", "b/")).rig_name
    assert load(MQTT).rig_name != load(MQTT.replace("L/min", "L/h")).rig_name


@pytest.mark.parametrize("text", [MQTT, MODBUS], ids=["mqtt", "modbus"])
def test_a_written_configuration_loads_back(load, tmp_path, text):
    write_config(load(text), tmp_path / "new.toml", "")
    assert load_config(tmp_path / "new.toml") == load(text)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        (
            MQTT.replace("inlet = {", "inlte = {"),
            "mqtt.channels.inlte: no module uses it; did you mean inlet",
        ),
        (MQTT.replace("inlet = {", "# {"), "mqtt.channels lacks inlet"),
        (MQTT.replace('"L/min"', '"C"'), "'C' is not a unit of flow"),
        (MQTT.replace(', unit = "L/min"', ""), "mqtt.channels.flow: give its unit"),
        (MQTT.replace("a/b", "a/#"), "is not one topic"),
        (MQTT.replace("max_age_s = 300", "on_change = true"), "a dead sensor is as silent as a steady one"),
        (MQTT.replace("period_s = 5", 'ca_file = "ca.pem"'), "only with tls = true"),
        (MODBUS.replace("register = 0, ", ""), "modbus.channels.flow.register: this key is required"),
        (MODBUS.replace("register = 2", "register = 65535"), "past the last register"),
        ('[bridge]\nprotocol = "modbus"\nrate_hz = 1', "rate_hz and byte_order are for frames"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named(load, text, says):
    with pytest.raises(InputError, match=re.escape(says)):
        load(text)


@pytest.mark.parametrize(
    "text",
    [
        '[mqtt]\npassword = "hunter2"',
        "[mqtt]\npassword = hunter2",
        '[mqtt]\npassword = "hunter2"\npassword = "hunter2"',
        '[[mqtt]]\npassword = "hunter2"',
        '[mqtt.channels]\npassword = "hunter2"',
        '[mqtt]\nhost = "mqtt://me:hunter2@localhost"',
        'mqtt = "mqtt://me:hunter2@localhost"',
        '[mqtt]\nkey_file = """-----BEGIN PRIVATE KEY-----\nhunter2"""',
    ],
)
def test_a_secret_in_the_configuration_is_refused_and_not_repeated(load, text):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(("extra", "text"), [("mqtt", MQTT), ("modbus", MODBUS)], ids=["mqtt", "modbus"])
def test_a_missing_extra_is_named_with_what_it_installs(load, monkeypatch, extra, text):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert list(LIBRARIES[extra].values()) == declared[extra]
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape(f"pip install '.[{extra}]'")):
        open_bus(load(text))


def test_the_manuals_examples_load(load):
    store = (ROOT / "configs" / "heat-battery.toml").read_text()
    topics, registers = re.findall("```toml(.*?)```", (ROOT / "docs" / "buildings.md").read_text(), re.S)
    assert load(store + topics).source.kind == "mqtt"
    assert load(MODULE + registers).source.kind == "modbus"
