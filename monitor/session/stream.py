"""One stream inside the monitor. Its detectors have a thread, so a slow one delays no other."""

from __future__ import annotations

import queue
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

from msgspec.structs import replace

from detectors.compiled import start_numba
from detectors.outputs import Alert, Withheld
from monitor.bus import wire
from monitor.bus.link import Delivery, Link
from monitor.bus.publisher import UNACKED_MESSAGES
from monitor.engine import Chain, Item
from monitor.plan import StreamPlan
from monitor.review.differences import Differences
from monitor.review.engine import ReviewEngine
from sources.events import Command, End, Event, Mark, Note, StreamInfo, Therapy

_ACK_EVERY = UNACKED_MESSAGES // 4
_BACKLOG_MESSAGES = 2000
_BACKLOG_IF_PUBLISHER_WAITS = 50


class Sink(Protocol):
    """Where results go: the dashboard, lines of text, a recording or a relay."""

    def emit(self, stream: Stream, items: list[Item]) -> None:
        """Take each event, followed by what came of it. Streams call this from their threads."""


class Stream(threading.Thread):
    def __init__(
        self,
        name: str,
        key: str,
        link: Link,
        plan: StreamPlan,
        chain: Chain,
        sinks: Sequence[Sink],
        post: Callable[[tuple[Link, wire.Control]], None],
        on_failure: Callable[[BaseException], None],
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.key, self.link, self.plan, self.chain = key, link, plan, chain
        self.engine = self._new_engine()
        self.ended = False
        self.error = ""
        self.duration_s: float | None = None
        """For a remote stream, whose publisher does not know how long it is wanted."""
        self.profile: str | None = None
        """For a remote stream, in place of the one that its publisher names."""
        self.published = 0.0
        """The Unix time at which the message in hand was sent."""
        self._sinks, self._post, self._on_failure = sinks, post, on_failure
        self._inbox: queue.SimpleQueue[Delivery | None] = queue.SimpleQueue()
        self._extra_items: deque[Item] = deque()
        self.is_stopping = self._is_cut_off = False
        self._end_s: float | None = None
        stored = None if plan.as_recorded else plan.stored_run()
        self._differences = Differences(stored.alerts(), plan.start_s) if stored else None

    @property
    def info(self) -> StreamInfo:
        return self.engine.info

    @property
    def treatable(self) -> bool:
        return self.info.accepts_commands and not self.info.live

    @property
    def congested(self) -> bool:
        limit = _BACKLOG_IF_PUBLISHER_WAITS if self.link.publisher_waits else _BACKLOG_MESSAGES
        return self._backlog() >= limit and (self.info.live or not self.link.acknowledges)

    def deliver(self, delivery: Delivery) -> None:
        if self.duration_s is not None:
            delivery = delivery._replace(events=self._cut(delivery.events))
        if self.profile:
            delivery = delivery._replace(events=list(map(self._with_profile, delivery.events)))
        self._enqueue(delivery)

    def announce(self, item: Alert | Withheld | Mark | Note) -> None:
        """Pass the sinks something that does not come from the stream's detectors."""
        self._extra_items.append(item)
        self._enqueue(Delivery(self.key, []))

    def control(self, control: wire.Control) -> None:
        self._post((self.link, control))

    def treat(self, command: Command) -> None:
        """Send a command to a simulation. Nothing else ever receives one."""
        if self.treatable:
            self.control(wire.Treat(self.key, command))
        elif isinstance(command, Therapy):
            self.announce(Withheld(command.t, command.kind))

    def stop(self) -> None:
        self.is_stopping = True
        self._inbox.put(None)

    def run(self) -> None:
        try:
            if self.chain:
                start_numba()  # While the source starts.
            while (delivery := self._inbox.get()) is not None and not self.is_stopping:
                items: list[Item] = []
                for event in delivery.events:
                    items += [event] if type(event) is End else self.engine.step(event)
                self._finish(delivery, items)
            # A mark may be the last thing that the user did.
            self._emit_extra_items()
        except BaseException as error:
            self._on_failure(error)

    def _new_engine(self) -> ReviewEngine:
        return self.plan.engine(self.chain, self.treat)

    def _enqueue(self, delivery: Delivery) -> None:
        self._inbox.put(delivery)

    def _backlog(self) -> int:
        return self._inbox.qsize()

    def _finish(self, delivery: Delivery, items: list[Item]) -> None:
        """Pass on a message's events with their results, and acknowledge it."""
        ended = self.ended
        for event in delivery.events:
            if type(event) is End:
                ended, self.error = True, event.error
            elif type(event) is StreamInfo:
                ended, self.error = False, ""
        self.published = delivery.sent
        if self._differences:
            self._extra_items += self._differences.notes(items, self.engine.now)
        self._emit(items)
        self._emit_extra_items()
        self.ended = ended
        seq = delivery.seq
        if self.link.acknowledges and seq is not None and (seq % _ACK_EVERY == 0 or self.treatable):
            self.control(wire.Ack(self.key, seq, self.engine.now))

    def _with_profile(self, event: Event) -> Event:
        return replace(event, profile=self.profile) if type(event) is StreamInfo else event

    def _cut(self, events: list[Event]) -> list[Event]:
        """End the stream once `duration_s` of it has passed."""
        assert self.duration_s is not None
        if self._is_cut_off:
            return []
        for index, event in enumerate(events):
            if self._end_s is None and isinstance(event, StreamInfo):
                self._end_s = event.t + self.duration_s
            if self._end_s is not None and event.known_at > self._end_s:
                events = [*events[:index], End(self._end_s)]
                break
        self._is_cut_off = bool(events) and type(events[-1]) is End
        return events

    def _emit_extra_items(self) -> None:
        while self._extra_items:
            self._emit([self._extra_items.popleft()])

    def _emit(self, items: list[Item]) -> None:
        for sink in self._sinks:
            sink.emit(self, items)
