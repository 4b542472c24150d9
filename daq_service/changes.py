"""Each change that the filters find in the rig, once and in plain words."""

from collections.abc import Iterable

from daq_service.config import Config
from estimator_core.learnt import Change

# More flow through a larger store reads almost the same.
LIKE = {"latent_heat_J_kg": ", or else a meter's scale has", "gain": ", or else the capacity has"}


class Changes:
    """`known` are those that are no news."""

    def __init__(self, config: Config, known: Iterable[Change] = ()) -> None:
        self._modules, self._channels = [module.name for module in config.modules], config.channels
        self._known = {change[:4] for change in known}

    def news(self, changes: Iterable[Change]) -> list[tuple[int, str]]:
        """The tick and the words of each that has not been here before."""
        new = {change[:4]: change for change in changes if change[:4] not in self._known}
        self._known |= new.keys()
        return sorted((change.tick, self._words(change)) for change in new.values())

    def _words(self, change: Change) -> str:
        _, module, column, key, before, now = change
        name = self._modules[module] if module is not None else self._channels[column or 0]
        if key == "soc":
            return f"the sensors of {name} have overruled its soc of {before:.3f}: it is {now:.3f}"
        return f"{key} of {name} has changed from {_figure(before)} to {_figure(now)}{LIKE.get(key, '')}"


def _figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
