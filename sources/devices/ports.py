"""Serial ports: listing them, opening one, and starting a board that waits to be asked."""

from __future__ import annotations

import contextlib
import errno
import sys
import time
from collections.abc import Iterator

import serial
from serial.tools.list_ports import comports

from sources.base import SourceError
from sources.devices.formats import Commands

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import termios

    _PORT_ERRORS = (OSError, termios.error)

_READ_TIMEOUT_S = 0.2
_LISTEN_FIRST_S = 0.4
_ANSWER_S = 1.5
_MAX_ANSWER_BYTES = 4096


class UnpluggedError(SourceError):
    """The port went away while it was open."""


def list_ports() -> list[tuple[str, str]]:
    """Each serial port's device and description."""
    ports = sorted(comports())
    return [(p.device, "" if p.description == "n/a" else p.description) for p in ports]


class Port:
    """An open port, for this process alone. It takes no URL, so it cannot be sent elsewhere."""

    def __init__(self, path: str, baud: int) -> None:
        self._path, self.baud = path, baud
        try:
            self._serial = serial.Serial(
                path, baud, timeout=_READ_TIMEOUT_S, write_timeout=1.0, exclusive=True
            )
        except (*_PORT_ERRORS, ValueError) as error:
            raise SourceError(f"{path}: {_explain(error, baud)}") from None

    def read(self) -> bytes:
        """What has arrived, waiting a moment if nothing has."""
        with self._watching():
            data: bytes = self._serial.read(1)
            return data + self._serial.read(self._serial.in_waiting) if data else data

    def write(self, data: bytes) -> None:
        with self._watching():
            self._serial.write(data)

    def set_baud(self, baud: int) -> None:
        with self._watching():
            self._serial.baudrate = self.baud = baud

    def close(self) -> None:
        with contextlib.suppress(*_PORT_ERRORS):
            self._serial.close()

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except _PORT_ERRORS:
            raise UnpluggedError(f"{self._path} was unplugged; plug it in again") from None


def _explain(error: Exception, baud: int) -> str:
    code, text = getattr(error, "errno", None), str(error)
    # Windows reports a busy port as a refusal, and pyserial passes on only the text.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in text:
        return "the port is busy; close the program that has it open, such as a serial monitor"
    if code in (errno.EACCES, errno.EPERM):
        return (
            "no permission to open the port; join its group (usually "
            "`sudo usermod -aG dialout $USER`), then log in again"
        )
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in text:
        return "no such port; plug the device in, and see `cardiomon list` for the ports"
    if "baud" in text.lower():
        return f"the port cannot run at {baud} baud; give another baud="
    return "this is not a serial port; see `cardiomon list` for the ports"


class Starter:
    """Greets a quiet board and starts it. One that already streams is left alone, since on some
    boards any byte stops the stream."""

    def __init__(self, port: Port, commands: Commands | None) -> None:
        self.answer = b""
        self.attempts = 0
        self._port, self._commands = port, commands
        self.rearm()

    def rearm(self) -> None:
        self._greeted = False
        self._due = time.monotonic() + _LISTEN_FIRST_S

    def advance(self, data: bytes) -> None:
        """Take what was last read. Call this for as long as no frames come."""
        if self._commands is None:
            return
        now = time.monotonic()
        if self._greeted:
            self.answer = (self.answer + data)[-_MAX_ANSWER_BYTES:]
            if now >= self._due or self._commands.answer_end in self.answer:
                self._port.write(self._commands.start)
                self._greeted, self._due = False, now + _ANSWER_S
                self.attempts += 1
        elif now >= self._due:
            self._port.write(self._commands.greeting)
            self._greeted, self._due, self.answer = True, now + _ANSWER_S, b""

    def stop(self) -> None:
        """Leave the board as it was found."""
        if self._commands and self.attempts:
            with contextlib.suppress(UnpluggedError):
                self._port.write(self._commands.stop)
