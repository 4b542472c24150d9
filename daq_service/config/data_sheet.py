"""A tank by its data sheet: the ordinary tubes that would give its capacity and its rated power."""

import math
from typing import Any, Self

from pydantic import model_validator

from estimator_core.parameters import COLDEST_K, HOTTEST_K, ModuleParameters
from estimator_core.settings import Settings, within
from estimator_core.shapes.dimensions import Tubes

TON_W = 3516.853
# Each figure's keys, with the size of their units in J, W and m³/s. A flow may also be a mass.
CAPACITIES_J = {"capacity_kWh": 3.6e6, "capacity_ton_h": 3600 * TON_W}
POWERS_W = {"power_kW": 1e3, "power_tons": TON_W}
FLOWS_M3_S = {"flow_m3_h": 1 / 3600, "flow_gpm": 3.785411784e-3 / 60}

# Unless the module says otherwise, it is an ice tank with 25 % ethylene glycol in its tubes.
ICE_TANK = {
    "material": "water",
    "soc_basis": "frozen",
    "water_density_kg_m3": 1040.0,
    "water_specific_heat_J_kgK": 3770.0,
    "fluid_viscosity_Pa_s": 0.0035,
    "fluid_conductivity_W_mK": 0.47,
}
ICE_SHARE = 0.9
# Polyethylene, and so many that the fluid runs at this speed.
TUBE = {"outer_diameter_m": 0.016, "wall_m": 0.0015, "wall_conductivity_W_mK": 0.4}
SPEED_M_S = 0.25
SHORTEST_M, LONGEST_M = 0.1, 5000.0
# The rated power is the mean until this share of the capacity has passed: the last of it comes ever slower.
RATED_SHARE = 0.9
RATED_DIFFERENCE_K = 10.0
STRETCHES, STEPS = 8, 60


class DataSheet(Settings):
    """Give one key for the capacity, one for the flow and one for the power."""

    capacity_kWh: float | None = within(None, 0.01, 5e5, "The heat between empty and full.")
    capacity_ton_h: float | None = within(None, 0.01, 1.4e5, "The same in ton-hours.")
    flow_kg_s: float | None = within(None, 1e-3, 1e3, "The nominal flow.")
    flow_m3_h: float | None = within(None, 0.01, 3e3, "The same in m³/h.")
    flow_gpm: float | None = within(None, 0.02, 1.4e4, "The same in US gallons a minute.")
    power_kW: float | None = within(None, 0.001, 1e5, "The mean at that flow, over 90 % of the capacity.")
    power_tons: float | None = within(None, 0.001, 3e4, "The same in tons of refrigeration.")
    inlet_K: float | None = within(
        None, COLDEST_K, HOTTEST_K, "At which the power is rated; else a discharge, 10 K from the melt."
    )

    @model_validator(mode="after")
    def _has_each_figure_once(self) -> Self:
        for keys in (CAPACITIES_J, ("flow_kg_s", *FLOWS_M3_S), POWERS_W):
            if sum(getattr(self, key) is not None for key in keys) != 1:
                raise ValueError(f"give one, and only one, of {', '.join(keys)}")
        return self

    def figure(self, sizes: dict[str, float]) -> float:
        return float(sum((getattr(self, key) or 0.0) * size for key, size in sizes.items()))


def module_keys(sheet: DataSheet, given: dict[str, Any]) -> dict[str, Any]:
    """The `given` keys of a module, with tubes in place of the sheet. Raises `ValueError`."""
    if given.get("shape", "tubes") != "tubes" or given.get("tubes") is not None:
        raise ValueError("a data_sheet stands for the shape and its table: give the one or the other")
    is_ice = given.get("material", None if "latent_heat_J_kg" in given else "water") == "water"
    keys = (ICE_TANK if is_ice else {}) | given | {"shape": "tubes"}
    if is_ice and keys["soc_basis"] == "frozen":
        keys = {"soc_full_share": ICE_SHARE} | keys

    def drawn(tubes: dict[str, float], **usual: float) -> ModuleParameters:
        own = {key: keys[key] for key in keys if key in ModuleParameters.model_fields and key != "circuits"}
        return ModuleParameters.model_validate(usual | own | {"tubes": TUBE | tubes})

    p = drawn({"count": 1, "length_m": 1.0, "storage_m3": 1.0}, reference_flow_kg_s=1.0)
    flow_kg_s = sheet.flow_kg_s or sheet.figure(FLOWS_M3_S) * p.water_density_kg_m3
    assert p.tubes
    each_kg_s = SPEED_M_S * p.water_density_kg_m3 * math.pi / 4 * p.tubes.bore_m**2
    storage_m3 = sheet.figure(CAPACITIES_J) / (_capacity_J_kg(p) * p.pcm_density_kg_m3)
    tubes = TUBE | {"count": max(1, round(flow_kg_s / each_kg_s)), "storage_m3": _rounded(storage_m3)}
    usual_K = p.melting_point_K + (-RATED_DIFFERENCE_K if p.is_hot else RATED_DIFFERENCE_K)
    length_m = _length_m(p, tubes, flow_kg_s, sheet.inlet_K or usual_K, sheet.figure(POWERS_W))
    return {"reference_flow_kg_s": _rounded(flow_kg_s)} | keys | {"tubes": tubes | {"length_m": length_m}}


def _capacity_J_kg(p: ModuleParameters) -> float:
    if p.soc_basis != "enthalpy":
        return p.soc_full_share * p.latent_heat_J_kg
    low_K, high_K = sorted((p.soc_full_K, p.soc_empty_K))
    solid_J_kg = p.solid_specific_heat_J_kgK * (p.melting_point_K - low_K)
    return solid_J_kg + p.latent_heat_J_kg + p.liquid_specific_heat_J_kgK * (high_K - p.melting_point_K)


def _length_m(
    p: ModuleParameters, tubes: dict[str, float], flow_kg_s: float, inlet_K: float, power_W: float
) -> float:
    def gives_W(length_m: float) -> float:
        return _mean_power_W(p, Tubes.model_validate(tubes | {"length_m": length_m}), flow_kg_s, inlet_K)

    if abs(inlet_K - p.melting_point_K) < 1:
        raise ValueError(f"data_sheet: inlet_K must be 1 K or more from the melt, {p.melting_point_K:g} K")
    short_m, long_m = SHORTEST_M, LONGEST_M
    if not (least_W := gives_W(short_m)) < power_W < (most_W := gives_W(long_m)):
        raise ValueError(
            f"data_sheet: {flow_kg_s:.3g} kg/s that enters at {inlet_K:g} K can carry {least_W / 1e3:.3g} to "
            f"{most_W / 1e3:.3g} kW, not {power_W / 1e3:.3g}: check the flow and the power, and give the "
            "inlet_K at which that is rated"
        )
    while long_m > 1.001 * short_m:
        middle_m = math.sqrt(short_m * long_m)
        short_m, long_m = (middle_m, long_m) if gives_W(middle_m) < power_W else (short_m, middle_m)
    return _rounded(long_m)


def _mean_power_W(p: ModuleParameters, tubes: Tubes, flow_kg_s: float, inlet_K: float) -> float:
    """A front moves out from each stretch of tube, through material that is at its melting point."""
    melts, total_m = inlet_K > p.melting_point_K, tubes.count * tubes.length_m
    layer_W_mK = p.melt_convection_factor * p.liquid_conductivity_W_mK if melts else p.solid_conductivity_W_mK
    film_W_m2K = tubes.convection(p.fluid._replace(flow_kg_s=flow_kg_s))[0]
    wall_mK_W = math.log(tubes.outer_diameter_m / tubes.bore_m) / (2 * math.pi * tubes.wall_conductivity_W_mK)
    fixed_mK_W = 1 / (film_W_m2K * math.pi * tubes.bore_m) + wall_mK_W
    # Of the material that changes phase, over the tubes' own volume.
    bulk = p.soc_full_share * tubes.storage_m3 / (total_m * math.pi / 4 * tubes.outer_diameter_m**2)
    flow_W_K, done, seconds_per_J = flow_kg_s * p.water_specific_heat_J_kgK, [0.0] * STRETCHES, 0.0
    for _ in range(STEPS):
        left_K, powers_W = abs(inlet_K - p.melting_point_K), []
        for share in done:
            whole_mK_W = fixed_mK_W + math.log1p(share * bulk) / (4 * math.pi * layer_W_mK)
            drop_K = -left_K * math.expm1(-total_m / STRETCHES / whole_mK_W / flow_W_K) * (share < 1)
            left_K -= drop_K
            powers_W.append(flow_W_K * drop_K)
        step = RATED_SHARE / STEPS * STRETCHES / sum(powers_W)
        done = [share + step * one_W for share, one_W in zip(done, powers_W, strict=True)]
        seconds_per_J += 1 / sum(powers_W) / STEPS
    return 1 / seconds_per_J


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
