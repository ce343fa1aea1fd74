"""Turns one stream's numbered messages back into events, and accounts for what is missing."""

from __future__ import annotations

from msgspec.structs import replace

from monitor.bus.wire import Message, Rejected
from sources.events import Beat, Connection, End, Event, Gap, Samples, StreamInfo
from sources.streams import with_marks

_RESYNC_AFTER = 5
_SEEK_BACK_S = 2.0


class Sequence:
    def __init__(self) -> None:
        self.now = 0.0
        self.ended = False
        self.lost_messages = 0
        self._session: str | None = None
        self._next_seq = 0
        self._old_numbers = (0, 0)
        self._has_info = False
        self._connected = True
        self._sites_since_gap: set[int] | None = None

    def disconnect(self, reason: str) -> list[Event]:
        if self.ended or not self._connected:
            return []
        self._connected = False
        return [Connection(self.now, False, reason)]

    def accept(self, message: Message) -> list[Event]:
        """The message's events, after a `Gap` if messages were lost before it."""
        joined = self._session is None
        restarted = not joined and (message.session != self._session or self._renumbered(message))
        lost = 0 if joined or restarted else message.seq - self._next_seq
        if lost < 0:
            raise Rejected("out-of-order")
        self._session, self._next_seq = message.session, message.seq + 1
        self.lost_messages += lost
        events = self._gap_events(restarted, lost)
        if joined or restarted:
            self._has_info = False
        repeats_end = self.ended and [type(event) for event in message.events] == [End]
        if message.events and not repeats_end:
            events += self._missed_info(message, after_loss=lost > 0)
            events += message.events
        events = self._track(events)
        return list(with_marks(events, message.marks)) if message.marks else events

    def _renumbered(self, message: Message) -> bool:
        """Whether to accept old sequence numbers, because several have come in a row.

        The publisher has then restarted, or an earlier number was wrongly high.
        """
        length, last = self._old_numbers
        late = message.seq < self._next_seq
        length = (length + 1 if message.seq == last + 1 else 1) if late else 0
        self._old_numbers = (length, message.seq)
        return length >= _RESYNC_AFTER

    def _gap_events(self, restarted: bool, lost: int) -> list[Event]:
        events: list[Event] = []
        if not self._connected:
            events.append(Connection(self.now, True, "the source is back"))
        if lost:
            events.append(Gap(self.now, f"{lost} message{'s' * (lost > 1)} lost", lost))
        elif restarted:
            events.append(Gap(self.now, "the source restarted"))
        elif not self._connected:
            events.append(Gap(self.now, "the source was silent"))
        if events:
            self._sites_since_gap = set()
        self._connected = True
        return events

    def _missed_info(self, message: Message, after_loss: bool) -> list[Event]:
        """The `StreamInfo` that this subscriber missed by joining late, or by losing a seek."""
        first = message.events[0]
        went_back = after_loss and first.known_at < self.now - _SEEK_BACK_S
        if isinstance(first, StreamInfo | End) or (self._has_info and not went_back):
            return []
        if message.info:
            return [replace(message.info, t=first.t)]
        if any(isinstance(event, StreamInfo) for event in message.events):
            return []
        return [StreamInfo(first.t, live=True)] if isinstance(first, Beat | Samples) else []

    def _track(self, events: list[Event]) -> list[Event]:
        """Keep the stream's time and state, and drop each interval that would span a gap."""
        seen = self._sites_since_gap
        for index, event in enumerate(events):
            if type(event) is Samples:
                continue
            if type(event) is StreamInfo:
                self.now, self.ended, self._has_info = event.t, False, True
            elif type(event) is End:
                self.ended = True
            elif type(event) is Beat and seen is not None and event.site not in seen:
                seen.add(event.site)
                events[index] = replace(event, interval=None)
            if (t := event.known_at) > self.now:
                self.now = t
        return events
