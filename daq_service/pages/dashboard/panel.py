"""The part of the page that shows the present: one card for the rig and one for each module."""

import itertools
from collections.abc import Mapping
from functools import partial

from daq_service.amounts import between, duration, power_unit
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.graph import draw_graph
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.figures import COLORS, number, templates
from daq_service.pages.units import Units
from daq_service.pages.wording import shared_meaning, soc_meaning
from daq_service.status import Health
from daq_service.wire.messages import Estimate, ModuleEstimate, ModuleLayout, Sensor, times_of
from estimator_core.parameters import TICK_S


def render_panel(
    situation: Situation, units: Units | None = None, since: Mapping[str, tuple[float, str]] | None = None
) -> str:
    """`since` is when each of its codes began, as a time and in words."""
    layout, estimate = situation.layout, situation.usable
    states = {module.name: module for module in estimate.modules} if estimate else {}
    cards, readings, circuits = [], situation.readings, situation.circuits
    signed = {circuit.flow for circuit in circuits if circuit.reversible}
    backward = {c.flow for c in circuits if c.reversible and readings.get(c.flow, 0.0) < -c.rest_flow_kg_s}
    if layout is not None:
        for module, color in zip(layout.modules, itertools.cycle(COLORS)):
            state = states.get(module.name)
            temperatures_K = state.temperatures_K if state else ()
            if module.has_grid:
                drawn = field.draw_field(module, layout.nx, layout.ny, temperatures_K, backward)
            else:
                drawn = draw_graph(module, temperatures_K)
            cards.append((module, state, drawn, color))
    modules = layout.modules if layout else []
    units, since = units or Units.of(modules), since or {}
    hot = frozenset(module.is_hot for module in modules)
    return templates.get_template("panel.html").render(
        banner=situation.banner,
        advice=[
            (one, min((since[code] for code in one.codes if code in since), default=(0, ""))[1])
            for one in situation.advice
        ],
        playing="Replay" if situation.is_finished else situation.playing,
        units=units,
        offers_tons=Units.of(modules, tons=True) != Units.of(modules),
        layout=layout,
        estimate=estimate,
        elapsed=duration(int(estimate.tick * TICK_S)) if estimate else "",
        heat_W=_total([state.heat_W for state in states.values()]),
        remaining=_energy(_total([state.remaining_J for state in states.values()]), units),
        remaining_label="Left" if len(hot) > 1 else "Can still give" if any(hot) else "Can still absorb",
        meaning=shared_meaning(modules),
        soc_meaning=soc_meaning,
        power=partial(_power, units=units),
        sensors=situation.sensors,
        readings=readings,
        shared=[
            *dict.fromkeys(c.flow for c in circuits),
            *dict.fromkeys(m.ambient for m in modules if m.ambient),
        ],
        backward=backward,
        cards=cards,
        field=field,
        number=number,
        reading=lambda name: _reading(situation.sensors.get(name), name in signed, units),
        is_plain=_is_plain,
        verdict=_verdict,
        outlook=lambda state, of: _outlook(state, _is_idle(of, readings)),
    )


def _is_plain(module: ModuleLayout) -> bool:
    """One fluid, one way, and all of its meter's flow: there is nothing to say of its plumbing."""
    own, *further = module.circuits
    return not (further or own.reversible or own.share < 1)


def _total(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if values and len(known) == len(values) else None


def _energy(energy_J: float | None, units: Units) -> str:
    return f"{number(energy_J and energy_J / units.energy.size, '.1f')} {units.energy.symbol}"


def _power(heat_W: float | None, units: Units) -> str:
    unit = units.power if units.power.size > 1 else power_unit(abs(heat_W or 0.0))
    return f"{number(heat_W and heat_W / unit.size, '+z.0f' if unit.size == 1 else '+z.1f')} {unit.symbol}"


def _reading(sensor: Sensor | None, signed: bool, units: Units) -> str:
    if sensor is None:
        return "–"
    fault = sensor.health_text.replace("_", " ")
    if sensor.health not in (Health.OK, Health.REVERSED):
        return fault
    if sensor.unit == "K":
        degrees = None if sensor.reading is None else units.per_K * sensor.reading + units.at_zero_K
        return f"{number(degrees, 'z.1f')} {units.degrees}"
    if sensor.unit == "W":
        return _power(sensor.reading, Units.of([])).removeprefix("+")
    amount = (
        f"{number(sensor.reading, '+z.3f' if signed and sensor.reading else 'z.3f')} {sensor.unit}".rstrip()
    )
    return amount if sensor.health == Health.OK else f"{fault}, {amount}"


def _verdict(sensor: Sensor | None) -> str:
    if sensor is None or sensor.health == Health.WITHHELD:
        return "unknown"
    return "healthy" if sensor.health == Health.OK else "faulty"


def _is_idle(modules: list[ModuleLayout], readings: Mapping[str, float]) -> bool:
    """True only if every meter is sound, and says so."""
    meters = {circuit.flow: circuit.rest_flow_kg_s for module in modules for circuit in module.circuits}
    return all(name in readings and abs(readings[name]) <= rest_kg_s for name, rest_kg_s in meters.items())


def _outlook(state: Estimate | ModuleEstimate | None, is_idle: bool) -> tuple[str, str, str]:
    """Where the present inlet and flow lead: a label, a time, and its range."""
    if state is None:
        return "Time left", "–", ""
    times_s = times_of(state)
    for end, (time_s, low_s, high_s) in times_s.items():
        if time_s:
            return (
                f"{end.capitalize()} in",
                duration(max(round(time_s), 1)),
                between(low_s, time_s, high_s) if high_s else "",
            )
    for end, (time_s, *_) in times_s.items():
        if time_s == 0:
            return "Time left", end, ""
    return ("Time left", "no flow", "") if is_idle else ("Empty or full", "never", "at this inlet and flow")
