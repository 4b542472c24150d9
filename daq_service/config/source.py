"""Settings that choose where the daq gets its samples."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from daq_service.simulator import COMMAND_ADDRESS, loopback_endpoint
from estimator_core.settings import Settings, within

Rig = Literal["ideal", "realistic", "unfitted", "flawed", "installed"]


def _suits_a_file_name(rig: str) -> str:
    if not (0 < len(rig) <= 40 and set(rig) <= set("abcdefghijklmnopqrstuvwxyz0123456789-")):
        raise ValueError(f"{rig!r}: use up to 40 small letters, digits and hyphens")
    return rig


RigName = Annotated[str, AfterValidator(_suits_a_file_name)]


class SourceChoice(Settings):
    kind: Literal["simulated", "ni", "pushed", "mqtt", "modbus"] = Field(
        "simulated", description='"ni" hardware, "mqtt", "modbus", "pushed" by a program, or "simulated".'
    )


class Change(Settings):
    """Something that happens to the simulated rig, and of which the filter is not told."""

    at_s: float = within(..., 0.0, 1e9, "When, by the rig's clock.")
    lost_share: float | None = within(None, 0.001, 0.9, "So much of the material is lost.")
    module: str | None = Field(None, description="The module that loses it; else every one.")
    channel: str | None = Field(None, description="The channel that gain or offset_K is of.")
    gain: float | None = within(None, 0.0, 1e3, "A meter reads so many times as much. 0 is a dead one.")
    offset_K: float | None = within(None, -100.0, 100.0, "A thermometer reads so much higher. 0 mends it.")

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        given = {key for key, value in self if value is not None} - {"at_s"}
        if given not in (
            {"lost_share"},
            {"lost_share", "module"},
            {"channel", "gain"},
            {"channel", "offset_K"},
        ):
            raise ValueError(
                "give lost_share, perhaps with a module; or a channel, with gain or with offset_K"
            )
        return self


class Simulated(Settings):
    seed: int = Field(0, ge=0, description="Picks the schedule, the noise and the rig's imperfections.")
    rig: Rig = Field(
        "realistic",
        description='"realistic", "ideal" (as in the paper), "unfitted", "flawed", or "installed" (worst).',
    )
    changes: tuple[Change, ...] | None = Field(None, description="What happens to it in mid-run.")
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
