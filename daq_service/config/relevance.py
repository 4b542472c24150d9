"""Which keys mean nothing for a module, and which only follow from other keys."""

from typing import Any

from pydantic import BaseModel

from daq_service.config.rig import Limits, Module
from daq_service.config.schema import Config
from estimator_core.built_in import MATERIALS
from estimator_core.parameters import PLATE_KEYS, TABLED

MATERIAL_KEYS = frozenset(key for keys in MATERIALS.values() for key in keys)
METAL_KEYS = ("metal_density_kg_m3", "metal_specific_heat_J_kgK", "metal_conductivity_W_mK")
CORRELATION_KEYS = ("fluid_viscosity_Pa_s", "fluid_conductivity_W_mK", "film_by_correlation")
CONDUCTANCE_KEYS = ("convection_W_m2K", "solid_conductivity_W_mK", "liquid_conductivity_W_mK")
# Conductances that are given outright stand for these.
DRAWING_KEYS = (*PLATE_KEYS, *METAL_KEYS, *CORRELATION_KEYS, *CONDUCTANCE_KEYS, "sensor_height_m")
IDLE_KEYS = {
    "plate": ("melt_convection_factor", *CORRELATION_KEYS),
    "tubes": PLATE_KEYS,
    "spheres": (*PLATE_KEYS, *METAL_KEYS),
    "block": (*DRAWING_KEYS, "pcm_density_kg_m3"),
    "network": DRAWING_KEYS,
}


def idle_keys(model: BaseModel) -> set[str]:
    """Those that have no effect on it."""
    if not isinstance(model, Module):
        return set()
    idle = {*TABLED, *IDLE_KEYS[model.shape]}
    if model.tubes and not model.tubes.fin_diameter_m:
        idle |= set(METAL_KEYS)
    idle |= {
        key for key, needs in (("circuit_factor", model.circuits), ("heater_at", model.heater)) if not needs
    }
    if model.soc_basis == "enthalpy":
        idle.add("soc_full_share")
    return idle - {model.shape}


def is_required(model: BaseModel, key: str) -> bool:
    """Even at its default value."""
    return key == "reference_flow_kg_s" and isinstance(model, Module) and model.shape != "plate"


def following_keys(model: BaseModel, config: Config) -> dict[str, tuple[Any, str]]:
    """For each key that other keys set unless it is given: the value that they give it, and what they are."""
    if isinstance(model, Limits):
        usual = Config(modules=config.modules).limits
        return {key: (value, "the store") for key, value in usual if value != getattr(Limits(), key)}
    if not isinstance(model, Module):
        return {}
    values = Module.implied_by(model.model_dump())
    if all(getattr(model, key) != values.get(key) for key in ("convection_W_m2K", "flow_exponent")):
        # Both are written out, which by itself turns the correlation off.
        values.pop("film_by_correlation", None)
    if model.material or model.shape != "plate":
        values = {key: Module.model_fields[key].default for key in MATERIAL_KEYS} | values
    material = model.material or "default"
    return {
        key: (value, material if key in MATERIAL_KEYS else "the dimensions and the fluid")
        for key, value in values.items()
    }
