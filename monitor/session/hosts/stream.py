"""A stream whose detectors run in a host. Its results still reach the sinks in the monitor."""

from __future__ import annotations

from collections import deque
from typing import Any

from msgspec.structs import replace

from detectors.outputs import Alert
from monitor.bus.link import Delivery
from monitor.engine import Item, Result
from monitor.review.engine import ReviewEngine
from monitor.session.hosts.host import Host
from monitor.session.hosts.messages import Opening, Reply, Request, Views
from monitor.session.hosts.views import unpack
from monitor.session.stream import Stream
from sources.events import Event, StreamInfo


class _HostedEngine(ReviewEngine):
    """Keeps the state that a host's engine reports, until a jump makes it run by itself."""

    is_local = wants_views = has_begun = False
    _views: dict[str, object] | None = None

    def take(self, events: list[Event], results: list[list[Result]], now: float) -> list[Item]:
        items: list[Item] = []
        for event, own in zip(events, results, strict=False):
            if type(event) is StreamInfo:
                self.info, self.has_begun = event, True
            items.append(event)
            items += own
        self.now = now
        self._given.add(items)
        return items

    def withdraw(self, reason: str) -> list[Item]:
        return [*self._given.withdraw(self.now, reason)]

    def keep_views(self, views: Views) -> None:
        self._views = {name: unpack(packed) for name, packed in views.packed.items()}
        self.reporters = views.reporters

    def views(self) -> dict[str, object]:
        """A host's are those that came in answer to the call before."""
        self.wants_views = True
        return super().views() if self.is_local else self._views or {}


class HostedStream(Stream):
    """Its thread starts only at a jump that needs an earlier run's results, which are in here.

    The detectors restart at a jump anyway, so no state has to move.
    """

    engine: _HostedEngine

    def __init__(self, host: Host, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._host, self._number = host, len(host.guests)
        self._unsent: deque[Delivery] = deque()
        self._unanswered: deque[Delivery] = deque()
        self._opening: Opening | None = Opening(self.plan.detectors)
        self._failure: Alert | None = None
        host.guests.append(self)

    def next_request(self) -> Request:
        engine, delivery = self.engine, self._unsent.popleft()
        self._unanswered.append(delivery)
        # After the jump a message still makes the round trip, empty, so that none overtakes.
        events = [] if engine.is_local else delivery.events
        request = Request(self._number, events, engine.wants_views, self._opening)
        engine.wants_views, self._opening = False, None
        return request

    def take_reply(self, reply: Reply) -> None:
        if self._failure:
            why = "the detectors have started afresh"
            self._emit([replace(self._failure, t=self.engine.now, state="cleared", reason=why)])
            self._failure = None
        if not self.engine.is_local:
            for therapy in reply.therapy:
                self.treat(therapy)
            if reply.views:
                self.engine.keep_views(reply.views)
        self._answer(self._unanswered.popleft(), reply.results, reply.now)

    def lose_host(self, cause: str) -> None:
        engine = self.engine
        if not engine.is_local and not self._failure:
            self._failure = Alert(
                engine.now, "detector_failed", "raised", "medium", cause, "engine"
            )
            self._emit([*engine.withdraw("its detector failed"), self._failure])
        # These are not sent again, since they may be what killed it.
        while self._unanswered:
            delivery = self._unanswered.popleft()
            now = max([engine.now, *(event.known_at for event in delivery.events)])
            self._answer(delivery, [[] for _ in delivery.events], now)
        resumed = replace(engine.info, t=engine.now) if engine.has_begun else None
        self._opening = Opening(self.plan.detectors, resumed)

    def leave_host(self) -> None:
        if not self.engine.is_local:
            self._emit_extra_items()

    def _new_engine(self) -> _HostedEngine:
        return _HostedEngine(self.chain, self.treat)

    def _enqueue(self, delivery: Delivery) -> None:
        self._unsent.append(delivery)
        self._host.wake(self)

    def _backlog(self) -> int:
        return len(self._unsent) + len(self._unanswered) + super()._backlog()

    def _answer(self, delivery: Delivery, results: list[list[Result]], now: float) -> None:
        engine, events = self.engine, delivery.events
        if engine.is_local:
            self._inbox.put(delivery)
        elif engine.earlier and StreamInfo in (kinds := list(map(type, events))):
            jump = kinds.index(StreamInfo)
            before = Delivery(self.key, events[:jump], sent=delivery.sent)
            self._finish(before, engine.take(before.events, results, engine.now))
            engine.is_local = True
            self._inbox.put(delivery._replace(events=events[jump:]))
            self.start()
        else:
            self._finish(delivery, engine.take(events, results, now))
