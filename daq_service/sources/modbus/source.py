"""The Modbus source: a thread reads every channel once a period, so that no device holds up the daq."""

import threading
from collections.abc import Callable, Iterator

import structlog

from daq_service.config import Config
from daq_service.errors import ServiceError
from daq_service.inbox import Inbox
from daq_service.sources.modbus.line import Line, LineDown, NoReply
from daq_service.sources.modbus.words import number_in
from daq_service.sources.points import NoReading, Refusals, Scaling
from daq_service.steady import steady_s

# A stop waits no longer for a request that is under way.
CLOSING_S = 0.5

log = structlog.get_logger()


class Poller:
    """`words` has each channel's newest registers, and `fault` says why no device can be reached."""

    def __init__(self, config: Config, pause: Callable[[float], object]) -> None:
        self.fault = ""
        self.refusals = Refusals()
        self.words: dict[str, list[int]] = {}
        self._settings = config.modbus
        self._line = Line(config.modbus, pause)
        self._scalings = {name: Scaling(config, name) for name in config.channels}
        self._order = list(config.channels)

    def poll(self, skips_silent: bool = True) -> Iterator[tuple[str, float]]:
        """Each reading, as it comes. A silent device is not asked again in the round."""
        settings, silent = self._settings, set()
        for name in list(self._order):
            point, value = settings.channels[name], None
            if skips_silent and settings.device_of(point) in silent:
                continue
            try:
                words = self.words[name] = self._line.words(point)
                value = self._scalings[name].in_si(number_in(words, point, settings.order_of(point)))
            except LineDown as why:
                self._note_fault(str(why))
                return
            except NoReading as why:
                self.refusals.note(name, f"{settings.place_of(point)}: {why}")
                if isinstance(why, NoReply):
                    silent.add(settings.device_of(point))
                    # From now on last, or one register that is never answered would shut out the others.
                    self._order.sort(key=name.__eq__)
            self._note_fault("")
            if value is not None:
                yield name, value

    def close(self) -> None:
        self._line.close()

    def _note_fault(self, fault: str) -> None:
        if fault and fault != self.fault:
            log.error("no link to the device; trying again until it works", reason=fault)
        elif self.fault and not fault:
            log.info(f"connected to {self._settings.place}")
        self.fault = fault


class ModbusSource:
    def __init__(self, config: Config) -> None:
        self._period_s = config.modbus.period_s
        self._closing = threading.Event()
        self._poller = Poller(config, self._closing.wait)
        self._inbox: Inbox[tuple[str, float]] = Inbox()
        self.bell = self._inbox.bell
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str:
        return self._poller.fault

    def read(self, now_s: float) -> dict[str, float]:
        if not self._thread.is_alive():
            raise ServiceError("the thread that reads Modbus has failed")
        return dict(self._inbox.take())

    def standing(self, now_s: float) -> dict[str, float]:
        return {}

    def close(self) -> None:
        self._closing.set()
        self._thread.join(CLOSING_S)
        self._inbox.close()

    def _work(self) -> None:
        due_s = steady_s()
        while not self._closing.wait(max(0.0, due_s - steady_s())):
            for reading in self._poller.poll():
                self._inbox.put(reading)
            # Periods that were missed are not made up in a burst.
            due_s = max(due_s + self._period_s, steady_s())
        self._poller.close()
