"""The units that a page is drawn in. They go by the store's size, so they stay the same as it empties."""

from collections.abc import Sequence
from dataclasses import dataclass

from daq_service.amounts import Multiple, power_unit
from daq_service.units import CELSIUS
from daq_service.wire.messages import ModuleLayout

# A usual melt has the inlet this far above it.
DRIVE_K = 10.0
KILOJOULE, KILOWATT_HOUR = Multiple("kJ", 1e3), Multiple("kWh", 3.6e6)
# A ton of refrigeration is 12,000 Btu an hour.
TON = Multiple("tons", 12_000 * 1055.05585262 / 3600)
TON_HOUR = Multiple("ton-h", TON.size * 3600)


@dataclass(frozen=True)
class Units:
    energy: Multiple
    power: Multiple
    fahrenheit: bool = False

    @classmethod
    def of(cls, modules: Sequence[ModuleLayout], fahrenheit: bool = False, tons: bool = False) -> "Units":
        """Tons are only for a large, cold store."""
        energy = energy_unit(sum(module.latent_J or 0.0 for module in modules))
        if tons and energy == KILOWATT_HOUR and not any(module.is_hot for module in modules):
            return cls(TON_HOUR, TON, fahrenheit)
        rates_W = (DRIVE_K * m.latent_J / m.melting_s_K for m in modules if m.latent_J and m.melting_s_K)
        return cls(energy, power_unit(max(rates_W, default=0.0)), fahrenheit)

    @property
    def degrees(self) -> str:
        return "°F" if self.fahrenheit else "°C"

    @property
    def per_K(self) -> float:
        return 1.8 if self.fahrenheit else 1.0

    @property
    def at_zero_K(self) -> float:
        return 32 * self.fahrenheit - self.per_K * CELSIUS.offset


def energy_unit(largest_J: float) -> Multiple:
    return KILOJOULE if largest_J < KILOWATT_HOUR.size else KILOWATT_HOUR
