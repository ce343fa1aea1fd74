"""From an LSL stream's stamped values to readings, which say where some are missing."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from sources.base import SourceError, SourceOptions
from sources.devices.decoder import UNKNOWN, Reading
from sources.devices.interval_clock import IntervalClock
from sources.playback.stamps import Hole, SampleClock, Seconds, shortest_hole_s
from sources.profiles import profile_named
from sources.tables.beats import SHORTEST_INTERVAL_S
from sources.tables.units import unit_that_fits, usual_intervals_s
from sources.tables.vocabulary import SECONDS, time_unit_of

_HISTORY_S, _FLOOR_S = 30, 3
_WAIT_S = 2.0
"""How long samples that are only late get to catch up."""
_DOUBTED_S = 0.2
"""So long a hole is looked into even before the jitter is known."""
_LEARNING_S = 8
"""Until then, the jitter is too little known for a short hole to be believed."""
_TOGETHER_S = 0.005
"""Intervals that are stamped so close together came to a bridge in one packet."""
_MISFITS = 5


class StampedDecoder(ABC):
    stamp_s = math.nan
    """The time, by the sender's clock and without jitter, that the readings have reached."""
    is_heard = True
    """The latest values held something new, though its readings may be held back."""

    @abstractmethod
    def feed(self, stamps: Seconds, values: Seconds) -> list[Reading]: ...

    @abstractmethod
    def flush(self) -> list[Reading]:
        """The stream has stopped: give what was held back."""

    def reopen(self) -> None:  # noqa: B027
        """What follows comes from a new connection."""


class SampleDecoder(StampedDecoder):
    """Time counts the samples. Those whose stamps jump are held until that is understood."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._history = self._stamps = self._values = np.empty(0)
        """The stamps of what has been passed on, with the holes taken out; then what is held."""
        self._least_s, self._since_estimate = 0.0, math.inf
        self._is_new = False

    def reopen(self) -> None:
        self._is_new = True

    def feed(self, stamps: Seconds, values: Seconds) -> list[Reading]:
        stamps = np.where(np.abs(stamps) < 1e12, stamps, 0.0)
        self._stamps = np.append(self._stamps, stamps)
        self._values = np.append(self._values, values)
        readings: list[Reading] = []
        if self._is_new or not len(self._history):
            # Nothing that a new connection brings has been held up, so there is no need to wait.
            hole_s = float(self._lags().min()) if len(self._history) else 0.0
            self._is_new, self._history = False, self._history + hole_s
            readings += self._pass(1, hole_s)
        while len(self._stamps):
            lags = self._lags()
            steps = np.diff(lags, prepend=self._history[-1] - self.stamp_s + self._step_s)
            if self._since_estimate > self._rate_hz:
                self._least_s = min(shortest_hole_s(self._history, self._rate_hz), _DOUBTED_S)
                self._since_estimate = 0
            # Samples are in doubt from a jump until the lag is back within the jitter.
            settled = np.flatnonzero(lags <= self._least_s / 2)
            start = int(settled[-1]) + 1 if len(settled) else 0
            doubted = np.flatnonzero(steps[start:] > self._least_s / 2)
            readings += self._pass(start + int(doubted[0]) if len(doubted) else len(lags))
            if not self._has_waited():
                break
            readings += self._judge(len(self._stamps) - round(_WAIT_S * self._rate_hz * 0.6))
        return readings

    def flush(self) -> list[Reading]:
        return self._judge(len(self._stamps))

    @property
    def _step_s(self) -> float:
        return 1 / self._rate_hz

    def _lags(self) -> Seconds:
        return self._stamps - self.stamp_s - np.arange(len(self._stamps)) * self._step_s

    def _has_waited(self) -> bool:
        """A backlog is stamped all at once, so its samples must not count as time."""
        count = len(self._stamps)
        if min(count, (count + len(self._history)) / 2) < _WAIT_S * self._rate_hz:
            return False
        return count > _HISTORY_S * self._rate_hz or not np.ptp(self._stamps) < _WAIT_S

    def _judge(self, count: int) -> list[Reading]:
        """Pass on so many of the held samples, with the holes that the stamps show among them."""
        clock, first = SampleClock(self._rate_hz), len(self._history)
        clock.add(stamps := np.append(self._history, self._stamps))
        clock.finish()
        holes_s = {0: 0.0} | {
            hole.at - first: hole.length_s
            for hole in clock.holes
            if 0 <= hole.at - first < count and self._is_real(hole, stamps)
        }
        readings: list[Reading] = []
        for (at, hole_s), end in zip(holes_s.items(), [*list(holes_s)[1:], count], strict=True):
            self._history = self._history + hole_s
            readings += self._pass(end - at, hole_s)
        return readings

    def _is_real(self, hole: Hole, stamps: Seconds) -> bool:
        """Stamps that go back lose nothing, and one early stamp makes no hole after it."""
        (at, length_s), second = hole, round(self._rate_hz)
        if length_s < (0 if at > _LEARNING_S * second else _DOUBTED_S / 2):
            return False
        lags = stamps - np.arange(len(stamps)) * self._step_s
        before, after = lags[max(at - 2 * second, 0) : at], lags[at : at + second]
        return bool(np.percentile(after, 25) - np.percentile(before, 25) > length_s / 2)

    def _pass(self, count: int, hole_s: float = 0.0) -> list[Reading]:
        if not count:
            return []
        readings = [Reading(value) for value in self._values[:count].tolist()]
        lost = round(hole_s * self._rate_hz)
        readings[0] = Reading(readings[0].value, lost if lost >= 0 else UNKNOWN)
        self._history = np.append(self._history, self._stamps[:count])
        self._history = self._history[-round(_HISTORY_S * self._rate_hz) :]
        self._stamps, self._values = self._stamps[count:], self._values[count:]
        self._since_estimate += count
        recent = self._history[-round(_FLOOR_S * self._rate_hz) :]
        self.stamp_s = float((recent + np.arange(len(recent), 0, -1) * self._step_s).min())
        return readings


class IntervalDecoder(StampedDecoder):
    def __init__(
        self, stated_unit: str, options: SourceOptions, where: str, is_regular: bool = False
    ) -> None:
        """A stream that `is_regular` may repeat its latest interval until the next beat."""
        self._is_regular, self._latest = is_regular, (math.nan, math.nan)
        self._unit = options.unit or time_unit_of(stated_unit)
        if self._unit and self._unit not in SECONDS:
            raise SourceError(f"{where}: unknown --unit '{self._unit}'; use s, ms, us or ns")
        self._usual_s, self._where, self._misfits = usual_intervals_s(options), where, 0
        self._clock = IntervalClock(profile_named(options.profile).cycle_scale)

    def feed(self, stamps: Seconds, values: Seconds) -> list[Reading]:
        packets: list[tuple[float, list[float]]] = []
        for stamp_s, value in zip(stamps.tolist(), values.tolist(), strict=True):
            # A 0 or a NaN is how a bridge says that a packet had none.
            if 0 < value < math.inf and abs(stamp_s) < 1e12 and (seconds := self._seconds(value)):
                if self._is_repeat(stamp_s, seconds):
                    continue
                if not packets or abs(stamp_s - packets[-1][0]) > _TOGETHER_S:
                    packets.append((stamp_s, []))
                packets[-1][1].append(seconds)
        readings = [reading for packet in packets for reading in self._clock.add(*packet)]
        self.stamp_s, self.is_heard = self._clock.stamp_s, bool(packets)
        return readings

    def flush(self) -> list[Reading]:
        readings = self._clock.interrupt()
        self.stamp_s = self._clock.stamp_s
        return readings

    def _is_repeat(self, stamp_s: float, seconds: float) -> bool:
        (before_s, latest_s), self._latest = self._latest, (stamp_s, seconds)
        is_too_soon = _TOGETHER_S < stamp_s - before_s < seconds / 2
        return self._is_regular and seconds == latest_s and is_too_soon

    def _seconds(self, value: float) -> float | None:
        if not self._unit and (unit := unit_that_fits(value, *self._usual_s)) in ("s", "ms"):
            self._unit = unit
        seconds = value * SECONDS[self._unit] if self._unit else 0.0
        fits = SHORTEST_INTERVAL_S <= seconds < 100
        self._misfits = 0 if fits else self._misfits + 1
        if self._misfits >= _MISFITS and math.isnan(self.stamp_s):
            raise SourceError(
                f"{self._where} sends values such as {value:g}, which are no intervals between "
                "beats; choose another --channel, or give --unit"
            )
        return round(seconds, 6) if fits else None
