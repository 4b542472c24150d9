"""What every shape must do: keep to its own pace, count SOC its own way, start as told, and be forecast."""

import math
from itertools import pairwise

import numpy as np
import pytest

from estimator_core import (
    ModuleParameters,
    OwnNetwork,
    Plant,
    Sensor,
    SeriesFilter,
    Spot,
    WiredModule,
    in_series,
)
from estimator_core.snapshots import flattened, restore_flattened

COIL = {"count": 4, "length_m": 10.0, "storage_m3": 0.05}
WALL = {"outer_diameter_m": 0.016, "wall_m": 0.001, "wall_conductivity_W_mK": 0.4}
ICE = {"material": "water", "reference_flow_kg_s": 0.1, "soc_basis": "frozen"}
TANK = ModuleParameters(shape="tubes", tubes=COIL | WALL, melt_convection_factor=2.0, **ICE)
BED = ModuleParameters(
    shape="spheres",
    spheres=WALL | {"bed_length_m": 0.3, "bed_diameter_m": 0.2},
    reference_flow_kg_s=0.02,
    soc_full_K=300.0,
    soc_empty_K=280.0,
)


def branches(*shares):
    """Each stream gives its heat straight to a lump of ice, through 300 W/K."""
    nodes = [{"name": f"fluid{k}", "fluid_kg": 0.5} for k in range(len(shares))]
    network = OwnNetwork(
        nodes=[*nodes, {"name": "ice", "material_kg": 50.0}],
        edges=[{"between": (node["name"], "ice"), "conductance_W_K": 300.0} for node in nodes],
        streams=[{"through": [n["name"]], "flow_share": s} for n, s in zip(nodes, shares, strict=True)],
    )
    return ModuleParameters(shape="network", network=network, **ICE)


def ends_only(p, **options):
    return SeriesFilter([WiredModule(p, Sensor(1), (("outlet", Sensor(2)),))], rest_flow_kg_s=1e-3, **options)


def steady(seconds, flow_kg_s, inlet_K, outlet_K, every_s=5):
    ticks = np.arange(0, 80 * seconds, 80 * every_s)
    return ticks, np.tile([flow_kg_s, inlet_K, outlet_K], (len(ticks), 1))


def test_parallel_streams_mix_as_two_heat_exchangers_do():
    series = ends_only(branches(0.25, 0.75), method="model", start_soc=0.5)
    found = series.step(*steady(200, 0.1, 283.15, 275.0), states=True)
    left = sum(share * math.exp(-300 / (share * 0.1 * 4185.6)) for share in (0.25, 0.75))
    assert found.modules["outlet_K"][-1, 0] == pytest.approx(273.15 + 10 * left, abs=0.02)
    assert found.temperatures_K.shape[2] == series.volumes[0] == 4


@pytest.mark.slow
def test_a_store_that_is_a_hundred_times_slower_is_estimated_alike():
    """The wax is not as configured, so this compares the updates too."""
    heavy = ("water_density_kg_m3", "metal_density_kg_m3", "pcm_density_kg_m3", "housing_lag_s")
    quick = ModuleParameters(length_m=0.1502)
    slow = quick.model_copy(update={key: 100 * getattr(quick, key) for key in heavy})
    ticks, inlet_K = 8 * np.arange(300), np.minimum(282 + np.arange(2400) / 40, 300)
    truth = Plant([quick.model_copy(update={"melting_point_K": 291.0})], 282).run(inlet_K, 0.1, 8)
    water_K = [np.full(300, 0.1), inlet_K[::8], truth.temperatures_K[:, 0, 0, -1]]
    readings = np.column_stack([*water_K, truth.plate_K[:, 0, [0, 0, 1, 2, 2]]])
    ours, theirs = SeriesFilter(in_series([slow])), SeriesFilter(in_series([quick]))
    assert ours.steps_s + theirs.steps_s == pytest.approx([1.25, 0.0125])
    slow_rows, quick_rows = ours.step(100 * ticks, readings).modules, theirs.step(ticks, readings).modules
    assert np.ptp(quick_rows["soc"]) > 0.5
    np.testing.assert_allclose(slow_rows["soc"], quick_rows["soc"], atol=0.01)
    np.testing.assert_allclose(slow_rows["remaining_J"], 100 * quick_rows["remaining_J"], atol=60_000)
    housings = [f.findings.modules[0]["housing_J_K"].prior_std for f in (ours, theirs)]
    assert housings[0] == pytest.approx(100 * housings[1])


@pytest.mark.slow
def test_a_slow_store_has_an_estimate_for_every_row_however_the_rows_are_split():
    rng, ticks = np.random.default_rng(0), np.arange(0, 40_000, 7)
    readings = rng.normal([0.1, 268.0, 271.0], [0.001, 0.08, 0.08], (len(ticks), 3))
    whole = ends_only(TANK, start_soc=0.2).step(ticks, readings, states=True)
    assert np.ptp(whole.modules["soc"]) > 0.02

    series, parts = ends_only(TANK, start_soc=0.2), []
    for first, stop in pairwise([0, 1, 2, *np.sort(rng.integers(3, len(ticks), 6)), len(ticks)]):
        parts.append(series.step(ticks[first:stop], readings[first:stop], states=True))
        series.copy().coast(ticks[stop - 1] + 3000)
        saved, series = flattened(series.state), ends_only(TANK, start_soc=0.2)
        restore_flattened(series.state, saved)
    for name in ("modules", "temperatures_K", "overall"):
        assert (
            np.concatenate([getattr(part, name) for part in parts]).tobytes()
            == getattr(whole, name).tobytes()
        )


def test_a_hot_store_is_a_cold_one_the_other_way_round():
    cold = BED.model_copy(update={"soc_full_K": 280.0, "soc_empty_K": 300.0})
    ours, theirs = (
        ends_only(p, method="model").step(*steady(300, 0.02, 298, 282)).modules for p in (BED, cold)
    )
    assert ours["soc"][-1] > 0.2 and ours["time_to_full_s"][-1] > 0
    np.testing.assert_allclose(ours["soc"], 1 - theirs["soc"], atol=1e-12)
    np.testing.assert_allclose(ours["time_to_full_s"], theirs["time_to_empty_s"])
    assert np.ptp(ours["remaining_J"] + theirs["remaining_J"]) < 1e-3


def test_soc_by_a_share_counts_ice_and_not_cold():
    p = TANK.model_copy(update={"soc_full_share": 0.8})
    series = ends_only(p, method="model")
    found = series.step(*steady(9000, 0.1, 268.0, 285.0, every_s=30)).modules[:, 0]
    assert (found["soc"][:5] == 0).all() and found["soc"][-1] > 0.2
    np.testing.assert_allclose(found["soc"], (1 - found["melt_fraction"]) / 0.8, atol=1e-9)
    assert series.capacities_J[0] == pytest.approx(0.8 * 0.05 * 999.8 * 333_550)


@pytest.mark.slow
def test_a_start_in_mid_melt_is_unsure_unless_it_is_told():
    rows = steady(900, 0.1, 280.0, 275.0)
    unaware, told = (ends_only(TANK, start_soc=soc).step(*rows).modules[:, 0] for soc in (None, 0.7))
    assert (unaware["soc_std"] > 0.25).all() and (unaware["status"] == 1).all()
    assert told["soc"][0] == pytest.approx(0.7) and told["soc_std"][0] < 0.025 and told["status"][-1] != 1
    # The pipe of a tank at rest reads the room, whatever is in the tank.
    assert ends_only(TANK).step(*steady(100, 0.0, 294.0, 294.0)).modules["soc_std"].min() > 0.25


@pytest.mark.slow
@pytest.mark.parametrize("off_K", [-0.7, -0.3, 0.0, 0.3, 0.7])
@pytest.mark.parametrize("flow_kg_s", [0.0, 0.1])
def test_a_sensor_in_the_ice_that_is_a_little_off_does_not_make_a_start_sure(off_K, flow_kg_s):
    series = SeriesFilter([WiredModule(TANK, Sensor(1), ((Spot(), Sensor(2)),))], rest_flow_kg_s=1e-3)
    found = series.step(*steady(3000, flow_kg_s, 279.0, 273.15 + off_K, every_s=20)).modules
    assert (found["status"] == 1).all() and found["soc_std"].min() > 0.2


def test_a_given_start_yields_to_sure_sensors_and_to_what_has_been_learnt():
    assert ends_only(TANK, start_soc=0.7).step(*steady(10, 0.1, 285.0, 290.0)).modules["soc"].max() == 0
    later = ends_only(TANK, start_soc=0.7)
    later.adopt(later.learnt[0])
    assert later.step(*steady(10, 0.1, 280.0, 275.0)).modules["soc_std"].min() > 0.25


@pytest.mark.slow
@pytest.mark.parametrize("p", [TANK, BED, branches(0.4, 0.6)], ids=["tubes", "spheres", "network"])
def test_the_forecast_and_the_time_to_empty_are_what_the_filter_then_finds(p):
    series, melt_K = ends_only(p, method="model", start_soc=0.9), p.melting_point_K
    inlet_K, flow_kg_s, step_s = (
        melt_K + (-8 if p.is_hot else 8),
        p.reference_flow_kg_s,
        round(80 * series.steps_s[0]),
    )
    ticks, readings = steady(150 * step_s, flow_kg_s, inlet_K, melt_K, every_s=step_s // 8)
    now = series.step(ticks[:17], readings[:17]).modules[-1, 0]
    model, rows = series.model(), series.step(ticks[17:], readings[17:]).modules[:, 0]
    ahead = model.forecast(inlet_K, flow_kg_s, np.diff(ticks[16:201:8]) / 80)
    np.testing.assert_allclose(ahead.soc, rows["soc"][7:184:8], atol=0.004)
    np.testing.assert_allclose(ahead.outlet_K[:, 0], rows["outlet_K"][7:184:8], atol=0.1)
    linear = model.linearise(inlet_K, flow_kg_s, np.diff(ticks[16:25:8]) / 80)
    assert (linear.C[0] @ ahead.state[0] + linear.d[0])[0] == pytest.approx(ahead.soc[0])
    emptied_s = (ticks[17 + np.argmax(rows["time_to_empty_s"] == 0)] - ticks[16]) / 80
    assert now["time_to_empty_s"] == pytest.approx(emptied_s, rel=0.1)


def test_shapes_mix_in_one_string_with_sensors_anywhere():
    wired = [
        WiredModule(
            ModuleParameters(), Sensor(1), (("outlet", Sensor(2)), (Spot(along=0.9, depth=1.0), Sensor(3)))
        ),
        WiredModule(branches(1.0), Sensor(2), ((Spot(node="ice"), Sensor(4)),)),
    ]
    series = SeriesFilter(wired)
    found = series.step(8 * np.arange(20), np.tile([0.1, 280, 280, 280, 280], (20, 1)), states=True)
    np.testing.assert_allclose(found.modules["inside1_K"], 280, atol=0.05)
    assert series.volumes == [42, 2] and np.isfinite(found.temperatures_K[-1]).sum(axis=1).tolist() == [42, 2]
    assert series.model().forecast([281.0] * 3, 0.1).outlet_K.shape == (3, 2)
    with pytest.raises(ValueError, match="module 1: the paper preset knows only"):
        SeriesFilter(wired, "paper")
