"""What is known of the service at one moment, and the banner that sums it up."""

import math
from dataclasses import dataclass
from typing import Literal

from daq_service.advice import SILENT, Advice, advice_on, listed
from daq_service.amounts import duration
from daq_service.status import Health, Status
from daq_service.wire.messages import (
    CircuitLayout,
    Estimate,
    Layout,
    LearntCurves,
    Remark,
    Sensor,
    SensorHealth,
    WaxCurves,
)
from estimator_core.parameters import TICK_S

SILENCE_S = 1.0


@dataclass(frozen=True)
class Banner:
    level: Literal["good", "caution", "danger", "ended"]
    headline: str
    detail: str


@dataclass(frozen=True)
class Situation:
    """The newest message of each kind from `address`, and the estimate's age."""

    address: str
    age_s: float
    estimate: Estimate | None
    health: SensorHealth | None
    layout: Layout | None
    learnt: LearntCurves | None = None
    # How a run that is not live is being played.
    playing: str = ""

    @property
    def usable(self) -> Estimate | None:
        """The estimate, unless its numbers must not be shown."""
        if self.estimate is None or self.is_silent or self.estimate.status == Status.STALE:
            return None
        return self.estimate

    @property
    def sensors(self) -> dict[str, Sensor]:
        """Empty while no samples come, for the last readings would pass for the present."""
        if self.health is None or self.usable is None or self.usable.status == Status.COASTING:
            return {}
        return {sensor.name: sensor for sensor in self.health.sensors}

    @property
    def readings(self) -> dict[str, float]:
        """Of the sound sensors."""
        return {
            n: s.reading for n, s in self.sensors.items() if s.health == Health.OK and s.reading is not None
        }

    @property
    def circuits(self) -> list[CircuitLayout]:
        """Of every module."""
        return (
            [circuit for module in self.layout.modules for circuit in module.circuits] if self.layout else []
        )

    @property
    def waxes(self) -> list[WaxCurves]:
        """Empty once the service has gone on to another run, or to the preset that learns nothing."""
        if self.learnt is None or self.layout is None or self.layout.preset == "paper":
            return []
        return self.learnt.waxes if self.learnt.run == self.layout.run else []

    @property
    def changes(self) -> list[Remark]:
        return (
            self.learnt.changes
            if self.learnt and self.estimate and self.learnt.run == self.estimate.run
            else []
        )

    @property
    def is_silent(self) -> bool:
        if self.estimate is None:
            return True
        return not self.is_finished and self.age_s > SILENCE_S + self.estimate.next_within_s

    @property
    def is_finished(self) -> bool:
        """A replay's last numbers stay on the page."""
        estimate, layout = self.estimate, self.layout
        return bool(estimate and layout and layout.finished and layout.run == estimate.run)

    @property
    def codes(self) -> list[str]:
        """The estimate's reasons, and any fault that leaves it ok, as a room thermometer's may."""
        if self.is_finished or (self.is_silent and self.estimate and self.estimate.replay):
            return []
        if self.is_silent:
            return [SILENT]
        if (estimate := self.usable) is None:
            return ["stale"]
        codes = ["coasting"] * (estimate.status == Status.COASTING) + estimate.reasons
        codes += [f"{s.health_text}:{s.name}" for s in self.sensors.values() if s.health > Health.WITHHELD]
        return list(dict.fromkeys(codes + [f"misfit:{m.name}" for m in estimate.modules if m.misfit]))

    @property
    def advice(self) -> list[Advice]:
        return advice_on(self.codes, self.layout)

    @property
    def banner(self) -> Banner:
        if self.estimate and self.is_finished:
            end = duration(round(self.estimate.tick * TICK_S))
            return Banner("ended", "Finished", f"The replay ended after {end} of the store's time.")
        # The first estimate may come between the reading of its age and of itself.
        if self.estimate is None or math.isinf(self.age_s):
            return Banner("danger", "No service", f"Nothing heard from {self.address}. Is it running?")
        if self.is_silent:
            silence = duration(round(self.age_s))
            if self.estimate.replay:
                return Banner("caution", "Replay stopped", f"Nothing heard from it for {silence}.")
            return Banner("danger", "Service gone", f"Nothing heard from {self.address} for {silence}.")
        status, troubles = self.estimate.status, listed([advice.what for advice in self.advice])
        if status == Status.OK:
            well = (
                "This is not a store's present state." if self.estimate.is_played else "The estimate is live."
            )
            return Banner("caution" if troubles else "good", "OK", troubles or well)
        return Banner(
            "danger" if status >= Status.COASTING else "caution", status.name.capitalize(), troubles
        )
