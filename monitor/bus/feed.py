"""Plays one source into its stream's send queue (an `Outlet`), at the speed that is asked for.

A feed never sleeps. It says what it is waiting for, so that one thread can play many in turn.
"""

from __future__ import annotations

import enum
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, NamedTuple

from detectors.registry import describe_failure
from monitor.bus import wire
from monitor.bus.publisher import MESSAGE_EVENTS, Outlet
from sources.base import Source, SourceError
from sources.events import THERAPY_DELAY_S, TICK_S, Command, End, Event, Gap, Samples, StreamInfo
from sources.streams import SampleQueue, stop_at

FEW_STREAMS = 16
"""Up to this many are each served as promptly as can be. More are served in batches."""
_READ_AHEAD_EVENTS = 4
"""Enough for a file's first chunk to have been read and sensed."""
_MAX_CATCH_UP_S = 2.0
_LOOKAHEAD_S = THERAPY_DELAY_S / 2


class Cadence(NamedTuple):
    step_s: float
    """Wall seconds between sends."""
    most_events: int
    """That may wait to be sent. It bounds the memory of streams that play at full speed."""
    shares_threads: bool

    @classmethod
    def of(cls, streams: int) -> Cadence:
        """Smooth for a few streams, and cheap for many."""
        return cls(0.04, MESSAGE_EVENTS, False) if streams <= FEW_STREAMS else cls(0.25, 24, True)


class Wait(enum.Enum):
    """What a feed's next turn waits for. The events that it has queued are to be sent meanwhile."""

    OTHERS = enum.auto()
    """The turns of the other feeds that are ready."""
    STEP = enum.auto()
    WAKE = enum.auto()
    """Its own call of `wake`."""


class _Interrupted(Exception):
    """A seek has come."""


class _Clock:
    """Maps wall time to the stream time that is due."""

    def __init__(self, speed: float) -> None:
        self.speed = speed
        self.set(0.0)

    def set(self, t: float) -> None:
        self._t, self._wall = t, time.monotonic()

    def due(self) -> float:
        if self.speed == math.inf:
            return math.inf
        return self._t + (time.monotonic() - self._wall) * self.speed


def _read_ahead(source: Source, start_s: float) -> Generator[Any, None, None]:
    """None, once the first events have been read, and then all. A failure keeps its place."""
    first: list[Event] = []
    try:
        events = iter(source.events(start_s))
        first.extend(itertools.islice(events, _READ_AHEAD_EVENTS))
    finally:
        yield None
        yield from first
    yield from events


class Feed:
    """Plays the source, and then stays alive in case of a seek."""

    def __init__(
        self,
        source: Source,
        outlet: Outlet,
        cadence: Cadence,
        *,
        speed: float,
        start_s: float,
        duration_s: float | None,
        acknowledged: bool = False,
    ) -> None:
        self.error = ""
        self.outlet, self.cadence = outlet, cadence
        self.wake: Callable[[Feed], None] = lambda feed: None
        """Set by whoever gives it its turns. Any thread may call it."""
        self._source, self._acknowledged = source, acknowledged
        self._end_s = None if duration_s is None else start_s + duration_s
        self._clock = _Clock(speed)
        self._speed = speed
        self._seek_to: float | None = start_s
        self._hurry_to = self._turn_ends_at = -math.inf
        self._awaits_wake = self._in_lockstep = False
        self._commands: deque[Command] = deque()
        self._info = StreamInfo(start_s)
        self._now = start_s
        self._prepared: dict[float, Iterator[Event]] = {}
        self._turns = self._run()
        outlet.on_control, outlet.on_progress = self._on_control, self._on_progress

    def prepare(self) -> None:
        """Do the costly part of the start, before its clock runs."""
        events = self._prepared[self._now] = _read_ahead(self._source, self._now)
        next(events)

    def take_turn(self) -> Wait:
        """Play until there is something to wait for. A turn that comes early does no harm."""
        self._turn_ends_at = time.monotonic() + self.cadence.step_s
        return next(self._turns)

    def close(self) -> None:
        """Let the source close its device or file."""
        self._turns.close()

    def _run(self) -> Generator[Wait, None, None]:
        while True:
            yield from self._hold_while(lambda: True)
            start_s, self._seek_to = self._seek_to or 0.0, None
            try:
                self.error = yield from self._play_or_explain(start_s)
                self.outlet.pending.append(End(self._now, self.error))
            except _Interrupted:
                pass
            if self._seek_to is not None:
                self.outlet.pending.append(Gap(self._now, "seek"))

    def _on_progress(self) -> None:
        if self._awaits_wake:
            self.wake(self)

    def _on_control(self, control: wire.Control) -> None:
        if isinstance(control, wire.Pace):
            self._speed = control.speed
        elif isinstance(control, wire.Seek) and self._info.seekable:
            self._seek_to, self._hurry_to = max(control.t, 0.0), -math.inf
        elif isinstance(control, wire.Hurry):
            self._hurry_to = control.t
        elif isinstance(control, wire.Treat) and self._info.treatable:
            self._commands.append(control.command)
        self.wake(self)

    def _play_or_explain(self, start_s: float) -> Generator[Wait, None, str]:
        events: Iterable[Event] = ()
        try:
            prepared = self._prepared.pop(start_s, None)
            events = prepared or self._source.events(start_s)
            yield from self._play(events if self._end_s is None else stop_at(events, self._end_s))
        except _Interrupted:
            raise
        except (SourceError, OSError) as error:
            return str(error)
        except Exception as error:
            return f"the source failed: {describe_failure(error, None)}"
        finally:
            if isinstance(events, Generator):
                events.close()
        return ""

    def _play(self, events: Iterable[Event]) -> Iterator[Wait]:
        pending, samples = self.outlet.pending, SampleQueue()
        samples_until = -math.inf
        for event in events:
            if isinstance(event, StreamInfo):
                pending.extend(samples.pop_all())
                self._begin(event)
            elif self._info.live:
                self._now = max(self._now, event.known_at)
            elif isinstance(event, Samples):
                samples.push(event)
                samples_until = -math.inf
                continue
            else:
                due = yield from self._wait_until(event.known_at, samples)
                if self._now > samples_until:
                    # Samples run a little ahead, so that one chunk serves several events.
                    samples_until = max(self._now, min(due, self._now + TICK_S))
                    pending.extend(samples.pop_until(samples_until))
            pending.append(event)
            if self._is_ahead_of_monitor():
                yield from self._hold_while(self._is_ahead_of_monitor)
            elif self._info.live or time.monotonic() > self._turn_ends_at:
                yield Wait.OTHERS
            self._check_interrupted()
            while self._commands:
                self._source.command(self._commands.popleft())
        pending.extend(samples.pop_all())

    def _begin(self, info: StreamInfo) -> None:
        self._info, self._now = info, info.t
        self._clock.set(info.t)
        self.outlet.acked_t = info.t
        self.outlet.needs_acks = self._acknowledged and not info.live
        self._in_lockstep = self.outlet.needs_acks and info.accepts_commands

    def _wait_until(self, t: float, samples: SampleQueue) -> Generator[Wait, None, float]:
        """Returns the stream time that is due by then."""
        clock = self._clock
        while True:
            if self._speed != clock.speed:
                clock.set(min(clock.due(), max(t, self._now)))
                clock.speed = self._speed
            if (due := clock.due()) < self._hurry_to:
                clock.set(due := self._hurry_to)
            if due >= t and (clock.speed or t <= self._hurry_to):
                break
            self.outlet.pending.extend(samples.pop_until(due))
            yield Wait.STEP
            self._check_interrupted()
        # A source that has fallen far behind carries on at normal speed, without catching up.
        if due - t > _MAX_CATCH_UP_S * clock.speed:
            clock.set(due := t)
        self._now = max(self._now, t)
        return due

    def _is_ahead_of_monitor(self) -> bool:
        """A simulation stays close behind the acknowledgements, besides the usual back-pressure.

        It then cannot pass the time of a therapy before the request for it has arrived.
        """
        outlet = self.outlet
        return (len(outlet.pending) >= self.cadence.most_events and not self._info.live) or (
            self._in_lockstep and self._now - outlet.acked_t > _LOOKAHEAD_S
        )

    def _hold_while(self, condition: Callable[[], bool]) -> Iterator[Wait]:
        """Or until a seek. The flag is set before the test, so that no change can be missed."""
        self._awaits_wake = True
        while self._seek_to is None and condition():
            yield Wait.WAKE
        self._awaits_wake = False

    def _check_interrupted(self) -> None:
        if self._seek_to is not None:
            raise _Interrupted
