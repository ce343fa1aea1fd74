"""The alarms' rules that need only intervals. Each says whether it is `active`."""

from __future__ import annotations

import statistics
from collections import deque
from itertools import pairwise

_HYSTERESIS = 1.07


class SlowRun:
    """The mean rate over so many beats is under a limit, and so is a share of their intervals."""

    _CLEARING_INTERVALS = 3

    def __init__(self, limit_bpm: float, beats: int, share: float) -> None:
        self._limit_s, self._needed = 60 / limit_bpm, share * (beats - 1)
        self._intervals: deque[float] = deque(maxlen=beats - 1)
        self.reset()

    def reset(self) -> None:
        self._intervals.clear()
        self.active, self._faster = False, 0

    def add(self, interval_s: float) -> None:
        intervals = self._intervals
        intervals.append(interval_s)
        self._faster = 0 if interval_s > self._limit_s else self._faster + 1
        if self.active:
            self.active = self._faster < self._CLEARING_INTERVALS
        elif not self._faster and len(intervals) == intervals.maxlen:
            slow = sum(each > self._limit_s for each in intervals)
            self.active = slow >= self._needed and sum(intervals) > self._limit_s * len(intervals)


class FastRun:
    """The mean rate over so many beats is above a limit, and so is a share of their intervals."""

    def __init__(self, limit_bpm: float, beats: int, share: float = 0.75) -> None:
        self._limit_s, self._share = 60 / limit_bpm, share
        self._intervals: deque[float] = deque(maxlen=beats - 1)
        self.active = False

    def reset(self) -> None:
        self._intervals.clear()
        self.active = False

    @property
    def rate_bpm(self) -> float:
        return 60 * len(self._intervals) / (sum(self._intervals) or 1)

    def add(self, interval_s: float) -> None:
        intervals = self._intervals
        intervals.append(interval_s)
        if self.active:
            self.active = self.rate_bpm * _HYSTERESIS * self._limit_s > 60
        elif interval_s < self._limit_s and len(intervals) == intervals.maxlen:
            self.active = sum(intervals) < self._limit_s * len(intervals) - 1e-9 and sum(
                each < self._limit_s for each in intervals
            ) >= self._share * len(intervals)


class FibrillatingIntervals:
    """12 of the last 16 intervals are short, as an ICD counts them. It clears at 4 of 16.

    Exercise can pass the limit too, but gradually and evenly. So the short intervals must have come
    suddenly, be uneven or follow VT. Where nothing came before them, far shorter ones also count.
    """

    _BEFORE, _RUN = 24, 16
    _SUDDEN, _UNEVEN, _FAR = 0.8, 0.08, 0.8

    def __init__(self, limit_bpm: float) -> None:
        self._limit_s = 60 / limit_bpm
        self._intervals: deque[float] = deque(maxlen=self._BEFORE + self._RUN)
        self.reset()

    def reset(self) -> None:
        self._intervals.clear()
        self.active, self._short = False, 0

    def add(self, interval_s: float, in_vt: bool) -> None:
        self._intervals.append(interval_s)
        self._short = (self._short << 1 | (interval_s < self._limit_s)) & 0xFFFF
        if self.active:
            self.active = self._short.bit_count() >= 5
        elif self._short.bit_count() >= 12:
            self.active = in_vt or not self._is_gradual()

    def _is_gradual(self) -> bool:
        intervals = list(self._intervals)
        before, run = intervals[: -self._RUN], intervals[-self._RUN :]
        cycle_s = statistics.median(run)
        if statistics.median(abs(b - a) for a, b in pairwise(run)) > self._UNEVEN * cycle_s:
            return False
        if before:
            return cycle_s > self._SUDDEN * statistics.median(before)
        return cycle_s > self._FAR * self._limit_s


class SuddenRegularRun:
    """VT by intervals alone: fast, unlike sinus tachycardia abrupt, and unlike AF regular.

    Intervals cannot tell it from a regular supraventricular tachycardia.
    """

    _BEFORE, _RUN = 24, 10
    _ONSET_RATIO, _SPREAD_S = 0.8, 0.05

    def __init__(self, limit_bpm: float, sinus_bpm: float, cycle_scale: float) -> None:
        """A run whose start was not seen must also be faster than `sinus_bpm`."""
        self._limit_s, self._sinus_s = 60 / limit_bpm, 60 / sinus_bpm
        self._spread_s = self._SPREAD_S * cycle_scale
        self._intervals: deque[float] = deque(maxlen=self._BEFORE + 2 * self._RUN)
        self.reset()

    def reset(self) -> None:
        self._intervals.clear()
        self.active, self._fast, self._slow = False, 0, 0

    def add(self, interval_s: float) -> None:
        self._intervals.append(interval_s)
        if interval_s >= self._limit_s * (_HYSTERESIS if self.active else 1):
            self._fast, self._slow = 0, self._slow + 1
            self.active = self.active and self._slow < 4
            return
        self._fast, self._slow = self._fast + 1, 0
        if not self.active and self._RUN <= self._fast <= 2 * self._RUN:
            intervals = list(self._intervals)
            run = sorted(intervals[-self._RUN :])
            before = sorted(intervals[: -self._fast][-self._BEFORE :])
            is_regular = run[-2] - run[1] <= self._spread_s + 1e-9
            sudden_s = self._ONSET_RATIO * before[len(before) // 2] if before else self._sinus_s
            self.active = is_regular and run[len(run) // 2] < sudden_s
