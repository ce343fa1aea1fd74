"""Plays one source into its stream's send queue (an `Outlet`), at the speed that is asked for."""

from __future__ import annotations

import math
import threading
import time
from collections import deque
from collections.abc import Generator, Iterable

from detectors.registry import describe_failure
from monitor.bus import wire
from monitor.bus.publisher import MESSAGE_EVENTS, Outlet
from sources.base import Source, SourceError
from sources.events import THERAPY_DELAY_S, Command, End, Event, Gap, Samples, StreamInfo
from sources.streams import SampleQueue, stop_at

_MAX_CATCH_UP_S = 2.0
_STOP_S = 0.6
_LOOKAHEAD_S = THERAPY_DELAY_S / 2


def step_for(streams: int) -> float:
    """Wall seconds between sends: smooth for a few streams, and cheap for many."""
    return 0.04 if streams <= 16 else 0.25


def stop_feeds(feeds: Iterable[Feed]) -> None:
    """Give sources a moment to close their devices and files."""
    running = [feed for feed in feeds if feed.is_alive()]
    for feed in running:
        feed.stop()
    deadline = time.monotonic() + _STOP_S
    for feed in running:
        feed.join(max(deadline - time.monotonic(), 0.0))


class _Interrupted(Exception):
    """A seek or a stop has come."""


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


class Feed(threading.Thread):
    """Waits for the `go` event, plays the source, and then stays alive in case of a seek."""

    def __init__(
        self,
        source: Source,
        outlet: Outlet,
        go: threading.Event,
        *,
        speed: float,
        start_s: float,
        duration_s: float | None,
        step_s: float,
        acknowledged: bool = False,
    ) -> None:
        super().__init__(name=f"feed {outlet.name}", daemon=True)
        self.error = ""
        self._source, self._outlet, self._go = source, outlet, go
        self._step_s, self._acknowledged = step_s, acknowledged
        self._end_s = None if duration_s is None else start_s + duration_s
        self._clock = _Clock(speed)
        self._speed = speed
        self._seek_to: float | None = start_s
        self._hurry_to = -math.inf
        self._stopping = False
        self._commands: deque[Command] = deque()
        self._info = StreamInfo(start_s)
        self._now = start_s
        outlet.on_control = self._on_control

    def stop(self) -> None:
        self._stopping = True
        self._outlet.progress.set()

    def run(self) -> None:
        self._go.wait()
        while not self._stopping:
            if self._seek_to is None:
                self._await_progress()
                continue
            start_s, self._seek_to = self._seek_to, None
            try:
                self.error = self._play_or_explain(start_s)
                self._outlet.pending.append(End(self._now, self.error))
            except _Interrupted:
                pass
            if self._seek_to is not None:
                self._outlet.pending.append(Gap(self._now, "seek"))
            self._outlet.flush()

    def _on_control(self, control: wire.Control) -> None:
        if isinstance(control, wire.Pace):
            self._speed = control.speed
        elif isinstance(control, wire.Seek) and self._info.seekable:
            self._seek_to, self._hurry_to = max(control.t, 0.0), -math.inf
        elif isinstance(control, wire.Hurry):
            self._hurry_to = control.t
        elif isinstance(control, wire.Treat) and self._info.treatable:
            self._commands.append(control.command)

    def _play_or_explain(self, start_s: float) -> str:
        events: Iterable[Event] = ()
        try:
            events = self._source.events(start_s)
            self._play(events if self._end_s is None else stop_at(events, self._end_s))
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

    def _play(self, events: Iterable[Event]) -> None:
        outlet, pending, samples = self._outlet, self._outlet.pending, SampleQueue()
        flushed_at = 0.0
        for event in events:
            if isinstance(event, StreamInfo):
                pending.extend(samples.pop_all())
                self._begin(event)
            elif self._info.live:
                self._now = max(self._now, event.known_at)
            elif isinstance(event, Samples):
                samples.push(event)
                continue
            else:
                self._wait_until(event.known_at, samples)
                pending.extend(samples.pop_until(self._now))
            pending.append(event)
            if self._info.live or time.monotonic() - flushed_at > self._step_s:
                flushed_at = time.monotonic()
                outlet.flush()
            self._wait_for_monitor()
        pending.extend(samples.pop_all())

    def _begin(self, info: StreamInfo) -> None:
        self._info, self._now = info, info.t
        self._clock.set(info.t)
        self._outlet.acked_t = info.t
        self._outlet.needs_acks = self._acknowledged and not info.live

    def _wait_until(self, t: float, samples: SampleQueue) -> None:
        clock = self._clock
        while True:
            if self._speed != clock.speed:
                clock.set(min(clock.due(), max(t, self._now)))
                clock.speed = self._speed
            if clock.due() < self._hurry_to:
                clock.set(self._hurry_to)
            if (due := clock.due()) >= t and (clock.speed or t <= self._hurry_to):
                break
            self._outlet.pending.extend(samples.pop_until(due))
            self._outlet.flush()
            time.sleep(self._step_s)
            self._check_interrupted()
        # A source that has fallen far behind carries on at normal speed, without catching up.
        if due - t > _MAX_CATCH_UP_S * clock.speed:
            clock.set(t)
        self._now = max(self._now, t)

    def _wait_for_monitor(self) -> None:
        """Apply back-pressure, and keep a simulation close behind the monitor's acknowledgements.

        It then cannot pass the time of a therapy before the request for it has arrived.
        """
        outlet, info = self._outlet, self._info
        in_lockstep = outlet.needs_acks and info.accepts_commands
        self._check_interrupted()
        while (not info.live and len(outlet.pending) >= MESSAGE_EVENTS) or (
            in_lockstep and self._now - outlet.acked_t > _LOOKAHEAD_S
        ):
            outlet.flush()
            self._await_progress()
            self._check_interrupted()
        while self._commands:
            self._source.command(self._commands.popleft())

    def _await_progress(self) -> None:
        self._outlet.progress.wait(1.0)
        self._outlet.progress.clear()

    def _check_interrupted(self) -> None:
        if self._stopping or self._seek_to is not None:
            raise _Interrupted
