"""A tank by its data sheet, held against the independent plant."""

import re
import tomllib

import pytest

from daq_service.config import Config
from daq_service.config.reading import validated
from daq_service.config.writing import render_config
from daq_service.errors import InputError
from estimator_core import Plant
from estimator_core.parameters import Grid

WIRING = {"name": "tank", "inlet": "inlet", "outlet": "outlet"}
SHEET = {"capacity_kWh": 200, "flow_kg_s": 1.5, "power_kW": 30}
WAX = {"latent_heat_J_kg": 2e5, "melting_point_K": 330.0, "melting_width_K": 0.5, "soc_basis": "molten"}
WAX |= {"soc_full_K": 340.0, "soc_empty_K": 320.0}


def tank(sheet=SHEET, **keys):
    return validated({"modules": [WIRING | keys | {"data_sheet": sheet}]}, "tank.toml").modules[0]


def rated_kW(module, inlet_K):
    """The plant's mean power over 90 % of its capacity, at the usual flow. Ice is first made to melt."""
    melts = inlet_K > module.melting_point_K
    plant, water_J = Plant([module], module.melting_point_K + 0.5, Grid(nx=12, ny=16)), []

    def minute(at_K):
        return plant.run([at_K], module.reference_flow_kg_s, hold=80 * 60).water_J.item()

    while melts and plant.soc < 0.999:
        minute(module.melting_point_K - 6)
    rated_J = 0.9 * plant.capacities_J[0]
    while not water_J or abs(water_J[-1] - water_J[0]) < rated_J:
        water_J.append(minute(inlet_K))
    return rated_J / (60 * (len(water_J) - 1)) / 1000


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sheet", "keys", "inlet_K"),
    [
        (SHEET, {}, 283.15),
        (SHEET | {"inlet_K": 267.15, "power_kW": 25}, {}, 267.15),
        ({"capacity_kWh": 10, "flow_kg_s": 0.1, "power_kW": 2.5}, WAX, 320.0),
    ],
    ids=["a discharge", "a charge", "a hot store"],
)
def test_the_plant_of_its_tubes_has_the_sheets_capacity_and_power(sheet, keys, inlet_K):
    module = tank(sheet, **keys)
    assert Plant([module], inlet_K).capacities_J[0] == pytest.approx(3.6e6 * sheet["capacity_kWh"], rel=0.002)
    assert rated_kW(module, inlet_K) == pytest.approx(sheet["power_kW"], rel=0.1)


def test_american_units_give_the_same_tank():
    american = tank({"capacity_ton_h": 56.87, "flow_gpm": 22.86, "power_tons": 8.53})
    assert american.reference_flow_kg_s == 1.5
    assert american.tubes.model_dump() == pytest.approx(tank().tubes.model_dump(), rel=0.002)


def test_a_written_configuration_has_the_same_tubes_and_the_modules_own_keys():
    config = Config(modules=[tank(soc_full_share=0.6, water_specific_heat_J_kgK=3500.0)])
    assert (config.modules[0].soc_full_share, config.modules[0].water_specific_heat_J_kgK) == (0.6, 3500)
    assert validated(tomllib.loads(render_config(config, "")), "") == config


@pytest.mark.parametrize(
    ("sheet", "keys", "words"),
    [
        (SHEET | {"power_kW": 80}, {}, "kW, not 80"),
        (SHEET | {"inlet_K": 10}, {}, "modules[1].data_sheet.inlet_K = 10"),
        (SHEET | {"inlet_K": 273.2}, {}, "1 K or more from the melt"),
        (SHEET | {"capacity_ton_h": 50}, {}, "only one, of capacity_kWh, capacity_ton_h"),
        ({"capacity_kWh": 200, "power_kW": 30}, {}, "of flow_kg_s, flow_m3_h, flow_gpm"),
        ({"capacity_kwh": 200, "flow_kg_s": 1.5, "power_kW": 30}, {}, "did you mean capacity_kWh"),
        (SHEET, {"shape": "spheres"}, "the one or the other"),
        (SHEET, {"soc_full_share": 90}, "modules[1].soc_full_share = 90"),
        (3, {}, "write a table"),
    ],
)
def test_an_unsound_sheet_is_refused_with_its_cause(sheet, keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        tank(sheet, **keys)
