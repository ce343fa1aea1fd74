"""Finds where a live sensor's intervals fall behind the clock, so that beats are missing.

A packet's lag is its time less the sum of the intervals up to its last beat. The lowest lag, the
floor, is the link's delay. A sensor that reports once a second adds up to a second to that, and a
late packet adds more for a moment. A lost interval raises the floor for good, but by less than that
second, so a missing packet counts as evidence too.
"""

from __future__ import annotations

import itertools
import math
import statistics
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from sources.devices.decoder import UNKNOWN, Reading
from sources.playback.limits import LONGEST_PAUSE_S

_TIMER_S = 1.0
"""The usual, and longest, time between the packets of a sensor that reports by a timer."""
_MARGIN_S = 0.25
"""Less than any interval of an adult's."""
_JITTER_S = 0.1
_WAIT_S = 2.5
"""How long packets that are only late get to catch up."""
_LONGEST_FIRST_S = 2.0
"""After a gap, a longer interval may have been measured across it."""
_HISTORY, _FEWEST, _MOST_HELD = 60, 5, 500


class _Packet(NamedTuple):
    stamp_s: float
    intervals_s: Sequence[float]


class _Passed(NamedTuple):
    lag_s: float
    spacing_s: float
    """Since the packet before, with or without intervals."""
    interval_s: float


class IntervalClock:
    """Gives intervals in ms, and a NaN for each hole. Only doubtful packets are held back."""

    def __init__(self, cycle_scale: float) -> None:
        self._margin_s = _MARGIN_S * cycle_scale
        self._held: list[_Packet] = []
        self._passed: deque[_Passed] = deque(maxlen=_HISTORY)
        self._counted_s = 0.0
        self._last_stamp_s = self._floor_s = math.nan
        self._is_broken = self._sends_empty = False

    @property
    def stamp_s(self) -> float:
        """The time, by the packets' clock, that the readings have reached. NaN at first."""
        return self._counted_s + self._floor_s

    def add(self, stamp_s: float, intervals_s: Sequence[float]) -> list[Reading]:
        readings: list[Reading] = []
        if max(intervals_s, default=0) > LONGEST_PAUSE_S:
            readings, intervals_s = self.interrupt(), ()
        if self._is_broken:
            intervals_s = list(itertools.dropwhile(lambda s: s > _LONGEST_FIRST_S, intervals_s))
            if not intervals_s:
                return readings
            readings, self._is_broken = [self._skip_to(stamp_s - sum(intervals_s))], False
        if intervals_s or self._passed:
            self._sends_empty |= not intervals_s
            self._held.append(_Packet(stamp_s, intervals_s))
        return readings + self._release(can_wait=len(self._held) < _MOST_HELD)

    def interrupt(self) -> list[Reading]:
        """There is a gap here, which the next intervals will measure. Gives what was held."""
        readings = self._release(can_wait=False)
        self._held, self._is_broken = [], True
        return readings

    def idle(self, stamp_s: float) -> list[Reading]:
        """The sensor is off the skin at this time."""
        return [*self.interrupt(), self._skip_to(stamp_s - _TIMER_S)]

    def _skip_to(self, stamp_s: float) -> Reading:
        if math.isnan(self._floor_s):
            self._floor_s = stamp_s
        hole_s = stamp_s - self.stamp_s
        self._passed.clear()
        if hole_s < -_WAIT_S:
            self._floor_s += hole_s
            return Reading(math.nan, UNKNOWN)
        return self._hole(max(hole_s, self._margin_s))

    def _hole(self, seconds: float) -> Reading:
        self._counted_s += seconds
        return Reading(math.nan, round(1000 * seconds))

    def _release(self, can_wait: bool) -> list[Reading]:
        readings: list[Reading] = []
        while (at := next((i for i, p in enumerate(self._held) if p.intervals_s), -1)) >= 0:
            if (hole_s := self._hole_before(at, can_wait)) is None:
                break
            readings += [self._hole(hole_s)] if hole_s else []
            stamp_s, intervals_s = self._held[at]
            readings += [Reading(1000 * each) for each in intervals_s]
            self._counted_s += sum(intervals_s)
            spacing_s = stamp_s - (self._held[at - 1].stamp_s if at else self._last_stamp_s)
            spacing_s = spacing_s if self._passed else math.nan
            self._passed.append(_Passed(stamp_s - self._counted_s, spacing_s, intervals_s[0]))
            self._floor_s = min(each.lag_s for each in self._passed)
            self._last_stamp_s = stamp_s
            del self._held[: at + 1]
        return readings

    def _hole_before(self, at: int, can_wait: bool) -> float | None:
        """0 if there is none, and None while later packets could still explain the lag."""
        if not self._passed:
            return 0.0
        (stamp_s, (first_s, *_)), margin_s = self._held[at], self._margin_s
        least_s, most_s = self._bounds(at)
        if most_s <= margin_s:
            return 0.0
        is_prompt = self._reports_each_beat()
        is_missing = self._is_packet_missing(at)
        is_behind = stamp_s - first_s - self.stamp_s > _TIMER_S + min(margin_s, _JITTER_S)
        if not (is_prompt or is_missing or is_behind):
            return 0.0
        if can_wait and self._held[-1].stamp_s < stamp_s + _WAIT_S:
            return None
        if is_prompt:
            return most_s
        recent_s = [each.interval_s for each in self._passed][-2 * _FEWEST :]
        # Where packets can be left out, only a rise as long as a beat shows that one was lost.
        is_missing &= self._sends_empty or most_s > 0.8 * min(recent_s)
        if not (is_missing or least_s > margin_s):
            return 0.0
        usual_s, least_s = statistics.median(recent_s), max(least_s, most_s - _TIMER_S, margin_s)
        whole_beats_s = usual_s * max(round((least_s + most_s) / 2 / usual_s), 1)
        return min(max(whole_beats_s, least_s), most_s)

    def _bounds(self, at: int) -> tuple[float, float]:
        """On the floor's rise: a beat comes before its packet, and after the one before that."""
        reached_s, before_s = self.stamp_s, -math.inf
        least_s, most_s = [], math.inf
        for stamp_s, intervals_s in self._held[at:]:
            if intervals_s:
                is_apart = before_s > self._held[at].stamp_s + _TIMER_S / 2
                after_s = max(stamp_s - _TIMER_S, before_s if is_apart else -math.inf)
                least_s.append(after_s - reached_s - intervals_s[0])
                reached_s += sum(intervals_s)
                most_s = min(most_s, stamp_s - reached_s)
            before_s = stamp_s
        # A late packet raises its bound. The first is suspect already, and another may be late too.
        return statistics.median_low(least_s[1:] or least_s), most_s

    def _spacing_s(self) -> float:
        """Leaving out packets that came together, after one of them was held up."""
        spacings_s = [each.spacing_s for each in self._passed if each.spacing_s > _JITTER_S / 5]
        return min(statistics.median_low(spacings_s or [_TIMER_S]), _TIMER_S)

    def _reports_each_beat(self) -> bool:
        """Whether the packets follow the beats, so that any lasting lag is a hole."""
        recent = [each for each in self._passed if not math.isnan(each.spacing_s)]
        if len(recent) < _FEWEST or self._sends_empty:
            return False
        lags_s = sorted(each.lag_s for each in recent)
        by_beats_s = statistics.median(abs(each.spacing_s - each.interval_s) for each in recent)
        by_timer_s = statistics.median(abs(each.spacing_s - _TIMER_S) for each in recent)
        is_steady = lags_s[len(lags_s) * 4 // 5] - lags_s[0] < self._margin_s
        return is_steady and by_beats_s <= min(by_timer_s, _JITTER_S)

    def _is_packet_missing(self, at: int) -> bool:
        """Of a timer's, where one would have had a beat to report."""
        spacing_s, (stamp_s, (first_s, *_)) = self._spacing_s(), self._held[at]
        counts = (
            (each.stamp_s - self._last_stamp_s) / spacing_s - number
            for number, each in enumerate(self._held[at:], at + 1)
        )
        # Some sensors send nothing when there has been no beat.
        is_due = first_s < stamp_s - self._last_stamp_s - spacing_s - _JITTER_S
        return min(counts) > 0.5 and (is_due or self._sends_empty)
