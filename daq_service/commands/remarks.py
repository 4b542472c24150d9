"""What `check` says of a configuration that is valid, but may not mean what its author thinks."""

from collections.abc import Iterator

from daq_service.config import Config
from daq_service.config.relevance import MATERIAL_KEYS, following_keys, idle_keys
from daq_service.config.rig import Module
from estimator_core.parameters import PLATE_KEYS

# What tells one material from another.
DATA_SHEET_KEYS = ("pcm_density_kg_m3", "latent_heat_J_kg", "melting_point_K", "melting_width_K")
# A ring of material that is wider than so many of its tubes would take weeks to freeze.
WIDEST_RING = 25
# Plates that are this wide in all have more flow than this for each metre.
WIDE_M, TRICKLE_KG_SM = 20.0, 0.01


def remarks_on(config: Config) -> Iterator[str]:
    """Each is said once, for all the modules that it is true of."""
    owners: dict[str, list[str]] = {}
    for m in config.modules:
        for remark in (*_on_the_curve(m, config), *_on_the_keys(m, config), *_on_the_limits(m, config)):
            owners.setdefault(remark, []).append(m.name)
    for name, meter in config.meters.items():
        if not meter.rest_kg_s < meter.usual_kg_s < meter.max_kg_s:
            table = "limits" if name == config.channels[0] else f"instruments.{name}"
            yield (
                f"{name}: its usual flow of {meter.usual_kg_s:g} kg/s is not between rest_flow_kg_s "
                f"({meter.rest_kg_s:g}) and max_flow_kg_s ({meter.max_kg_s:g}). Mend [{table}]."
            )
    for remark, names in owners.items():
        yield f"{', '.join(names)}: {remark}"


def _on_the_curve(m: Module, config: Config) -> Iterator[str]:
    if m.curve is None:
        return
    low_K, high_K = m.curve.span_K
    nearest = ", ".join(f"{key} = {value:g}" for key, value in m.curve.nearest_keys().items())
    remark = (
        f"the curve melts from {low_K:.1f} to {high_K:.1f} K, and overrules melting_point_K, "
        f"melting_width_K and hysteresis_K.\n  The nearest values are {nearest}."
    )
    if config.filter.preset == "paper":
        remark += "\n  The paper preset takes no table, and uses the first two of those."
    coldest_K, hottest_K = sorted((m.soc_full_K, m.soc_empty_K))
    if m.soc_basis == "enthalpy" and (low_K < coldest_K or high_K > hottest_K):
        remark += (
            f"\n  Part of the melt is outside soc_full_K ({m.soc_full_K:g}) to soc_empty_K "
            f"({m.soc_empty_K:g}), so SOC leaves it out. Widen those limits to count it."
        )
    yield remark


def _on_the_keys(m: Module, config: Config) -> Iterator[str]:
    usual = {key: field.default for key, field in Module.model_fields.items()}
    usual |= {key: value for key, (value, _) in following_keys(m, config).items()}
    changed, idle = [key for key, value in m if value != usual[key]], idle_keys(m)
    if m.material and (own := [key for key in changed if key in MATERIAL_KEYS]):
        yield f'the values of material = "{m.material}" are overruled by {", ".join(own)}.'
    if unused := [key for key in changed if key in idle]:
        yield f"{', '.join(unused)}: of no effect on this module."
    left = [key for key in DATA_SHEET_KEYS if key not in m.model_fields_set | idle]
    # With the reference module's body, its wax is no surprise.
    if idle >= set(PLATE_KEYS) and not m.material and left:
        yield f"with no material named, the reference wax supplies {', '.join(left)}. Give your own."
    if m.width_m > WIDE_M and m.reference_flow_kg_s / m.width_m < TRICKLE_KG_SM:
        yield f"it is {m.width_m:g} m wide, with little flow for that. Is width_m in m, not millimetres?"
    if m.tubes and 2 * m.tubes.reach_m > WIDEST_RING * m.tubes.outer_diameter_m:
        yield f"its tubes would be {2 * m.tubes.reach_m:.2g} m apart. Is storage_m3 in m³, not litres?"


def _on_the_limits(m: Module, config: Config) -> Iterator[str]:
    limits = config.limits
    if not all(limits.min_K < at_K < limits.max_K for at_K in (m.soc_full_K, m.soc_empty_K)):
        yield (
            f"readings outside {limits.min_K:g} to {limits.max_K:g} K are refused, and this store works "
            "beyond that. Widen min_K and max_K under [limits]."
        )
