"""The short configurations that `tes-daq init --shape` begins from."""

from typing import Any

from daq_service.config.reading import validated
from daq_service.config.schema import Config
from daq_service.config.writing import Place

_STORES: dict[str, dict[str, Any]] = {
    "tubes": {
        "name": "tank",
        "material": "water",
        "soc_basis": "frozen",
        "reference_flow_kg_s": 0.5,
        "water_density_kg_m3": 1030.0,
        "water_specific_heat_J_kgK": 3850.0,
        "fluid_viscosity_Pa_s": 0.006,
        "fluid_conductivity_W_mK": 0.44,
        "tubes": {
            "outer_diameter_m": 0.016,
            "wall_m": 0.0015,
            "wall_conductivity_W_mK": 0.4,
            "count": 16,
            "length_m": 40.0,
            "storage_m3": 1.0,
        },
    },
    "spheres": {
        "name": "bed",
        "soc_basis": "molten",
        "reference_flow_kg_s": 0.05,
        "pcm_density_kg_m3": 800.0,
        "latent_heat_J_kg": 200_000.0,
        "solid_specific_heat_J_kgK": 2000.0,
        "liquid_specific_heat_J_kgK": 2300.0,
        "solid_conductivity_W_mK": 0.3,
        "liquid_conductivity_W_mK": 0.15,
        "melting_point_K": 331.15,
        "melting_width_K": 4.0,
        "soc_full_K": 343.15,
        "soc_empty_K": 313.15,
        "spheres": {
            "outer_diameter_m": 0.05,
            "wall_m": 0.001,
            "wall_conductivity_W_mK": 0.4,
            "bed_length_m": 0.6,
            "bed_diameter_m": 0.4,
            "porosity": 0.45,
        },
    },
    "block": {
        "name": "battery",
        "flow": "tap_flow",
        "inlet": "cold",
        "outlet": "hot",
        "reference_flow_kg_s": 0.15,
        "heater": "heater",
        "heater_at": {"along": 0.0, "depth": 0.0},
        "ambient": "room",
        "ambient_W_K": 0.7,
        "inside": {"bottom": {"along": 0.125}, "middle": {"along": 0.5}, "top": {"along": 0.875}},
        "latent_heat_J_kg": 230_000.0,
        "solid_specific_heat_J_kgK": 2200.0,
        "liquid_specific_heat_J_kgK": 3000.0,
        "curve": {
            "temperature_K": [327.65, 329.65, 330.15, 332.15],
            "melting": [0, 0, 0.2, 1],
            "freezing": [0, 0.8, 1, 1],
        },
        "curve_std_K": 0.5,
        "soc_empty_K": 293.15,
        "soc_full_K": 343.15,
        "block": {"material_kg": 100.0, "metal_J_K": 12_000.0, "metal_W_K": 2000.0, "coil_W_K": 2600.0},
        "circuits": [
            {
                "name": "heat pump",
                "flow": "pump_flow",
                "inlet": "supply",
                "outlet": "return",
                "reference_flow_kg_s": 0.2,
                "conductance_W_K": 1800.0,
                "opposed": True,
            }
        ],
    },
    "network": {
        "name": "store",
        "material": "hexadecane",
        "reference_flow_kg_s": 0.05,
        "network": {
            "nodes": [
                {"name": "pipe", "fluid_kg": 0.2},
                {"name": "wall", "capacity_J_K": 300.0},
                {"name": "near", "material_kg": 1.0},
                {"name": "far", "material_kg": 2.0},
            ],
            "edges": [
                {"between": ["pipe", "wall"], "conductance_W_K": 150.0},
                {"between": ["wall", "near"], "conductance_W_K": 80.0, "molten_W_K": 40.0},
                {"between": ["near", "far"], "conductance_W_K": 30.0, "molten_W_K": 15.0},
            ],
            "streams": [{"through": ["pipe"]}],
        },
    },
}
# A thermometer that reads in whole degrees.
_COARSE = {"variance_K2": 0.1, "offset_std_K": 0.5}
_NOTES = {
    "inlet": "The thermocouple before the store.",
    "outlet": "The thermocouple after it.",
    "shape": "Its dimensions are in the table below.",
    "material": '"water" or "hexadecane"; or else the keys of a data sheet, such as latent_heat_J_kg.',
    "water_density_kg_m3": "Of the fluid, whatever it is.",
    "water_specific_heat_J_kgK": "Of the fluid.",
    "soc_basis": 'SOC is the "frozen" or "molten" share, or by "enthalpy" from soc_empty_K to soc_full_K.',
    "reference_flow_kg_s": "The usual flow.",
}


def starter(shape: str, flow_kg_s: float | None = None) -> tuple[Config, dict[Place, str]]:
    """One store, and the notes to write beside the keys that matter most."""
    module = {"inlet": "inlet", "outlet": "outlet", "shape": shape} | _STORES[shape]
    notes: dict[Place, str] = {("modules", 0, key): note for key, note in _NOTES.items()}
    # A data sheet's conductance holds at the data sheet's flow.
    if flow_kg_s and "block" not in module:
        module["reference_flow_kg_s"] = flow_kg_s
        notes["modules", 0, "reference_flow_kg_s"] = "The usual flow, from the run."
    spot = 'node = "far"' if shape == "network" else "along = 0.5, depth = 0.5"
    notes["modules", 0, "inside"] = f"More thermocouples, as inside.T3 = {{ {spot} }}"
    thermocouples = dict.fromkeys(module.get("inside", ()), _COARSE)
    return validated({"modules": [module], "thermocouples": thermocouples}, "--shape"), notes
