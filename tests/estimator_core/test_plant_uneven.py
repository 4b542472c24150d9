"""A plant that is not as drawn, or that loses material."""

import numpy as np
import pytest

from daq_service.config import Config
from estimator_core import Grid
from estimator_core.pace import through_W_K
from estimator_core.plant import Plant
from estimator_core.plant.scale import limits_K, scale_of
from estimator_core.plant.taps import Outlet
from estimator_core.plant.uneven import Unevenness
from estimator_core.shapes.building import network_of
from tests.ported import battery, ice_bank
from tests.stores import STORES, store_config

SMALL = Grid(nx=4, ny=8)
CONFIGS = {name: store_config(name) for name in STORES} | {"plate": Config(), "battery": battery()}
MODULES = {name: config.modules[0] for name, config in CONFIGS.items()}
UNEVEN = Unevenness(remote_share=0.3, remoteness=8, bypass_share=0.2)


def plant_of(p, how, initial_K=None):
    initial_K = initial_K or limits_K(p)[0]
    return Plant([p], initial_K, SMALL, taps=[(0, Outlet())], unevenness={0: how})


def warmed(plant, p, seconds, flow_share=1.0):
    """The trace and the outlet, in rows of a tenth of the reference module's second."""
    inlet_K, hold = np.full(10 * seconds, limits_K(p)[1]), round(8 * scale_of(p).time)
    trace, tapped = plant.run_tapped(inlet_K, flow_share * p.reference_flow_kg_s, hold=hold)
    return trace, tapped[:, 0]


def unexplained_J(trace):
    return trace.stored_J[:, 0] - trace.water_J[:, 0] - trace.ambient_J[:, 0]


@pytest.mark.parametrize("name", MODULES)
def test_an_uneven_store_holds_as_much_and_keeps_its_energy_but_melts_later(name):
    p = MODULES[name]
    even, uneven = plant_of(p, Unevenness()), plant_of(p, UNEVEN)
    assert uneven.capacities_J == pytest.approx(even.capacities_J)
    (quick, _), (slow, _) = warmed(even, p, 12), warmed(uneven, p, 12)
    assert slow.stored_J[0] == pytest.approx(quick.stored_J[0])
    assert np.ptp(unexplained_J(slow)) < 1e-6 * even.capacities_J[0]
    assert 0.3 < slow.melt_fraction[-1, 0] < quick.melt_fraction[-1, 0] - 0.05


@pytest.mark.parametrize("name", ["plate", "two streams"])
def test_a_bypass_is_less_flow_through_the_store_mixed_with_the_inlet(name):
    p = MODULES[name].model_copy(update={"flow_exponent": 0.0})
    _, mixed_K = warmed(plant_of(p, Unevenness(bypass_share=0.25)), p, 30)
    _, through_K = warmed(plant_of(p, Unevenness()), p, 30, flow_share=0.75)
    assert mixed_K[50:] == pytest.approx(0.75 * through_K[50:] + 0.25 * limits_K(p)[1], abs=0.05)
    assert through_K[50] < limits_K(p)[1] - 2


def test_remote_water_freezes_in_the_time_that_stefan_gives():
    """A slab behind a wall at the inlet's temperature takes its latent heat times R / 2 ΔT."""
    p, how = ice_bank(liquid_conductivity_W_mK=2.22).modules[0], Unevenness(remote_share=0.5, remoteness=400)
    frozen_K_W = how.remoteness / through_W_K(p, network_of(p))
    stefan_s = 0.5 * 999.8 * 333_550 * frozen_K_W / (2 * 5)
    trace = plant_of(p, how, 273.4).run(np.full(300, 268.15), 0.5, hold=round(80 * stefan_s / 400))
    depth = 1 - trace.melt_fraction[[100, 225], 0] / how.remote_share
    assert depth == pytest.approx(np.sqrt([100 / 400, 225 / 400]), abs=0.03)


@pytest.mark.parametrize("name", MODULES)
def test_lost_material_leaves_the_soc_and_the_temperatures_as_they_were(name):
    p = MODULES[name]
    plant = plant_of(p, UNEVEN)
    before, _ = warmed(plant, p, 10)
    soc, whole_J = plant.soc, plant.capacities_J[0]
    plant.lose_material(0, 0.4)
    after, _ = warmed(plant, p, 20)
    assert plant.capacities_J[0] == pytest.approx(0.6 * whole_J, rel=0.05)
    assert after.soc[0, 0] == pytest.approx(soc, abs=0.01)
    assert after.plate_K[0] == pytest.approx(before.plate_K[-1], abs=0.2)
    assert np.ptp(unexplained_J(after)) < 1e-6 * whole_J


def test_ice_that_is_left_takes_its_own_latent_heat():
    p = ice_bank().modules[0]
    plant = plant_of(p, Unevenness(), 272.65)
    plant.lose_material(0, 0.2)
    trace = plant.run(np.full(100, 273.65), 0.5, hold=80 * 40_000)
    assert trace.water_J[-1, 0] == pytest.approx(0.8 * 999.8 * (333_550 + 3150), rel=0.005)
