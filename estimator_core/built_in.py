"""The materials that need no data sheet. Each is a set of a module's keys, which its own keys overrule."""

from typing import Any, Literal

MaterialName = Literal["water", "hexadecane"]

MATERIALS: dict[str, dict[str, Any]] = {
    # Handbook values at 0 °C. The density is the liquid's: it gives the mass, which freezing leaves as it is.
    "water": {
        "pcm_density_kg_m3": 999.8,
        "latent_heat_J_kg": 333_550.0,
        "solid_specific_heat_J_kgK": 2100.0,
        "liquid_specific_heat_J_kgK": 4200.0,
        "solid_conductivity_W_mK": 2.22,
        "liquid_conductivity_W_mK": 0.56,
        "melting_point_K": 273.15,
        "melting_width_K": 0.2,
        "curve_std_K": 0.02,
        "soc_full_K": 268.15,
        "soc_empty_K": 278.15,
    },
    # The reference module's wax, but filled molten, and melting as the pure substance does: not over 8 K.
    "hexadecane": {
        "pcm_density_kg_m3": 773.0,
        "melting_point_K": 291.0,
        "melting_width_K": 1.0,
        "curve_std_K": 0.7,
    },
}
