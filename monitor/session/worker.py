"""The child process that plays sources to the monitor which started it."""

from __future__ import annotations

import gc
import os
import signal
import sys
import threading
from pathlib import Path

import msgspec

from monitor.bus.feed import Cadence, Feed
from monitor.bus.players import Players
from monitor.bus.publisher import Outlet, Publisher
from monitor.jobs.process import (
    Parent,
    allow_many_open_files,
    collect_garbage_rarely,
    die_even_if_stopped,
)
from monitor.plan import StreamPlan
from sources.base import Source
from sources.devices import listener
from sources.events import Note

JOB_VARIABLE = "CARDIOMON_JOB"
_TERMINATED = 128 + signal.SIGTERM


class Job(msgspec.Struct, frozen=True, kw_only=True):
    """What to play and where to send it, as JSON in the file that `JOB_VARIABLE` names."""

    address: str
    streams: dict[str, StreamPlan]
    speed: float | None
    """None for as fast as possible, which JSON cannot spell."""
    cadence: Cadence
    reports: bool = True
    """Whether the monitor reads `Status` messages. It does not after a restart."""


class Status(msgspec.Struct, frozen=True, omit_defaults=True):
    """A message to the monitor while sources open. `names` or `error` is the last one."""

    note: str = ""
    error: str = ""
    names: dict[str, str] | None = None


class _Reporter:
    def __init__(self, is_read: bool) -> None:
        self._parent, self._is_read = Parent(), is_read
        self.finished = False

    def send(self, status: Status) -> None:
        self.finished = status.names is not None
        if self._is_read:
            self._parent.send(msgspec.json.encode(status))


def main() -> None:
    collect_garbage_rarely()
    job_file = Path(os.environ.pop(JOB_VARIABLE))
    job = msgspec.json.decode(job_file.read_bytes(), type=Job)
    job_file.unlink()
    status = _Reporter(job.reports)
    die_even_if_stopped()
    allow_many_open_files()
    # SIGTERM raises SystemExit, so that a download can remove its unfinished file.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(_TERMINATED))
    publisher = Publisher(takes_control=True)
    outlets = {key: publisher.outlet(key) for key in job.streams}
    sources = {key: _open(plan, outlets[key], status) for key, plan in job.streams.items()}
    status.send(Status(names={key: source.name for key, source in sources.items()}))
    publisher.connect_to_monitor(job.address)
    players = Players(publisher)
    for key, plan in job.streams.items():
        feed = Feed(
            sources[key],
            outlets[key],
            job.cadence,
            speed=float("inf") if job.speed is None else job.speed,
            start_s=plan.start_s,
            duration_s=plan.duration_s,
            acknowledged=True,
        )
        players.add(feed, plan.spec, publisher.subscribed)
    ended = threading.Event()

    def end(*_: object) -> None:
        ended.set()
        publisher.wake()

    signal.signal(signal.SIGTERM, end)
    # A full garbage collection over the imported libraries would stall every stream.
    gc.freeze()
    players.start()
    publisher.serve(ended.is_set)
    players.stop()
    listener.stop_all()
    # Skip the interpreter's slow shutdown: the monitor is waiting, and all is sent.
    os._exit(_TERMINATED)


def _open(plan: StreamPlan, outlet: Outlet, status: _Reporter) -> Source:
    def notify(text: str) -> None:
        if status.finished:
            outlet.pending.append(Note(0.0, text))
            outlet.flush()
        else:
            status.send(Status(note=text))

    try:
        return plan.open(notify)
    except Exception as error:
        status.send(Status(error=plan.explain(error)))
        sys.exit(2)


if __name__ == "__main__":
    main()
