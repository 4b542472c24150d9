"""Handing things from a thread that waits on the network to a loop that must not."""

import contextlib
import socket
from collections import deque
from typing import Generic, TypeVar

Item = TypeVar("Item")


class Inbox(Generic[Item]):
    """`bell` can be read while there is something to take."""

    def __init__(self) -> None:
        self._items: deque[Item] = deque()
        self.bell, self._clapper = socket.socketpair()
        self.bell.setblocking(False)
        self._clapper.setblocking(False)

    def __len__(self) -> int:
        return len(self._items)

    def put(self, item: Item) -> None:
        self._items.append(item)
        with contextlib.suppress(OSError):
            self._clapper.send(b"!")

    def take(self) -> list[Item]:
        with contextlib.suppress(BlockingIOError):
            self.bell.recv(2**16)
        return [self._items.popleft() for _ in range(len(self._items))]

    def close(self) -> None:
        self.bell.close()
        self._clapper.close()
