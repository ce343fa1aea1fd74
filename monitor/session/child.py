"""Starts, restarts and ends the processes that play sources."""

from __future__ import annotations

import math
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import msgspec
import zmq
from msgspec.structs import replace

from monitor.bus import sequence as numbering
from monitor.bus import wire
from monitor.bus.feed import Cadence
from monitor.bus.link import Delivery, Link
from monitor.bus.security import Socket
from monitor.jobs.process import Child
from monitor.plan import DetectorPlan, StreamPlan
from monitor.session.worker import JOB_VARIABLE, Job, Status
from sources.base import Notify, SourceError
from sources.devices import listener
from sources.events import End
from sources.registry import STDIN, identify

_RESTARTS = 3


def share_processes(
    plans: Sequence[StreamPlan], processes_for: Callable[[int], int]
) -> list[dict[str, StreamPlan]]:
    """Group streams by process, keyed by their position. Simulations and devices get their own."""
    keyed = [(str(index), plan) for index, plan in enumerate(plans)]
    alone = {spec for spec in {plan.spec for plan in plans} if identify(spec).own_process}
    shared = [item for item in keyed if item[1].spec not in alone]
    count = processes_for(len(shared))
    return [dict([item]) for item in keyed if item[1].spec in alone] + [
        dict(shared[first::count]) for first in range(count)
    ]


class ChildLink(Link):
    """A link to a process of our own, which is restarted where it left off if it dies."""

    acknowledges = True

    def __init__(
        self,
        context: zmq.Context[Socket],
        streams: dict[str, StreamPlan],
        speed: float,
        cadence: Cadence,
    ) -> None:
        super().__init__(context, "the source")
        self.streams = streams
        self.sequences = {key: numbering.Sequence() for key in streams}
        kinds = list(map(identify, {plan.spec for plan in streams.values()}))
        self._reads_stdin, self._has_device = STDIN in kinds, any(k.is_device for k in kinds)
        # What has been read from standard input cannot be read again.
        self._restarts_left = 0 if self._reads_stdin else _RESTARTS
        self.socket.rcvhwm = self.socket.sndhwm = 0
        port = self.socket.bind_to_random_port("tcp://127.0.0.1")
        self._job = Job(
            address=f"tcp://127.0.0.1:{port}",
            streams={},
            speed=None if speed == math.inf else speed,
            cadence=cadence,
        )
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._job_files: list[Path] = []
        self._process = self._spawn(streams, reports=True)

    def wait_until_open(self, notify: Notify) -> dict[str, str]:
        """The name of each source, once all of them have opened."""
        while message := self._process.receive():
            status = msgspec.json.decode(message, type=Status)
            if status.error:
                raise SourceError(status.error)
            if status.names is not None:
                return status.names
            notify(status.note)
        raise SourceError(self._cause_of_death())

    def start(self) -> None:
        """The child plays nothing until it sees this subscription."""
        self.socket.send(wire.SUBSCRIBE)

    def watch(self, now: float) -> Iterator[Delivery]:
        if self._process.poll() is None or self.finished:
            yield from super().watch(now)
            return
        yield from self.receive()
        cause = self._cause_of_death()
        yield from self._disconnect(cause)
        unfinished = {key: each for key, each in self.sequences.items() if not each.ended}
        if self._restarts_left:
            self._restarts_left -= 1
            resumed = {key: _resume(self.streams[key], s.now) for key, s in unfinished.items()}
            self._process.end()
            self._process = self._spawn(resumed, reports=False)
            return
        self._unfinished_others = 0
        for key, sequence in unfinished.items():
            sequence.ended = True
            yield Delivery(key, [End(sequence.now, cause)])

    def close(self) -> None:
        self._process.end(grace_s=1.0 + listener.STOP_S * self._has_device)
        self._log.close()
        for path in self._job_files:
            path.unlink(missing_ok=True)
        super().close()

    def _spawn(self, streams: dict[str, StreamPlan], reports: bool) -> Child:
        bare = {key: replace(p, detectors=DetectorPlan(), expect=()) for key, p in streams.items()}
        # A file, since a large ward's job is too long for the environment. The child removes it.
        with tempfile.NamedTemporaryFile(prefix="cardiomon-job-", delete=False) as file:
            self._job_files.append(Path(file.name))
            file.write(msgspec.json.encode(replace(self._job, streams=bare, reports=reports)))
        stdin = None if self._reads_stdin else subprocess.DEVNULL
        variables = {JOB_VARIABLE: file.name}
        return Child("monitor.session.worker", variables, stdin=stdin, stderr=self._log)

    def _cause_of_death(self) -> str:
        cause = f"the source's process {self._process.how_it_ended()}"
        if self._process.returncode < 0:
            return cause
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        return f"{cause}. {last_line}".strip()


def _resume(plan: StreamPlan, now: float) -> StreamPlan:
    played = max(now - plan.start_s, 0.0)
    left = None if plan.duration_s is None else max(plan.duration_s - played, 0.0)
    return replace(plan, start_s=plan.start_s + played, duration_s=left)
