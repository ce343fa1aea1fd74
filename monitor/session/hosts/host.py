"""The monitor's side of a host: it sends requests, hands out replies, and restarts the process."""

from __future__ import annotations

import contextlib
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from typing import Protocol

from monitor.jobs.process import Child, write_message
from monitor.session.hosts import messages
from monitor.session.hosts.messages import Reply, Request
from sources.base import SourceError

_RESTARTS = 3
_MOST_REQUESTS = 100
"""In one batch. Its replies all wait for the last."""


class Guest(Protocol):
    def next_request(self) -> Request:
        """Called once for each `Host.wake`."""

    def take_reply(self, reply: Reply) -> None: ...

    def lose_host(self, cause: str) -> None:
        """The requests so far will get no reply, and the next goes to a new process."""

    def leave_host(self) -> None:
        """The session is over."""


class Host:
    def __init__(self, on_failure: Callable[[BaseException], None]) -> None:
        self.guests: list[Guest] = []
        """A stream's number in requests is its position here."""
        self._on_failure = on_failure
        self._woken: queue.SimpleQueue[Guest | None] = queue.SimpleQueue()
        self._sending = threading.Lock()
        self._is_closing = False
        self._last_printed = ""
        self._spawn()
        self._receiver = self._start_thread(self._receive)
        self._start_thread(self._send)

    def wake(self, guest: Guest) -> None:
        """It has one more request to send."""
        self._woken.put(guest)

    def stop(self) -> None:
        """Closing its input lets the process end as usual, so that detectors' files are flushed."""
        self._is_closing = True
        self._woken.put(None)

    def close(self, deadline: float) -> None:
        self._receiver.join(max(deadline - time.monotonic(), 0.0))
        if self._process.poll() is None:
            self._process.kill()
            self._receiver.join(0.5)

    def _start_thread(self, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except BaseException as error:
                self._on_failure(error)

        thread = threading.Thread(target=run, name="host", daemon=True)
        thread.start()
        return thread

    def _spawn(self) -> None:
        pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
        self._process = Child("monitor.session.hosts.worker", {}, **pipes)
        self._printer = self._start_thread(self._pass_prints_on)

    def _pass_prints_on(self) -> None:
        """Through `sys.stderr`, which the dashboard keeps off the screen."""
        assert self._process.stderr
        for line in self._process.stderr:
            self._last_printed = line.decode(errors="replace")
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.write(self._last_printed)

    def _send(self) -> None:
        while not self._is_closing:
            woken = [self._woken.get()]
            while len(woken) < _MOST_REQUESTS and not self._woken.empty():
                woken.append(self._woken.get())
            # If the process has died, the receiving thread deals with it.
            with self._sending, contextlib.suppress(OSError, ValueError):
                assert self._process.stdin
                requests = [guest.next_request() for guest in woken if guest]
                write_message(self._process.stdin, messages.encode(requests))
        with self._sending, contextlib.suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()

    def _receive(self) -> None:
        for restarts_left in range(_RESTARTS, -1, -1):
            while message := self._process.receive():
                for reply in () if self._is_closing else messages.decode_replies(message):
                    self.guests[reply.stream].take_reply(reply)
            cause = f"the detectors' process {self._process.how_it_ended()}"
            self._printer.join(1.0)
            with self._sending:
                self._process.end()
                if self._is_closing:
                    break
                if self._process.returncode > 0:
                    cause = f"{cause}. {self._last_printed}".strip(". \n")
                if not restarts_left:
                    raise SourceError(f"{cause}, after {_RESTARTS} restarts")
                for guest in self.guests.copy():
                    guest.lose_host(cause)
                self._spawn()
        for guest in self.guests:
            guest.leave_host()
