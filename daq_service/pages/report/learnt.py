"""The report's section on what the filter had learnt by the end of the run."""

import math
from collections.abc import Mapping

from markupsafe import Markup

from daq_service.config import Config
from daq_service.config.relevance import idle_keys
from daq_service.config.rig import Module
from daq_service.pages.curves import MAX_DRAWN, render_curves
from daq_service.pages.figures import Part, heading, number, table
from daq_service.wire.waxes import wax_curves
from estimator_core.learnt import Finding, Findings

CURVE_WIDTH, CURVE_HEIGHT = 560, 320
# A key of a module, and its heading. Each column is shown only if it says something of some module.
MODULE_VALUES = {
    "latent_heat_J_kg": "Latent heat ({}J/kg)",
    "undercooling_K": "Undercooling ({}K)",
    "convection_W_m2K": "Convection ({}W/m²K)",
    "flow_exponent": "Flow exponent",
    "melt_convection_factor": "Melt's convection factor",
    "circuit_factor": "Further circuits' factor",
    "ambient_W_K": "To the room ({}W/K)",
    "housing_J_K": "Housing ({}J/K)",
    "plate_extra_J_K": "On the wall ({}J/K)",
}
# A column with larger values is in thousands.
KILO_FROM = 2000


def learnt_parts(config: Config, findings: Findings) -> list[Part]:
    try:
        waxes = wax_curves(config.modules, findings.waxes)
    except ValueError:
        return [heading("What the filter learnt"), "Nothing: the run ends as the filter resets itself."]
    columns = [["Module", *(module.title for module in config.modules)]]
    for key, label in MODULE_VALUES.items():
        kilo = any(max(abs(found[key].value), found[key].prior_std) > KILO_FROM for found in findings.modules)
        cells = [
            _module_cell(module, found, key, 1e-3 if kilo else 1.0)
            for module, found in zip(config.modules, findings.modules, strict=True)
        ]
        columns += [[label.format("k" * kilo), *cells]] if set(cells) != {"–"} else []
    header, *modules = zip(*columns, strict=True)
    sensors, others = [], []
    for column, found in sorted(findings.sensors.items()):
        name = config.channels[column]
        if config.quantities[name] != "temperature":
            others += [
                (name, key, _cell(one, getattr(config.instrument(name), key))) for key, one in found.items()
            ]
            continue
        given, offset = config.thermocouple(name), found["offset_K"]
        # The filter saw the readings with the configured offset already taken off.
        offset = offset._replace(value=offset.value + given.offset_K)
        sensors.append((name, _cell(offset, given.offset_K), _cell(found["lag_s"], given.lag_s)))
    titles = {module.name: module.title for module in config.modules}
    some = f" These are the first {MAX_DRAWN} of {len(waxes)} curves." if waxes[MAX_DRAWN:] else ""
    return [
        heading("What the filter learnt"),
        "At the end of the run. The curves say how much of the material is liquid on warming and on cooling; "
        f"where their bands are wide, the run has said little.{some}",
        Markup('<div class="waxes">{}</div>').format(render_curves(waxes, CURVE_WIDTH, CURVE_HEIGHT, titles)),
        "Each value has ± two standard deviations and, in brackets, what is configured. The true flow is "
        f"{_cell(findings.flow_gain, config.filter.flow_gain)} times the reading of {config.channels[0]}.",
        table(header, modules),
        table(("Thermocouple", "Offset (K)", "Lag (s)"), sensors),
        *([table(("Instrument", "Its", "Is"), others)] if others else []),
    ]


def _module_cell(module: Module, found: Mapping[str, Finding], key: str, scale: float) -> str:
    if key in idle_keys(module) or key not in found:
        return "–"
    return _cell(found[key], getattr(module, key), scale)


def _cell(finding: Finding, configured: float, scale: float = 1.0) -> str:
    """To two digits of the deviation."""
    spread = 2 * finding.std * scale
    style = f"z.{min(max(1 - math.floor(math.log10(spread)), 0), 4)}f" if 0 < spread < math.inf else "z.4g"
    value, given = number(finding.value * scale, style), number(configured * scale, "z.4g")
    return f"{value} ± {number(spread, style)} ({given})"
