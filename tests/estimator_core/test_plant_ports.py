"""The plant's ports, against its energy balance, its mirror image and analysis."""

import numpy as np
import pytest

from estimator_core import TICK_S, Grid, ModuleParameters, Plant, Spot
from estimator_core.plant.scale import Scale, limits_K, scale_of
from estimator_core.plant.taps import Heater, Inlet, Outlet
from estimator_core.plumbing import Route
from tests.stores import FINNED_TUBES, HOT_BED, STORES, TWO_STREAMS

SMALL = Grid(nx=6, ny=12)
BLOCK = {
    "shape": "block",
    "block": {"material_kg": 10.0, "metal_J_K": 1200.0, "metal_W_K": 200.0, "coil_W_K": 260.0},
    "reference_flow_kg_s": 0.05,
}
SHAPES = {"plate": {}, "block": BLOCK, **STORES}
GLYCOL = {"name": "glycol", "reference_flow_kg_s": 0.1, "specific_heat_J_kgK": 3600.0, "reversible": True}


def with_glycol(keys, **own):
    if "network" not in keys:
        return keys | {"circuits": [GLYCOL | {"conductance_W_K": 150.0, "fluid_kg": 0.05} | own]}
    left, right = (stream | {"flow_share": 1.0} for stream in keys["network"]["streams"])
    network = keys["network"] | {"streams": [left, right | {"circuit": "glycol"}]}
    return keys | {"network": network, "circuits": [GLYCOL]}


def cycle(p):
    """A melt, a rest and a freeze: the inlet, the flow and the ticks of a row."""
    inlet_K = np.repeat(limits_K(p)[::-1], 50)
    flow_kg_s = p.reference_flow_kg_s * np.repeat([0.7, 0.0, 1.2], [40, 20, 40])
    return inlet_K, flow_kg_s, round(30 * scale_of(p).time)


@pytest.mark.parametrize("name", SHAPES)
def test_energy_balances_with_every_port_at_once(name):
    """What the fluids give is worked out here, from the thermometers at their ends.

    Those read half an implicit step late, which cancels over a melt and a freeze at the same flow.
    """
    p = ModuleParameters(**with_glycol(SHAPES[name], opposed=True), reversible=True, ambient_W_K=1.0)
    cold_K, warm_K = limits_K(p)
    flows_kg_s = np.repeat([[p.reference_flow_kg_s, 0.03], [-p.reference_flow_kg_s, 0.02]], 24_000, axis=0)
    flows_kg_s[36_000:, 1] *= -1
    plant = Plant([p], cold_K, SMALL, taps=[(0, end(j)) for end in (Inlet, Outlet) for j in (0, 1)])
    # The thermometers are read several times in each of the plant's steps.
    hold, inlet_K = max(plant.step_ticks // 4, 1), np.repeat([warm_K, cold_K], 24_000)
    row_s = hold * TICK_S
    heater_W = np.repeat([0.3, 0.1], 24_000) * plant.capacities_J[0] / (48_000 * row_s)
    trace, ends_K = plant.run_tapped(
        inlet_K,
        flows_kg_s[:, 0],
        len(inlet_K) - 1,
        hold=hold,
        feeds={"glycol": (p.melting_point_K + 3, flows_kg_s[:, 1])},
        heater_W={0: heater_W},
        ambient_K={0: np.linspace(330, 360, len(inlet_K))},
    )
    fluids_W = flows_kg_s * [p.water_specific_heat_J_kgK, 3600] * (ends_K[:, :2] - ends_K[:, 2:])
    fluids_J, heater_J = fluids_W[:-1].sum(axis=0) * row_s, heater_W[:-1].sum() * row_s
    given_J, stored_J = [*fluids_J, heater_J, trace.ambient_J[1, 0]], np.diff(trace.stored_J[:, 0])[0]
    passed_J = np.abs(fluids_W).sum() * row_s
    assert np.abs(given_J[1:]).min() > 2e-3 * passed_J
    assert sum(given_J) == pytest.approx(stored_J, abs=1e-3 * passed_J)
    assert (trace.water_J + trace.ambient_J + trace.heater_J)[1, 0] == pytest.approx(stored_J, rel=1e-7)


@pytest.mark.parametrize("name", ["plate", "finned tubes", "ice on coil", "hot bed"])
def test_a_reversed_run_through_two_modules_is_the_mirror_image(name):
    first, second = (
        ModuleParameters(**SHAPES[name], reversible=True, entrance_exponent=0.3, conduction_factor=factor)
        for factor in (1.0, 0.5)
    )
    inlet_K, flow_kg_s, hold = cycle(first)
    ahead, back = (
        Plant(modules, inlet_K[-1], SMALL, taps=[end]).run_tapped(inlet_K, sign * flow_kg_s, hold=hold)
        for modules, end, sign in (([first, second], (1, Outlet()), 1), ([second, first], (0, Inlet()), -1))
    )
    assert np.ptp(ahead[0].soc, axis=0).min() > 0.1
    np.testing.assert_allclose(back[0].temperatures_K[:, ::-1, :, ::-1], ahead[0].temperatures_K, atol=1e-6)
    np.testing.assert_allclose(back[1], ahead[1], atol=1e-6)


def test_a_negative_flow_is_rest_where_it_cannot_reverse():
    assert not Plant([ModuleParameters()], 283.0, SMALL).run(np.full(80, 300.0), -0.1).water_J.any()


@pytest.mark.parametrize("own_meters", [False, True])
def test_two_halves_in_parallel_are_one_whole(own_meters):
    whole, half = ModuleParameters(), ModuleParameters(width_m=0.1171 / 2, reference_flow_kg_s=0.05)
    inlet_K, flow_kg_s, hold = cycle(whole)
    meters, share = ("ab", 1.0) if own_meters else ("aa", 0.5)
    routes = {(k, 0): Route(meter, share, None) for k, meter in enumerate(meters)}
    feeds = {"b": (inlet_K, flow_kg_s / 2)} if own_meters else {}
    halves = Plant([half] * 2, 280.0, SMALL, routes=routes)
    halves = halves.run(inlet_K, flow_kg_s / 2 / share, hold=hold, feeds=feeds)
    one = Plant([whole], 280.0, SMALL).run(inlet_K, flow_kg_s, hold=hold)
    assert np.ptp(one.soc) > 0.3
    assert np.abs(halves.soc - one.soc).max() < 1e-6
    np.testing.assert_allclose(halves.water_J.sum(axis=1), one.water_J[:, 0], rtol=1e-6)


def test_circuits_that_cross_two_modules_opposite_ways_hand_their_heat_on():
    p = ModuleParameters(**with_glycol({}))
    plant = Plant([p, p], 283.0, SMALL, taps=[(1, Outlet()), (0, Inlet(1))])
    trace, ends_K = plant.run_tapped(np.full(1200, 300.0), 0.05, feeds={"glycol": (283.0, -0.02)})
    given_W = 0.05 * p.water_specific_heat_J_kgK * (300 - ends_K[:, 0]) + 0.02 * 3600 * (283 - ends_K[:, 1])
    assert ends_K[-1, 1] > 288
    assert given_W[:-1].sum() * TICK_S == pytest.approx(
        (trace.stored_J[-1] - trace.stored_J[0]).sum(), rel=1e-3
    )


def test_a_blocks_melt_carries_a_heaters_heat_up_and_not_down():
    def spread_K(along):
        p = ModuleParameters(**BLOCK, heater_at={"along": along, "depth": 0.0})
        trace = Plant([p], 300.0, SMALL).run(np.full(30, 300.0), 0.0, hold=8000, heater_W={0: 50.0})
        return np.ptp(trace.temperatures_K[-1, 0, 2:])

    assert spread_K(1.0) > 5 * spread_K(0.0) > 0


def test_a_heater_that_has_cut_out_stays_off_until_it_is_switched_off():
    plant = Plant([ModuleParameters()], 300.0, SMALL, taps=[(0, Heater()), (0, Spot(depth=0))], cutout_K=305)
    asked_W, flow_kg_s = np.repeat([[1000, 1000, 0, 100], [0, 0.1, 0.1, 0.1]], 400, axis=1)
    heater_W, wall_K = plant.run_tapped(np.full(1600, 300.0), flow_kg_s, heater_W={0: asked_W})[1].T
    assert heater_W[[0, 399, 799, 1599]].tolist() == [1000, 0, 0, 100]
    assert 304 < wall_K.max() < 305.5


@pytest.mark.parametrize("ratio", [0.2, 0.8, 2.0])
def test_the_film_follows_the_regime_of_the_actual_flow(ratio):
    p = ModuleParameters(**FINNED_TUBES)
    flow_kg_s = ratio * p.reference_flow_kg_s
    film = p.tubes.convection(p.fluid._replace(flow_kg_s=flow_kg_s))[0]
    fixed = ModuleParameters(**FINNED_TUBES, convection_W_m2K=film, flow_exponent=0.0)
    found, known = (Plant([q], 290.0, SMALL).run(np.full(5, 312.0), flow_kg_s, hold=8000) for q in (p, fixed))
    np.testing.assert_allclose(found.water_J, known.water_J, rtol=2e-3)


def test_identical_streams_get_identical_films():
    network = TWO_STREAMS["network"]
    nodes = [node | {"material_kg": 1.0} if "material_kg" in node else node for node in network["nodes"]]
    alike = network | {"nodes": nodes, "streams": [s | {"flow_share": 0.5} for s in network["streams"]]}
    p = ModuleParameters(**TWO_STREAMS | {"network": alike}, entrance_exponent=0.4)
    nodes_K = Plant([p], 283.0).run(np.full(5, 300.0), 0.05, hold=8000).temperatures_K[-1].ravel()
    assert np.ptp(nodes_K[:12]) > 3
    np.testing.assert_allclose(nodes_K[:12], nodes_K[12:24], atol=1e-8)


def test_capsules_hold_their_fill_share():
    full, filled = (
        Plant(
            [ModuleParameters(**HOT_BED | {"spheres": HOT_BED["spheres"] | {"fill_share": share}})],
            320.0,
            SMALL,
        )
        for share in (1.0, 0.8)
    )
    assert filled.capacities_J == pytest.approx(0.8 * full.capacities_J)


def test_a_plates_scale_goes_by_its_size_and_flow_and_not_by_its_wax():
    assert scale_of(ModuleParameters(latent_heat_J_kg=150_000.0)) == Scale()
    assert scale_of(ModuleParameters(width_m=1.171, reference_flow_kg_s=1.0)) == pytest.approx(
        (1, 10, 10, 10), rel=0.01
    )


def test_an_input_that_the_plant_lacks_is_refused():
    with pytest.raises(ValueError, match="there is no input 'glycol'"):
        Plant([ModuleParameters()], 283.0, SMALL).run([300.0], 0.1, feeds={"glycol": (280.0, 0.1)})
