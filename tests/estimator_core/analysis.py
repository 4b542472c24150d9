"""Melts and freezes whose course is known from analysis, and the error of the model and of the plant on them.

python -m tests.estimator_core.analysis prints the errors by grid.

The slab's are Neumann's similarity solution and Stefan's case of it, in which the solid starts at its melting
point (Crank, Free and Moving Boundary Problems, section 3.2). A tube and a sphere have no exact solution at a
held temperature. Theirs are the quasi-steady ones, for a material with next to no sensible heat.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfc

from estimator_core import TICK_S, Grid, ModuleParameters, Plant, Sensor, SeriesFilter, WiredModule

MELTING_K, DENSITY, LATENT, SOLID_K, LIQUID_K = 300.0, 800.0, 200_000.0, 0.3, 0.15
SHARP = {
    "melting_point_K": MELTING_K,
    "melting_width_K": 0.2,
    "curve_std_K": 0.0,
    "pcm_density_kg_m3": DENSITY,
    "latent_heat_J_kg": LATENT,
    "solid_conductivity_W_mK": SOLID_K,
    "liquid_conductivity_W_mK": LIQUID_K,
    "soc_full_K": 280.0,
    "soc_empty_K": 320.0,
}
# The fluid's temperature changes by under 0.1 % of the drive on its way.
FLOW_KG_S = 0.1
# From this far off the melting point, the model starts with nothing melted.
CLEAR_K = 0.8
ROWS = 400


class Case(NamedTuple):
    """`changed` is the share of the material that has changed its phase by each time."""

    module: ModuleParameters
    start_K: float
    inlet_K: float
    seconds: float
    changed: Callable


def slab(depth_m, below_K):
    """Melting from a face that is held 40 K above the melting point."""
    keys = {"length_m": 0.005, "width_m": 0.005, "channel_height_m": 0.05, "plate_thickness_m": 1e-4}
    keys |= {"pcm_height_m": depth_m, "fin_fraction": 0.0, "convection_W_m2K": 1e5}
    p, above_K = ModuleParameters(**SHARP, **keys), 40.0
    liquid_m2_s = LIQUID_K / DENSITY / p.liquid_specific_heat_J_kgK
    ratio = math.sqrt(liquid_m2_s / (SOLID_K / DENSITY / p.solid_specific_heat_J_kgK))

    def imbalance(growth):
        arriving = p.liquid_specific_heat_J_kgK * above_K / (math.exp(growth**2) * erf(growth))
        ahead = growth * ratio
        leaving = p.solid_specific_heat_J_kgK * below_K / (ratio * math.exp(ahead**2) * erfc(ahead))
        return arriving - leaving - LATENT * growth * math.sqrt(math.pi)

    growth = brentq(imbalance, 1e-3, 2)
    return Case(
        p,
        MELTING_K - below_K,
        MELTING_K + above_K,
        200.0,
        lambda time_s: 2 * growth * np.sqrt(liquid_m2_s * time_s) / depth_m,
    )


def _quasi_steady(keys, drive_K, changed, kelvin_seconds):
    """It takes `kelvin_seconds`, over the drive, until each share in `changed`."""
    light = {"solid_specific_heat_J_kgK": 100.0, "liquid_specific_heat_J_kgK": 100.0, "latent_heat_J_kg": 2e6}
    p = ModuleParameters(**SHARP | light, **keys, reference_flow_kg_s=FLOW_KG_S, convection_W_m2K=500.0)
    times_s = kelvin_seconds * DENSITY * p.latent_heat_J_kg / abs(drive_K)
    start_K = MELTING_K - math.copysign(CLEAR_K, drive_K)
    seconds = np.interp(0.95, changed, times_s)
    return Case(p, start_K, MELTING_K + drive_K, seconds, lambda time_s: np.interp(time_s, times_s, changed))


def tube():
    """Freezing outward, behind a film and a wall."""
    bore, outer, reach, length, wall_W_mK = 0.004, 0.005, 0.02, 0.05, 0.4
    tubes = {"count": 2, "length_m": length, "outer_diameter_m": 2 * outer, "wall_m": outer - bore}
    tubes |= {"wall_conductivity_W_mK": wall_W_mK, "storage_m3": 2 * length * math.pi * (reach**2 - outer**2)}
    front = np.linspace(outer, reach, 2000)
    swept = front**2 - outer**2
    behind = swept / 2 * (1 / (500 * bore) + math.log(outer / bore) / wall_W_mK)
    within = (front**2 / 2 * np.log(front / outer) - swept / 4) / SOLID_K
    return _quasi_steady({"shape": "tubes", "tubes": tubes}, -20.0, swept / swept[-1], behind + within)


def sphere():
    """Melting inward, behind a film and a wall."""
    outer, core, wall_W_mK = 0.0105, 0.01, 0.4
    spheres = {"outer_diameter_m": 2 * outer, "wall_m": outer - core, "wall_conductivity_W_mK": wall_W_mK}
    spheres |= {"bed_length_m": 0.025, "bed_diameter_m": 0.025}
    front = np.linspace(core, 0, 2000)
    swept = core**3 - front**3
    behind = swept / 3 * (1 / (500 * outer**2) + (1 / core - 1 / outer) / wall_W_mK)
    within = ((core**2 - front**2) / 2 - swept / (3 * core)) / LIQUID_K
    return _quasi_steady({"shape": "spheres", "spheres": spheres}, 20.0, swept / swept[-1], behind + within)


CASES = {"Stefan": slab(0.004, CLEAR_K), "Neumann": slab(0.016, 10.0), "tube": tube(), "sphere": sphere()}


def by_plant(case, grid, hold):
    trace = Plant([case.module], case.start_K, grid).run(np.full(ROWS, case.inlet_K), FLOW_KG_S, hold=hold)
    return trace.melt_fraction[:, 0]


def by_model(case, grid, hold):
    """Its first row shows it the store at rest."""
    wired = WiredModule(case.module, Sensor(1), (("outlet", Sensor(2)), ("tc3", Sensor(3))))
    model = SeriesFilter([wired], method="model", grid=grid)
    step = round(model.steps_s[0] / TICK_S)
    ticks = np.arange(0, (ROWS + 1) * hold + step, step)
    readings = np.tile([FLOW_KG_S, case.inlet_K, case.start_K, case.start_K], (len(ticks), 1))
    readings[0, 1] = case.start_K
    liquid = model.step(ticks, readings).modules["melt_fraction"][:, 0]
    return np.interp(hold * np.arange(ROWS), ticks, liquid)


def error(case, solver, rows):
    """The largest error in the amount that has changed its phase, as a share of the amount at the end.

    The first fifth of the time is left out: the front is then within a row, and the model's step is too long.
    """
    hold = round(case.seconds / TICK_S / ROWS)
    liquid, known = solver(case, Grid(nx=1, ny=2 + rows), hold), case.changed(TICK_S * hold * np.arange(ROWS))
    changed = liquid if case.inlet_K > MELTING_K else 1 - liquid
    return np.abs(changed - known)[ROWS // 5 :].max() / known[-1]


if __name__ == "__main__":
    counts = (3, 6, 12, 24, 48)
    print("rows of material", *counts, sep=" | ")
    for name, case in CASES.items():
        for solver in (by_model, by_plant):
            print(
                f"{name}, {solver.__name__[3:]}",
                *(f"{error(case, solver, n):.4f}" for n in counts),
                sep=" | ",
            )
