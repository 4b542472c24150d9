"""The plant of tubes, of spheres and of an own network."""

import numpy as np
import pytest
from scipy.linalg import expm

from estimator_core import TICK_S, Grid, ModuleParameters, Plant, Sensor, SeriesFilter, Spot, WiredModule
from estimator_core.plant.elimination import plan, solve
from estimator_core.plant.scale import limits_K, scale_of
from estimator_core.plant.taps import Outlet
from tests.stores import FINNED_TUBES, HOT_BED, ICE_ON_COIL, STORES, TWO_STREAMS
from tests.tiers import long_cases

SMALL = Grid(nx=6, ny=12)
UNTIDY = {"hysteresis_K": 0.5, "undercooling_K": 1.0, "ambient_W_K": 0.5, "housing_J_K": 2e3}


def cycle(p):
    """From the cold limit: a melt, a rest and a freeze. Inlet, flow, and the ticks of a row."""
    cold_K, warm_K = limits_K(p)
    inlet_K = np.repeat([cold_K, warm_K, warm_K, cold_K], [1, 250, 50, 250])
    flow_kg_s = p.reference_flow_kg_s * np.repeat([1, 0, 1], [251, 50, 250])
    return inlet_K, flow_kg_s, round(40 * scale_of(p).time)


def cycled(p, grid=SMALL):
    inlet_K, flow_kg_s, hold = cycle(p)
    return Plant([p], inlet_K[0], grid).run(inlet_K, flow_kg_s, hold=hold)


@pytest.mark.parametrize("name", STORES)
def test_what_is_stored_is_what_the_fluid_and_the_room_have_given(name):
    p = ModuleParameters(**STORES[name], **UNTIDY, plate_extra_J_K=500.0)
    trace = cycled(p)
    assert np.ptp(trace.melt_fraction) > 0.9
    assert np.abs(trace.ambient_J).max() > 1e-3 * np.ptp(trace.stored_J)
    lost_J = trace.water_J + trace.ambient_J - (trace.stored_J - trace.stored_J[0])
    assert np.abs(lost_J).max() < 1e-8 * np.ptp(trace.stored_J)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "limit"),
    [("hot bed", 0.03), ("two streams", 0.01), *long_cases(("finned tubes", 0.07), ("ice on coil", 0.02))],
)
def test_the_model_conserves_energy_and_follows_the_plant(name, limit):
    p = ModuleParameters(**STORES[name] | {"melt_convection_factor": 1.0})
    inlet_K, flow_kg_s, hold = cycle(p)
    wired = WiredModule(p, Sensor(1), (("outlet", Sensor(2)), ("tc3", Sensor(3))))
    model, plant = SeriesFilter([wired], method="model"), Plant([p], inlet_K[0])
    assert model.capacities_J == pytest.approx(plant.capacities_J, rel=1e-6)
    ticks = np.arange(0, 250 * hold, round(model.steps_s[0] / TICK_S))
    readings = np.full((len(ticks), 4), inlet_K[0])
    readings[:, 0], readings[:, 1] = flow_kg_s[0], inlet_K[ticks // hold]
    ours, truth = model.step(ticks, readings).modules[:, 0], plant.run(inlet_K[:250], flow_kg_s[0], hold=hold)
    assert np.abs(np.interp(hold * np.arange(250), ticks, ours["soc"]) - truth.soc[:, 0]).max() < limit
    # The inlet goes straight from row to row, and a step takes it half way.
    drops_K = (readings[:-1, 1] + readings[1:, 1]) / 2 - ours["outlet_K"][1:]
    given_J = flow_kg_s[0] * p.water_specific_heat_J_kgK * drops_K.sum() * model.steps_s[0]
    assert ours["stored_J"][-1] - ours["stored_J"][0] == pytest.approx(given_J, rel=1e-3)


def test_an_own_network_follows_its_matrix_exponential_where_nothing_melts():
    """The flow is so high that the fluid stays at the inlet's temperature."""
    nodes = [
        {"name": "fluid", "fluid_kg": 1e-3},
        {"name": "wall", "capacity_J_K": 500.0},
        {"name": "wax", "material_kg": 1.0},
    ]
    edges = [
        {"between": ("wall", "fluid"), "conductance_W_K": 20.0},
        {"between": ("wall", "wax"), "conductance_W_K": 10.0, "molten_W_K": 5.0},
    ]
    network = {"nodes": nodes, "edges": edges, "streams": [{"through": ["fluid"]}]}
    p = ModuleParameters(shape="network", network=network, reference_flow_kg_s=100.0, melting_width_K=1.0)
    found_K = Plant([p], 300.0).run(np.full(20, 310.0), 100.0, hold=4000).temperatures_K[:, 0, 0]
    rates = np.array([[-25, 5], [5, -5]]) / [[500], [p.liquid_specific_heat_J_kgK]]
    known_K = [310 - 10 * expm(rates * 50 * row).sum(axis=1) for row in range(20)]
    assert np.abs(found_K[:, 1:3] - known_K).max() < 0.2
    assert np.isnan(found_K[:, 3:]).all()


def test_elimination_solves_a_mesh_with_loops():
    rng = np.random.default_rng(0)
    a, b = rng.permuted(np.tile(np.arange(30), (60, 1)), axis=1)[:, :2].T
    numbers, sparsity = plan(30, a, b)
    matrix = np.zeros((30, 30))
    matrix[numbers[a], numbers[b]], matrix[numbers[b], numbers[a]] = -rng.random((2, 60))
    matrix += np.diag(0.1 - matrix.sum(axis=1))
    entries, x = np.zeros(len(sparsity.columns)), matrix @ np.arange(30.0)
    entries[sparsity.slots(*matrix.nonzero())] = matrix[matrix.nonzero()]
    solve.py_func(sparsity, entries, x, np.zeros(30))
    np.testing.assert_allclose(x, np.arange(30), atol=1e-9)


def test_each_basis_gives_its_own_soc():
    ice = cycled(ModuleParameters(**ICE_ON_COIL))
    np.testing.assert_allclose(ice.soc, np.minimum((1 - ice.melt_fraction) / 0.9, 1), atol=1e-9)
    hot, molten = (cycled(ModuleParameters(**HOT_BED, soc_basis=basis)) for basis in ("enthalpy", "molten"))
    assert hot.soc[[0, 250], 0] == pytest.approx([0, 1], abs=0.01)
    np.testing.assert_allclose(molten.soc, molten.melt_fraction, atol=1e-9)
    assert np.abs(hot.soc - molten.soc).max() > 0.05


def test_the_melt_convects_more_as_it_deepens_and_hardly_while_it_freezes():
    still, stirred = (
        cycled(ModuleParameters(**ICE_ON_COIL | {"melt_convection_factor": factor})).melt_fraction[:, 0]
        for factor in (1.0, 3.0)
    )
    early, late = (np.argmax(still > share) / np.argmax(stirred > share) for share in (0.15, 0.9))
    assert 1 <= early < late - 0.1
    assert np.argmax(still[300:] < 0.5) == pytest.approx(np.argmax(stirred[300:] < 0.5), rel=0.05)


def test_undercooled_material_stays_molten_and_a_table_overrules_the_melting_point():
    def molten_at(inlet_K, **keys):
        plant = Plant([ModuleParameters(**ICE_ON_COIL, **keys)], 276.0, SMALL)
        return plant.run(np.full(50, inlet_K), 0.3, hold=80_000).melt_fraction[-1, 0]

    assert molten_at(271.5, undercooling_K=2.0) > 0.999
    assert molten_at(270.5, undercooling_K=2.0) < 0.8
    assert molten_at(271.5) < 0.8
    assert molten_at(271.5, curve={"temperature_K": (269.0, 271.0), "melting": (0.0, 1.0)}) > 0.999


def test_readings_are_smooth_on_every_tick_and_do_not_depend_on_the_blocks():
    p, inlet_K = ModuleParameters(**HOT_BED), np.repeat([320.0, 345.0], [100, 7900])
    whole, pieces = (Plant([p], 320.0, SMALL, taps=[(0, Spot(along=0.3, in_fluid=True))]) for _ in range(2))
    read_K = whole.run_tapped(inlet_K, 0.06)[1][:, 0]
    np.testing.assert_array_equal(
        read_K,
        np.concatenate([pieces.run_tapped(part, 0.06)[1][:, 0] for part in np.split(inlet_K, [7, 333])]),
    )
    assert whole.step_ticks > 100
    assert np.ptp(read_K[:101]) < 1e-6
    assert read_K[-1] > 328
    assert 0 < np.diff(read_K[101:]).min() <= np.diff(read_K).max() < 0.005


def test_mixed_shapes_hand_their_heat_on():
    modules = [ModuleParameters(**keys) for keys in (TWO_STREAMS, {}, FINNED_TUBES)]
    plant = Plant(modules, 287.0, SMALL, taps=[(2, Outlet()), (1, Spot(depth=1.0)), (1, Spot(depth=0.0))])
    trace, tapped_K = plant.run_tapped(np.full(2000, 305.0), 0.1, hold=4)
    given_J = 0.1 * modules[0].water_specific_heat_J_kgK * (305 - tapped_K[:-1, 0]).sum() * 4 * TICK_S
    taken_J = trace.stored_J[-1] - trace.stored_J[0]
    # An outlet is read half a step late, and this run has only a hundred steps.
    assert taken_J.sum() == pytest.approx(given_J, rel=0.015)
    assert taken_J.min() > 0.02 * given_J
    assert (tapped_K[:, 2] - tapped_K[:, 1]).max() > 0.3


def test_a_tap_that_has_no_place_is_refused():
    with pytest.raises(ValueError, match="its node must be one of left_water0"):
        Plant([ModuleParameters(**TWO_STREAMS)], 280.0, taps=[(0, Spot())])
