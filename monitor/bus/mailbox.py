"""A ZeroMQ socket belongs to one thread. Other threads wake that one through this queue."""

from __future__ import annotations

import contextlib
import socket
from collections import deque
from collections.abc import Iterator
from typing import Generic, TypeVar

T = TypeVar("T")


class Mailbox(Generic[T]):
    """A queue that a `zmq.Poller` can wait on."""

    def __init__(self) -> None:
        self._items: deque[T] = deque()
        self._reader, self._writer = socket.socketpair()
        self._reader.setblocking(False)
        self._writer.setblocking(False)

    def fileno(self) -> int:
        return self._reader.fileno()

    def post(self, *items: T) -> None:
        self._items.extend(items)
        # A full buffer already wakes the reader, and a closed one has none.
        with contextlib.suppress(OSError):
            self._writer.send(b".")

    def take(self) -> Iterator[T]:
        with contextlib.suppress(BlockingIOError):
            self._reader.recv(1 << 16)
        for _ in range(len(self._items)):
            yield self._items.popleft()

    def close(self) -> None:
        self._reader.close()
        self._writer.close()
