"""Connects sources to streams, and moves messages between them until told to stop."""

from __future__ import annotations

import functools
import gc
import math
import threading
import time
from collections.abc import Iterable, Sequence

import msgspec
import zmq

from monitor.bus import wire
from monitor.bus.feed import FEW_STREAMS, Cadence
from monitor.bus.link import Delivery, Link, RemoteLink
from monitor.bus.mailbox import Mailbox
from monitor.bus.security import Keys, endpoint
from monitor.engine import Chain
from monitor.jobs.process import usable_cores
from monitor.plan import StreamPlan
from monitor.session.child import ChildLink, share_processes
from monitor.session.hosts.host import Host
from monitor.session.hosts.stream import HostedStream
from monitor.session.stream import Sink, Stream
from sources.base import Notify
from sources.registry import PUBLISHER, identify, unique_name

_WATCHDOG_EVERY_S = 0.05
_WAITING_NOTE_AFTER_S = 3.0
_LOAD_A_PROCESS = 250
"""Streams in real time that are worth the memory of another process."""


class Session:
    """Use it as `with Session(...) as session:`, then call `open`, add sinks, and `serve`."""

    def __init__(
        self, plans: Sequence[StreamPlan], speed: float, keys: Keys, jobs: int | None = None
    ) -> None:
        """`jobs` is the number of processes for detectors; with 0 they all run in this one."""
        self.speed, self._jobs = speed, jobs
        self._hosts: list[Host] = []
        self.sinks: list[Sink] = []
        self.streams: list[Stream] = []
        self.links: list[Link] = []
        self.stopping = threading.Event()
        self._plans, self._keys = plans, keys
        self._remote_plans: dict[Link, StreamPlan] = {}
        self._by_key: dict[tuple[Link, str], Stream] = {}
        self._chains: dict[bytes, Chain] = {}
        self.failure: BaseException | None = None
        """What stopped the session, from whichever thread it was raised in."""
        self._context = zmq.Context()
        self._mailbox: Mailbox[tuple[Link, wire.Control]] = Mailbox()

    def __enter__(self) -> Session:
        try:
            self._start_links()
            self._start_hosts(sum(not plan.as_recorded for plan in self._plans))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop_streams()
        for link in self.links:
            link.close()
        self._mailbox.close()
        self._context.term()

    def open(self, notify: Notify) -> None:
        """Load the detectors while the sources open. Bad input of either kind is raised here."""
        for plan in self._plans:
            self._chain(plan)
        # A ward may play one file many times.
        notify = functools.cache(notify)
        opened = [
            (int(key), name, link)
            for link in self.links
            if isinstance(link, ChildLink)
            for key, name in link.wait_until_open(notify).items()
        ]
        for index, name, link in sorted(opened, key=lambda each: each[0]):
            plan = link.streams[str(index)]
            self._add_stream(plan.name or name, str(index), link, plan)

    @property
    def finished(self) -> bool:
        return all(stream.ended for stream in self.streams) and all(
            link.finished or self._gave_all_wanted_streams(link) for link in self.links
        )

    def serve(self, *, until_finished: bool, notify: Notify = lambda text: None) -> None:
        """Run until `stopping` is set or, if asked, until every stream has ended."""
        # A full garbage collection over the imported libraries would stall every stream for 0.2 s.
        gc.freeze()
        for link in self.links:
            if isinstance(link, ChildLink):
                link.start()
        try:
            last_check = time.monotonic()
            note_due_at = last_check + _WAITING_NOTE_AFTER_S
            while not self.stopping.is_set() and not (until_finished and self.finished):
                self._move_messages(until=time.monotonic() + _WATCHDOG_EVERY_S)
                now = time.monotonic()
                # If this process was itself stalled, a lack of messages is not the source's fault.
                if now - last_check < 0.5:
                    for link in self.links:
                        self._deliver(link, link.watch(now))
                if last_check < note_due_at <= now:
                    for link in self._remote_plans:
                        if link.last_message_at is None:
                            notify(f"waiting for a publisher at {link.label}")
                last_check = now
        except Exception as error:
            self._fail(error)
        finally:
            self._stop_streams()
            gc.unfreeze()

    def set_speed(self, speed: float) -> None:
        """Change the pace of every stream; 0 pauses."""
        self.speed = speed
        for stream in self.streams:
            stream.control(wire.Pace(stream.key, speed))

    def _start_links(self) -> None:
        remote = {spec for spec in {p.spec for p in self._plans} if identify(spec) is PUBLISHER}
        for plan in self._plans:
            if plan.spec in remote:
                self.links.append(RemoteLink(self._context, endpoint(plan.spec), self._keys))
                self._remote_plans[self.links[-1]] = plan
        local = [plan for plan in self._plans if plan.spec not in remote]
        for group in share_processes(local, self._processes_for):
            self.links.append(ChildLink(self._context, group, self.speed, Cadence.of(len(local))))

    def _processes_for(self, streams: int) -> int:
        if streams <= FEW_STREAMS:
            return min(streams, 1)
        load = streams * min(max(self.speed, 1), _LOAD_A_PROCESS / 4)
        return min(math.ceil(load / _LOAD_A_PROCESS), usable_cores())

    def _start_hosts(self, streams: int) -> None:
        """As many as these streams need. A few streams need none."""
        usual = self._processes_for(streams) if streams > FEW_STREAMS else 0
        while len(self._hosts) < (usual if self._jobs is None else min(self._jobs, streams)):
            self._hosts.append(Host(self._fail))

    def _chain(self, plan: StreamPlan) -> Chain:
        key = msgspec.json.encode((plan.detectors, plan.as_recorded))
        if key not in self._chains:
            self._chains[key] = plan.chain()
        return self._chains[key]

    def _add_stream(self, name: str, key: str, link: Link, plan: StreamPlan) -> Stream:
        name = unique_name(name, {stream.name for stream in self.streams})
        arguments = (name, key, link, plan, self._chain(plan), self.sinks)
        if link in self._remote_plans:
            self._start_hosts(len(self.streams) + 1)
        if self._hosts and not plan.as_recorded:
            host = min(self._hosts, key=lambda each: len(each.guests))
            stream: Stream = HostedStream(host, *arguments, self._mailbox.post, self._fail)
        else:
            stream = Stream(*arguments, self._mailbox.post, self._fail)
            stream.start()
        if link in self._remote_plans:
            stream.duration_s, stream.profile = plan.duration_s, plan.options.profile
        self._by_key[link, key] = stream
        self.streams.append(stream)
        return stream

    def _gave_all_wanted_streams(self, link: Link) -> bool:
        """With --duration or --channel, the end of a publisher's other streams is not awaited."""
        plan = self._remote_plans.get(link)
        limited = plan is not None and (plan.duration_s or plan.options.channel)
        return bool(limited) and any(stream.link is link for stream in self.streams)

    def _move_messages(self, until: float) -> None:
        poller = zmq.Poller()
        poller.register(self._mailbox.fileno(), zmq.POLLIN)
        for link in self.links:
            link.congested = {key for key in link.congested if self._by_key[link, key].congested}
            if not link.blocked:
                poller.register(link.socket, zmq.POLLIN)
        while (left := until - time.monotonic()) > 0:
            ready = dict(poller.poll(int(1000 * left) + 1))
            for link in self.links:
                if link.socket in ready:
                    self._deliver(link, link.receive())
                    if link.blocked:
                        poller.unregister(link.socket)
            if self._mailbox.fileno() in ready:
                for link, control in self._mailbox.take():
                    link.send(control)

    def _deliver(self, link: Link, deliveries: Iterable[Delivery]) -> None:
        for delivery in deliveries:
            if not (stream := self._by_key.get((link, delivery.stream))):
                plan = self._remote_plans.get(link)
                if plan is None or plan.options.channel not in (None, delivery.stream):
                    continue
                stream = self._add_stream(delivery.stream, delivery.stream, link, plan)
            stream.deliver(delivery)
            if stream.congested:
                link.congested.add(delivery.stream)

    def _fail(self, error: BaseException) -> None:
        self.failure = self.failure or error
        self.stopping.set()

    def _stop_streams(self) -> None:
        hosts, self._hosts = self._hosts, []
        running = [stream for stream in self.streams if not stream.is_stopping]
        for stream in running:
            stream.stop()
        for host in hosts:
            host.stop()
        deadline = time.monotonic() + 1.0
        for host in hosts:
            host.close(deadline)
        for stream in filter(Stream.is_alive, running):
            stream.join(max(deadline - time.monotonic(), 0.0))
