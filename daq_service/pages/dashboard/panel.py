"""The part of the page that shows the present: one card for the rig and one for each module."""

import itertools

from daq_service.amounts import duration, energy_unit, power_unit
from daq_service.pages.dashboard import field
from daq_service.pages.dashboard.graph import draw_graph
from daq_service.pages.dashboard.situation import Situation
from daq_service.pages.figures import COLORS, number, templates
from daq_service.pages.wording import shared_meaning, soc_meaning
from daq_service.status import Health
from daq_service.units import CELSIUS
from daq_service.wire.messages import Estimate, ModuleEstimate, ModuleLayout, Sensor
from estimator_core.parameters import TICK_S


def render_panel(situation: Situation) -> str:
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
    hot = frozenset(module.is_hot for module in modules)
    return templates.get_template("panel.html").render(
        banner=situation.banner,
        layout=layout,
        estimate=estimate,
        elapsed=duration(int(estimate.tick * TICK_S)) if estimate else "",
        heat_W=_total([state.heat_W for state in states.values()]),
        remaining=_energy(_total([state.remaining_J for state in states.values()]), modules),
        remaining_label="Left" if len(hot) > 1 else "Can still give" if any(hot) else "Can still absorb",
        meaning=shared_meaning(modules),
        soc_meaning=soc_meaning,
        power=_power,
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
        celsius=_celsius,
        reading=lambda name: _reading(situation.sensors.get(name), name in signed),
        is_plain=_is_plain,
        verdict=_verdict,
        outlook=_outlook,
    )


def _is_plain(module: ModuleLayout) -> bool:
    """One fluid, one way, and all of its meter's flow: there is nothing to say of its plumbing."""
    own, *further = module.circuits
    return not (further or own.reversible or own.share < 1)


def _total(values: list[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return sum(known) if values and len(known) == len(values) else None


def _energy(energy_J: float | None, modules: list[ModuleLayout]) -> str:
    """In a unit that goes by the store, and so stays the same as it empties."""
    unit = energy_unit(sum(module.latent_J or 0.0 for module in modules))
    return f"{number(energy_J and energy_J / unit.size, '.1f')} {unit.symbol}"


def _power(heat_W: float | None) -> str:
    unit = power_unit(abs(heat_W or 0.0))
    return f"{number(heat_W and heat_W / unit.size, '+z.0f' if unit.size == 1 else '+.1f')} {unit.symbol}"


def _celsius(temperature_K: float | None) -> str:
    return number(None if temperature_K is None else temperature_K - CELSIUS.offset, "z.1f")


def _reading(sensor: Sensor | None, signed: bool) -> str:
    if sensor is None:
        return "–"
    fault = sensor.health_text.replace("_", " ")
    if sensor.health not in (Health.OK, Health.REVERSED):
        return fault
    if sensor.unit == "K":
        return f"{_celsius(sensor.reading)} °C"
    if sensor.unit == "W":
        return _power(sensor.reading).removeprefix("+")
    amount = (
        f"{number(sensor.reading, '+z.3f' if signed and sensor.reading else 'z.3f')} {sensor.unit}".rstrip()
    )
    return amount if sensor.health == Health.OK else f"{fault}, {amount}"


def _verdict(sensor: Sensor | None) -> str:
    if sensor is None or sensor.health == Health.WITHHELD:
        return "unknown"
    return "healthy" if sensor.health == Health.OK else "faulty"


def _outlook(state: Estimate | ModuleEstimate | None) -> tuple[str, str]:
    """Where the present inlet and flow lead."""
    times_s = {"Empty in": state.time_to_empty_s, "Full in": state.time_to_full_s} if state else {}
    for label, time_s in times_s.items():
        if time_s:
            return label, duration(round(time_s))
    return "Time left", "–"
