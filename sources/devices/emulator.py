"""A device on a pseudo-terminal, for trying the serial source without hardware. POSIX only."""

from __future__ import annotations

import contextlib
import os
import select
import time
import tty
from collections.abc import Iterable

from sources.devices.encoders import ANSWERS, Packet
from sources.devices.formats import Format

_STEP_S = 0.01
_SETTLE_S = 0.3
"""A program that opens a port then empties it, so the first bytes wait this long."""
_DRAIN_S = 1.0


class Emulator:
    """Plays while a program has the port open and, if the board needs it, has asked it to."""

    def __init__(self, device: Format) -> None:
        self._commands, self._answer = device.commands, ANSWERS.get(device.name, b"")
        self._started, self._received = device.commands is None, b""
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._poller = select.poll()
        self._poller.register(self._master, select.POLLIN)
        self._open_since: float | None = None

    def play(self, packets: Iterable[Packet], speed: float = 1.0) -> None:
        due_s, batch = -1.0, bytearray()
        origin = None
        for t, data in packets:
            while t > due_s:
                self._send(batch)
                time.sleep(_STEP_S)
                if not self._is_wanted():
                    origin = None
                    continue
                origin = origin or time.monotonic() - max(due_s, 0.0) / speed
                due_s = min((time.monotonic() - origin) * speed + 1e-9, t + 1.0)
            batch += data
        self._send(batch)

    def close(self) -> None:
        os.close(self._master)

    def drain(self) -> None:
        """Closing discards what has not been read yet."""
        time.sleep(_DRAIN_S)

    def _is_wanted(self) -> bool:
        flags = sum(flag for _, flag in self._poller.poll(0))
        if flags & select.POLLIN:
            with contextlib.suppress(OSError):
                self._obey(os.read(self._master, 256))
        if flags & select.POLLHUP:
            self._open_since = None
            return False
        self._open_since = self._open_since or time.monotonic()
        return self._started and time.monotonic() - self._open_since > _SETTLE_S

    def _obey(self, data: bytes) -> None:
        if (commands := self._commands) is None:
            return
        for byte in data:
            self._received = self._received[-16:] + bytes([byte])
            if self._received.endswith(commands.greeting):
                self._started = False
                os.write(self._master, self._answer)
            elif self._received.endswith((commands.start, commands.stop)):
                self._started = self._received.endswith(commands.start)

    def _send(self, batch: bytearray) -> None:
        while batch:
            try:
                del batch[: os.write(self._master, batch)]
            except OSError:
                time.sleep(_STEP_S)
                if not self._is_wanted():
                    batch.clear()
