"""What is known of the service at one moment, and the banner that sums it up."""

import math
from dataclasses import dataclass
from typing import Literal

from daq_service.amounts import duration
from daq_service.status import Health, Status
from daq_service.wire.messages import (
    CircuitLayout,
    Estimate,
    Layout,
    LearntCurves,
    Sensor,
    SensorHealth,
    WaxCurves,
)

SILENCE_S = 1.0
MAX_NAMED = 4


@dataclass(frozen=True)
class Banner:
    level: Literal["good", "caution", "danger"]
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

    @property
    def usable(self) -> Estimate | None:
        """The estimate, unless its numbers must not be shown."""
        if self.estimate is None or self.age_s > SILENCE_S or self.estimate.status == Status.STALE:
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
    def banner(self) -> Banner:
        # The first estimate may come between the reading of its age and of itself.
        if self.estimate is None or math.isinf(self.age_s):
            return Banner("danger", "No service", f"Nothing heard from {self.address}. Is it running?")
        if self.age_s > SILENCE_S:
            silence = duration(round(self.age_s))
            return Banner("danger", "Service gone", f"Nothing heard from {self.address} for {silence}.")
        troubles = self._troubles(self.estimate)
        return {
            Status.OK: Banner("caution" if troubles else "good", "OK", troubles or "The estimate is live."),
            Status.STARTING: Banner(
                "caution", "Starting", troubles or "The filters have not settled yet: heed the ±."
            ),
            Status.DEGRADED: Banner("caution", "Degraded", troubles or "The estimate is unsure: heed the ±."),
            Status.COASTING: Banner(
                "danger", "Coasting", "No samples are coming. This is a prediction only."
            ),
            Status.STALE: Banner(
                "danger", "Stale", "Do not use the estimate: the daq or the estimator is down."
            ),
        }[self.estimate.status]

    def _troubles(self, estimate: Estimate) -> str:
        found = [
            f"{sensor.name} is {sensor.health_text.replace('_', ' ')}"
            for sensor in self.sensors.values()
            if sensor.health > Health.WITHHELD
        ]
        found += [f"the model does not fit {m.name} (see tes-daq fit)" for m in estimate.modules if m.misfit]
        more = [f"and {len(found) - MAX_NAMED} more"] if len(found) > MAX_NAMED else []
        return ", ".join(found[:MAX_NAMED] + more)
