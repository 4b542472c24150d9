"""The address that a server listens on, and the name that a client calls."""

import ipaddress
import re
from typing import Annotated

from pydantic import AfterValidator


def _as_address(host: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise ValueError(f'{host!r} is not an IP address, like "127.0.0.1"') from None


def _as_name(host: str) -> str:
    """The message does not repeat it, for a URL may hold a password."""
    try:
        return _as_address(host)
    except ValueError:
        if not re.fullmatch(r"([\w-]{1,63}\.)*[\w-]{1,63}\.?", host, re.ASCII):
            raise ValueError(
                'give a name or an address alone, like "192.168.1.20": the port has a key of its own'
            ) from None
    return host


Host = Annotated[str, AfterValidator(_as_address)]
CalledHost = Annotated[str, AfterValidator(_as_name)]
