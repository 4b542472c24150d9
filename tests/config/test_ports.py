"""Plumbing, limits and films, and how a configuration with ports is written and listed."""

import re
import tomllib

import numpy as np
import pytest

from daq_service.commands.inventory import print_inventory
from daq_service.commands.remarks import remarks_on
from daq_service.config import Config, load_config
from daq_service.config.reading import validated
from daq_service.config.starters import starter
from daq_service.config.writing import render_config
from daq_service.errors import InputError
from daq_service.estimation.scales import scales_of
from estimator_core.shapes.dimensions import LAMINAR_RE, TURBULENT_RE
from tests.ported import BATTERY_TOML, battery, ice_bank


def plates(*modules, **tables):
    named = [{"name": f"m{k}", "inlet": "a", "outlet": f"out{k}"} | keys for k, keys in enumerate(modules)]
    return validated({"modules": named} | tables, "rig.toml")


def example(shape, **keys):
    given = starter(shape)[0].modules[0].model_dump(exclude={"convection_W_m2K", "flow_exponent"})
    return Config(modules=[given | keys])


@pytest.mark.parametrize(
    ("modules", "meters", "shares"),
    [
        ([{}, {"inlet": "out0"}], ["flow"] * 2, [1, 1]),
        ([{}, {}], ["flow"] * 2, [0.5, 0.5]),
        ([{"reference_flow_kg_s": 0.3}, {}], ["flow"] * 2, [0.75, 0.25]),
        ([{"flow_share": 0.2}, {}, {"inlet": "out0"}], ["flow"] * 3, [0.2, 0.8, 0.2]),
        ([{"flow": "left"}, {"flow": "right"}, {"inlet": "out1"}], ["left", "right", "right"], [1, 1, 1]),
    ],
)
def test_modules_divide_the_flow_by_their_plumbing(modules, meters, shares):
    config = plates(*modules)
    assert [route.meter for route in config.routes.values()] == meters
    assert [route.share for route in config.routes.values()] == pytest.approx(shares)
    assert config.channels[0] == meters[0]


@pytest.mark.parametrize(
    ("modules", "message"),
    [
        ([{"flow_share": 0.7}, {"flow_share": 0.7}], "add up to more"),
        ([{"reversible": True}, {"inlet": "out0"}], "m1: all that share a flow meter reverse together"),
        ([{"reversible": True, "outlet": None, "tc3": ["t"]}], "give a thermometer there"),
        ([{"inlet": "out1"}, {"inlet": "b"}], "in the order of the flow"),
        ([{"ambient": "a"}], "'a' has two roles"),
    ],
)
def test_unsound_plumbing_is_refused(modules, message):
    with pytest.raises(InputError, match=message):
        plates(*modules)


def test_limits_follow_a_hot_store_unless_given():
    salt = {"melting_point_K": 1300.0, "soc_empty_K": 1250.0, "soc_full_K": 1350.0}
    assert plates(salt).limits.max_K == 1400
    assert plates(salt, limits={"max_K": 1450}).limits.max_K == 1450
    assert list(remarks_on(plates(salt))) == []


@pytest.mark.parametrize(
    ("usual_kg_s", "limits"),
    [(0.1, (0.006, 0.25)), (0.05, (0.006, 0.25)), (4.0, (0.24, 10)), (0.002, (0.0006, 0.025))],
)
def test_a_plates_flow_limits_go_by_its_usual_flow(usual_kg_s, limits):
    found = plates({"reference_flow_kg_s": usual_kg_s}).limits
    assert (found.rest_flow_kg_s, found.max_flow_kg_s) == pytest.approx(limits)


@pytest.mark.parametrize(
    ("width_m", "flow_kg_s", "remarks"), [(5.0, 0.1, 0), (117.1, 0.1, 1), (117.1, 50.0, 0)]
)
def test_a_wide_plate_draws_a_remark_only_with_little_flow(width_m, flow_kg_s, remarks):
    said = remarks_on(plates({"width_m": width_m, "reference_flow_kg_s": flow_kg_s}))
    assert ["millimetres" in remark for remark in said] == [True] * remarks


def test_hexadecane_is_filled_molten_but_the_reference_plate_keeps_its_density():
    assert [plates(keys).modules[0].pcm_density_kg_m3 for keys in ({"material": "hexadecane"}, {})] == [
        773,
        806,
    ]


def test_capsules_hold_their_fill_share():
    full = example("spheres")
    part = example("spheres", spheres=full.modules[0].spheres.model_dump() | {"fill_share": 0.8})
    assert scales_of(part)[0].latent_J == pytest.approx(0.8 * scales_of(full)[0].latent_J)


def tube_nusselt(reynolds):
    m = example("tubes").modules[0]
    fluid = m.fluid._replace(flow_kg_s=m.reference_flow_kg_s * reynolds / m.tubes.reynolds(m.fluid))
    return m.tubes.convection(fluid)[0] * m.tubes.bore_m / m.fluid_conductivity_W_mK


def test_the_film_is_hausens_and_gnielinskis_outside_the_transition():
    prandtl = 0.006 * 3850 / 0.44
    graetz, friction = 2000 * prandtl * 0.013 / 40, (0.79 * np.log(5000) - 1.64) ** -2
    assert tube_nusselt(2000) == pytest.approx(3.66 + 0.0668 * graetz / (1 + 0.04 * graetz ** (2 / 3)))
    below = 1 + 12.7 * (friction / 8) ** 0.5 * (prandtl ** (2 / 3) - 1)
    assert tube_nusselt(5000) == pytest.approx(friction / 8 * 4000 * prandtl / below)


@pytest.mark.parametrize("reynolds", [LAMINAR_RE, 3000, TURBULENT_RE])
def test_the_film_rises_with_the_flow_and_has_no_jump(reynolds):
    assert 1 < tube_nusselt(reynolds + 0.01) / tube_nusselt(reynolds - 0.01) < 1.001


def test_the_starting_block_is_the_shipped_heat_battery():
    config, notes = starter("block")
    assert validated(tomllib.loads(render_config(config, "", notes, brief=True)), "") == load_config(
        BATTERY_TOML
    )
    assert [remark[:24] for remark in remarks_on(config)] == ["battery: the curve melts"]


def test_a_further_meter_with_too_low_a_limit_draws_a_remark():
    config = Config(modules=battery().modules, instruments={"pump_flow": {"max_flow_kg_s": 0.1}})
    assert "Mend [instruments.pump_flow]" in next(remarks_on(config))


@pytest.mark.parametrize("brief", [False, True])
def test_every_port_loads_back_equal(brief):
    instruments = {
        "pump_flow": {"gain": 1.1},
        "heater": {"max_W": 3e3},
        "level": {"zero": 0.1, "on_change": True},
    }
    hot = {"melting_point_K": 500.0, "soc_empty_K": 450.0, "soc_full_K": 550.0}
    configs = [
        Config(modules=battery(level="level", circuit_factor=1.2).modules, instruments=instruments),
        ice_bank(flow="FT1", flow_share=0.5),
        *(
            example("tubes", film_by_correlation=follows, **keys)
            for follows in (False, True)
            for keys in ({}, {"convection_W_m2K": 99.0}, {"convection_W_m2K": 99.0, "flow_exponent": 0.4})
        ),
        plates(hot),
        plates(hot, limits={"max_K": 393.15}),
    ]
    for config in configs:
        assert validated(tomllib.loads(render_config(config, "", brief=brief)), "") == config


def test_a_written_file_has_only_keys_that_can_be_edited():
    text = render_config(Config(modules=ice_bank().modules, instruments={"level": {"zero": 0.1}}), "")
    assert "# film_by_correlation = true" in text
    assert not re.search(r"^(max_W|gain|circuits) =", text, re.MULTILINE)


def test_check_lists_the_ports_and_the_regime(capsys):
    for config in (
        battery(),
        ice_bank(),
        example("tubes", reference_flow_kg_s=3.0),
        example("spheres"),
        plates({}, {}),
    ):
        print_inventory("", config, np.ones(len(config.modules)))
    text = re.sub(" +", " ", capsys.readouterr().out)
    for words in (
        "circuit heat pump supply → return 100 % of pump_flow",
        "film of heat pump 1,800 W/K",
        "battery heater heater 0 % of the way along",
        "battery room room 0.7 W/K",
        "inlet ↔ outlet 100 % of flow, reversible",
        "tank gauge level",
        "Re 510 at 0.5 kg/s: laminar",
        "Re 3,061 at 3 kg/s: transitional",
        "Re 19.9 at 0.05 kg/s",
        "a → out1 50 % of flow",
    ):
        assert words in text
