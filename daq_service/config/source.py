"""Settings that choose where the daq gets its samples."""

from typing import Literal

from pydantic import Field

from estimator_core.parameters import Settings

Rig = Literal["ideal", "realistic", "unfitted", "flawed"]


class SourceChoice(Settings):
    kind: Literal["simulated", "ni"] = Field("simulated", description='"ni" on the rig, else "simulated".')

    def rig_name(self, simulated: "Simulated") -> str:
        """Differs between any two rigs, so that what is learnt of one never reaches another."""
        return f"simulated-{simulated.rig}-{simulated.seed}" if self.kind == "simulated" else self.kind


class Simulated(Settings):
    seed: int = Field(0, ge=0, description="Picks the schedule, the noise and the rig's imperfections.")
    rig: Rig = Field(
        "realistic",
        description='"realistic", "ideal" (as in the paper), "unfitted" or "flawed" (every flaw).',
    )
