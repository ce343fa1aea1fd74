"""A child process that answers requests on its standard input, and ends when that closes."""

from __future__ import annotations

import contextlib
import os
import queue
import subprocess
import threading
from typing import IO

import msgspec

from monitor.jobs.process import Child, pipe_to_parent
from monitor.jobs.task import Failure, Request, answer, encode_reply

# The jobs already fill the cores.
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_LENGTH_BYTES = 8


class Worker:
    """Runs one job at a time. A job that kills the process fails alone."""

    def __init__(self) -> None:
        self._process: Child | None = None
        self._closed = False
        self._lock = threading.Lock()

    def call(self, request: Request) -> bytes:
        with self._lock:
            if self._closed:
                return encode_reply(Failure("cancelled"))
            process = self._process = self._process or Child(
                __name__, _ONE_THREAD, stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        assert process.stdin and process.stdout
        # A pipe that `close` has shut raises ValueError.
        with contextlib.suppress(OSError, ValueError):
            _send(process.stdin, msgspec.msgpack.encode(request))
            if reply := _receive(process.stdout):
                return reply
        failure = Failure(f"its process {process.how_it_ended()}")
        self._end_process()
        return encode_reply(failure)

    def close(self) -> None:
        """End the process, even in the middle of a job. Any thread may call this."""
        with self._lock:
            self._closed = True
        self._end_process()

    def _end_process(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.end()


def _send(pipe: IO[bytes], message: bytes) -> None:
    pipe.write(len(message).to_bytes(_LENGTH_BYTES) + message)
    pipe.flush()


def _receive(pipe: IO[bytes]) -> bytes:
    """The next message; empty if the other end has gone."""
    length = int.from_bytes(pipe.read(_LENGTH_BYTES))
    message = pipe.read(length)
    return message if len(message) == length else b""


def _serve() -> None:
    # The pipes move aside, out of reach of a detector's print() and input().
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), pipe_to_parent()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        while message := _receive(incoming):
            requests.put(message)
        # The pipe closes however the parent ends, so no worker outlives it.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        while True:
            _send(outgoing, answer(msgspec.msgpack.decode(requests.get(), type=Request)))
    os._exit(0)


if __name__ == "__main__":
    _serve()
