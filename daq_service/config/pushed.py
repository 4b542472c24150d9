"""The [pushed] table: how another program sends us its samples."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from daq_service.config.host import Host
from daq_service.config.source import RigName
from estimator_core.settings import Settings

MAX_COLUMNS = 8000


def _as_network(text: str) -> str:
    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        raise ValueError(f'{text!r} is not an IP address or a network, like "192.168.1.0/24"') from None
    return text


class Pushed(Settings):
    protocol: Literal["tcp", "udp"] = Field("tcp", description='"tcp" or "udp".')
    host: Host = Field("127.0.0.1", description="To listen on; with `connect`, where the sender listens.")
    port: int = Field(5559, ge=1, le=65535, description="At that host.")
    connect: bool = Field(False, description="The sender listens, and we call it.")
    senders: tuple[Annotated[str, AfterValidator(_as_network)], ...] = Field(
        (), description="The addresses or networks that may send; else only this computer."
    )
    format: Literal["lines", "doubles"] = Field(
        "lines", description='"lines" of text, or frames of "doubles".'
    )
    columns: tuple[str, ...] | int = Field(
        (), description="Their names, or only their count. Needed for doubles, and for lines with no header."
    )
    byte_order: Literal["big", "little"] = Field(
        "big", description='Of the doubles that come: "big", as in LabVIEW, or "little".'
    )
    late_s: float = Field(0.5, ge=0, le=60, description="Coast once a row is this much overdue.")
    reply: bool = Field(False, description="Answer each row with the frame of [bridge].")
    reply_within_s: float = Field(0.1, ge=0.001, le=60, description="After this long, the answer is stale.")
    rig: RigName | None = Field(None, description="Names what is learnt of the rig; else the port does.")

    @property
    def names(self) -> tuple[str, ...]:
        """Of the columns, each empty if it has none."""
        return ("",) * self.columns if isinstance(self.columns, int) else self.columns

    @property
    def place(self) -> str:
        return f"{self.protocol.upper()} {self.host} port {self.port}"

    def allows(self, sender: str) -> bool:
        address = ipaddress.ip_address(sender)
        if not self.senders:
            return address.is_loopback
        return any(address in ipaddress.ip_network(network, strict=False) for network in self.senders)

    @field_validator("columns", mode="before")
    @classmethod
    def _are_names_or_a_count(cls, columns: object) -> object:
        named = isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns)
        count = len(columns) if isinstance(columns, list | tuple) else columns
        if not (named or type(columns) is int) or count not in range(MAX_COLUMNS + 1):
            raise ValueError(f'write names, like ["time_s", "flow_kg_s"], or a count of up to {MAX_COLUMNS}')
        return columns

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.format == "doubles" and not self.names:
            raise ValueError('a frame of doubles has no header: give columns, like ["flow_kg_s", "f0_C"]')
        host = ipaddress.ip_address(self.host)
        if self.connect:
            if host.is_unspecified or self.senders:
                raise ValueError("with connect = true, host alone names the sender: give its address there")
        elif not host.is_loopback and not self.senders:
            raise ValueError(
                f'other hosts can reach {host}: name who may send, as senders = ["192.168.1.20"]'
            )
        elif (
            host.is_loopback
            and (far := [n for n in self.senders if not ipaddress.ip_network(n, strict=False).is_loopback])
            and len(far) == len(self.senders)
        ):
            raise ValueError(
                f'{far[0]} cannot reach {host}: set host to this computer\'s address, or "0.0.0.0"'
            )
        return self
