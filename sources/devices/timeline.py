"""From a decoder's readings to events in stream time, which counts the readings."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sources.devices.decoder import UNKNOWN, Reading
from sources.events import Beat, Event, Gap, Lead, Samples
from sources.streams import tick_in_pauses

_LONGEST_HOLE_S = 60.0
"""If a device's clock skips this much more than the computer's, it has been set."""


class Words(NamedTuple):
    """How one kind of device differs, mostly in what is said of its faults."""

    device: str
    link: str
    """As in "3 samples lost on the serial link"."""
    no_beats: str
    """Why a sensor's intervals have a hole."""
    has_clock: bool = False
    """The first reading after an absence says how long that was."""
    nan_is_lead_off: bool = True


class Timeline(ABC):
    def __init__(self, start_s: float, words: Words) -> None:
        self.now_s, self._words = start_s, words
        self._attached = True
        self._is_unbroken = False
        """False at the start and after a gap, when a further hole needs no report."""

    @abstractmethod
    def add(self, readings: Sequence[Reading]) -> Iterator[Event]: ...

    @abstractmethod
    def _skip(self, seconds: float) -> None:
        """Carry on so much later, after a gap that has been reported."""

    @abstractmethod
    def _without_hole(self, readings: Sequence[Reading]) -> tuple[float, Sequence[Reading]]:
        """The seconds that they say are missing before them, below 0 if unknown; and the rest."""

    def interrupt(self, gap: Gap) -> Iterator[Event]:
        self._is_unbroken = False
        yield gap

    def resume(self, readings: Sequence[Reading], absent_s: float) -> Sequence[Reading]:
        """Pass over an absence that the wall clock has timed. Returns the readings to add."""
        if self._words.has_clock:
            stated_s, readings = self._without_hole(readings)
            absent_s = stated_s if 0 <= stated_s <= absent_s + _LONGEST_HOLE_S else absent_s
        self._skip(absent_s)
        return readings

    def attach(self, attached: bool) -> Iterator[Event]:
        if attached != self._attached:
            self._attached = attached
            yield Lead(self.now_s, attached)


class SampleTimeline(Timeline):
    def __init__(self, start_s: float, rate_hz: float, words: Words) -> None:
        super().__init__(start_s, words)
        self._start_s, self._rate_hz, self._count = start_s, rate_hz, 0

    def add(self, readings: Sequence[Reading]) -> Iterator[Event]:
        run: list[float] = []
        for value, lost in readings:
            attached = not (self._words.nan_is_lead_off and math.isnan(value))
            if lost or attached != self._attached:
                yield from self._send(run)
                run = []
                yield from self._lose(lost)
                yield from self.attach(attached)
            run.append(value)
        yield from self._send(run)

    def _lose(self, count: int) -> Iterator[Event]:
        reason = f"{count} sample{'s' * (count > 1)} lost on {self._words.link}"
        if count == UNKNOWN or count > _LONGEST_HOLE_S * self._rate_hz:
            count, reason = 1, "the device's clock jumped"
        if count and self._is_unbroken:
            yield from self.interrupt(Gap(self.now_s, reason))
        self._advance(count)

    def _skip(self, seconds: float) -> None:
        self._advance(round(seconds * self._rate_hz))

    def _without_hole(self, readings: Sequence[Reading]) -> tuple[float, Sequence[Reading]]:
        (value, lost), *rest = readings
        return lost / self._rate_hz, [Reading(value), *rest]

    def _send(self, run: list[float]) -> Iterator[Event]:
        if run:
            chunk, self._is_unbroken = Samples.of(self.now_s, self._rate_hz, run), True
            self._advance(len(run))
            yield chunk

    def _advance(self, count: int) -> None:
        self._count += count
        self.now_s = self._start_s + self._count / self._rate_hz


class BeatTimeline(Timeline):
    """A sensor that sends nothing may be off the skin, so a pause counts only once it ends."""

    def add(self, readings: Sequence[Reading]) -> Iterator[Event]:
        for milliseconds, lost in readings:
            if math.isnan(milliseconds):
                if self._is_unbroken:
                    yield from self.interrupt(Gap(self.now_s, self._words.no_beats))
                # Beats on the two sides of a hole must not fall together.
                self._skip(lost / 1000 if 0 <= lost <= 1000 * _LONGEST_HOLE_S else 1.0)
                continue
            interval = round(milliseconds / 1000, 10)
            if lost and self._is_unbroken:
                reason = f"a line was garbled on {self._words.link}"
                yield from self.interrupt(Gap(self.now_s, reason))
                self._skip(interval)
            yield from self.attach(True)
            previous = Beat(self.now_s)
            self._skip(interval)
            events = tick_in_pauses([previous, Beat(self.now_s, interval)])
            yield from itertools.islice(events, int(self._is_unbroken), None)
            self._is_unbroken = True

    def _skip(self, seconds: float) -> None:
        self.now_s = round(self.now_s + seconds, 6)

    def _without_hole(self, readings: Sequence[Reading]) -> tuple[float, Sequence[Reading]]:
        value, lost = readings[0]
        return (lost / 1000, readings[1:]) if math.isnan(value) else (UNKNOWN, readings)
