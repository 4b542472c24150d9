"""Settings that choose where the daq gets its samples."""

from typing import Literal

from pydantic import Field, field_validator

from daq_service.simulator import COMMAND_ADDRESS, loopback_endpoint
from estimator_core.settings import Settings

Rig = Literal["ideal", "realistic", "unfitted", "flawed"]


class SourceChoice(Settings):
    kind: Literal["simulated", "ni", "pushed"] = Field(
        "simulated", description='"ni" hardware, "pushed" by another program, or "simulated".'
    )


class Simulated(Settings):
    seed: int = Field(0, ge=0, description="Picks the schedule, the noise and the rig's imperfections.")
    rig: Rig = Field(
        "realistic",
        description='"realistic", "ideal" (as in the paper), "unfitted" or "flawed" (every flaw).',
    )
    command_address: str | None = Field(
        None, description=f'Obey a controller here instead of the schedule: "{COMMAND_ADDRESS}", say.'
    )
    command_timeout_s: float = Field(
        10.0, ge=0.1, le=86_400, description="The flow stops this long after the last command, in rig time."
    )

    @field_validator("command_address")
    @classmethod
    def _is_on_loopback(cls, address: str | None) -> str | None:
        if address is not None:
            loopback_endpoint(address)
        return address
