"""The reasons for a status as short codes: what is wrong, a colon, and the module or channel."""

from collections.abc import Sequence

from daq_service.config import Config
from daq_service.estimation.faults.wiring import sensors_of
from daq_service.status import Health
from estimator_core.verdict import Reason


class Reasons:
    def __init__(self, config: Config) -> None:
        self._names, self._channels = [module.name for module in config.modules], config.channels
        self._members = [[c for c in own if c >= 0] for own in sensors_of(config, ()).members.tolist()]

    def __call__(self, reasons: Sequence[int], health: Sequence[int]) -> list[tuple[str, ...]]:
        """From each module's bits and each channel's health, in one row. A module that is ok has none."""
        return [self._of(k, Reason(int(bits)), health) if bits else () for k, bits in enumerate(reasons)]

    def _of(self, k: int, reasons: Reason, health: Sequence[int]) -> tuple[str, ...]:
        own = [f"{str(one.name).lower()}:{self._names[k]}" for one in reasons & ~Reason.SENSOR]
        faulty = [c for c in self._members[k] if health[c] > Health.WITHHELD]
        return (*own, *(f"{Health(health[c]).name.lower()}:{self._channels[c]}" for c in faulty))
