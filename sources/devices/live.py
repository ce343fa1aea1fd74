"""What every device's source does: it keeps stream time, reports a loss, and awaits the return."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from sources.base import Source, SourceError, SourceOptions
from sources.devices.decoder import Reading
from sources.devices.timeline import BeatTimeline, SampleTimeline, Timeline, Words
from sources.events import Connection, Event, Gap, Mark, Note, Samples, StreamInfo
from sources.profiles import DEFAULT_PROFILE, profile_named
from sources.sensing import sense
from sources.sensing.finder import find_method

NO_BEATS_S = 6.0
"""A sensor of intervals counts as lost after this long without one."""


class DeviceLost(SourceError):
    """The device has gone, and may come back. Any other `SourceError` ends the stream."""


def check_kind(options: SourceOptions, where: str) -> None:
    """For a device that can give either."""
    if options.kind not in (None, "ecg", "rr"):
        raise SourceError(f"{where} gives an ECG or intervals, not --kind {options.kind}")


class Arrival(NamedTuple):
    """What a moment of listening brought."""

    readings: Sequence[Reading] = ()
    is_heard: bool = False
    """The device made sense, though its readings may be held back for now."""
    notes: Sequence[Note] = ()
    attached: bool | None = None
    """Whether a sensor of intervals is on the skin, if it says."""


class LiveSource(Source):
    """A subclass sets `name`, `_info` and `_words`, and replaces `_info` if the signal changes."""

    _info: StreamInfo
    _words: Words

    def __init__(self, options: SourceOptions) -> None:
        find_method(options.sensing)
        self._sensing, self._profile = options.sensing, options.profile or DEFAULT_PROFILE
        self._cycle_scale = profile_named(self._profile).cycle_scale
        self._early: list[Arrival] = []
        """What has arrived before its stream began."""
        self._now_s = self._status_s = 0.0

    @abstractmethod
    def _poll(self) -> Arrival:
        """Listen for a tenth of a second at most. After a loss, this also tries to reconnect."""

    @abstractmethod
    def _silence(self, silent_s: float) -> str:
        """Why a device that has not been heard for so long is lost; empty if it is not."""

    @abstractmethod
    def _on_loss(self) -> Sequence[Reading]:
        """Get ready for the return, and give the readings that were held back."""

    @abstractmethod
    def _close(self) -> None:
        """Let go of the device. A later `_poll` takes it up again."""

    def _marks(self, until_s: float) -> Sequence[Mark]:
        """Those that are due by this stream time."""
        return ()

    def events(self, start_s: float = 0.0) -> Iterator[Event]:
        try:
            while True:
                raw = self._unsensed(self._info, start_s)
                for event in sense(raw, self._sensing) if self._info.rate_hz else raw:
                    if isinstance(event, Connection | Note):
                        event = replace(event, t=self._status_s)
                    if not isinstance(event, Samples | StreamInfo):
                        yield from self._marks(event.known_at)
                    yield event
                start_s = self._now_s
        finally:
            self._close()

    def _unsensed(self, info: StreamInfo, start_s: float) -> Iterator[Event]:
        """Until the signal changes.

        Status events are dated 0 so that sensing passes them at once; `events` dates them.
        """
        self._now_s = self._status_s = start_s
        yield replace(info, t=start_s, profile=self._profile, live=True)
        line: Timeline = BeatTimeline(start_s, self._words)
        if info.rate_hz:
            line = SampleTimeline(start_s, info.rate_hz, self._words)
        heard_at, misses, loss = time.monotonic(), 0, ""
        while True:
            try:
                arrival, reason = self._early.pop(0) if self._early else self._poll(), ""
            except DeviceLost as error:
                arrival, reason = Arrival(), str(error)
            now, readings = time.monotonic(), arrival.readings
            if self._info is not info:
                self._early.insert(0, arrival)
                self._now_s = self._status_s
                return
            misses = 0 if arrival.is_heard else misses + 1
            # After a stall of this process, the first look may come too soon to find the backlog.
            if not (loss or reason) and misses > 1:
                reason = self._silence(now - heard_at)
            if reason and not loss:
                loss = reason
                yield from self._play(line, self._on_loss())
                yield from line.interrupt(Gap(line.now_s, loss))
            elif loss and readings:
                loss, readings = "", line.resume(readings, now - heard_at)
                self._status_s = line.now_s
                yield Connection(0.0, True, f"{self._words.device} is back")
            if loss:
                # The stream's length follows the wall clock while there is nothing to count.
                self._status_s = line.now_s + now - heard_at
                yield Connection(0.0, False, loss)
            else:
                heard_at = now if arrival.is_heard else heard_at
                # A live source must yield now and then, so that it can be stopped.
                yield from self._play(line, readings, arrival.attached) or [Connection(0.0, True)]
            yield from arrival.notes

    def _play(
        self, line: Timeline, readings: Sequence[Reading], attached: bool | None = None
    ) -> list[Event]:
        events = [*line.add(readings), *(() if attached is None else line.attach(attached))]
        self._now_s = self._status_s = line.now_s
        return events
