"""Threads that talk to a device, for libraries that block or bring their own event loop."""

from __future__ import annotations

import queue
import threading
import weakref
from collections.abc import Callable
from typing import Generic, TypeVar

STOP_S = 3.0
"""The longest that a listener gets to leave its device as it was found."""
_POLL_S = 0.1

T = TypeVar("T")
Post = Callable[[T | Exception], None]
Job = Callable[[Post[T], threading.Event], None]
"""Posts what it hears until the event is set. `take` raises any error that it posts or raises."""


class _Thread(threading.Thread):
    def __init__(self, job: Job[T], post: Post[T]) -> None:
        super().__init__(name="listener", daemon=True)
        self.stopping, self._job, self._post = threading.Event(), job, post

    def run(self) -> None:
        try:
            self._job(self._post, self.stopping)
        except Exception as error:
            self._post(error)


def _stop(threads: list[_Thread]) -> None:
    for thread in threads:
        thread.stopping.set()
    for thread in threads:
        if thread is not threading.current_thread():
            thread.join(STOP_S)
    threads.clear()


def stop_all() -> None:
    """For a process that will exit without Python's clean-up."""
    _stop([thread for thread in threading.enumerate() if isinstance(thread, _Thread)])


class Listener(Generic[T]):
    """Runs its jobs from the first `take` until `stop`, or until it is dropped or Python exits."""

    def __init__(self, *jobs: Job[T]) -> None:
        self._jobs = jobs
        self._threads: list[_Thread] = []
        weakref.finalize(self, _stop, self._threads)

    def take(self) -> T | None:
        """The next message, or None if there is none for a moment."""
        if not self._threads:
            self._inbox: queue.SimpleQueue[T | Exception] = queue.SimpleQueue()
            for job in self._jobs:
                self._threads.append(_Thread(job, self._inbox.put))
                self._threads[-1].start()
        try:
            message = self._inbox.get(timeout=_POLL_S)
        except queue.Empty:
            return None
        if isinstance(message, Exception):
            raise message
        return message

    def stop(self) -> None:
        _stop(self._threads)
