"""What happens to a rig in mid-run."""

from daq_service.config import Config
from daq_service.config.schema import suggestion
from daq_service.config.source import Change
from daq_service.errors import InputError
from estimator_core.compiling import Floats, Ints
from estimator_core.parameters import TICK_RATE_HZ
from estimator_core.plant import Plant


class Changes:
    """Those of `simulated.changes`. Raises `InputError` for one that does not suit the rig."""

    def __init__(self, config: Config) -> None:
        self._channels, self._modules = config.channels, [module.name for module in config.modules]
        every = sorted(config.simulated.changes or (), key=lambda change: change.at_s)
        for change in every:
            _refuse_unsuited(change, config)
        self._losses = [change for change in every if change.lost_share]
        self._of_readings = [change for change in every if change.channel]

    @property
    def next_loss_tick(self) -> int | None:
        return _tick(self._losses[0]) if self._losses else None

    def lose(self, plant: Plant, tick: int) -> None:
        """Take out the material that is lost by now."""
        while self._losses and _tick(self._losses[0]) <= tick:
            change = self._losses.pop(0)
            for k, name in enumerate(self._modules):
                if change.module in (None, name):
                    plant.lose_material(k, change.lost_share or 0.0)

    def misread(self, ticks: Ints, values: Floats) -> Floats:
        """A change to a channel takes the place of the last one to it."""
        read = values.copy()
        for change in self._of_readings:
            at = ticks >= _tick(change), self._channels.index(str(change.channel))
            read[at] = (
                values[at] + (change.offset_K or 0.0) if change.gain is None else values[at] * change.gain
            )
        return read


def _tick(change: Change) -> int:
    return round(change.at_s * TICK_RATE_HZ)


def _refuse_unsuited(change: Change, config: Config) -> None:
    thermometers = config.channels_of("temperature")
    if change.lost_share:
        kind, name, known = "module", change.module, [module.name for module in config.modules]
    elif change.gain is None:
        kind, name, known = "thermometer", change.channel, [*thermometers]
    else:
        kind, name, known = "meter", change.channel, [n for n in config.channels if n not in thermometers]
    if name is not None and name not in known:
        mend = suggestion(name, known) or f"; there are {', '.join(known[:20])}"
        raise InputError(f"simulated.changes, at {change.at_s:g} s: there is no {kind} {name!r}{mend}")
