"""Configurations of the shapes other than the plate: how they are written, listed and put right."""

import re
import tomllib

import numpy as np
import pytest

from daq_service.commands.inventory import print_inventory
from daq_service.commands.remarks import remarks_on
from daq_service.config import Config
from daq_service.config.reading import load_config, validated
from daq_service.config.starters import starter
from daq_service.config.writing import render_config
from daq_service.errors import InputError
from tests.stores import STORES, large_tank, store_config

ODD_NAME = 'far "[/bold] \\ \n\x1b é'


def started(shape):
    config, notes = starter(shape)
    return render_config(config, "", notes, brief=True)


def loaded(text):
    return validated(tomllib.loads(text), "rig.toml")


def odd_network():
    document = tomllib.loads(started("network").replace('"far"', r'"far \"[/bold] \\ \n\u001b é"'))
    document["modules"][0]["inside"] = {"core": {"node": ODD_NAME}}
    return validated(document, "")


@pytest.mark.parametrize("brief", [False, True])
def test_every_shape_loads_back_equal(brief):
    configs = [store_config(name, inside=True) for name in STORES]
    configs += [store_config("hot bed", reference_flow_kg_s=0.1)]
    configs += [odd_network(), large_tank(convection_W_m2K=7500.0, melting_width_K=8.0, flow_exponent=0.0)]
    for config in configs:
        assert loaded(render_config(config, "", brief=brief)) == config


def test_a_file_has_only_the_keys_of_its_shape_and_an_edit_has_its_effect():
    text = render_config(large_tank(inside={"deep": {"depth": 0.9}}), "")
    assert not re.search("pcm_height_m|spheres =|metal_density", text)
    assert "deep = { along = 0.5, depth = 0.9 }" in text
    assert "viscosity" not in render_config(Config(), "")
    edits = {'"water" #': '"hexadecane" #', "count = 34": "count = 3", "flow_kg_s = 1.2": "flow_kg_s = 2.0"}
    for old, new in (edits | {"265.15": "278.0", "285.15": "308.0"}).items():
        text = text.replace(old, new)
    config = loaded(text)
    module = config.modules[0]
    assert (module.latent_heat_J_kg, module.flow_exponent, config.limits.max_flow_kg_s) == (236_890, 0.8, 6)


@pytest.mark.parametrize("shape", ["tubes", "spheres", "network"])
def test_a_starting_file_is_short_and_draws_no_remark(shape):
    assert len(started(shape).splitlines()) < 40
    assert list(remarks_on(loaded(started(shape)))) == []


def test_a_starting_file_takes_its_channels_and_its_flow_from_a_log(tes_daq, tmp_path):
    rows = "".join(f"{10 * k},12,{k / 10},{0 if k < 30 else 120}\n" for k in range(50))
    (tmp_path / "log.csv").write_text("Time (s),T_in (C),T_out (C),FT1 (L/min)\n" + rows)
    done = tes_daq("init", "--shape", "tubes", "--from", "log.csv")
    assert "Matched 3 of 3" in done.stdout, done.stderr
    config = load_config(tmp_path / "tes-daq.toml")
    assert config.files.channels == {"flow": "FT1 (L/min)", "inlet": "T_in (C)", "outlet": "T_out (C)"}
    assert (config.modules[0].reference_flow_kg_s, config.limits.max_flow_kg_s) == (2.1, 6.3)


@pytest.mark.parametrize(
    ("shape", "old", "new", "message"),
    [
        ("tubes", "outer_diameter_m =", "diameter_mm =", r"outer_diameter_m\? .*unit \(in metres\)$"),
        ("tubes", "0.016", '"16 mm"', "number alone"),
        ("tubes", "[modules.tubes]", "[tubes]", r"head it \[modules.tubes\]"),
        ("tubes", "[[modules]]", "[modules]", "double brackets"),
        ("tubes", "count =", "ambient_K = 290\ncount =", r"belongs under \[\[modules\]\]"),
        ("tubes", 'material = "water"', 'material = "ice"', "built in are 'water'"),
        ("tubes", 'outlet = "outlet"', 'inside = ["T3"]', "inside.T3 = { along"),
        ("tubes", 'outlet = "outlet"', "", "has no sensor"),
        ("tubes", 'shape = "tubes" ', "shape = tubes ", "in quotes"),
        ("spheres", "0.45", "45", "not percent"),
        ("block", "[modules.block]", "[block]", r"head it \[modules.block\]"),
        ("block", "[[modules.circuits]]", "[[circuits]]", r"head it \[\[modules.circuits\]\]"),
        ("block", "[[modules.circuits]]", "[modules.circuits]", "double brackets"),
        ("block", "opposed =", 'level = "gauge"\nopposed =', r"belongs under \[\[modules\]\]"),
        ("block", "conductance_W_K =", "# ", "circuit heat pump: give conductance_W_K"),
        ("block", 'ambient = "room"', "ambient = 293", "name its channel.*ambient_K"),
        ("block", 'ambient = "room"', 'room = "room"', r"did you mean ambient\?"),
        ("block", "ambient_W_K =", "ambient_C =", r"did you mean ambient_K\?"),
        ("block", "heater_at = {", "heater_at = 0.1 # ", "heater_at = { along"),
        ("block", "[thermocouples.top]", "[thermocouples.heater]", r"a power, .*\[instruments\]"),
        ("block", "[[modules]]", "instruments.heater.zero = 0.1\n[[modules]]", "its keys are gain"),
        ("block", "[[modules]]", "instruments.tap_flow.gain = 1.1\n[[modules]]", "as filter.flow_gain"),
        ("block", 'heater = "heater"', 'level = "hot_K"', "two columns would be"),
        ("network", "conductance_W_K = 150.0", "conductance = 5", r"conductance_W_K\? .*\(in W/K\)$"),
        ("network", '["near", "far"]', '["near", "wall"]', "not connected.*'far'"),
        ("network", '["near", "far"]', '["near", "farr"]', "did you mean 'far'"),
        ("network", "capacity_J_K", "fluid_kg", "'wall' has fluid_kg, but is in no stream"),
    ],
)
def test_a_newcomers_mistake_is_named(tmp_path, shape, old, new, message):
    (path := tmp_path / "rig.toml").write_text(started(shape).replace(old, new), "utf-8")
    with pytest.raises(InputError, match=message):
        load_config(path)


@pytest.mark.parametrize(
    ("shape", "old", "new", "remark"),
    [
        ("tubes", "storage_m3 = 1.0", "storage_m3 = 1000", "not litres"),
        ("tubes", "soc_basis =", "latent_heat_J_kg = 2e5\nsoc_basis =", "overruled by latent_heat_J_kg"),
        ("spheres", "soc_basis =", "metal_density_kg_m3 = 8e3\nsoc_basis =", "of no effect"),
        ("spheres", "latent_heat_J_kg = 2", "# ", "reference wax supplies latent_heat_J_kg"),
        ("spheres", "[[modules]]", "limits.max_K = 340\n[[modules]]", "Widen min_K and max_K"),
        ("tubes", "[[modules]]", "limits.max_flow_kg_s = 0.4\n[[modules]]", "Mend [limits]"),
    ],
)
def test_a_valid_file_that_is_likely_wrong_draws_a_remark(shape, old, new, remark):
    (said,) = remarks_on(loaded(started(shape).replace(old, new)))
    assert remark in said


def test_check_lists_what_it_built(capsys):
    print_inventory("", large_tank(), np.array([9.3e8]))
    print_inventory("", odd_network(), np.array([9e5]))
    text = re.sub(" +", " ", capsys.readouterr().out)
    for words in ("930.00 MJ (258 kWh)", "3,099 kg of water", "wall 80 (40)", 'far "[/bold]'):
        assert words in text
    assert "\x1b" not in text
    # The bore's area, times the coefficient that is printed.
    film_W_K, coefficient = map(
        float, re.search(r"film (\d+) W/K, from (\d+)", re.sub(r",(?=\d)", "", text)).groups()
    )
    assert film_W_K == pytest.approx(coefficient * 34 * 55 * np.pi * 0.013, rel=0.01)
