"""A reading as `tes-daq check` shows it, and what is wrong with it."""

from daq_service.files.channels.plausibility import is_open
from daq_service.units import CELSIUS, SI_SYMBOLS, Quantity


def shown(quantity: Quantity, value: float) -> str:
    if quantity == "temperature":
        return f"{value - CELSIUS.offset:.2f} °C"
    return f"{value:.{0 if quantity == 'power' else 4}f} {SI_SYMBOLS[quantity]}".rstrip()


def fault_of(quantity: Quantity, value: float, low: float, high: float, place: str) -> str:
    if low <= value <= high:
        return ""
    if quantity == "temperature" and is_open(value):
        return f"open circuit; check the wire, and that this is the right {place}"
    if quantity == "flow" and -high <= value < 0:
        return "reversed; check the meter's sign, or set reversible = true"
    return f"out of range; check the {place} and its unit, or widen its limits"
