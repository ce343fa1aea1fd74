"""Starts and ends our child processes: those that play sources, run detectors or run jobs.

A child lives for as long as its parent holds the pipe that is its standard output. A process id
would not do: in a Windows virtual environment, a launcher stands between the two.
"""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from typing import IO, Any

_LENGTH_BYTES = 8
_CHECK_S = 0.25
_PR_SET_PDEATHSIG = 1
_OPEN_FILES = 10_240
"""The most that macOS allows."""


class Child(subprocess.Popen[bytes]):
    def __init__(self, module: str, variables: Mapping[str, str], **pipes: Any) -> None:
        # -P keeps a monitor.py in the working folder from hiding ours. In a session of its own
        # the child gets no Ctrl+C, so the parent can end it in good order.
        command = [sys.executable, "-P", "-m", module]
        env = {**os.environ, **variables}
        super().__init__(command, env=env, stdout=subprocess.PIPE, start_new_session=True, **pipes)
        self._is_ending = False

    def receive(self) -> bytes | None:
        """The next message from its `Parent`; None once it has gone or is being ended."""
        assert self.stdout
        while not self._is_ending:
            if (message := read_message(self.stdout)) != b"":
                return message
        return None

    def end(self, grace_s: float = 0.0) -> None:
        """Ask it to stop, kill it after `grace_s`, and close its pipes."""
        # Signals may reach only a launcher, and a pipe cannot be closed while it is being read.
        self._is_ending = True
        with contextlib.suppress(OSError), self:
            self.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.wait(grace_s)
            self.kill()

    def how_it_ended(self) -> str:
        status = self.wait()
        return f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"


class Parent:
    """In a child: sends to the parent, and exits when that has gone, even if killed outright."""

    def __init__(self) -> None:
        # The pipe moves aside, so that a stray print() goes to standard error.
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)
        self._lock = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()

    def send(self, message: bytes) -> None:
        with self._lock:
            try:
                write_message(self._pipe, message)
            except OSError:
                os._exit(0)

    def _watch(self) -> None:
        # The parent need not read these: a write that waits on a full pipe fails just the same.
        while True:
            self.send(b"")
            time.sleep(_CHECK_S)


def die_even_if_stopped() -> None:
    """A stopped process cannot notice that its pipe has closed, but Linux can end it.

    It does so when the thread that started this process ends.
    """
    if sys.platform == "linux":
        import ctypes

        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def allow_many_open_files() -> None:
    """Each of a process's streams may hold a file open, and the usual limit is 256 or 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        if 0 <= soft < wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def collect_garbage_rarely() -> None:
    """By default, a tenth of a start goes on walking the objects of the modules just imported."""
    gc.set_threshold(50_000, 10, 10)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def write_message(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES) + message)
    pipe.flush()


def read_message(pipe: IO[bytes]) -> bytes | None:
    """None if the other end has gone."""
    prefix = pipe.read(_LENGTH_BYTES)
    if len(prefix) < _LENGTH_BYTES:
        return None
    message = pipe.read(length := int.from_bytes(prefix))
    return message if len(message) == length else None
