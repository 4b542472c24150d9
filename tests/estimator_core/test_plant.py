"""The fine plant against analytic solutions and its energy balance."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from estimator_core import Grid, ModuleParameters, Plant
from tests.estimator_core.reference import PaperModel

UNTIDY = ModuleParameters(
    flow_exponent=0.5,
    entrance_exponent=0.3,
    ambient_W_K=0.5,
    housing_J_K=300,
    plate_extra_J_K=100,
    hysteresis_K=1,
    melting_width_K=4,
    sensor_height_m=0.001,
)


def test_conduction_follows_the_series_solution_for_a_slab():
    """Far below the melt, with a plate too thin to count and water too fast to cool."""
    p = ModuleParameters(
        melting_point_K=400,
        soc_empty_K=450,
        plate_thickness_m=1e-4,
        metal_specific_heat_J_kgK=300,
        metal_density_kg_m3=1000,
        metal_conductivity_W_mK=20,
        convection_W_m2K=1000,
        water_specific_heat_J_kgK=1e4,
    )
    trace = Plant([p], 280, Grid(nx=1, ny=22)).run(np.full(1601, 290.0), 5.0, every=400)
    k = 0.16 * 20 + 0.84 * 0.336
    diffusivity, depth = k / (0.16 * 1000 * 300 + 0.84 * 806 * 1900), p.pcm_height_m
    biot = depth / k / (1 / 1000 + 1e-4 / 20)
    roots = np.array(
        [brentq(lambda r: r * np.tan(r) - biot, n * np.pi, (n + 0.4999) * np.pi) for n in range(30)]
    )
    from_lid = 1 - (np.arange(20) + 0.5) / 20
    for row, time_s in enumerate([5, 10, 15, 20], start=1):
        terms = (
            4
            * np.sin(roots)
            / (2 * roots + np.sin(2 * roots))
            * np.exp(-(roots**2) * diffusivity * time_s / depth**2)
        )
        exact = 290 - 10 * np.cos(np.outer(from_lid, roots)) @ terms
        assert np.abs(trace.temperatures_K[row, 0, 2:, 0] - exact).max() < 0.02


def test_the_energy_in_the_temperatures_is_what_the_water_left():
    """Both sides are worked out here, from temperatures alone."""
    p, inlet_K = ModuleParameters(), np.repeat([303.0, 281.0], 1600)
    trace = Plant([p] * 2, 283).run(inlet_K, 0.05)
    model, fields = PaperModel(p, 21, 22), trace.temperatures_K.reshape(3200, 2, -1)
    held_J = (
        np.where(model.wax, model.specific_enthalpy(fields[::100]), model.cp_fixed * fields[::100])
        @ model.mass
    ).sum(1)
    left_W = 0.05 * p.water_specific_heat_J_kgK * (inlet_K - trace.temperatures_K[:, 1, 0, -1])
    left_J = np.append(0, np.cumsum(left_W) * 0.0125)[:3200:100]
    assert left_J.max() > 20_000
    assert np.abs(held_J - held_J[0] - left_J).max() < 0.002 * left_J.max()
    assert trace.soc[1500, 0] == pytest.approx(model.soc(fields[1500, 0]), abs=1e-5)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.floats(275, 315), st.floats(0, 0.25)), min_size=1, max_size=4))
def test_energy_is_conserved_and_no_temperature_overshoots(spells):
    inlet_K, flow_kg_s = np.repeat(spells, 120, axis=0).T
    trace = Plant([UNTIDY] * 2, 289).run(inlet_K, flow_kg_s, every=7)
    np.testing.assert_allclose(trace.stored_J - trace.stored_J[0], trace.water_J + trace.ambient_J, atol=1e-6)
    assert trace.temperatures_K.min() > min(inlet_K.min(), 289) - 0.01
    assert trace.temperatures_K.max() < max(inlet_K.max(), 295) + 0.01


def test_hysteresis_parts_the_melting_and_freezing_curves():
    p = ModuleParameters(hysteresis_K=2)
    melts = [
        Plant([p], start_K, Grid()).run(np.full(40_001, 289.5), 0.15, 40_000).melt_fraction[-1, 0]
        for start_K in (280, 300)
    ]
    assert melts == pytest.approx([1 / (1 + np.e), 1 / (1 + 1 / np.e)], abs=0.002)
