"""The estimate as the one JSON object that is published. No socket and no clock."""

from functools import cached_property
from typing import Any

from daq_service.config import Config
from daq_service.status import Status
from daq_service.wire.messages import Estimate

VERSION = 1
KWH_J = 3.6e6
# Each number, and its decimals. Without rounding, every message would be a change for a database to store.
DECIMALS = {
    "soc": 4,
    "soc_std": 4,
    "remaining_kWh": 5,
    "to_full_kWh": 5,
    "time_to_empty_s": 0,
    "time_to_full_s": 0,
    "timestamp": 3,
}


class States:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._capacities_J: dict[str, float] = {}

    def of(self, estimate: Estimate) -> dict[str, Any]:
        """Of an estimate that is fit for use."""
        numbers = {key: getattr(estimate, key, None) for key in DECIMALS} | self._energies_kWh(estimate)
        return _state(estimate.status, estimate.reasons, numbers)

    def stale(self) -> dict[str, Any]:
        return _state(Status.STALE, ["stale"], dict.fromkeys(DECIMALS))

    def _energies_kWh(self, estimate: Estimate) -> dict[str, float]:
        remaining_J, to_full_J = 0.0, []
        for module in estimate.modules:
            if module.soc is None or module.remaining_J is None:
                return {}
            if module.soc > 0:
                # As it has been learnt. An empty module does not show it.
                self._capacities_J[module.name] = module.remaining_J / module.soc
            capacity_J = self._capacities_J.get(module.name)
            if capacity_J is None:
                capacity_J = self._configured_J.get(module.name)
            remaining_J += module.remaining_J
            if capacity_J is not None:
                to_full_J.append(max(0.0, capacity_J - module.remaining_J))
        known = {"to_full_kWh": sum(to_full_J) / KWH_J} if len(to_full_J) == len(estimate.modules) else {}
        return {"remaining_kWh": remaining_J / KWH_J} | known

    @cached_property
    def _configured_J(self) -> dict[str, float]:
        from daq_service.estimation.scales import scales_of

        modules = zip(self._config.modules, scales_of(self._config), strict=True)
        return {module.name: scale.capacity_J for module, scale in modules}


def _state(status: Status, reasons: list[str], numbers: dict[str, Any]) -> dict[str, Any]:
    rounded = {key: None if value is None else round(value, DECIMALS[key]) for key, value in numbers.items()}
    verdict = {"status": int(status), "status_text": status.name.lower(), "reasons": reasons}
    return {"version": VERSION} | verdict | rounded
