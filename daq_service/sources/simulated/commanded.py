"""The simulated rig as a source that obeys a controller instead of its schedule."""

from collections.abc import Callable

import numpy as np
import structlog

from daq_service.config import Config
from daq_service.samples import Samples
from daq_service.sources.simulated import TICKS_PER_READ
from daq_service.sources.simulated.command import Command
from daq_service.sources.simulated.port import CommandPort
from daq_service.sources.simulated.rig import SimulatedRig
from daq_service.steady import steady_s
from estimator_core.parameters import TICK_RATE_HZ

# The daq keeps a sample back until it has the next, so the last one out is this far before a pause.
DUE_BEFORE_PAUSE_TICKS = 2
# In a pause, the daq gets its turn this often, to hand over the samples that the controller waits for.
PAUSE_SLICE_S = 0.002

log = structlog.get_logger()


class CommandedSource:
    """The water stands until the first command, and again once the last has timed out.

    At the end of a command's `step_s` the rig pauses for the next, up to `max_pause_s` on the steady clock.
    """

    has_clock = False

    def __init__(
        self, config: Config, address: str, max_pause_s: float, steady: Callable[[], float] = steady_s
    ) -> None:
        self._config, self._address = config, address
        self._max_pause_s, self._steady = max_pause_s, steady
        self._port: CommandPort | None = None

    def open(self) -> None:
        self.close()
        # Load the compiled plant now, so that the first sample is not late.
        self._no_samples = SimulatedRig(self._config).run(1).samples[:0]
        self._rig = SimulatedRig(self._config)
        self._inlet_K, self._flow_kg_s = self._rig.schedule.initial_K, 0.0
        self._tick = self._timeout_tick = 0
        self._pause_tick: int | None = None
        self._paused_s: float | None = None
        self._has_outrun = False
        self._port = CommandPort(self._config, self._address)

    def read(self) -> Samples | None:
        assert self._port is not None
        self._port.serve(self._obey, PAUSE_SLICE_S if self._tick == self._pause_tick else 0.0)
        if self._tick == self._pause_tick and self._keeps_waiting():
            return self._no_samples
        if self._flow_kg_s and self._tick >= self._timeout_tick:
            self._flow_kg_s = 0.0
            log.warning(
                "no command within simulated.command_timeout_s: the flow has stopped", tick=self._tick
            )
        ends = (self._pause_tick or 0, self._timeout_tick)
        ticks = min([TICKS_PER_READ, *(end - self._tick for end in ends if end > self._tick)])
        self._tick += ticks
        return self._rig.drive(np.full(ticks, self._inlet_K), np.full(ticks, self._flow_kg_s)).samples

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _obey(self, command: Command) -> tuple[int, int]:
        self._inlet_K, self._flow_kg_s = command.inlet_K, command.flow_kg_s
        self._timeout_tick = self._tick + round(self._config.simulated.command_timeout_s * TICK_RATE_HZ)
        self._pause_tick = self._paused_s = None
        if command.step_s is None:
            return self._tick, self._tick
        end_tick = self._tick + round(command.step_s * TICK_RATE_HZ)
        if self._max_pause_s:
            self._pause_tick = end_tick
        return self._tick, end_tick - DUE_BEFORE_PAUSE_TICKS

    def _keeps_waiting(self) -> bool:
        if self._paused_s is None:
            self._paused_s = self._steady()
        if self._steady() - self._paused_s < self._max_pause_s:
            return True
        if not self._has_outrun:
            self._has_outrun = True
            log.warning(
                "the rig has gone on without its controller; if that is only slow, lower --speed",
                waited_s=self._max_pause_s,
                tick=self._tick,
            )
        return False
