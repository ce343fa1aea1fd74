"""The child process that plays sources to the monitor which started it."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import sys
import threading
import time
from typing import BinaryIO

import msgspec

from monitor.bus.feed import Feed, stop_feeds
from monitor.bus.publisher import Outlet, Publisher
from monitor.jobs.process import pipe_to_parent
from monitor.plan import StreamPlan
from sources.base import Source
from sources.events import Note

JOB_VARIABLE = "CARDIOMON_JOB"
_PR_SET_PDEATHSIG = 1
_TERMINATED = 128 + signal.SIGTERM


class Job(msgspec.Struct, frozen=True, kw_only=True):
    """What to play and where to send it, as JSON in the environment variable `JOB_VARIABLE`."""

    parent: int
    address: str
    streams: dict[str, StreamPlan]
    speed: float | None
    """None for as fast as possible, which JSON cannot spell."""
    step_s: float


class Status(msgspec.Struct, frozen=True, omit_defaults=True):
    """A line on standard output. `names` or `error` is the last one."""

    note: str = ""
    error: str = ""
    names: dict[str, str] | None = None


def main() -> None:
    job = msgspec.json.decode(os.environ.pop(JOB_VARIABLE), type=Job)
    _exit_with_parent(job.parent)
    # SIGTERM raises SystemExit, so that a download can remove its unfinished file.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    status = pipe_to_parent()
    publisher = Publisher(takes_control=True)
    outlets = {key: publisher.outlet(key) for key in job.streams}
    sources = {key: _open(plan, outlets[key], status) for key, plan in job.streams.items()}
    _report(status, Status(names={key: source.name for key, source in sources.items()}))
    status.close()
    publisher.connect_to_monitor(job.address)
    feeds = [
        Feed(
            sources[key],
            outlets[key],
            publisher.subscribed,
            speed=float("inf") if job.speed is None else job.speed,
            start_s=plan.start_s,
            duration_s=plan.duration_s,
            step_s=job.step_s,
            acknowledged=True,
        )
        for key, plan in job.streams.items()
    ]
    ended = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: ended.set())
    for feed in feeds:
        feed.start()
    publisher.serve(ended.is_set)
    stop_feeds(feeds)
    # Skip the interpreter's slow shutdown: the monitor is waiting, and all is sent.
    os._exit(_TERMINATED)


def _open(plan: StreamPlan, outlet: Outlet, status: BinaryIO) -> Source:
    def notify(text: str) -> None:
        if status.closed:
            outlet.pending.append(Note(0.0, text))
            outlet.flush()
        else:
            _report(status, Status(note=text))

    try:
        return plan.open(notify)
    except Exception as error:
        _report(status, Status(error=plan.explain(error)))
        sys.exit(2)


def _report(status: BinaryIO, line: Status) -> None:
    status.write(msgspec.json.encode(line) + b"\n")
    status.flush()


def _exit_with_parent(parent: int) -> None:
    """End when the monitor does, even if it was killed outright."""
    if sys.platform == "linux":
        # Unlike the thread below, this also ends a process that is stopped.
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.25)
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    main()
