"""The UDP port at which commands arrive. Each gets one reply, and the bad ones are counted."""

import contextlib
import json
import select
import socket
from collections.abc import Callable

import structlog

from daq_service.config import Config
from daq_service.errors import ServiceError
from daq_service.simulator import loopback_endpoint
from daq_service.sources.simulated.command import BadCommand, Command, parse_command

# So that a controller which sends without pause cannot hold up the samples.
MAX_COMMANDS_AT_ONCE = 64
# After these, a refusal is logged each time that the count has doubled.
REFUSALS_LOGGED = 8
# Windows does not cut a longer one short, but raises an error.
MAX_DATAGRAM_BYTES = 2**16

log = structlog.get_logger()


class CommandPort:
    def __init__(self, config: Config, address: str) -> None:
        self._config = config
        self._accepted = self._refused = 0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        try:
            self._socket.bind(loopback_endpoint(address))
        except OSError as error:
            self._socket.close()
            raise ServiceError(
                f"cannot take commands at {address}: {error.strerror}; set another simulated.command_address"
            ) from None
        log.info("the simulated rig rests until it gets a command", address=address)

    def serve(self, obey: Callable[[Command], tuple[int, int]], timeout_s: float = 0.0) -> None:
        """Answer what comes within `timeout_s`. `obey` gives the reply's `tick` and `due_tick`."""
        if timeout_s:
            select.select([self._socket], [], [], timeout_s)
        for _ in range(MAX_COMMANDS_AT_ONCE):
            try:
                message, sender = self._socket.recvfrom(MAX_DATAGRAM_BYTES)
            except BlockingIOError:
                return
            except ConnectionResetError:
                # Windows reports here that an earlier reply found nobody.
                continue
            # The sender need not wait for its reply.
            with contextlib.suppress(OSError):
                self._socket.sendto(self._answer(message, obey), sender)

    def close(self) -> None:
        self._socket.close()
        log.info("commands in all", accepted=self._accepted, refused=self._refused)

    def _answer(self, message: bytes, obey: Callable[[Command], tuple[int, int]]) -> bytes:
        try:
            (tick, due_tick), reason = obey(parse_command(message, self._config)), ""
            self._accepted += 1
        except BadCommand as bad:
            tick, due_tick, reason = -1, -1, str(bad)
            self._refused += 1
            if self._refused <= REFUSALS_LOGGED or self._refused.bit_count() == 1:
                log.warning("refused a command", reason=reason, refused=self._refused)
        reply = {"accepted": not reason, "reason": reason, "tick": tick, "due_tick": due_tick}
        return json.dumps(reply | {"refused": self._refused}).encode()
