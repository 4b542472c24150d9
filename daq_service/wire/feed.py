"""A numbered stream between two processes that loses nothing and repeats nothing.

A follower asks for everything from some index on, and is answered as soon as there is any. Live delivery,
resending and joining late are so one and the same, and a stalled follower builds up no queue.
"""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Protocol

import zmq
from pydantic import Field

from daq_service.steady import steady_s
from daq_service.wire import sockets
from daq_service.wire.decoding import Decoder
from daq_service.wire.messages import VERSION, Frames, Message, Part
from estimator_core.parameters import TICK_S

MAX_BATCH = 200
ASK_AGAIN_S = 0.1
# With a slow source. The daq takes a second's silence for an estimator that is gone.
SLOW_ASK_AGAIN_S = 0.5

FollowerName = Literal["estimator", "recorder"]


class Pace(Part):
    """When to expect the ticks of a run."""

    tick_s: float = Field(gt=0, description="Real time from one tick to the next.")
    grace_s: float = Field(ge=0, description="A tick waits this long for its sample, and is then forecast.")
    late_ticks: int = Field(
        0, ge=0, description="A sample may be this late before the forecasts are coasting."
    )
    replay: bool = Field(False, description="The samples are a file's.")

    @property
    def sped_up(self) -> bool:
        """Such a run goes as fast as the machine allows, so its pace says little of ticks yet to come."""
        return self.tick_s < TICK_S


class Ask(Message):
    follower: FollowerName
    serial: int
    index: int = Field(ge=0)
    stored: int = Field(description="The follower will not ask for anything before this again.")
    knows_end: bool


class Answer(Message):
    """Heads the messages of the entries from `first` up to, but without, `stop`."""

    topic = b"answer"

    serial: int
    first: int = Field(ge=0)
    stop: int = Field(ge=0)
    head: int
    ended: bool
    pace: Pace
    rig: str = Field("", pattern=r"^[a-z0-9-]*$", description="That the samples are of; empty for a file's.")


class Backlog(Protocol):
    """The entries that can still be sent: from `oldest` up to, but without, `head`."""

    @property
    def run(self) -> str: ...
    @property
    def pace(self) -> Pace: ...
    @property
    def oldest(self) -> int: ...
    @property
    def head(self) -> int: ...
    def messages(self, first: int, stop: int) -> Iterable[Frames]: ...


@dataclass
class Progress:
    index: int = 0
    stored: int = 0
    heard_s: float = -math.inf
    knows_end: bool = False


class Feed:
    """The sending end. It never waits."""

    def __init__(self, context: sockets.Context, address: str, decoder: Decoder, rig: str = "") -> None:
        self.socket = context.socket(zmq.ROUTER)
        self.socket.linger = 500
        self.socket.sndhwm = 4
        sockets.bind(self.socket, address)
        self.followers: dict[FollowerName, Progress] = {}
        self._decoder = decoder
        self._rig = rig
        self._asks: dict[FollowerName, tuple[bytes, Ask]] = {}

    def serve(self, backlog: Backlog, ended: bool = False) -> None:
        """Answer whoever can be answered. `ended` tells them that nothing more will come."""
        self._answer(backlog, ended)
        self._listen()
        self._answer(backlog, ended)

    def asked_index(self, name: FollowerName) -> int:
        """Where that follower last said it stands, in whichever run."""
        self._listen()
        return self._asks[name][1].index if name in self._asks else 0

    def heard_since(self, time_s: float) -> list[FollowerName]:
        return [name for name, progress in self.followers.items() if progress.heard_s > time_s]

    def all_know_end(self, names: Iterable[FollowerName]) -> bool:
        return all(self.followers.get(name, Progress()).knows_end for name in names)

    def _listen(self) -> None:
        for peer, *frames in sockets.waiting(self.socket):
            if ask := self._decoder.decode(Ask, frames[0]):
                self._asks[ask.follower] = peer, ask
                self.followers.setdefault(ask.follower, Progress()).heard_s = steady_s()

    def _answer(self, backlog: Backlog, ended: bool) -> None:
        # By name, so that the estimator goes first.
        for name, (peer, ask) in sorted(self._asks.items()):
            head = backlog.head
            first = max(ask.index if ask.run == backlog.run else 0, backlog.oldest)
            self.followers[name].index = first
            self.followers[name].stored = ask.stored if ask.run == backlog.run else 0
            self.followers[name].knows_end = first >= head and ask.knows_end
            if first >= head and (ask.knows_end or not ended):
                continue
            stop = max(first, min(first + MAX_BATCH, head))
            place = {"run": backlog.run, "serial": ask.serial, "first": first, "stop": stop, "head": head}
            about = {"ended": ended and stop >= head, "pace": vars(backlog.pace), "rig": self._rig}
            _, answer = Answer.pack(place | about)
            body = [frame for message in backlog.messages(first, stop) for frame in message]
            sockets.send(self.socket, [peer, answer, *body])
            del self._asks[name]


class Follower:
    """The receiving end. `run` and `index` say what it wants next."""

    def __init__(self, context: sockets.Context, address: str, name: FollowerName, decoder: Decoder) -> None:
        self.socket = context.socket(zmq.DEALER)
        self.socket.immediate = True
        self.socket.sndhwm = 4
        sockets.connect(self.socket, address).linger = 200
        self.run = ""
        self.index = 0
        self.stored = 0
        self.ended = False
        self.ask_again_s = ASK_AGAIN_S
        self._name = name
        self._decoder = decoder
        self._serial = 0
        self._ask_at_s = -math.inf

    def seek(self, run: str, index: int, pause_s: float = 0.0) -> None:
        """Move on, or back. Answers to earlier questions no longer count."""
        self.run, self.index, self.ended = run, index, False
        self._serial += 1
        self._ask_at_s = steady_s() + pause_s if pause_s else -math.inf

    def accept(self, answer: Answer, pause_s: float = 0.0) -> None:
        """Move past the answer. If that was all there is, wait `pause_s` before asking for more."""
        self.seek(answer.run, answer.stop, pause_s if answer.stop >= answer.head else 0.0)
        if answer.ended:
            # The sender stays until it hears that this arrived.
            self.ended = True
            self.ask(math.inf)

    @property
    def next_ask_s(self) -> float:
        return self._ask_at_s

    def ask(self, now_s: float) -> None:
        """Call often. The question is repeated, for the other end may have restarted and forgotten it."""
        if now_s >= self._ask_at_s:
            ask = Ask(
                version=VERSION,
                run=self.run,
                follower=self._name,
                serial=self._serial,
                index=self.index,
                stored=self.stored,
                knows_end=self.ended,
            )
            self._ask_at_s = steady_s() + self.ask_again_s
            with contextlib.suppress(zmq.Again):
                sockets.send(self.socket, [ask.model_dump_json().encode()])

    def receive(self) -> tuple[Answer, list[Frames]] | None:
        """The answer, if it has come. Follow it with `accept` or `seek`."""
        for heading, *body in sockets.waiting(self.socket):
            answer = self._decoder.decode(Answer, heading)
            if answer and len(body) % 2:
                self._decoder.drop("a topic came without its message")
            elif answer and answer.serial == self._serial:
                return answer, list(zip(body[::2], body[1::2], strict=True))
        return None
